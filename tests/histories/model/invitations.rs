//! Invitations to the one organization.

use super::{ADMIN, DAY, Model, require};

#[derive(Clone)]
pub struct Invitation {
    pub who: usize,
    address: usize,
    role: usize,
    pub(super) sender: usize,
    with_orgs_write: bool,
    expires_at: i64,
    pub(super) is_open: bool,
    was_tried: bool,
}

impl Model {
    /// Also those that are closed, since they must be seen to be refused.
    pub fn unanswered_invitations(&self) -> impl Iterator<Item = usize> {
        (0..self.invitations.len()).filter(|&index| !self.invitations[index].was_tried)
    }

    pub(super) fn invite(&mut self, by: usize, who: usize, address: usize, role: usize) -> Option<()> {
        let is_replaced =
            |one: &&Invitation| (one.who, one.address) == (who, address) && one.is_open && self.now < one.expires_at;
        let highest = self.invitations.iter().filter(is_replaced).fold(role.max(1), |role, one| role.max(one.role));
        let cannot_join =
            self.people[who].address == address && (self.people[who].org_role.is_some() || self.people[who].is_guest);
        require(self.changes_members(by, Some(highest)) && !cannot_join)?;
        self.close_invitations_to(who, address);
        let (sender, with_orgs_write, expires_at) =
            (self.held[by].owner, self.may(by, "orgs:write"), self.now + 2 * DAY);
        self.invitations.push(Invitation {
            who,
            address,
            role,
            sender,
            with_orgs_write,
            expires_at,
            is_open: true,
            was_tried: false,
        });
        Some(())
    }

    pub(super) fn accept(&mut self, by: usize, invitation: usize) -> Option<()> {
        self.invitations[invitation].was_tried = true;
        let Invitation { who, address, role, sender, with_orgs_write, expires_at, is_open, .. } =
            self.invitations[invitation];
        let (sender, person) = (&self.people[sender], &self.people[who]);
        require(
            is_open
                && self.now < expires_at
                && person.address == address
                && person.org_role.is_none()
                && !person.is_guest,
        )?;
        require(
            !sender.is_disabled && (sender.org_role >= Some(role.max(1)) || (with_orgs_write && sender.role >= ADMIN)),
        )?;
        require(self.is_in(by) && self.has_scope(by, "write") && self.has_stepped_up(by))?;
        self.people[who].org_role = Some(role);
        self.close_invitations_to(who, address);
        Some(())
    }

    pub(super) fn close_invitations_to(&mut self, who: usize, address: usize) {
        self.invitations.iter_mut().for_each(|one| one.is_open &= (one.who, one.address) != (who, address));
    }
}
