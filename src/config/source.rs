//! Where settings come from: text files as people save them, and environment variables.

use std::collections::BTreeMap;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::DeTable;
use toml::{Table, Value};

use crate::model::{Error, Result};

const PREFIX: &str = "POSTERN_";
/// Variables with our prefix that are not config keys.
const NOT_KEYS: [&str; 3] = ["POSTERN_CONFIG", "POSTERN_LOG", "POSTERN_SECRET"];

#[derive(Default)]
pub struct Env(BTreeMap<String, String>);

impl Env {
    pub fn of_process() -> Self {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        Self(std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value))).collect())
    }

    pub fn set(&mut self, name: &str, value: impl ToString) {
        self.0.insert(name.into(), value.to_string());
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }
}

/// Reads UTF-8, or the UTF-16 that Windows tools write after a byte-order mark.
pub(super) fn read_text(file: &Path) -> Result<String, String> {
    let bytes = std::fs::read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    decode(&bytes).map_err(|why| format!("{}: {why}; save it as UTF-8", file.display()))
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (pairs, []) => char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>().ok(),
        _ => None,
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes).ok_or("its UTF-16 is broken")?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes).ok_or("its UTF-16 is broken")?,
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => std::str::from_utf8(rest)
            .map_err(|error| format!("line {} is not UTF-8", line_at(rest, error.valid_up_to())))?
            .to_owned(),
    };
    if text.contains('\0') {
        return Err("it has NUL bytes, as UTF-16 without a byte-order mark does".into());
    }
    Ok(text)
}

/// Parses `text`, then lays each `POSTERN_<SECTION>__<KEY>` variable over it.
pub(super) fn deserialize<T: DeserializeOwned>(text: &str, name: &str, env: &Env) -> Result<T> {
    // The message alone is shown: the library's own display quotes the line, which may hold a secret.
    let in_file = |error: toml::de::Error| {
        let line = error.span().map_or(1, |span| line_at(text.as_bytes(), span.start));
        Error::config(format!("{name}, line {line}: {}", explain(error.message())))
    };
    let mut settings = toml::from_str(text).map_err(in_file)?;
    let mut table: Table = toml::from_str(text).map_err(in_file)?;
    for (variable, value) in &env.0 {
        let Some(key) = variable.strip_prefix(PREFIX).filter(|_| !NOT_KEYS.contains(&variable.as_str())) else {
            continue;
        };
        match lay_over(&table, &key.to_lowercase(), value) {
            Ok(changed) => (table, settings) = changed,
            Err(message) if !key.contains("__") && is_far_from_any_key(&message) => {}
            Err(message) => return Err(Error::config(format!("{variable}: {}", explain(&message)))),
        }
    }
    Ok(settings)
}

/// A variable has no type, so its value is tried as text, as TOML, and as a list with commas.
fn lay_over<T: DeserializeOwned>(table: &Table, key: &str, value: &str) -> Result<(Table, T), String> {
    let list = value.split(',').map(str::trim).filter(|item| !item.is_empty()).map(Value::from).collect();
    let mut complaints = Vec::new();
    for candidate in [Some(Value::from(value)), value.parse().ok(), Some(Value::Array(list))].into_iter().flatten() {
        let mut table = table.clone();
        match key.split_once("__") {
            None => table.insert(key.into(), candidate),
            Some((section, key)) => {
                let entry = table.entry(section).or_insert(Table::new().into());
                entry.as_table_mut().ok_or(format!("`{section}` is not a section"))?.insert(key.into(), candidate)
            }
        };
        // By way of text, since a second deserializer would add its own copy of all this code.
        match toml::from_str(&table.to_string()) {
            Ok(settings) => return Ok((table, settings)),
            Err(error) => complaints.push(error.message().to_owned()),
        }
    }
    let about_the_value = complaints.iter().position(|complaint| !complaint.starts_with("invalid type"));
    Err(complaints.swap_remove(about_the_value.unwrap_or(0)))
}

/// Refuses a key of `[section]` that is not among `known`, for a section whose keys depend on another's.
pub(super) fn require_known_key(text: &str, name: &str, [section, key]: [&str; 2], known: &[&str]) -> Result<()> {
    if known.contains(&key) {
        return Ok(());
    }
    let offset = || Some(DeTable::parse(text).ok()?.get_ref().get(section)?.get_ref().get(key)?.span().start);
    let place = match offset() {
        Some(offset) => format!("{name}, line {}", line_at(text.as_bytes(), offset)),
        None => format!("{PREFIX}{section}__{key}").to_uppercase(),
    };
    let nearest = nearest(key, known.iter().copied()).unwrap_or_default();
    Err(Error::config(format!("{place}: {}", unknown_key(key, nearest))))
}

fn explain(message: &str) -> String {
    match unknown_and_nearest(message) {
        Some((unknown, nearest)) => unknown_key(unknown, nearest),
        None => message.trim().to_owned(),
    }
}

fn unknown_key(unknown: &str, nearest: &str) -> String {
    format!("unknown key `{unknown}`; the nearest known key is `{nearest}`")
}

/// Other software sets variables such as `POSTERN_PORT`. Only a near miss is taken for a typo.
fn is_far_from_any_key(message: &str) -> bool {
    unknown_and_nearest(message).is_some_and(|(unknown, nearest)| strsim::damerau_levenshtein(unknown, nearest) > 2)
}

/// Picks apart serde's "unknown field `a`, expected one of `b`, `c`".
fn unknown_and_nearest(message: &str) -> Option<(&str, &str)> {
    let (unknown, known) = message.strip_prefix("unknown field `")?.rsplit_once("`, expected")?;
    Some((unknown, nearest(unknown, known.split('`').skip(1).step_by(2))?))
}

fn nearest<'a>(unknown: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let likeness = |key: &str| strsim::jaro_winkler(&unknown.to_lowercase(), key);
    known.max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

fn line_at(text: &[u8], offset: usize) -> usize {
    text.iter().take(offset).filter(|&&byte| byte == b'\n').count() + 1
}
