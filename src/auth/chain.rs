//! The one chain that decides who is asking. The first match wins:
//!
//! 1. the session cookie
//! 2. a personal access token, which ends the chain even if it is bad
//! 3. one of our own JWTs: a console token, a fast-path JWT, an identity JWT
//! 4. the providers: configured issuers, Cloudflare Access, then those of an embedding program
//! 5. the development bypass

use http::HeaderMap;
use jsonwebtoken::Algorithm;

use super::{
    Auth, Caller, Evidence, Provider, Via, console_token, cookies, factors, fast_path, identity_jwt, outside, sessions,
    tokens,
};
use crate::config::{Config, is_loopback_authority};
use crate::model::{Digest, Email, Error, Result, SessionKind, Timestamp, User};

/// Signs that a proxy is in front, in which case a loopback peer proves nothing.
const FORWARDING_HEADERS: [&str; 7] =
    ["forwarded", "via", "x-forwarded-", "x-original-", "x-real-ip", "cf-connecting-ip", "true-client-ip"];

pub struct Identification {
    /// `Ok(None)` if nothing matched; `Err` if something ended the chain.
    pub caller: Result<Option<Caller>>,
    /// Session cookies came and all were dead, so the browser should drop them.
    pub has_dead_cookie: bool,
}

pub fn identify(auth: &Auth, evidence: &Evidence) -> Identification {
    let cookies = cookies::find(evidence.headers, &auth.config.sessions.cookie_name);
    match by_cookie(auth, &cookies, evidence.now) {
        Ok(None) => Identification { caller: by_anything_else(auth, evidence), has_dead_cookie: !cookies.is_empty() },
        caller => Identification { caller, has_dead_cookie: false },
    }
}

/// A browser sends every cookie of the name that it has, stale ones too, in no fixed order.
pub fn by_cookie(auth: &Auth, cookies: &[Digest], now: Timestamp) -> Result<Option<Caller>> {
    let ambiguous = |cause| Error::unauthenticated("Unauthorized").because(cause);
    if cookies.len() > 16 {
        return Err(ambiguous("too many session cookies"));
    }
    let mut found: Option<Caller> = None;
    for &hash in cookies {
        match (sessions::identify(auth, hash, SessionKind::Cookie, now)?, &found) {
            // A sibling subdomain can plant its own session beside the real one.
            (Some(caller), Some(other)) if caller.user.id != other.user.id => {
                return Err(ambiguous("session cookies of two users"));
            }
            (caller, _) => found = found.or(caller),
        }
    }
    Ok(found)
}

fn by_anything_else(auth: &Auth, evidence: &Evidence) -> Result<Option<Caller>> {
    if let Some(bearer) = evidence.bearer {
        if tokens::has_prefix(&auth.config, bearer) {
            return tokens::identify(auth, bearer, evidence.now).map(Some);
        }
        if let Some(caller) = by_own_jwt(auth, bearer, evidence.now)? {
            return Ok(Some(caller));
        }
    }
    for provider in &auth.providers {
        if let Some(address) = provider.identify(evidence)? {
            return by_provider(auth, provider.as_ref(), &address).map(Some);
        }
    }
    Ok(by_bypass(&auth.config, evidence))
}

fn by_provider(auth: &Auth, provider: &dyn Provider, address: &str) -> Result<Caller> {
    let name = provider.name();
    let user = address.parse::<Email>().map_or(Ok(None), |email| auth.store.read(|db| db.user_by_email(&email)))?;
    let user = user.ok_or_else(|| outside::not_a_user(format!("{name} vouches for {address:?}, who is no user")))?;
    let via = Via::Provider { name: name.into(), is_ambient: provider.is_ambient() };
    let caller = Caller::admit(&auth.config.access, user, via, None);
    let caller = caller.ok_or_else(|| Error::unauthenticated("Unauthorized").because("the user is disabled"))?;
    if provider.counts_as_second_factor() {
        return Ok(Caller { must_enrol: false, ..caller });
    }
    // The provider may have checked no more than the mailbox. The user can still sign in here.
    match factors::demanded(auth, &caller.user) {
        Some(refusal) => Err(Error::from(refusal).because(format!("{name} does not count as a second factor"))),
        None => Ok(caller),
    }
}

/// The header only picks the check to run. Each check fixes its own algorithm, key and claims.
fn by_own_jwt(auth: &Auth, token: &str, now: Timestamp) -> Result<Option<Caller>> {
    if console_token::looks_claimed(token) {
        return sessions::identify(auth, Digest::of(token), SessionKind::Console, now);
    }
    let Ok(header) = jsonwebtoken::decode_header(token) else { return Ok(None) };
    match (header.alg, header.kid) {
        (Algorithm::HS256, _) => match console_token::identify_auto_approved(auth, token, now)? {
            None => fast_path::identify(auth, token, now),
            caller => Ok(caller),
        },
        (Algorithm::EdDSA, Some(kid)) => identity_jwt::identify(auth, token, &kid, now),
        _ => Ok(None),
    }
}

/// The config holds `dev_bypass` only in development and with the opt-in; the other gates are here.
fn by_bypass(config: &Config, evidence: &Evidence) -> Option<Caller> {
    let is_open = config.dev_bypass && evidence.peer.is_loopback() && is_direct_and_local(evidence.headers);
    is_open.then(|| {
        Caller::admit(&config.access, synthetic_owner(config, Email::developer(), evidence.now), Via::Bypass, None)
    })?
}

fn is_direct_and_local(headers: &HeaderMap) -> bool {
    let is_forwarded = headers.keys().any(|name| FORWARDING_HEADERS.iter().any(|sign| name.as_str().starts_with(sign)));
    let host = headers.get(http::header::HOST).and_then(|host| host.to_str().ok());
    !is_forwarded && host.is_some_and(is_loopback_authority)
}

pub(super) fn synthetic_owner(config: &Config, email: Email, now: Timestamp) -> User {
    User::unsaved(email, config.access.roles.highest(), config.access.tiers.highest(), now)
}
