//! Who may use which app: passes, asking for one, and the reports.

pub mod apps;
pub mod passes;
pub mod report;
pub mod requests;
pub mod visits;
