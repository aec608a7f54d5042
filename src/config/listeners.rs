//! Where the things that a config names listen. No upstream that is set from the web may be at one of them.

use super::{AppHost, Config, Origin, Transport, UpstreamProduct, WebUrl, is_loopback_host};

pub struct Listener {
    /// Such as `the mail relay`.
    pub name: String,
    /// Its id, if it is an app.
    pub app: Option<String>,
    pub host: String,
    pub port: u16,
}

impl Listener {
    /// As far as that shows without looking a name up.
    pub(super) fn is_at(&self, upstream: &Origin) -> bool {
        let (host, is_here) = (upstream.host().trim_matches(['[', ']']), is_loopback_host(&self.host));
        self.port == upstream.port() && (self.host == host || (is_here && is_loopback_host(host)))
    }
}

impl Config {
    pub(crate) fn listeners(&self) -> Vec<Listener> {
        let mut listeners = Vec::new();
        let mut add = |name: &str, app: Option<&str>, host: &str, port| {
            listeners.push(Listener {
                name: name.into(),
                app: app.map(String::from),
                host: host.trim_matches(['[', ']']).into(),
                port,
            })
        };
        for own in
            self.bound.iter().copied().chain([self.listen]).chain(self.server.redirect_listen.map(|listen| listen.0))
        {
            add("Postern itself", None, &own.ip().to_string(), own.port());
        }
        add("Postern itself", None, self.public_url.host(), self.public_url.port());
        for server in self.database.iter().flat_map(|database| &database.connection.hosts) {
            let host = server.address.map_or(server.name.clone(), |address| address.to_string());
            add("the database", None, if host.starts_with('/') { "127.0.0.1" } else { &host }, server.port);
        }
        if let Transport::Smtp(relay) = &self.mail.transport {
            add("the mail relay", None, &relay.host, relay.port);
        }
        for UpstreamProduct { id, upstream: WebUrl(url), .. } in &self.products {
            add(
                &format!("the product {id}"),
                None,
                url.host_str().unwrap_or_default(),
                url.port_or_known_default().unwrap_or_default(),
            );
        }
        for (AppHost { app, .. }, upstream) in self.gate.proxied().filter(|(_, upstream)| upstream.socket.is_none()) {
            add(&format!("the app {}", app.id()), Some(app.id()), upstream.origin.host(), upstream.origin.port());
        }
        for (record, _) in self.stored.closed() {
            if let Some(upstream) = record.text("upstream").and_then(|url| url.parse::<Origin>().ok()) {
                add(&format!("the app {}", record.id), Some(&record.id), upstream.host(), upstream.port());
            }
        }
        listeners
    }
}
