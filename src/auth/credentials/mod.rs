//! One file for each kind of credential, to issue and to recognize it, and the chain that tries them.

pub mod app_session;
pub mod approvals;
mod bypass;
pub mod chain;
pub mod console_token;
pub mod cookies;
pub mod fast_path;
pub mod grants;
pub mod identity_jwt;
pub mod sessions;
pub mod tokens;
mod vouched;
mod workloads;
