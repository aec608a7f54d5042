//! The name and value pairs of a query string or a form.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt::Display;
use std::str::FromStr;

use crate::model::{Error, PageRequest, Result};

/// The hidden field that tells one showing of a form from another.
pub const ONCE_FIELD: &str = "once";

/// An empty value counts as absent, since that is how a form sends a field that was left blank.
pub struct Fields<'a>(Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl<'a> Fields<'a> {
    pub fn parse(encoded: &'a [u8]) -> Self {
        Self(url::form_urlencoded::parse(encoded).collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.filled().find(|(key, _)| key == name).map(|(_, value)| value.as_ref())
    }

    /// Even if it is empty, for a field whose absence asks for more than any value does.
    pub fn sent(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_ref())
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    pub fn owned(&self, name: &str) -> Option<String> {
        self.get(name).map(String::from)
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        self.filled().filter(|(key, _)| key == name).map(|(_, value)| value.to_string()).collect()
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        self.get(name).map(str::parse).transpose().map_err(|why| Error::invalid(format!("Invalid {name}: {why}")))
    }

    /// Whether the query picks the second of two choices.
    pub fn choice(&self, name: &str, [usual, other]: [&str; 2]) -> Result<bool> {
        match self.get(name).unwrap_or(usual) {
            value if value == usual || value == other => Ok(value == other),
            _ => Err(Error::invalid(format!("Invalid {name}: it must be {usual} or {other}"))),
        }
    }

    /// Two readers might each take another. `resource` is the one that OAuth lets come twice.
    pub fn require_no_repeats(&self) -> Result<()> {
        let mut seen = HashSet::new();
        match self.filled().find(|(name, _)| name != "resource" && !seen.insert(name)) {
            Some((name, _)) => Err(Error::invalid(format!("{name:.40} is there twice"))),
            None => Ok(()),
        }
    }

    pub fn page(&self) -> Result<PageRequest> {
        PageRequest::parse(self.get("cursor"), self.get("limit"))
    }

    /// For one of several lists on a page, whose cursor is under `name`.
    pub fn page_at(&self, name: &str) -> Result<PageRequest> {
        PageRequest::parse(self.get(name), None)
    }

    pub fn to_query(&self) -> String {
        self.with("", None)
    }

    /// These fields as a query string, with `name` set to `value`, or with `None` left out.
    pub fn with(&self, name: &str, value: Option<&str>) -> String {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(self.filled().filter(|(key, _)| key != name)).extend_pairs(value.map(|value| (name, value)));
        query.finish()
    }

    fn filled(&self) -> impl Iterator<Item = &(Cow<'a, str>, Cow<'a, str>)> {
        self.0.iter().filter(|(_, value)| !value.is_empty())
    }
}
