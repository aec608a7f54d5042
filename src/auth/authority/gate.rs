//! What a gate rule asks of a caller, and where a browser may be sent after signing in.

use http::Method;

use super::{Authority, Denial};
use crate::config::{Config, Rule, Target};
use crate::model::Demand;

/// A rule that names no permission still keeps a scoped credential to its scopes.
pub fn judge(
    config: &Config,
    rule: &Rule,
    caller: &Authority,
    method: &Method,
    is_websocket: bool,
) -> Result<(), Denial> {
    let has_scope = |name| caller.judge(&config.access, &Demand::scope(name));
    match method.as_str() {
        _ if rule.terms.demand.right.is_some() => {}
        _ if method.is_safe() => has_scope("read")?,
        "PROPFIND" | "REPORT" => has_scope("write").or_else(|_| has_scope("read"))?,
        _ => has_scope("write")?,
    }
    if is_websocket && config.gate.strict {
        has_scope("write")?;
    }
    caller.judge(&config.access, &rule.terms.demand)
}

/// `url` with its path and query as they came, if it leads to Postern or to a guarded host.
pub fn safe_redirect(config: &Config, url: &str) -> Option<String> {
    if url.len() > 8192 {
        return None;
    }
    let is_path = url.starts_with('/') && !url[1..].starts_with(['/', '\\']);
    let absolute = if is_path { format!("{}{url}", config.public_url) } else { url.into() };
    let target = Target::parse(absolute.as_bytes()).filter(|target| !target.is_websocket)?;
    let is_downgrade = config.public_url.is_https() && !target.is_https;
    let is_safe = match config.gate.host_named(&target.host) {
        Some(app) => target.is_at(app),
        None => target.origin() == config.public_url.as_str() || (config.gate.guards_host_of(&target) && !is_downgrade),
    };
    is_safe.then(|| target.to_url())
}
