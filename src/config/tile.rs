//! How an app shows in the launcher.

use std::path::Path;

use url::Url;

use super::branding::Image;
use super::context::{Context, at_key};
use super::values::TrustedUrl;
use crate::model::{Name, Result};

#[derive(Debug)]
pub struct Tile {
    pub name: String,
    pub description: String,
    pub icon: Option<Icon>,
    pub is_hidden: bool,
}

#[derive(Debug)]
pub enum Icon {
    /// An emoji, or a letter or two.
    Glyph(String),
    File(Image),
    Url(Url),
}

impl Tile {
    pub fn new(name: &str, description: &Name, icon: Option<&str>, is_hidden: bool, context: &Context) -> Result<Self> {
        let icon = icon.map(|icon| Icon::of(icon, context.dir)).transpose().map_err(at_key("icon"))?;
        Ok(Self { name: name.into(), description: description.as_str().into(), icon, is_hidden })
    }
}

impl Icon {
    fn of(text: &str, dir: &Path) -> Result<Self, String> {
        match text.trim() {
            url if url.contains("://") => url.parse().map(|TrustedUrl(url)| Self::Url(url)),
            glyph if glyph.len() <= 32 && glyph.chars().filter(char::is_ascii).count() <= 2 => {
                Ok(Self::Glyph(glyph.into()))
            }
            file => Image::read(&dir.join(file)).map(Self::File),
        }
    }
}
