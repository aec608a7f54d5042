//! A stored app as blocks of the config file. What `app show` prints is the very text that is read.

use std::fmt::{self, Display, Write};

use serde_json::Value;

use super::keys::{self, KEYS, Key, Part};
use crate::config::context::{refuse, require};
use crate::model::{AppRecord, AppSettings, Result};

const MOST_RULES: usize = 50;

/// Each without its heading.
pub struct Blocks {
    pub host: Option<String>,
    pub rules: Vec<String>,
    pub client: Option<String>,
}

impl Blocks {
    pub fn of(record: &AppRecord) -> Result<Self> {
        let (has_host, has_client) = (record.needs_host(), record.needs_client());
        require_parts(record)?;
        let own = |parts: &[Part]| {
            let keys = KEYS.iter().filter(|key| parts.contains(&key.part));
            lines(keys.filter_map(|key| Some((key.name, record.settings.get(key.name)?))))
        };
        let id = lines([("id", &record.id.as_str().into())])?;
        let secret =
            record.secret_hash.map(|hash| format!("secret_sha256 = \"{}\"\n", hash.to_hex())).unwrap_or_default();
        let client = match has_host {
            true => [id.clone(), id.replacen("id", "app", 1), secret, own(&[Part::Client])?].concat(),
            false => [id.clone(), secret, own(&[Part::Either, Part::Client])?].concat(),
        };
        Ok(Self {
            host: has_host.then_some(id + &own(&[Part::Either, Part::Host])?),
            rules: rules(record)?,
            client: has_client.then_some(client),
        })
    }
}

impl Display for Blocks {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let blocks = (self.host.iter().map(|block| ("apps", block)))
            .chain(self.rules.iter().map(|block| ("gate.rules", block)))
            .chain(self.client.iter().map(|block| ("clients", block)));
        out.write_str(Vec::from_iter(blocks.map(|(list, block)| format!("[[{list}]]\n{block}"))).join("\n").trim_end())
    }
}

/// Each as `key = value`, on a line of its own.
pub fn lines<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a Value)>) -> Result<String> {
    let mut text = String::new();
    for (key, value) in pairs {
        let value = toml::Value::try_from(value).map_err(|_| refuse(key, format!("{key} cannot hold {value:.100}")))?;
        writeln!(text, "{} = {value}", toml_edit::Key::new(key)).ok();
    }
    Ok(text)
}

/// From TOML, such as [`lines`] gives.
pub fn settings(text: &str) -> Result<AppSettings> {
    let table: toml::Table = crate::config::source::read_block(text)?;
    Ok(table.into_iter().map(|(key, value)| (key, serde_json::json!(value))).collect())
}

fn require_parts(record: &AppRecord) -> Result<()> {
    let gate = record.settings.get("gate");
    require("gate", gate.is_none_or(Value::is_boolean), "gate must be true or false")?;
    require(
        "gate",
        !(record.is_proxied() && gate == Some(&Value::Bool(true))),
        "with an upstream, Postern is the app's proxy, and with gate, another proxy is. Keep one of them",
    )?;
    require(
        "upstream",
        record.needs_host() || record.needs_client(),
        "an app needs an upstream for Postern to be its proxy, gate if your own proxy serves it, or redirect_uris if it signs people in through OpenID Connect",
    )?;
    for name in record.settings.keys() {
        let Key { name, part, .. } = keys::named(name)?;
        let is_for_host = part == Part::Host || name == "rules";
        require(name, !is_for_host || record.needs_host(), format!("{name} needs an upstream, or gate"))?;
        require(name, part != Part::Client || record.needs_client(), format!("{name} needs redirect_uris"))?;
    }
    Ok(())
}

fn rules(record: &AppRecord) -> Result<Vec<String>> {
    let Some(rules) = record.settings.get("rules") else { return Ok(Vec::new()) };
    let rules: Option<Vec<_>> = rules.as_array().and_then(|rules| rules.iter().map(Value::as_object).collect());
    let rules = rules.ok_or_else(|| refuse("rules", "rules must be a list of tables, each with a path"))?;
    require("rules", rules.len() <= MOST_RULES, format!("an app may have {MOST_RULES} rules"))?;
    require(
        "rules",
        rules.iter().all(|rule| !rule.contains_key("host")),
        "an app's rules cover its own host alone, so they have no host",
    )?;
    let host = Value::from(record.host.as_deref().unwrap_or_default());
    let block = |rule: &AppSettings| {
        lines([("host", &host)].into_iter().chain(rule.iter().map(|(key, value)| (key.as_str(), value))))
    };
    rules.into_iter().map(block).collect()
}
