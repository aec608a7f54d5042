//! Apps that rest in the database.

mod blocks;
pub mod keys;
pub(super) mod named_hosts;

use std::sync::Arc;

use super::App;
use crate::model::{AppRecord, Result};

pub use blocks::{Blocks, lines as settings_as_toml, settings as settings_from_toml};
pub use named_hosts::of_url as host_of_url;

pub const DEFINED_IN_CONFIG: &str = "DEFINED_IN_CONFIG";

#[derive(Clone, Debug, Default)]
pub struct Stored {
    pub apps: Vec<StoredApp>,
}

#[derive(Clone, Debug)]
pub struct StoredApp {
    pub record: AppRecord,
    /// Or why the file, as it is now, closes it.
    pub app: Result<Arc<App>, String>,
}

impl Stored {
    /// Changes whenever one of them does.
    pub fn revision(&self) -> i64 {
        self.apps.iter().map(|stored| stored.record.revision).sum()
    }

    pub fn get(&self, id: &str) -> Option<&StoredApp> {
        self.apps.iter().find(|stored| stored.record.id == id)
    }

    /// Each with why.
    pub fn closed(&self) -> impl Iterator<Item = (&AppRecord, &str)> {
        self.apps.iter().filter_map(|stored| Some((&stored.record, stored.app.as_ref().err()?.as_str())))
    }
}
