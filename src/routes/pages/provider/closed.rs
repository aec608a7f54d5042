//! For someone whom a client does not admit.

use crate::auth::Authority;
use crate::auth::access::requests;
use crate::auth::authority::{Denial, Door};
use crate::auth::usage::rate_limit::Lane;
use crate::config::Client;
use crate::model::Outcome;
use crate::routes::pages::gate::refused::Closed;
use crate::web::{Call, csrf};

/// Notes the visit. Returns what to show them, if the client takes passes.
pub fn refuse<'a>(
    call: &Call<'a>,
    client: &'a Client,
    caller: &'a Authority,
    denial: &'a Denial,
) -> Option<Closed<'a>> {
    // Or a page elsewhere could fill the list with images.
    if csrf::lane(call) != Lane::Embedded {
        call.auth.note_visit(&client.app, caller, Outcome::Refused, call.visit);
    }
    let may_ask = requests::would_help(&client.app, [Door::of_client(call.config, client)], caller);
    client.app.passes.map(|_| Closed { app: Some(&client.app), caller, denial, may_ask })
}
