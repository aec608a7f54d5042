//! The apps that someone may use, at the top of their account page.

use http::Method;
use maud::{Markup, html};

use crate::auth::Authority;
use crate::auth::authority::{Denial, gate};
use crate::config::{AppHost, Client, Config, Icon, Target, Tile};
use crate::routes::pages::common::assets;

pub fn section(config: &Config, caller: &Authority) -> Markup {
    let apps = config.gate.hosts.iter().filter_map(|app| tile(&app.tile, &app.url, verdict(config, caller, app)?));
    let of_client = |client: &Client| {
        tile(&client.tile, client.url.as_ref()?.as_str(), caller.judge(&config.access, &client.demand))
    };
    let tiles: Vec<_> = apps.chain(config.clients.iter().filter_map(of_client)).collect();
    html! { @if !tiles.is_empty() { nav aria-label="Your apps" { ul.tiles { @for tile in tiles { (tile) } } } } }
}

/// What the gate would say at the app's front door.
fn verdict(config: &Config, caller: &Authority, app: &AppHost) -> Option<Result<(), Denial>> {
    let mut rules = Vec::new();
    config.gate.collect_rules(Target::parse(app.url.as_bytes())?.place(), &Method::GET, &mut rules).then(|| {
        rules
            .iter()
            .filter(|rule| !rule.public)
            .try_for_each(|rule| gate::judge(config, rule, caller, &Method::GET, false))
    })
}

/// An app that wants only a second factor is shown, since its link leads to that.
fn tile(tile: &Tile, url: &str, verdict: Result<(), Denial>) -> Option<Markup> {
    (!tile.is_hidden && matches!(verdict, Ok(()) | Err(Denial::NoFactorShown))).then(|| {
        html! {
            li {
                a href=(url) {
                    span.icon aria-hidden="true" {
                        @match &tile.icon {
                            Some(Icon::File(image)) => img src=(assets::image_url(image)) alt="";,
                            Some(Icon::Url(url)) => img src=(url) alt="";,
                            Some(Icon::Glyph(glyph)) => (glyph),
                            None => (tile.name.chars().take(1).collect::<String>()),
                        }
                    }
                    span {
                        strong { (tile.name) }
                        @if !tile.description.is_empty() { span.hint { (tile.description) } }
                        @if verdict.is_err() { span.hint { "Asks for a second factor" } }
                    }
                }
            }
        }
    })
}
