//! Who was at which app. `usage::visits` gathers them.

use crate::auth::Auth;
use crate::model::{AppVisit, Email, Page, PageRequest, Result, Timestamp};
use crate::store::VisitFilter;

/// `app` is an id. That of an app which has gone finds its visits too.
pub fn filter(auth: &Auth, app: Option<&str>, email: Option<Email>, since: Option<Timestamp>) -> Result<VisitFilter> {
    let key = |id| match auth.config.app(id) {
        Ok(app) => Ok(app.key.clone()),
        Err(unknown) => auth.store.report(|db| db.visited_app(id))?.ok_or(unknown),
    };
    Ok(VisitFilter { app: app.map(key).transpose()?, email, since })
}

pub fn list(auth: &Auth, filter: &VisitFilter, page: PageRequest) -> Result<Page<AppVisit>> {
    auth.store.report(|db| db.visits(filter, page))
}
