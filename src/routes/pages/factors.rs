//! Setting up and removing an authenticator app and passkeys.

use maud::{Markup, PreEscaped, html};
use qrcode::QrCode;
use qrcode::render::svg;

use super::account::{again, back, sign_in_again};
use super::{layout, parts, retry};
use crate::auth::totp::{self, Enrolment};
use crate::auth::{Caller, SignInError, factors, passkeys};
use crate::model::{Error, Passkey, Result, path};
use crate::web::{Call, Response, reply};

pub fn begin_totp(call: &Call, caller: &Caller) -> Result<Response> {
    match totp::begin(call.auth, caller, call.visit) {
        Ok(enrolment) => enrolment_page(call, caller, &enrolment, None),
        Err(error) => again(call, caller, &error),
    }
}

pub fn confirm_totp(call: &Call, caller: &Caller) -> Result<Response> {
    match totp::confirm(call.auth, caller, call.form().text("totp"), call.visit) {
        Ok(codes) => Ok(recovery_page(call, caller, &codes)),
        Err(SignInError::Refused(refusal)) => retry(call, &refusal.into(), |error| {
            enrolment_page(call, caller, &totp::pending(call.auth, caller, call.visit.now)?, Some(error))
        }),
        Err(SignInError::Failed(error)) => again(call, caller, &error),
    }
}

pub fn remove_totp(call: &Call, caller: &Caller) -> Result<Response> {
    back(
        call,
        caller,
        totp::remove(call.auth, caller, call.form().get("totp"), call.visit).map_err(Error::from),
        "totp-removed",
    )
}

pub fn passkey_options(call: &Call, caller: &Caller) -> Result<Response> {
    reply::json(&passkeys::begin_registration(call.auth, caller, call.visit.now)?)
}

pub fn add_passkey(call: &Call, caller: &Caller) -> Result<Response> {
    let form = call.form();
    let register = |name| passkeys::register(call.auth, caller, &name, &parts::passkey_answer(&form), call.visit);
    back(call, caller, form.text("name").parse().and_then(register), "passkey-added")
}

pub fn rename_passkey(call: &Call, caller: &Caller) -> Result<Response> {
    let rename = |name| passkeys::rename(call.auth, caller, call.param("id"), &name);
    back(call, caller, call.form().text("name").parse().and_then(rename), "passkey-renamed")
}

pub fn remove_passkey(call: &Call, caller: &Caller) -> Result<Response> {
    back(call, caller, passkeys::remove(call.auth, caller, call.param("id"), call.visit), "passkey-removed")
}

/// The part of the account page.
pub(super) fn section(call: &Call, caller: &Caller) -> Result<Markup> {
    let user = &caller.user;
    let may_change = factors::require_recent_sign_in(caller, call.visit.now).is_ok();
    let (keys, codes_left) =
        call.auth.store.read(|db| Ok((db.passkeys(user.id)?, db.count_recovery_codes(user.id)?)))?;
    let removal = html! { (parts::totp_field("Current code, or a recovery code", false)) button.danger { "Remove authenticator app" } };
    let addition = html! {
        label { "Passkey name" input type="text" name="name" maxlength="200" placeholder="Work laptop" required; }
        (parts::passkey_button("/account/passkeys/options", "Create passkey"))
        noscript { p.hint { "A passkey needs JavaScript." } }
    };
    Ok(html! {
        section aria-labelledby="factors" {
            header { h2 #factors { "Second factors" } }
            ul.rows {
                li {
                    div {
                        strong { "Authenticator app" }
                        @if user.has_totp {
                            " " span.badge.good { "On" }
                            p.hint { (parts::count(codes_left, "recovery code")) " left" }
                            @if may_change { details { summary { "Remove" } (parts::form(call, caller, "/account/totp/remove", &removal)) } }
                        } @else {
                            p.hint { "A six-digit code from your phone, on top of the mailed one." }
                        }
                    }
                    @if may_change && !user.has_totp { (parts::action(call, caller, "/account/totp", "Set up", "an authenticator app")) }
                }
                @for key in &keys { (passkey_row(call, caller, key, may_change)) }
            }
            @if !may_change {
                (sign_in_again(caller, "to change these"))
            } @else if passkeys::are_possible(call.config) {
                details.body { summary { "Add a passkey" } (parts::form(call, caller, "/account/passkeys", &addition)) }
            }
        }
    })
}

fn passkey_row(call: &Call, caller: &Caller, key: &Passkey, may_change: bool) -> Markup {
    let (base, now) = (format!("/account/passkeys/{}", path::encode(&key.id)), call.visit.now);
    let renaming = html! { label { "New name" input type="text" name="name" value=(key.name) maxlength="200" required; } button { "Save name" } };
    html! {
        li {
            div {
                strong { (key.name) } " " span.badge { "Passkey" }
                p.hint {
                    "Added " (parts::relative(key.created_at, now))
                    @if let Some(at) = key.last_used_at { " · Last used " (parts::relative(at, now)) }
                }
                details { summary { "Rename" } (parts::form(call, caller, &format!("{base}/rename"), &renaming)) }
            }
            @if may_change { (parts::action(call, caller, &format!("{base}/remove"), "Remove", &key.name)) }
        }
    }
}

fn enrolment_page(call: &Call, caller: &Caller, enrolment: &Enrolment, error: Option<&Error>) -> Result<Response> {
    let drawing = QrCode::new(enrolment.url.expose()).map_err(Error::internal)?.render::<svg::Color>().build();
    // The library writes only shapes, after an XML declaration that HTML has no use for.
    let drawing = PreEscaped(&drawing[drawing.find("<svg").unwrap_or(0)..]);
    let fields = html! { (parts::totp_field("Code from the app", true)) button.primary { "Turn on" } };
    let content = html! {
        (parts::outcome(call, error))
        section {
            div.body.enrolment {
                div.qr role="img" aria-label="QR code of the set-up key" { (drawing) }
                div {
                    p { "Scan this with your authenticator app, or give it this key:" }
                    (parts::copyable("totp-secret", enrolment.secret.expose()))
                    (parts::form(call, caller, "/account/totp/confirm", &fields))
                }
            }
        }
    };
    Ok(layout::app(call, caller, "Set up an authenticator app", &content))
}

fn recovery_page(call: &Call, caller: &Caller, codes: &[String]) -> Response {
    let content = html! {
        p.notice.good role="status" { "The authenticator app is on." }
        section {
            div.body {
                p { "Each of these stands in for the app once. Keep them somewhere safe, away from your phone. They cannot be shown again." }
                (parts::copyable("recovery-codes", &codes.join("\n")))
                p { a.button.primary href="/account" { "I have saved them" } }
            }
        }
    };
    layout::app(call, caller, "Your recovery codes", &content)
}
