//! Signing in through GitHub, Google or another OpenID Connect provider: the code flow with PKCE.
//!
//! The browser holds one random cookie for the exchange. `state`, `nonce` and the PKCE verifier
//! are derived from it, so none of them rests in the database, and each is tied to that browser.

mod github;
mod openid;

use std::time::Duration;

use serde::Deserialize;
use url::Url;

pub(super) use openid::Discoveries;

use super::links::{self, Attempt};
use super::sessions::{self, SignedIn};
use super::{Auth, factors, users};
use crate::config::{Config, OAuthKind, OAuthProvider};
use crate::model::{Action, Digest, Email, Error, Event, Link, LinkKind, Result, Secret, User, Visit};
use crate::store::Tx;

pub const LIFETIME: Duration = Duration::from_secs(10 * 60);

/// What the provider sent the browser back with.
pub struct Callback<'a> {
    pub cookie: Option<Secret>,
    pub state: Option<&'a str>,
    pub code: Option<&'a str>,
    pub issuer: Option<&'a str>,
}

pub enum Outcome {
    SignedIn(SignedIn),
    /// The provider stands in for the mailed code only. This link takes the second factor.
    NeedsSecondFactor(Attempt, User),
}

/// Someone's account at a provider.
struct Account {
    issuer: String,
    subject: String,
    /// The preferred one first.
    verified_emails: Vec<Email>,
}

/// One exchange with one provider.
struct Exchange<'a> {
    provider: &'a OAuthProvider,
    redirect_uri: String,
    cookie: Secret,
}

#[derive(Deserialize)]
struct Tokens {
    access_token: Option<String>,
    id_token: Option<String>,
    error: Option<String>,
}

pub fn provider<'a>(config: &'a Config, id: &str) -> Result<&'a OAuthProvider> {
    config.oauth.iter().find(|provider| provider.id == id).ok_or_else(|| Error::not_found("Not found"))
}

pub fn start_path(provider: &OAuthProvider) -> String {
    format!("/account/oauth/{}", provider.id)
}

/// Where to send the browser, and the cookie to give it.
pub fn begin(auth: &Auth, provider: &OAuthProvider, redirect: Option<String>, visit: Visit) -> Result<(Url, Secret)> {
    let exchange = Exchange::new(&auth.config, provider, Secret::random(""));
    let mut url = match &provider.kind {
        OAuthKind::OpenId { issuer } => openid::authorization_url(auth, &exchange, issuer, visit.now)?,
        OAuthKind::GitHub { web_url, .. } => github::authorization_url(web_url)?,
    };
    url.query_pairs_mut()
        .append_pair("response_type", "code")
        .append_pair("client_id", &provider.client_id)
        .append_pair("redirect_uri", &exchange.redirect_uri)
        .append_pair("state", &exchange.derive("state"))
        .append_pair("code_challenge", &Digest::of(&exchange.derive("pkce")).to_base64())
        .append_pair("code_challenge_method", "S256");
    let (hash, redirect) = (exchange.cookie.digest(), redirect.unwrap_or_default());
    auth.write_for_stranger(|tx| tx.begin_ceremony(hash, &exchange.redirect_uri, &redirect, visit.now + LIFETIME))?;
    Ok((url, exchange.cookie))
}

pub fn finish(auth: &Auth, provider: &OAuthProvider, callback: Callback, visit: Visit) -> Result<Outcome> {
    let stale = || Error::invalid("This sign-in has expired, or was started in another browser");
    let exchange = Exchange::new(&auth.config, provider, callback.cookie.ok_or_else(stale)?);
    if callback.state.map(Digest::of) != Some(Digest::of(&exchange.derive("state"))) {
        return Err(stale());
    }
    let redirect =
        auth.write_for_stranger(|tx| tx.take_ceremony(exchange.cookie.digest(), &exchange.redirect_uri, visit.now))?;
    let redirect = Some(redirect.ok_or_else(stale)?).filter(|redirect| !redirect.is_empty());
    let code = callback
        .code
        .ok_or_else(|| Error::unauthenticated(format!("The sign-in was cancelled at {}", provider.name)))?;
    let place = auth.place_for_stranger()?;
    let account = match &provider.kind {
        OAuthKind::OpenId { issuer } if callback.issuer.is_some_and(|named| named != issuer) => {
            return Err(exchange.refusal("the callback names another issuer"));
        }
        OAuthKind::OpenId { issuer } => openid::account(auth, &exchange, issuer, code, visit.now)?,
        OAuthKind::GitHub { web_url, api_url } => github::account(&exchange, web_url, api_url, code)?,
    };
    drop(place);
    auth.write_for_stranger(|tx| match user_of(auth, tx, &account, visit)? {
        Ok(user) => admit(auth, tx, user, &provider.id, redirect, visit).map(Ok),
        Err(why) => {
            let subject = account.verified_emails.first().map_or("unknown", Email::as_str);
            tx.record(Event::new(Action::SignInRefused, subject).with("method", &provider.id).with("why", why), visit)?;
            Ok(Err(Error::forbidden(format!(
                "That {} account has no verified address that may sign in here",
                provider.name
            ))))
        }
    })?
}

/// By the provider's subject once that is bound, and by a verified address the first time.
fn user_of(auth: &Auth, tx: &Tx, account: &Account, visit: Visit) -> Result<Result<User, &'static str>> {
    if let Some(user) = tx.user_by_identity(&account.issuer, &account.subject)? {
        return Ok(if user.disabled { Err("the user is disabled") } else { Ok(user) });
    }
    // An existing user comes first, so that a second address makes no second account.
    let mut emails = account.verified_emails.as_slice();
    for email in &account.verified_emails {
        if tx.user_by_email(email)?.is_some() {
            emails = std::slice::from_ref(email);
            break;
        }
    }
    for email in emails {
        let Some(user) = users::find_or_admit(auth, tx, email, visit)? else { continue };
        if !tx.bind_identity(&account.issuer, &account.subject, user.id)? {
            return Ok(Err("the user is bound to another account at this provider"));
        }
        let event = Event::new(Action::IdentityLinked, email).by(email);
        tx.record(event.with("issuer", &account.issuer).with("account", &account.subject), visit)?;
        return Ok(Ok(user));
    }
    Ok(Err("no verified address is an enabled user or allowed"))
}

fn admit(auth: &Auth, tx: &Tx, user: User, method: &str, redirect: Option<String>, visit: Visit) -> Result<Outcome> {
    if factors::demanded(auth, &user).is_some() {
        let (attempt, link) = links::draft(auth, tx, LinkKind::Browser, &user.email, method, visit)?;
        tx.insert_link(&Link { redirect, ..link })?;
        return Ok(Outcome::NeedsSecondFactor(attempt, user));
    }
    Ok(Outcome::SignedIn(SignedIn {
        cookie: sessions::start_in_browser(auth, tx, &user, method, false, visit)?,
        redirect,
    }))
}

impl<'a> Exchange<'a> {
    /// Each provider has a callback of its own, so that one cannot answer for another.
    fn new(config: &Config, provider: &'a OAuthProvider, cookie: Secret) -> Self {
        Self { redirect_uri: format!("{}{}/callback", config.public_url, start_path(provider)), provider, cookie }
    }

    fn derive(&self, purpose: &str) -> String {
        self.cookie.derive(purpose).to_base64()
    }

    /// Trades the code for tokens. Without `authorization`, the client's secret goes in the form.
    fn redeem(&self, token_url: &str, code: &str, authorization: Option<String>) -> Result<Tokens> {
        let verifier = self.derive("pkce");
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
            ("code_verifier", &verifier),
        ];
        if authorization.is_none() {
            form.extend([
                ("client_id", self.provider.client_id.as_str()),
                ("client_secret", self.provider.client_secret.expose()),
            ]);
        }
        match super::fetch::post_form(token_url, authorization, &form)? {
            Tokens { error: Some(error), .. } => Err(self.refusal(format!("the token endpoint says {error}"))),
            tokens => Ok(tokens),
        }
    }

    fn refusal(&self, cause: impl std::fmt::Display) -> Error {
        Error::unauthenticated(format!("{} did not confirm the sign-in", self.provider.name)).because(cause)
    }
}
