//! How one config differs from another.

use std::collections::BTreeMap;

use toml::{Table, Value};

use crate::model::Digest;

/// What the file says, as hashes, since some of it is secret. By names such as `mail.host` and `apps "Wiki"`.
#[derive(Clone, Debug)]
pub struct Written(BTreeMap<String, String>);

impl Written {
    pub(super) fn of(text: &str) -> Self {
        let mut settings = Vec::new();
        let table: Table = toml::from_str(text).unwrap_or_default();
        for (key, value) in &table {
            match value {
                Value::Table(section) => {
                    settings.extend(section.iter().map(|(inner, value)| (format!("{key}.{inner}"), value)))
                }
                Value::Array(entries) => settings.extend(entries.iter().enumerate().map(|(index, entry)| {
                    let name = ["id", "name"].into_iter().find_map(|key| entry.get(key)?.as_str());
                    (name.map_or_else(|| format!("{key} {}", index + 1), |name| format!("{key} {name:?}")), entry)
                })),
                _ => settings.push((key.clone(), value)),
            }
        }
        // Two apps may have one name.
        let mut hashes = BTreeMap::<_, String>::new();
        for (name, value) in settings {
            hashes.entry(name).or_default().push_str(&Digest::of(&value.to_string()).to_hex());
        }
        Self(hashes)
    }

    /// The same for two files that differ only in comments and spacing.
    pub fn fingerprint(&self) -> String {
        Digest::of(&format!("{:?}", self.0)).to_hex()
    }

    pub fn is_same_in(&self, section: &str, other: &Self) -> bool {
        let within = |(name, _): &(&String, &String)| name.starts_with(section);
        self.0.iter().filter(within).eq(other.0.iter().filter(within))
    }

    /// A line for each, such as `changed mail.host`.
    pub fn changes_since(&self, old: &Self) -> Vec<String> {
        let present = self.0.iter().filter_map(|(name, hash)| match old.0.get(name) {
            None => Some(format!("added {name}")),
            Some(earlier) => (earlier != hash).then(|| format!("changed {name}")),
        });
        let gone = old.0.keys().filter(|name| !self.0.contains_key(*name));
        present.chain(gone.map(|name| format!("removed {name}"))).collect()
    }
}
