//! Asking whether a client may have what it asks for.

use maud::{Markup, html};

use crate::auth::Authority;
use crate::config::Client;
use crate::model::{CLIENT_SCOPES, OFFLINE_ACCESS, Scopes};
use crate::routes::pages::common::{again, layout, parts};
use crate::web::{Call, Response};

pub struct Question<'a> {
    pub client: &'a Client,
    pub scopes: &'a Scopes,
    /// What else there is to know, such as who asked.
    pub details: Markup,
    /// Where the answer goes, and what with.
    pub action: &'a str,
    pub hidden: Markup,
    /// The URL of this page.
    pub here: &'a str,
}

impl Question<'_> {
    pub fn put_to(&self, call: &Call, caller: &Authority) -> Response {
        let buttons = html! {
            (self.hidden)
            button.primary name="decision" value="allow" { "Allow" }
            button name="decision" value="deny" { "Refuse" }
        };
        let content = html! {
            p { "You are signed in as " strong { (caller.email()) } ". " strong { (self.client.name) } " asks to:" }
            ul.asked { @for (name, meaning) in CLIENT_SCOPES { @if name == "openid" || self.scopes.name(name) { li { (meaning) } } } }
            p.hint {
                @if self.scopes.name(OFFLINE_ACCESS) { "This lasts up to a year" } @else { "This lasts until you sign out" }
                ", and you can take it back on your account page."
            }
            (self.details)
            (parts::form(call, caller, self.action, &buttons))
            div.afterthoughts { a href=(again::url("", Some(self.here))) { "Use another account" } }
        };
        layout::card(call, &format!("Sign in to {}?", self.client.name), &content)
    }
}

pub fn is_given(call: &Call) -> bool {
    call.form().text("decision") == "allow"
}
