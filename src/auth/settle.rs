//! The one place where grants and approvals end because they no longer hold. They end for good, so that none comes
//! back when its user is enabled or promoted again.
//!
//! The store notes whose authority a write may have lessened, and [`Auth::write`] settles them before the commit.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Auth;
use super::authority::{Authority, Door, GrantTerms, Source};
use crate::config::{Client, Config};
use crate::model::{Action, AppKey, ClientGrant, Event, Resource, Result, Timestamp, User, UserId, Visit};
use crate::store::{ClientSession, OpenApproval, Reader, Tx};

/// What clients have of one user, and what they and apps have been promised.
pub struct Given {
    grants: Vec<Arc<ClientGrant>>,
    client_sessions: Vec<ClientSession>,
    approvals: Vec<OpenApproval>,
}

impl Auth {
    /// One transaction. A change to a user, their factors, memberships or passes commits only through this.
    pub(super) fn write<T>(&self, change: impl FnOnce(&Tx) -> Result<T>) -> Result<T> {
        // First, or a change that lets someone in again would bring back the grants that an end took.
        self.carry_out_ends()?;
        self.write_and_settle(change)
    }

    /// For the users, places in groups and passes whose end has come.
    pub(super) fn carry_out_ends(&self) -> Result<()> {
        let now = self.clock.now();
        while self.store.read(|db| db.has_due_ends(now))? {
            self.write_and_settle(|tx| tx.carry_out_ends(now))?;
        }
        Ok(())
    }

    fn write_and_settle<T>(&self, change: impl FnOnce(&Tx) -> Result<T>) -> Result<T> {
        self.store.write(|tx| {
            let (outcome, users) = (change(tx)?, tx.take_unsettled());
            if !users.is_empty() {
                let config = self.present_config(tx)?;
                if !config.apps.is_empty() {
                    users.into_iter().try_for_each(|user| settle(&config, tx, user, self.clock.now()))?;
                }
            }
            Ok(outcome)
        })
    }
}

/// At a start or a reload, since the config may demand more than it did, or have lost a client.
pub fn everyone(auth: &Auth) -> Result<()> {
    for user in auth.store.report(|db| db.users_to_settle())? {
        if auth.store.read(|db| lapsed(&auth.config, db, user, auth.clock.now()))?.is_some() {
            auth.store.write(|tx| settle(&*auth.present_config(tx)?, tx, user, auth.clock.now()))?;
        }
    }
    Ok(())
}

/// The authority of a grant, if its user meets its terms.
pub fn holding(config: &Config, grant: &Arc<ClientGrant>, user: &Arc<User>, now: Timestamp) -> Option<Authority> {
    let authority = Authority::of(config, Arc::clone(user), Source::Grant(Arc::clone(grant)), now).ok()?;
    terms_of(config, grant)?.judge(&authority).is_ok().then_some(authority)
}

pub fn terms_of<'a>(config: &'a Config, grant: &'a ClientGrant) -> Option<GrantTerms<'a>> {
    let terms = GrantTerms::of(config, &grant.client_id, &grant.scopes, grant.resource.as_ref());
    // One that was made under a secret is not for a client that has none.
    terms.filter(|terms| !(grant.needs_secret && terms.client.is_none_or(Client::is_public)))
}

fn settle(config: &Config, tx: &Tx, user: UserId, now: Timestamp) -> Result<()> {
    tx.limit_app_sessions_to_their_parents_proof(user)?;
    let Some((user, lapsed)) = lapsed(config, tx, user, now)? else { return Ok(()) };
    let event = Event::by_system(Action::GrantRevoked, &user.email);
    lapsed.end(tx, event.with("why", "the client is gone, or the user no longer meets its demand"), Visit::local(now))
}

fn lapsed(config: &Config, db: &Reader, id: UserId, now: Timestamp) -> Result<Option<(Arc<User>, Given)>> {
    let Some(user) = db.user(id)?.map(Arc::new) else { return Ok(None) };
    let Given { mut grants, client_sessions, approvals } = Given::by(config, db, id, now)?;
    grants.retain(|grant| now < grant.ends_at() && holding(config, grant, &user, now).is_none());
    let mut lapsed = Given { grants, client_sessions: Vec::new(), approvals: Vec::new() };

    let signed_in = |session| Authority::of(config, Arc::clone(&user), Source::Session(session), now).ok();
    let opens = |client: Option<&Client>, session| {
        client.zip(signed_in(session)).is_some_and(|(client, caller)| Door::of_client(config, client).admits(&caller))
    };
    for at_client in client_sessions {
        let found = db.session(at_client.session_id.as_deref().unwrap_or_default())?;
        let has_lapsed = found.is_some_and(|found| !opens(config.client(&at_client.client_id), found.credential));
        lapsed.client_sessions.extend(has_lapsed.then_some(at_client));
    }
    for open in approvals {
        let holds = |session| match &open.request {
            Some((id, asked)) => GrantTerms::of(config, id, &asked.scopes, asked.resource.as_ref())
                .zip(signed_in(session))
                .is_some_and(|(terms, caller)| terms.judge(&caller).is_ok()),
            None => signed_in(session).is_some_and(|caller| !caller.must_enrol()),
        };
        let frozen = db.session(&open.approval.session_id)?.map(|found| open.approval.frozen(&found.credential));
        lapsed.approvals.extend(frozen.is_some_and(|session| !holds(session)).then_some(open));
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

    /// With `app`, only what opens that.
    pub fn to(mut self, client_id: &str, app: Option<&AppKey>) -> Self {
        let is_meant = |id: &str, resource: &Option<Resource>| {
            id == client_id && app.is_none_or(|app| resource.as_ref().is_some_and(|own| own.app == *app))
        };
        self.grants.retain(|grant| is_meant(&grant.client_id, &grant.resource));
        self.client_sessions.retain(|session| is_meant(&session.client_id, &None));
        self.approvals.retain(|open| open.request.as_ref().is_some_and(|(id, asked)| is_meant(id, &asked.resource)));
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
