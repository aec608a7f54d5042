//! Users, places in groups and passes whose end has come. They count for nothing already. This records it, and has
//! what was granted through them looked at again.

use super::values::{Row, params};
use super::{Reader, Tx};
use crate::model::{Action, Email, Event, Result, Timestamp, UserId, Visit};

/// Of each kind, in one transaction.
const BATCH: u32 = 200;

impl Reader<'_> {
    pub fn has_due_ends(&self, now: Timestamp) -> Result<bool> {
        let sql = "SELECT EXISTS (SELECT 1 FROM users WHERE pending_end <= ?1)
                   OR EXISTS (SELECT 1 FROM group_members WHERE ends_at <= ?1)
                   OR EXISTS (SELECT 1 FROM passes WHERE ends_at <= ?1)";
        self.value(sql, params![now])
    }
}

impl Tx<'_> {
    /// Takes one batch.
    pub fn carry_out_ends(&self, now: Timestamp) -> Result<()> {
        let record = |event: Event, end| self.record(event.with("endedAt", end), Visit::local(now));
        let users = "SELECT id, email, pending_end FROM users WHERE pending_end <= ? LIMIT ?";
        for (id, email, end) in self.all(users, params![now, BATCH], ended_user)? {
            self.unsettle(id);
            self.execute("UPDATE users SET pending_end = NULL WHERE id = ?", params![id])?;
            self.cancel_links(Some(&email), now)?;
            record(Event::by_system(Action::UserDisabled, email), end)?;
        }
        let members = "SELECT user_id, email, m.ends_at, group_name FROM group_members m JOIN users u ON u.id = user_id
                       WHERE m.ends_at <= ? LIMIT ?";
        for ((id, email, end), group) in
            self.all(members, params![now, BATCH], |row| Ok((ended_user(row)?, row.take()?)))?
        {
            self.delete_group_member(&group, id)?;
            record(Event::by_system(Action::GroupMemberRemoved, email).with("group", group), end)?;
        }
        for pass in self.ended_passes(now, BATCH)? {
            self.delete_pass(&pass)?;
            record(Event::by_system(Action::PassRemoved, pass.holder()).with("app", &pass.app), pass.until)?;
        }
        Ok(())
    }
}

fn ended_user(row: &mut Row) -> Result<(UserId, Email, Option<Timestamp>)> {
    Ok((row.take()?, row.take()?, row.take()?))
}
