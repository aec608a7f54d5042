//! The handlers. Each parses its request, calls one operation in `auth`, and shapes the answer.

pub mod api;
pub mod console;
mod forwarder;
pub mod gate;
pub mod identity_headers;
pub mod oauth;
pub mod pages;
pub mod products;
pub mod proxy;
pub mod resource;
