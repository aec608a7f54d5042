//! Postern.

#![allow(dead_code, unused_imports, unused_macros)]

mod auth;
mod config;
mod files;
mod mail;
mod metrics;
mod model;
mod store;
