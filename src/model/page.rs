//! Paging by position, so that a late page costs what the first one does.

use schemars::JsonSchema;
use serde::{Serialize, Serializer};

use super::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct PageRequest {
    pub after: Option<i64>,
    pub limit: u32,
}

impl PageRequest {
    pub const LARGEST: u32 = 1000;
    const USUAL: u32 = 50;

    pub fn parse(cursor: Option<&str>, limit: Option<&str>) -> Result<Self> {
        let after = cursor.map(str::parse).transpose().map_err(|_| Error::invalid("Invalid cursor"))?;
        let limit = match limit.map(str::parse::<u32>) {
            None => Self::USUAL,
            Some(Ok(limit @ 1..)) => limit.min(Self::LARGEST),
            Some(_) => return Err(Error::invalid("limit must be a positive whole number")),
        };
        Ok(Self { after, limit })
    }
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "{T}Page", bound = "T: JsonSchema")]
pub struct Page<T, Position: ToString = i64> {
    pub items: Vec<T>,
    #[serde(rename = "nextCursor", skip_serializing_if = "Option::is_none", serialize_with = "as_text")]
    #[schemars(with = "Option<String>")]
    pub next: Option<Position>,
}

impl<T> Page<T> {
    pub fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(change).collect(), next: self.next }
    }
}

fn as_text<S: Serializer>(position: &Option<impl ToString>, serializer: S) -> Result<S::Ok, S::Error> {
    position.as_ref().map(ToString::to_string).serialize(serializer)
}
