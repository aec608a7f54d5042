//! `postern app`

use super::output::{Format, List};
use crate::auth::Auth;
use crate::auth::access::apps::{self, Listed};
use crate::model::Result;

#[derive(clap::Subcommand)]
pub enum AppCommand {
    /// List apps, and who may enter each
    List(Format),
}

pub fn run(auth: &Auth, command: AppCommand) -> Result<()> {
    let config = &auth.config;
    match command {
        AppCommand::List(format) => List::new(format, ["ID", "NAME", "URL", "WHO MAY ENTER"], cells)
            .print_pages(|page| Ok(apps::list(config, "", page).map(|app| Listed::of(config, app)))),
    }
}

fn cells(app: &Listed) -> [String; 4] {
    [app.id, app.name, app.url.unwrap_or("-"), &app.terms].map(String::from)
}
