//! The one place where grants and approvals end because they no longer hold. They end for good, so that none comes
//! back when its user is enabled or promoted again.
//!
//! The store notes whose authority a write may have lessened, and [`Auth::write`] settles them before the commit.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Auth;
use super::authority::{Authority, Source};
use crate::config::Config;
use crate::model::{Action, ClientGrant, CredentialName, Demand, Event, Result, Timestamp, User, UserId, Visit};
use crate::store::{ClientSession, OpenApproval, Reader, Tx};

/// What clients have of one user, and what they and apps have been promised.
pub struct Given {
    grants: Vec<Arc<ClientGrant>>,
    client_sessions: Vec<ClientSession>,
    approvals: Vec<OpenApproval>,
}

impl Auth {
    /// One transaction. A change to a user, their factors or their memberships commits only through this.
    pub(super) fn write<T>(&self, change: impl FnOnce(&Tx) -> Result<T>) -> Result<T> {
        self.store.write(|tx| {
            let (outcome, users) = (change(tx)?, tx.take_unsettled());
            if !(self.config.clients.is_empty() && self.config.gate.hosts.is_empty()) {
                users.into_iter().try_for_each(|user| settle(self, tx, user))?;
            }
            Ok(outcome)
        })
    }
}

/// At a start or a reload, since the config may demand more than it did, or have lost a client.
pub fn everyone(auth: &Auth) -> Result<()> {
    for user in auth.store.report(|db| db.users_to_settle())? {
        if auth.store.read(|db| lapsed(&auth.config, db, user, auth.clock.now()))?.is_some() {
            auth.store.write(|tx| settle(auth, tx, user))?;
        }
    }
    Ok(())
}

/// The authority of a grant, if its user meets its client's demand.
pub fn holding(config: &Config, grant: &Arc<ClientGrant>, user: &Arc<User>, now: Timestamp) -> Option<Authority> {
    // One that was made under a secret is not for a client that has none.
    let client = config.client(&grant.client_id).filter(|client| !(grant.needs_secret && client.is_public()))?;
    let demand = client.may_have(&grant.scopes).then_some(&client.demand)?;
    meeting(config, demand, user, Source::Grant(Arc::clone(grant)), now)
}

fn meeting(config: &Config, demand: &Demand, user: &Arc<User>, source: Source, now: Timestamp) -> Option<Authority> {
    Authority::of(config, Arc::clone(user), source, now)
        .ok()
        .filter(|authority| authority.meets(&config.access, demand))
}

fn settle(auth: &Auth, tx: &Tx, user: UserId) -> Result<()> {
    let visit = Visit::local(auth.clock.now());
    tx.limit_app_sessions_to_their_parents_proof(user)?;
    let Some((user, lapsed)) = lapsed(&auth.config, tx, user, visit.now)? else { return Ok(()) };
    let event = Event::new(Action::GrantRevoked, &user.email, CredentialName::without_id("system")).by("system");
    lapsed.end(tx, event.with("why", "the client is gone, or the user no longer meets its demand"), visit)
}

fn lapsed(config: &Config, db: &Reader, id: UserId, now: Timestamp) -> Result<Option<(Arc<User>, Given)>> {
    let Some(user) = db.user(id)?.map(Arc::new) else { return Ok(None) };
    let Given { mut grants, client_sessions, approvals } = Given::by(config, db, id, now)?;
    grants.retain(|grant| now < grant.ends_at() && holding(config, grant, &user, now).is_none());
    let mut lapsed = Given { grants, client_sessions: Vec::new(), approvals: Vec::new() };

    let fails = |demand: Option<&Demand>, session| {
        demand.and_then(|demand| meeting(config, demand, &user, Source::Session(session), now)).is_none()
    };
    for at_client in client_sessions {
        let demand = config.client(&at_client.client_id).map(|client| &client.demand);
        let found = db.session(at_client.session_id.as_deref().unwrap_or_default())?;
        lapsed.client_sessions.extend(found.is_some_and(|found| fails(demand, found.credential)).then_some(at_client));
    }
    for open in approvals {
        let demand = match &open.request {
            Some((id, asked)) => {
                config.client(id).filter(|client| client.may_have(&asked.scopes)).map(|client| &client.demand)
            }
            None => Some(&Demand::anyone()),
        };
        let frozen = db.session(&open.approval.session_id)?.map(|found| open.approval.frozen(&found.credential));
        lapsed.approvals.extend(frozen.is_some_and(|session| fails(demand, session)).then_some(open));
    }
    Ok((!lapsed.is_empty()).then_some((user, lapsed)))
}

impl Given {
    /// A client that takes no logout stays open whatever ends here, so its session is kept for signing out to name it.
    pub fn by(config: &Config, db: &Reader, user: UserId, now: Timestamp) -> Result<Self> {
        let mut client_sessions = db.client_sessions_of(user)?;
        client_sessions.retain(|known| {
            config.client(&known.client_id).is_none_or(|client| client.backchannel_logout_uri.is_some())
        });
        Ok(Self {
            grants: db.grants_of(user)?.into_iter().map(|found| found.credential).collect(),
            client_sessions,
            approvals: db.open_approvals_of(user, now)?,
        })
    }

    pub fn to(mut self, client_id: &str) -> Self {
        self.grants.retain(|grant| grant.client_id == client_id);
        self.client_sessions.retain(|session| session.client_id == client_id);
        self.approvals.retain(|open| open.request.as_ref().is_some_and(|(id, _)| id == client_id));
        self
    }

    pub fn is_empty(&self) -> bool {
        self.grants.is_empty() && self.client_sessions.is_empty() && self.approvals.is_empty()
    }

    /// Each client is owed a logout. `event` is recorded with their ids, if there are any.
    pub fn end(self, tx: &Tx, event: Event, visit: Visit) -> Result<()> {
        self.grants.iter().try_for_each(|grant| tx.end_grant(&grant.id))?;
        self.client_sessions.iter().try_for_each(|session| tx.end_client_session(&session.sid))?;
        self.approvals.iter().try_for_each(|open| tx.delete_approval(open))?;

        let mut clients: BTreeSet<_> = self.grants.iter().map(|grant| &grant.client_id).collect();
        clients.extend(self.client_sessions.iter().map(|session| &session.client_id));
        clients.extend(self.approvals.iter().flat_map(|open| &open.request).map(|(id, _)| id));
        if clients.is_empty() { Ok(()) } else { tx.record(event.with("clients", clients), visit) }
    }
}
