//! The forms that make a personal access token.

use maud::{Markup, html};

use crate::auth::Authority;
use crate::auth::authority::Entrance;
use crate::model::Demand;
use crate::routes::pages::common::{again, parts};
use crate::web::{Call, Fields};

const LIFETIMES: [(&str, &str); 5] =
    [("7d", "7 days"), ("30d", "30 days"), ("90d", "90 days"), ("365d", "1 year"), ("never", "Never")];

/// One for a single app comes first, since it can do the least harm.
pub fn all(call: &Call, caller: &Authority) -> Markup {
    if !caller.meets(&call.config.access, &Demand::to_mint_tokens()) {
        return again::offer(call, caller, "to create a token");
    }
    html! { (for_an_app(call, caller)) @if !caller.is_guest() { (for_anything(call, caller)) } }
}

fn for_an_app(call: &Call, caller: &Authority) -> Markup {
    let entrances = call.config.gate.hosts.iter().map(|host| Entrance::of(call.config, &host.app));
    let takes_token = |entrance: &Entrance| {
        !entrance.app.tile.is_hidden && !entrance.asks_for_factor() && entrance.judge(caller).is_ok()
    };
    let (apps, form) = (Vec::from_iter(entrances.filter(takes_token).map(|entrance| entrance.app)), call.form());
    let was_sent = form.sent("app").is_some();
    let fields = html! {
        div.fields {
            label {
                "App"
                select name="app" { @for app in &apps { option value=(app.id()) selected[form.get("app") == Some(app.id())] { (app.name()) } } }
            }
            (name_and_lifetime(&form, was_sent))
        }
        p.hint { "It opens that app as you, and nothing else." }
        button.primary { "Create app token" }
    };
    html! {
        @if !apps.is_empty() {
            details.body open[was_sent] { summary { "Token for one app" } (parts::form(call, caller, "/account/tokens", &fields)) }
        }
    }
}

fn for_anything(call: &Call, caller: &Authority) -> Markup {
    let (form, access) = (call.form(), &call.config.access);
    let was_sent = form.get("expires").is_some() && form.sent("app").is_none();
    let ticked = if was_sent { form.all("scope") } else { vec!["read".into()] };
    let fields = html! {
        div.fields {
            (name_and_lifetime(&form, was_sent))
            @if !caller.memberships().is_empty() {
                label { "Organization"
                    select name="org" {
                        option value="" { "All of yours" }
                        @for own in caller.memberships() { option selected[form.get("org") == Some(own.slug.as_str())] { (own.slug) } }
                    }
                }
            }
        }
        fieldset {
            legend { "Scopes" }
            @for scope in access.permissions().filter(|scope| caller.may(access, scope)) {
                label.choice {
                    input type="checkbox" name="scope" value=(scope) checked[ticked.iter().any(|one| one == scope)];
                    (scope) @if scope == "admin" { " (all)" }
                }
            }
        }
        button.primary { "Create token" }
    };
    html! { details.body open[was_sent] { summary { "New token" } (parts::form(call, caller, "/account/tokens", &fields)) } }
}

fn name_and_lifetime(form: &Fields, was_sent: bool) -> Markup {
    html! {
        label { "Name" input type="text" name="name" value=[form.get("name").filter(|_| was_sent)] maxlength="200" required; }
        label {
            "Expires after"
            select name="expires" {
                @for (value, label) in LIFETIMES { option value=(value) selected[value == form.get("expires").unwrap_or("90d")] { (label) } }
            }
        }
    }
}
