//! The server as a process: sockets, limits, mail, TLS, signals and faults.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../support/mod.rs"]
mod support;

mod faults;
mod lifecycle;
mod limits;
mod mail;
mod pki;
mod smtp;
mod socket;
mod tls;
