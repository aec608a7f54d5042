//! Where an upstream may be if it was set on a page or through the API. Otherwise whoever can add an app could add a
//! public one in front of anything that Postern reaches.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Instant;

use super::Failure;
use super::resolver::resolve;
use crate::config::{Admin, AppHost, Config, Origin, Transport, UpstreamProduct, WebUrl};
use crate::model::Result;

pub struct Confinement {
    admin: Admin,
    listeners: Vec<Listener>,
    /// No connection is taken over from another config, since it was judged by that one.
    pub(super) generation: u64,
}

/// Something that no such upstream may stand in front of.
struct Listener {
    name: String,
    app: Option<String>,
    host: String,
    port: u16,
}

impl Confinement {
    pub fn of(config: &Config) -> Self {
        let mut listeners = Vec::new();
        let mut add = |name: &str, app: Option<&str>, host: &str, port| {
            listeners.push(Listener {
                name: name.into(),
                app: app.map(String::from),
                host: host.trim_matches(['[', ']']).into(),
                port,
            })
        };
        for own in config
            .bound
            .iter()
            .copied()
            .chain([config.listen])
            .chain(config.server.redirect_listen.map(|listen| listen.0))
        {
            add("Postern itself", None, &own.ip().to_string(), own.port());
        }
        add("Postern itself", None, config.public_url.host(), config.public_url.port());
        for server in config.database.iter().flat_map(|database| &database.connection.hosts) {
            let host = server.address.map_or(server.name.clone(), |address| address.to_string());
            add("the database", None, if host.starts_with('/') { "127.0.0.1" } else { &host }, server.port);
        }
        if let Transport::Smtp(relay) = &config.mail.transport {
            add("the mail relay", None, &relay.host, relay.port);
        }
        for UpstreamProduct { id, upstream: WebUrl(url), .. } in &config.products {
            add(
                &format!("the product {id}"),
                None,
                url.host_str().unwrap_or_default(),
                url.port_or_known_default().unwrap_or_default(),
            );
        }
        for (AppHost { app, .. }, upstream) in config.gate.proxied().filter(|(_, upstream)| upstream.socket.is_none()) {
            add(&format!("the app {}", app.id()), Some(app.id()), upstream.origin.host(), upstream.origin.port());
        }
        for (record, _) in config.stored.closed() {
            if let Some(upstream) = record.text("upstream").and_then(|url| url.parse::<Origin>().ok()) {
                add(&format!("the app {}", record.id), Some(&record.id), upstream.host(), upstream.port());
            }
        }
        Self { admin: config.admin.clone(), listeners, generation: rand::random() }
    }

    /// Those of `host` that the app with this id may be reached at. The caller connects to these, and looks nothing up again.
    pub fn addresses(&self, app: &str, host: &str, port: u16, deadline: Instant) -> Result<Vec<SocketAddr>, Failure> {
        let mut addresses = resolve(host.trim_matches(['[', ']']), port, deadline)?;
        addresses.retain(|address| self.admin.allows_upstream_at(address.ip().to_canonical()));
        if addresses.is_empty() {
            return Err(Failure::Broken(format!("{host} is not in admin.upstreams of the config file")));
        }
        let is_other = |listener: &&Listener| listener.app.as_deref() != Some(app);
        for listener in self.listeners.iter().filter(|listener| listener.port == port).filter(is_other) {
            let theirs = match resolve(&listener.host, port, deadline) {
                Err(Failure::TimedOut) => return Err(Failure::TimedOut),
                // Nothing listens at a name that does not exist.
                found => found.unwrap_or_default(),
            };
            if theirs.iter().any(|theirs| addresses.iter().any(|own| is_same_machine(own.ip(), theirs.ip()))) {
                return Err(Failure::Broken(format!("that is where {} listens", listener.name)));
            }
        }
        Ok(addresses)
    }
}

/// A server may listen on all of this machine's addresses, so they count as one.
fn is_same_machine(one: IpAddr, other: IpAddr) -> bool {
    let is_here =
        |address: IpAddr| address.is_loopback() || address.is_unspecified() || UdpSocket::bind((address, 0)).is_ok();
    let (one, other) = (one.to_canonical(), other.to_canonical());
    one == other || (is_here(one) && is_here(other))
}
