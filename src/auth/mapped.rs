//! The value that a mapped header or claim has for a caller.

use serde_json::Value;

use super::Authority;
use crate::config::{Config, ValueSource};

/// `None` for a field that is empty.
pub fn value(config: &Config, source: &ValueSource, caller: &Authority) -> Option<Value> {
    Some(match source {
        ValueSource::Id => caller.user_id().to_string().into(),
        ValueSource::Email => caller.email().into(),
        ValueSource::Name => caller.user().display_name().into(),
        ValueSource::Role => caller.role().into(),
        ValueSource::Tier => caller.tier().into(),
        ValueSource::Groups => caller.groups().collect(),
        ValueSource::Field(name) => {
            config.user_fields.value(name, &caller.user().fields).filter(|&value| value != "")?.clone()
        }
        ValueSource::Text(text) => text.as_str().into(),
        ValueSource::ByGroup(table) => {
            let mut values = Vec::new();
            for (_, value) in table.iter().filter(|(group, _)| is_in(caller, group)) {
                values.extend((!values.contains(&value.as_str())).then_some(value.as_str()));
            }
            values.into()
        }
    })
}

/// An organization counts only with a role, so that nobody gains a group's value by founding one of that name.
fn is_in(caller: &Authority, group: &str) -> bool {
    match group.contains(':') {
        true => caller.groups().any(|own| own == group),
        false => caller.own_groups().any(|own| own.as_str().eq_ignore_ascii_case(group)),
    }
}
