//! The one service, and the three ways in which it shows itself to the wiki.

use super::{MINUTE, Model, require};
use crate::histories::steps::{ServiceStep, Shows};

#[derive(Clone, Default)]
pub struct Service {
    pub is_disabled: bool,
    pass_until: i64,
    is_in_group: bool,
    /// Every credential ever made, with when it ends or ended.
    held: Vec<(Shows, i64)>,
}

impl Model {
    pub(super) fn change_service(&mut self, step: ServiceStep) -> Option<()> {
        let (now, enters, service) = (self.now, self.service_enters(), &mut self.service);
        match step {
            ServiceStep::GivePass { lasts } => service.pass_until = lasts.map_or(i64::MAX, |seconds| now + seconds),
            ServiceStep::RemovePass => require(now < std::mem::take(&mut service.pass_until))?,
            ServiceStep::JoinGroup => service.is_in_group = true,
            ServiceStep::Disable { revoke } => {
                service.is_disabled = true;
                service.end(|shows| revoke && shows == Shows::Token);
            }
            ServiceStep::Enable => service.is_disabled = false,
            ServiceStep::Get(Shows::Token) => service.held.push((Shows::Token, i64::MAX)),
            ServiceStep::Get(Shows::Workload) => service.held.push((Shows::Workload, now + 10 * MINUTE)),
            ServiceStep::Get(Shows::ClientToken) => {
                require(enters)?;
                service.held.push((Shows::ClientToken, now + 60 * MINUTE));
            }
        }
        Some(())
    }

    /// A grant does not come back with a new pass, as the other two do.
    pub(super) fn end_lapsed_client_tokens(&mut self) {
        let enters = self.service_enters();
        self.service.end(|shows| !enters && shows == Shows::ClientToken);
    }

    /// Whether each of its credentials opens the wiki.
    pub fn service_views(&self) -> Vec<bool> {
        self.service.held.iter().map(|&(_, end)| self.now < end && self.service_enters()).collect()
    }

    /// Its role would do for a person.
    pub fn service_enters(&self) -> bool {
        let Service { is_disabled, pass_until, is_in_group, .. } = self.service;
        !is_disabled && (self.now < pass_until || is_in_group && self.now < self.group_pass_until)
    }
}

impl Service {
    fn end(&mut self, applies: impl Fn(Shows) -> bool) {
        self.held.iter_mut().filter(|(shows, _)| applies(*shows)).for_each(|(_, end)| *end = 0);
    }
}
