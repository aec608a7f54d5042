//! Passes to the wiki, the one group, guests and ends.

use super::{Model, OWNER, require};
use crate::histories::steps::Change;

impl Model {
    pub(super) fn change_access(&mut self, change: Change) -> Option<()> {
        let now = self.now;
        let end = |lasts: Option<i64>| lasts.map_or(i64::MAX, |seconds| now + seconds);
        match change {
            Change::GivePass { who, lasts } => *self.pass_of(who) = end(lasts),
            Change::RemovePass { who } => require(now < std::mem::take(self.pass_of(who)))?,
            Change::JoinGroup { who, lasts } => self.people[who].in_group_until = end(lasts),
            Change::LeaveGroup { who } => require(now < std::mem::take(&mut self.people[who].in_group_until))?,
            Change::SetGuest { who, is_guest } => {
                let person = &mut self.people[who];
                require(!(is_guest && person.org_role.is_some()))?;
                (person.is_guest, person.role) = (is_guest, if is_guest { 0 } else { person.role });
            }
            Change::SetEnd { who, lasts } => {
                require(lasts.is_none() || self.people[who].role != OWNER)?;
                self.people[who].ends_at = lasts.map(|seconds| now + seconds);
            }
        }
        Some(())
    }

    /// An end disables as the operator does.
    pub(super) fn apply_ends(&mut self) {
        for (who, person) in self.people.iter_mut().enumerate() {
            person.is_disabled = person.was_disabled || person.ends_at.is_some_and(|end| self.now >= end);
            self.approvals
                .iter_mut()
                .for_each(|approval| approval.has_ended |= approval.owner == who && person.is_disabled);
        }
    }

    pub(super) fn has_pass(&self, who: usize) -> bool {
        let person = &self.people[who];
        self.now < person.pass_until.max(person.in_group_until.min(self.group_pass_until))
    }

    /// Whatever their credential is.
    pub fn enters_wiki(&self, who: usize) -> bool {
        !self.people[who].is_disabled && (self.people[who].role >= 1 || self.has_pass(who))
    }

    fn pass_of(&mut self, who: Option<usize>) -> &mut i64 {
        who.map_or(&mut self.group_pass_until, |who| &mut self.people[who].pass_until)
    }
}
