//! Services, workloads, and agents at protected resources.

mod agents;
mod resources;
mod services;
mod workloads;
