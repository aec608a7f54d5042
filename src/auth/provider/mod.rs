//! Postern as an OpenID Connect provider.
//!
//! A session agrees to a code, or to a device's. The client trades that for a grant, and the grant gives tokens.

pub mod agents;
pub mod claims;
pub mod clients;
pub mod codes;
pub mod device;
pub mod errors;
pub mod logout;
pub mod resources;
pub mod tokens;
