//! Creating, recognizing and upgrading the tables.

use std::time::Duration;

use super::dialect;
use crate::model::{Error, Result};
use crate::store::format::{self, VERSION};
use crate::store::sql::Reader;

/// What SQLite keeps in its file's header, and a guard for reads that go through a pooler.
const OF_OUR_OWN: &str = "
    CREATE TABLE postern_format (version BIGINT NOT NULL);
    INSERT INTO postern_format VALUES (0);
    CREATE FUNCTION postern_on_primary() RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN
        IF pg_is_in_recovery() THEN RAISE read_only_sql_transaction USING MESSAGE = 'it has become a standby'; END IF;
        RETURN true;
    END $$;";

/// No standby and no base backup has the rows of an unlogged table, and a crash empties it.
const UNCOPIED: &str = "CREATE UNLOGGED TABLE IF NOT EXISTS postern_location (since TIMESTAMPTZ NOT NULL);";

/// 0 for an empty database.
pub fn version(db: &Reader) -> Result<u32> {
    let tables: Vec<String> =
        db.column("SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()", &[])?;
    match tables.first() {
        None => Ok(0),
        _ if tables.iter().any(|table| table == "postern_format") => {
            format::known(db.value("SELECT version FROM postern_format", &[])?)
        }
        Some(table) => Err(Error::unavailable(format!(
            "it has the table {table}, and is not a Postern database. Give Postern an empty one"
        ))),
    }
}

/// Under the write lock. An older node would go on serving, and take guests and tokens for one app for ordinary ones.
pub fn require_no_older_node(db: &Reader) -> Result<()> {
    // A node asks something each second. One of this version that is starting too has come later, or waits in silence.
    std::thread::sleep(Duration::from_secs(2));
    let sql =
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'postern'
        AND backend_start < now() AND state_change > now() + interval '0.5 seconds' AND pid != pg_backend_pid()";
    match db.value::<i64>(sql, &[])? {
        0 => Ok(()),
        _ => Err(Error::unavailable(
            "it must be upgraded, and another Postern is using it. Stop every node, and then start one",
        )),
    }
}

/// The statements that bring a database from this format to the current one.
pub fn upgrade(version: u32) -> String {
    let (start, steps) = (if version == 0 { OF_OUR_OWN } else { "" }, format::steps_from(version).concat());
    format!("{start}\n{}\n{UNCOPIED}\nUPDATE postern_format SET version = {VERSION}", dialect::tables(&steps))
}
