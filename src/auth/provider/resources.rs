//! The `resource` that a client asks for (RFC 8707): an app with `oauth = true`, or a path in one.

use super::errors::invalid_target;
use crate::config::{AppHost, Client, Config, Target};
use crate::model::{Resource, Result};

const LONGEST_URL: usize = 1000;

/// The app and the path in it, with no slash at its end.
pub fn find<'a>(config: &'a Config, url: &str) -> Option<(&'a AppHost, String)> {
    let is_plain =
        url.len() <= LONGEST_URL && url.bytes().all(|byte| byte.is_ascii_graphic() && !b"?\"".contains(&byte));
    let target = Target::parse(url.as_bytes()).filter(|target| is_plain && !target.is_websocket)?;
    let path = str::from_utf8(target.path()).ok()?;
    let (host, path) = (config.gate.host_named(&target.host)?, path.strip_suffix('/').unwrap_or(path));
    (target.is_at(host) && !path.ends_with('/') && host.has_resource(path)).then(|| (host, path.into()))
}

/// `named` is each `resource` of a request. A listed client that has no `resources` may send any, and is not heard.
pub fn asked_by(config: &Config, client: &Client, named: &[String]) -> Result<Option<Resource>> {
    match named {
        _ if !client.is_agent && client.resources.is_empty() => Ok(None),
        [] => Ok(None),
        [url] => {
            let found = find(config, url).filter(|(host, _)| client.may_ask_for(host));
            let (host, path) = found.ok_or_else(|| {
                invalid_target("The resource is no URL of an app that this client can have a token for")
            })?;
            Ok(Some(Resource { app: host.app.key.clone(), path, agent: None }))
        }
        _ => Err(invalid_target("A token is for one resource")),
    }
}

pub fn required(resource: Option<Resource>) -> Result<Resource> {
    resource.ok_or_else(|| invalid_target("This client gets a token only for a resource, and names none"))
}

/// At the token endpoint, it may be left out, and cannot be another.
pub(super) fn require_same(asked: Option<&Resource>, granted: Option<&Resource>) -> Result<()> {
    let is_granted =
        |asked: &Resource| granted.is_some_and(|granted| (&granted.app, &granted.path) == (&asked.app, &asked.path));
    if asked.is_none_or(is_granted) {
        Ok(())
    } else {
        Err(invalid_target("The resource is not the one that the user agreed to"))
    }
}
