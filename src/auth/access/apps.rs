//! Apps as lists show them.

use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::authority::Entrance;
use crate::config::{App, Config, Passes};
use crate::model::{Page, PageRequest};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "App")]
pub struct Listed<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub description: &'a str,
    pub url: Option<&'a str>,
    /// `also` or `only`, if it takes any.
    pub passes: Option<&'static str>,
    /// Who may enter, in words.
    pub terms: String,
    pub hidden: bool,
    /// The ids of its OpenID clients.
    pub clients: Vec<&'a str>,
}

impl<'a> Listed<'a> {
    pub fn of(config: &'a Config, app: &'a App) -> Self {
        Self {
            id: app.id(),
            name: app.name(),
            description: &app.tile.description,
            url: app.url.as_deref(),
            passes: app.passes.map(Passes::as_str),
            terms: Entrance::of(config, app).in_words(),
            hidden: app.tile.is_hidden,
            clients: config.clients_of(app).map(|client| client.id.as_str()).collect(),
        }
    }
}

/// In the order of the config. `search` looks in ids and names.
pub fn list<'a>(config: &'a Config, search: &str, page: PageRequest) -> Page<&'a App> {
    let search = search.trim().to_lowercase();
    let matches = |app: &App| [app.id(), app.name()].iter().any(|text| text.to_lowercase().contains(&search));
    let mut rest = (0..).zip(&config.apps).filter(|&(place, app)| Some(place) > page.after && matches(app));
    let found: Vec<_> = rest.by_ref().take(page.limit as usize).collect();
    Page {
        next: rest.next().and(found.last()).map(|&(place, _)| place),
        items: found.into_iter().map(|(_, app)| &**app).collect(),
    }
}
