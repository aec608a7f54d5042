//! An app that rests in the database.

use serde_json::{Map, Value};

use super::{AppKey, Digest, Timestamp};

/// By the names that the config file has for them.
pub type AppSettings = Map<String, Value>;

#[derive(Clone, Debug, Default)]
pub struct AppRecord {
    /// Its place in lists.
    pub position: i64,
    pub id: String,
    /// Drawn anew at each change.
    pub revision: i64,
    /// `None` for one that is only a client.
    pub host: Option<String>,
    pub settings: AppSettings,
    /// Its upstream was set on a page or through the API, so `admin.upstreams` holds for it.
    pub is_confined: bool,
    /// That of its client.
    pub secret_hash: Option<Digest>,
    /// The one before, and when it stops working.
    pub old_secret: Option<(Digest, Timestamp)>,
}

impl AppRecord {
    pub fn key(&self) -> AppKey {
        AppKey::new(&self.id, self.host.as_deref())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.settings.get(key)?.as_str()
    }

    pub fn name(&self) -> &str {
        self.text("name").unwrap_or(&self.id)
    }

    pub fn is_proxied(&self) -> bool {
        self.settings.contains_key("upstream")
    }

    pub fn needs_host(&self) -> bool {
        self.is_proxied() || self.settings.get("gate") == Some(&Value::Bool(true))
    }

    pub fn needs_client(&self) -> bool {
        self.settings.contains_key("redirect_uris")
    }
}
