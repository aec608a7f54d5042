//! The mail that a change causes.

pub mod notices;
pub mod passes;
pub mod templates;
