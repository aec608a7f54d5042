//! A log, kept by triggers, of whose credentials have changed. So no process and no statement can forget to write it.

use std::fmt::Write;

/// A memo that has fallen further behind than this forgets everything.
const KEPT: u32 = 4096;
/// The subject that concerns every lookup. The others are ids: of a user, a session, a token or a grant.
pub const EVERYONE: &str = "*";

/// What changes a row that has been found.
const EXISTING: &[&str] = &["UPDATE", "DELETE"];
/// For a table whose new rows show in a lookup too.
const ANY: &[&str] = &["INSERT", "UPDATE", "DELETE"];

/// Every table that a credential lookup reads, and the column with its subject. Without one, or with a null in it as
/// in a group's pass, the change concerns everyone.
const WATCHED: [(&str, Option<&str>, &[&str]); 14] = [
    ("users", Some("id"), EXISTING),
    ("totp", Some("user_id"), ANY),
    ("passkeys", Some("user_id"), ANY),
    ("memberships", Some("user_id"), ANY),
    ("group_members", Some("user_id"), ANY),
    ("passes", Some("user_id"), ANY),
    ("sessions", Some("id"), EXISTING),
    ("app_sessions", Some("session_id"), EXISTING),
    ("tokens", Some("id"), EXISTING),
    ("grants", Some("id"), EXISTING),
    ("grant_tokens", Some("grant_id"), EXISTING),
    ("orgs", None, EXISTING),
    ("signing_keys", None, EXISTING),
    ("secret", None, ANY),
];

/// It is no part of the data, and PostgreSQL has none.
pub fn schema() -> String {
    let mut sql = format!(
        "CREATE TABLE IF NOT EXISTS changes (seq INTEGER PRIMARY KEY, subject TEXT NOT NULL) STRICT;
         CREATE TRIGGER IF NOT EXISTS changes_trim AFTER INSERT ON changes
         BEGIN DELETE FROM changes WHERE seq = NEW.seq - {KEPT}; END;"
    );
    for (table, column, events) in WATCHED {
        for event in events {
            let row = if *event == "INSERT" { "NEW" } else { "OLD" };
            let subject = column.map_or("NULL".into(), |column| format!("{row}.{column}"));
            let trigger = format!("CREATE TRIGGER IF NOT EXISTS {table}_{event} AFTER {event} ON {table}");
            write!(
                sql,
                "{trigger} BEGIN INSERT INTO changes (subject) VALUES (coalesce({subject}, '{EVERYONE}')); END;"
            )
            .ok();
        }
    }
    sql
}
