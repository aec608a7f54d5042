//! Who may use which app.

mod agreement;
mod app_tokens;
mod asking;
mod ends;
mod groups;
mod guests;
mod mapping;
mod passes;
mod reports;
