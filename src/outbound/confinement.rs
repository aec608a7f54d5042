//! Where an upstream may be if it was set on a page or through the API. Otherwise whoever can add an app could add a
//! public one in front of anything that Postern reaches.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Instant;

use super::Failure;
use super::resolver::resolve;
use crate::config::{Admin, Config, Listener};
use crate::model::Result;

pub struct Confinement {
    admin: Admin,
    listeners: Vec<Listener>,
    /// No connection is taken over from another config, since it was judged by that one.
    pub(super) generation: u64,
}

impl Confinement {
    pub fn of(config: &Config) -> Self {
        Self { admin: config.admin.clone(), listeners: config.listeners(), generation: rand::random() }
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
