//! The routes. Each parses its request, calls one operation in `auth`, and shapes the answer.

mod api;
mod console;
mod gate;
mod identity_headers;
mod openapi;
pub mod pages;
pub mod products;
mod route;
mod table;

pub use route::{Found, Policy, Route, Router, Surface};

/// Where the console handshake and the products live.
pub const CONSOLE_BASE: &str = "/.well-known/better";
