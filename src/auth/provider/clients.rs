//! Which client is asking, what it may ask for, and how it is refused.

use std::borrow::Cow;

use crate::auth::Auth;
use crate::config::{Client, GrantType};
use crate::model::{CLIENT_SCOPES, Digest, Error, OFFLINE_ACCESS, Result, Scopes, Visit};

/// `code` is one that OAuth defines.
pub fn refusal(code: &'static str, description: impl Into<Cow<'static, str>>) -> Error {
    Error::invalid(description).coded(code)
}

pub fn invalid_client(description: &'static str) -> Error {
    Error::unauthenticated(description).coded("invalid_client")
}

/// `secrets` are the ways to read the one that was sent, and none if there was none.
pub fn authenticate<'a>(auth: &'a Auth, id: &str, secrets: &[String], visit: Visit) -> Result<&'a Client> {
    let client = auth.config.client(id).ok_or_else(|| invalid_client("No client has that id"))?;
    let Some(hash) = client.secret_hash else {
        return if secrets.is_empty() {
            Ok(client)
        } else {
            Err(invalid_client("This client is public, and has no secret"))
        };
    };
    if secrets.is_empty() {
        return Err(invalid_client("This client must send its secret"));
    }
    let old = client.old_secret.filter(|&(_, until)| visit.now < until).map(|(old, _)| old);
    let is_right = secrets.iter().map(|secret| Digest::of(secret)).any(|sent| sent == hash || Some(sent) == old);
    auth.limiter.guess_secret(id, is_right, visit)?;
    is_right
        .then_some(client)
        .ok_or_else(|| invalid_client("The secret is wrong").because(format!("a wrong secret for the client {id}")))
}

pub fn require_grant(client: &Client, grant: GrantType) -> Result<()> {
    let refuse = || refusal("unauthorized_client", format!("The grants of this client do not have {}", grant.as_str()));
    client.may_use(grant).then_some(()).ok_or_else(refuse)
}

/// Those that are unknown, or that the client cannot have, are left out.
pub fn scopes_for(client: &Client, asked: Option<&str>) -> Scopes {
    let is_asked = |name: &&str| asked.unwrap_or("openid").split(' ').any(|one| one == *name);
    let is_open = |name: &&str| {
        client.scopes.iter().any(|own| own == name) && (*name != OFFLINE_ACCESS || client.may_use(GrantType::Refresh))
    };
    Scopes(CLIENT_SCOPES.iter().map(|(name, _)| *name).filter(is_asked).filter(is_open).map(String::from).collect())
}
