//! What is counted in memory about each caller.

pub mod last_use;
pub mod rate_limit;
pub mod visits;
