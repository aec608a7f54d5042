//! Services, workloads, and agents at protected resources.

pub mod agents;
pub mod resources;
mod services;
mod workloads;
