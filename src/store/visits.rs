//! Who was at which app, by day.

use std::collections::HashMap;

use super::values::{Param, params};
use super::{Reader, Tx};
use crate::model::{AppKey, AppVisit, CredentialName, Email, Page, PageRequest, Result, Timestamp, UserId};

/// Of one user, at one app on one day. Further credentials are counted together.
const MOST_ROWS: u32 = 100;

#[derive(Default)]
pub struct VisitFilter {
    /// With none, every app.
    pub apps: Vec<AppKey>,
    pub email: Option<Email>,
    pub since: Option<Timestamp>,
}

impl Reader<'_> {
    /// The last begun first.
    pub fn visits(&self, filter: &VisitFilter, page: PageRequest) -> Result<Page<AppVisit>> {
        let mut sql = String::from(
            "SELECT user_id, email, app, credential_kind, nullif(credential_id, ''), outcome, requests, first_at, last_at,
             client, seq FROM visits WHERE seq < ? AND last_at >= ?",
        );
        let (before, since) = (page.after.unwrap_or(i64::MAX), filter.since.unwrap_or_default());
        let mut values: Vec<&dyn Param> = vec![&before, &since];
        if let Some(email) = &filter.email {
            sql += " AND email = ?";
            values.push(email);
        }
        if !filter.apps.is_empty() {
            // The concatenation keeps the planner on the index by address, which is the narrower.
            let column = if filter.email.is_some() { "app || ''" } else { "app" };
            sql += &format!(" AND {column} IN ({})", vec!["?"; filter.apps.len()].join(", "));
            values.extend(filter.apps.iter().map(|app| app as &dyn Param));
        }
        self.page(&format!("{sql} ORDER BY seq DESC"), &values, page, |row| {
            Ok(AppVisit {
                user_id: row.take()?,
                email: row.take()?,
                app: row.take()?,
                credential: CredentialName { kind: row.take()?, id: row.take()? },
                outcome: row.take()?,
                count: row.take()?,
                first_at: row.take()?,
                last_at: row.take()?,
                ip_address: row.take()?,
            })
        })
    }

    /// One for each host at which an app with this id has had a visit.
    pub fn visited_apps(&self, id: &str) -> Result<Vec<AppKey>> {
        // In ASCII, the @ lies between ? and A.
        let sql = "SELECT app FROM visits WHERE app > ? AND app < ? ORDER BY app LIMIT 1";
        let (mut apps, start, end) = (Vec::new(), format!("{id}?"), format!("{id}A"));
        while let Some(next) = self.optional(sql, params![apps.last().map_or(start.as_str(), AppKey::as_str), end])? {
            apps.push(next);
        }
        Ok(apps)
    }

    /// When each of these users was last let into each app.
    pub fn last_visits(&self, users: &[UserId]) -> Result<HashMap<(UserId, AppKey), Timestamp>> {
        if users.is_empty() {
            return Ok(HashMap::new());
        }
        let ids = Vec::from_iter(users.iter().map(UserId::to_string)).join(", ");
        let sql = format!(
            "SELECT user_id, app, max(last_at) FROM visits WHERE user_id IN ({ids}) AND outcome = 'allowed' GROUP BY user_id, app"
        );
        self.all(&sql, &[], |row| Ok(((row.take()?, row.take()?), row.take()?))).map(HashMap::from_iter)
    }
}

impl Tx<'_> {
    /// Adds to the row of its day.
    pub fn add_visit(&self, visit: &AppVisit) -> Result<()> {
        let AppVisit { user_id, email, app, credential, outcome, count, first_at, last_at, ip_address } = visit;
        let (day, id) = (first_at.start_of_day(), credential.id.as_deref().unwrap_or_default());
        let has_room = "SELECT count(*) < ?1 OR sum(CASE credential_id WHEN ?2 THEN 1 ELSE 0 END) > 0
                        FROM visits WHERE user_id = ?3 AND app = ?4 AND day = ?5";
        let id = if self.value(has_room, params![MOST_ROWS, id, user_id, app, day])? { id } else { "" };
        let sql = "INSERT INTO visits
                   (user_id, email, app, day, outcome, credential_kind, credential_id, requests, first_at, last_at, client)
                   VALUES (?1, coalesce((SELECT email FROM users WHERE id = ?1), ?2), ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11)
                   ON CONFLICT (user_id, app, day, outcome, credential_kind, credential_id) DO UPDATE SET
                   requests = visits.requests + ?8,
                   first_at = CASE WHEN visits.first_at < ?9 THEN visits.first_at ELSE ?9 END,
                   last_at = CASE WHEN visits.last_at > ?10 THEN visits.last_at ELSE ?10 END,
                   client = CASE WHEN visits.last_at > ?10 THEN visits.client ELSE ?11 END";
        let kind = &credential.kind;
        self.execute(sql, params![user_id, email, app, day, outcome, kind, id, count, first_at, last_at, ip_address])
            .map(drop)
    }

    /// So that a user's visits are found under their new address.
    pub fn readdress_visits(&self, user: UserId, email: &Email) -> Result<()> {
        self.execute("UPDATE visits SET email = ? WHERE user_id = ?", params![email, user]).map(drop)
    }
}
