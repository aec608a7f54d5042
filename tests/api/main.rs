//! The routes, through the real binary and a socket.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod kit;
#[path = "../support/mod.rs"]
mod support;

mod addresses;
mod audit;
mod browser;
mod bypass;
mod confirmation;
mod cors;
mod csrf;
mod github;
mod handshake;
mod jwts;
mod leaks;
mod matrix;
mod outsiders;
mod rate_limits;
mod revocation;
mod rotation;
mod scopes;
mod second_factor;
mod tokens;
mod totp;
mod turnstile;
mod users;
