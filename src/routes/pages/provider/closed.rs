//! For someone whom a client does not admit.

use crate::auth::Authority;
use crate::auth::access::requests;
use crate::auth::authority::{Denial, GrantTerms};
use crate::auth::usage::rate_limit::Lane;
use crate::model::Outcome;
use crate::routes::pages::gate::refused::Closed;
use crate::web::{Call, csrf};

/// Notes the visit. Returns what to show them, if the app takes passes.
pub fn refuse<'a>(
    call: &Call,
    terms: &GrantTerms<'a>,
    caller: &'a Authority,
    denial: &'a Denial,
) -> Option<Closed<'a>> {
    let app = terms.app;
    // Or a page elsewhere could fill the list with images.
    if csrf::lane(call) != Lane::Embedded {
        call.auth.note_visit(app, caller, Outcome::Refused, call.visit);
    }
    let may_ask = requests::is_open_to_requests(app, caller) && terms.would_open_to_a_pass(caller);
    app.passes.map(|_| Closed { app: Some(app), caller, denial, may_ask })
}
