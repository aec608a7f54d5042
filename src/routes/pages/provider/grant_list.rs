//! The clients that have access, on the account page.

use maud::{Markup, html};

use crate::auth::Authority;
use crate::auth::credentials::grants;
use crate::model::{CLIENT_SCOPES, Result};
use crate::routes::pages::common::parts;
use crate::web::Call;

pub fn section(call: &Call, caller: &Authority) -> Result<Markup> {
    if call.config.clients.is_empty() {
        return Ok(html! {});
    }
    let all = call.auth.store.report(|db| grants::list(call.auth, db, caller.user_id(), call.visit.now))?;
    Ok(html! {
        @if !all.is_empty() {
            section aria-labelledby="grants" {
                header { h2 #grants { "Apps with access" } }
                ul.rows {
                    @for client in &call.config.clients {
                        @let own: Vec<_> = all.iter().filter(|grant| grant.client_id == client.id).collect();
                        @if let Some(newest) = own.first() {
                            li {
                                div {
                                    strong { (client.name) }
                                    @if own.iter().any(|grant| grant.parent.is_none()) { " " span.badge.warn { "Outlasts signing out" } }
                                    p.hint {
                                        @for (name, meaning) in &CLIENT_SCOPES[..4] {
                                            @if own.iter().any(|grant| grant.scopes.name(name)) { (meaning) " · " }
                                        }
                                        "Renewed " (parts::relative(newest.refreshed_at, call.visit.now))
                                    }
                                }
                                (parts::action(call, caller, &format!("/account/grants/{}/revoke", client.id), "Revoke", &client.name))
                            }
                        }
                    }
                }
            }
        }
    })
}
