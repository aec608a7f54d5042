//! Looking names up. The system's resolver takes no time limit, so each lookup has a thread, which all who want
//! that name meanwhile share.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Instant;

use super::socket::Failure;
use crate::model::lock;

type Name = (String, u16);
type Found = Result<Vec<SocketAddr>, String>;

/// The names come from the config and the stored apps, so their number has a limit.
static UNDER_WAY: Mutex<BTreeMap<Name, Arc<Lookup>>> = Mutex::new(BTreeMap::new());

#[derive(Default)]
struct Lookup {
    found: Mutex<Option<Found>>,
    is_done: Condvar,
}

pub fn resolve(host: &str, port: u16, deadline: Instant) -> Result<Vec<SocketAddr>, Failure> {
    match host.parse::<IpAddr>() {
        Ok(address) => Ok(vec![(address, port).into()]),
        Err(_) => resolve_with((host.into(), port), deadline, |name| {
            name.to_socket_addrs().map(Vec::from_iter).map_err(|error| error.to_string())
        }),
    }
}

fn resolve_with(name: Name, deadline: Instant, ask: fn(&Name) -> Found) -> Result<Vec<SocketAddr>, Failure> {
    let lookup = join_or_start(name, ask).map_err(|error| Failure::Broken(error.to_string()))?;
    let left = deadline.saturating_duration_since(Instant::now());
    let waited = lookup.is_done.wait_timeout_while(lock(&lookup.found), left, |found| found.is_none());
    waited.unwrap_or_else(PoisonError::into_inner).0.clone().ok_or(Failure::TimedOut)?.map_err(Failure::Broken)
}

fn join_or_start(name: Name, ask: fn(&Name) -> Found) -> std::io::Result<Arc<Lookup>> {
    let mut under_way = lock(&UNDER_WAY);
    if let Some(lookup) = under_way.get(&name) {
        return Ok(Arc::clone(lookup));
    }
    let key = name.clone();
    std::thread::Builder::new().name("resolver".into()).spawn(move || {
        let found = ask(&name);
        if let Some(lookup) = lock(&UNDER_WAY).remove(&name) {
            *lock(&lookup.found) = Some(found);
            lookup.is_done.notify_all();
        }
    })?;
    Ok(Arc::clone(under_way.entry(key).or_default()))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_name_server_that_hangs_is_asked_once_however_many_give_up_on_it() {
        static ASKED: AtomicUsize = AtomicUsize::new(0);
        static HANG: Mutex<()> = Mutex::new(());
        let ask = |_: &Name| {
            ASKED.fetch_add(1, Ordering::Relaxed);
            drop(lock(&HANG));
            Ok(Vec::new())
        };
        let (hang, name) = (lock(&HANG), ("hangs.test".to_owned(), 80));
        for _ in 0..100 {
            assert!(matches!(resolve_with(name.clone(), Instant::now(), ask), Err(Failure::TimedOut)));
        }
        drop(hang);
        assert!(resolve_with(name, Instant::now() + Duration::from_secs(60), ask).is_ok());
        assert!(ASKED.load(Ordering::Relaxed) <= 2);
    }
}
