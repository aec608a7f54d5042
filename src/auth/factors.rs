//! When a second factor is demanded, and who may change one.

use std::time::Duration;

use super::passkeys::{self, Answer};
use super::{Actor, Auth, Caller, Refusal, SignInError, sessions, totp, users};
use crate::model::{Action, Error, Result, Session, Timestamp, User, UserId, Visit};
use crate::store::Tx;

/// How long after signing in someone may mint a token or change their factors.
pub const RECENT: Duration = Duration::from_secs(15 * 60);

/// What someone offers beside the mailed code.
pub enum Proof<'a> {
    Nothing,
    /// An authenticator code or a recovery code.
    Totp(&'a str),
    Passkey(Answer<'a>),
}

/// For the operator: the way back for someone who has lost their factors.
///
/// Sessions end too, since whoever has the lost phone may hold one.
pub fn reset(auth: &Auth, id: UserId) -> Result<()> {
    let actor = Actor::operator();
    auth.store.write(|tx| {
        let user = users::require(tx, id)?;
        tx.delete_totp(id)?;
        tx.passkeys(id)?.iter().try_for_each(|passkey| tx.delete_passkey(&passkey.id))?;
        tx.unbind_identities(id)?;
        sessions::end_all(tx, actor, Some(&user))?;
        tx.record(actor.event(Action::FactorsReset, &user.email), actor.visit)
    })
}

/// So that a stolen cookie or an unattended screen cannot be turned into lasting access.
pub fn require_recent_sign_in(caller: &Caller, now: Timestamp) -> Result<&Session> {
    let session = caller.session().ok_or_else(|| Error::forbidden("This needs a cookie session or a console token"))?;
    if now >= session.created_at + RECENT || (caller.user.has_totp && !session.second_factor) {
        return Err(Error::forbidden("Sign in again to do this").coded("RECENT_SIGN_IN_REQUIRED"));
    }
    Ok(session)
}

pub(super) fn require_right_to_change(caller: &Caller, now: Timestamp) -> Result<&Session> {
    caller.require_scope("write")?;
    require_recent_sign_in(caller, now)
}

/// With each change of factors, where the role demands one. Sessions that never showed a factor are
/// refused anyway while the user has one, but would come back when it is removed.
pub(super) fn end_weaker_sessions(auth: &Auth, tx: &Tx, caller: &Caller, own: &Session, visit: Visit) -> Result<()> {
    // Of two sessions that enrol at once, the first has ended the second.
    if tx.session(&own.id)?.is_none() {
        return Err(Error::unauthenticated("Unauthorized").because("the session has just ended"));
    }
    if auth.config.access.requires_second_factor(caller.role())
        && let count @ 1.. = tx.delete_sessions_without_factor(caller.user.id)?
    {
        tx.record(
            Actor::person(caller, visit).event(Action::SessionRevoked, caller.email()).with("count", count),
            visit,
        )?;
    }
    Ok(())
}

/// What to say to a user who shows no second factor, if one is demanded of them.
///
/// A passkey alone is a convenience, and is demanded only of those whose role needs a factor.
pub(super) fn demanded(auth: &Auth, user: &User) -> Option<Refusal> {
    let needs_passkey = user.has_passkey && auth.config.access.requires_second_factor(&user.role);
    if user.has_totp { Some(Refusal::TotpRequired) } else { needs_passkey.then_some(Refusal::PasskeyRequired) }
}

/// Whether a second factor was shown. Refuses if one is demanded and was not.
pub(super) fn check(auth: &Auth, tx: &Tx, user: &User, proof: &Proof, visit: Visit) -> Result<bool, SignInError> {
    match proof {
        Proof::Passkey(answer) => passkeys::check(auth, tx, answer, Some(user), visit).map(|_| true),
        Proof::Totp(typed) if user.has_totp => totp::check(auth, tx, user, typed, visit).map(|()| true),
        _ => demanded(auth, user).map_or(Ok(false), |refusal| Err(refusal.into())),
    }
}
