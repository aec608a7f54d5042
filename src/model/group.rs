//! Lists of users that administrators keep.

use std::fmt::{self, Display};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Serialize;

use super::{Email, Error, Result, Timestamp};

/// No two differ only in letter case, so either spelling finds a group.
#[derive(Clone, Debug, Serialize)]
pub struct GroupName(String);

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub name: GroupName,
    /// How many.
    pub members: u32,
    pub created_at: Timestamp,
}

/// One of a group's users.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupMember {
    pub user_id: i64,
    pub email: Email,
    pub name: String,
    pub until: Option<Timestamp>,
    pub joined_at: Timestamp,
}

/// One of a user's groups, as a credential check finds it. It may have ended.
#[derive(Clone, Debug)]
pub struct InGroup {
    pub name: GroupName,
    pub until: Option<Timestamp>,
}

impl GroupName {
    /// For the store, which holds only names that were parsed on their way in.
    pub fn from_stored(text: String) -> Self {
        Self(text)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl PartialEq for GroupName {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl FromStr for GroupName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_plain = text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        if text.eq_ignore_ascii_case("role") {
            Err(Error::invalid("No group can be called \"role\", since apps are told of roles as role:admin"))
        } else if is_plain && text.len() <= 63 {
            Ok(Self(text.into()))
        } else {
            Err(Error::invalid(format!(
                "{text:.70?} is no name for a group. It starts with a letter or digit, and has up to 63 of those, dots, _ and -"
            )))
        }
    }
}

super::deserialize_from_str!(GroupName);

impl Display for GroupName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}
