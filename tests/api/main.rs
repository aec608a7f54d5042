//! The routes, through the real binary and a socket.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod kit;
#[path = "../support/mod.rs"]
mod support;

mod access;
mod addresses;
mod app_sessions;
mod approvals;
mod audit;
mod browser;
mod bypass;
mod confirmation;
mod cors;
mod csrf;
mod derivation;
mod disabling;
mod fields;
mod gate_demands;
mod github;
mod handshake;
mod hostile_pages;
mod invitations;
mod jwts;
mod kills;
mod leaks;
mod machines;
mod matrix;
mod notices;
mod oidc_authorize;
mod oidc_device;
mod oidc_endings;
mod oidc_tokens;
mod org_demands;
mod org_wall;
mod orgs;
mod outsiders;
mod proof;
mod provider_links;
mod providers;
mod rate_limits;
mod real_people;
mod revocation;
mod rotation;
mod scopes;
mod second_factor;
mod sign_out;
mod step_up;
mod tokens;
mod totp;
mod turnstile;
mod usernames;
mod users;
