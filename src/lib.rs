//! Postern.

#![allow(dead_code, unused_imports, unused_macros)]

mod app;
mod auth;
mod config;
mod files;
mod mail;
mod metrics;
mod model;
mod routes;
mod store;
mod web;
