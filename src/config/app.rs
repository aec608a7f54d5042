//! An app as people know it: one name, one tile and one list of passes, whether it is a host, a client or both.

use super::context::require;
use super::tile::Tile;
use crate::model::{AppKey, Result, keywords};

#[derive(Clone, Debug)]
pub struct App {
    pub key: AppKey,
    pub tile: Tile,
    /// `None` if it takes none.
    pub passes: Option<Passes>,
    /// Where its tile leads. A client may have none.
    pub url: Option<String>,
}

keywords! {
    Passes {
        /// Those who meet the terms, and those with a pass.
        Also = "also",
        /// Nobody without a pass.
        Only = "only",
    }
}

impl App {
    pub fn id(&self) -> &str {
        self.key.id()
    }

    pub fn name(&self) -> &str {
        &self.tile.name
    }
}

pub fn check_id(id: &str) -> Result<()> {
    let is_plain =
        id.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) && id.starts_with(char::is_alphanumeric);
    require("id", is_plain && id.len() <= 100, "an id is up to 100 ASCII letters, digits, -, _ and dots")
}
