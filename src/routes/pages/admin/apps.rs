//! `/admin/apps`: every app, with who may enter and who has been there.

use std::cmp::Reverse;
use std::collections::HashSet;

use maud::{Markup, html};

use super::requests;
use crate::auth::Authority;
use crate::auth::access::apps::{self, Listed};
use crate::auth::access::visits;
use crate::config::App;
use crate::model::{Outcome, PageRequest, Result, path};
use crate::routes::pages::common::{layout, parts, paths};
use crate::store::VisitFilter;
use crate::web::{Call, Response};

const VISITORS_NAMED: usize = 3;

pub fn show(call: &Call, caller: &Authority) -> Result<Response> {
    let query = call.query();
    let found = apps::list(call.config, query.text("search"), query.page()?);
    let shows_visits = call.config.audit.visits.are_recorded && caller.may(&call.config.access, "audit:read");
    let content = html! {
        (parts::outcome(call, None))
        (requests::section(call, caller, None, "/admin/apps")?)
        section aria-label="Apps" {
            @if call.config.apps.len() > 10 { (parts::search(call, "/admin/apps", "Search by name or id")) }
            @if found.items.is_empty() {
                p.empty { @if call.config.apps.is_empty() { "There are no apps yet." } @else { "No app matches." } }
            } @else {
                table.stacking {
                    thead { tr { th { "App" } th { "Who may enter" } @if shows_visits { th { "Latest visitors" } } } }
                    tbody {
                        @for app in &found.items {
                            @let listed = Listed::of(call.config, app);
                            tr {
                                td.first { a href=(paths::of_app(&app.key)) { (listed.name) } p.hint { (app.key.host().unwrap_or(listed.id)) } }
                                td { (listed.terms) }
                                @if shows_visits { td data-label="Latest visitors" { (visitors(call, app)?) } }
                            }
                        }
                    }
                }
            }
            (parts::pager(call, "/admin/apps", "cursor", found.next))
        }
    };
    Ok(layout::app(call, caller, "Apps", &content))
}

fn visitors(call: &Call, app: &App) -> Result<Markup> {
    let filter = VisitFilter { app: Some(app.key.clone()), ..VisitFilter::default() };
    let mut recent = visits::list(call.auth, &filter, PageRequest { after: None, limit: 30 })?.items;
    recent.sort_by_key(|visit| Reverse(visit.last_at));
    let mut seen = HashSet::new();
    recent.retain(|visit| visit.outcome == Outcome::Allowed && seen.insert(visit.user_id));
    Ok(html! {
        @if recent.is_empty() { span.hint { "–" } }
        @for visit in recent.iter().take(VISITORS_NAMED) { p { (visit.email) " " span.hint { (parts::relative(visit.last_at, call.visit.now)) } } }
        @if recent.len() > VISITORS_NAMED { a.hint href={ "/admin/visits?app=" (path::encode(app.id())) } { "and others" span.unseen { " at " (app.name()) } } }
    })
}
