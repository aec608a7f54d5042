//! A session's yes to a client or an app, until it is redeemed.

use super::super::steps::Flow;
use super::{DAY, Factor, Held, Kind, MINUTE, Model, require};

#[derive(Clone)]
pub struct Code {
    pub session: usize,
    pub flow: Flow,
    proof: Vec<Factor>,
    expires_at: i64,
    has_ended: bool,
    was_tried: bool,
}

impl Model {
    /// Also those that have ended, since they must be seen to be refused.
    pub fn untried_codes(&self) -> impl Iterator<Item = usize> {
        (0..self.codes.len()).filter(|&code| !self.codes[code].was_tried)
    }

    pub(super) fn agree(&mut self, session: usize, flow: Flow) -> Option<usize> {
        let lifetime = if matches!(flow, Flow::Device { .. }) { 10 * MINUTE } else { MINUTE };
        let (proof, expires_at) = (self.held[session].proof.clone(), self.now + lifetime);
        let code = Code { session, flow, proof, expires_at, has_ended: false, was_tried: false };
        require(self.held[session].kind == Kind::Cookie && self.is_alive(session) && self.holds(&code))?;
        require(!is_offline(flow) || self.is_fresh(session))?;
        self.codes.push(code);
        Some(self.codes.len() - 1)
    }

    pub(super) fn redeem(&mut self, code: usize) -> Option<()> {
        self.codes[code].was_tried = true;
        let Code { session, flow, ref proof, expires_at, has_ended, .. } = self.codes[code];
        require(!has_ended && self.now < expires_at && self.is_alive(session))?;
        let (kind, lifetime) = match flow {
            Flow::HandOver => (Kind::AppSession, 999 * DAY),
            Flow::Agent { .. } => (Kind::AgentGrant, 60 * MINUTE),
            Flow::Code { .. } | Flow::Device { .. } => (Kind::Grant, 60 * MINUTE),
        };
        let draft = self.draft(self.held[session].owner, kind, lifetime);
        self.held.push(Held { hangs_on: (!is_offline(flow)).then_some(session), proof: proof.clone(), ..draft });
        Some(())
    }

    pub(super) fn revoke_client(&mut self, who: usize) {
        self.end(|held| held.owner == who && held.kind == Kind::Grant);
        self.codes_of(who)
            .for_each(|code| code.has_ended |= matches!(code.flow, Flow::Code { .. } | Flow::Device { .. }));
    }

    pub(super) fn withdraw_from_codes(&mut self, who: usize, factor: Factor) {
        self.codes_of(who).for_each(|code| code.proof.retain(|&other| other != factor));
    }

    pub(super) fn end_lapsed_codes(&mut self) {
        for code in 0..self.codes.len() {
            self.codes[code].has_ended |= !self.holds(&self.codes[code]);
        }
    }

    fn holds(&self, code: &Code) -> bool {
        let who = self.held[code.session].owner;
        match code.flow {
            Flow::HandOver => {
                !(self.people[who].is_disabled || self.must_enrol(who) || self.is_too_weak(who, &code.proof))
            }
            Flow::Agent { .. } => self.may_have_agent(who, !code.proof.is_empty()),
            _ => self.meets_client(who, !code.proof.is_empty()),
        }
    }

    fn codes_of(&mut self, who: usize) -> impl Iterator<Item = &mut Code> {
        let held = &self.held;
        self.codes.iter_mut().filter(move |code| held[code.session].owner == who)
    }
}

fn is_offline(flow: Flow) -> bool {
    matches!(
        flow,
        Flow::Code { is_offline: true } | Flow::Device { is_offline: true } | Flow::Agent { is_offline: true }
    )
}
