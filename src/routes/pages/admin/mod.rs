//! The administration pages.

pub mod audit;
pub mod overview;
pub mod user;
pub mod users;

use crate::auth::Caller;
use crate::config::Access;

/// The roles that `caller` may grant: their own, and those below it.
fn grantable<'a>(access: &'a Access, caller: &Caller) -> &'a [String] {
    &access.roles.names()[..access.roles.rank(caller.role()).map_or(0, |rank| rank + 1)]
}
