//! The open connections, and what each is waiting for.
//!
//! A connection has no timeout of its own, and publishes its deadline here. The accept loop shuts the
//! sockets that are overdue, or in the way, which wakes the threads that wait on them.

use std::collections::HashMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Shutdown};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use rustix::net::{RecvFlags, recv};
use socket2::Socket;

use super::capacity::Capacity;
use crate::metrics::Metrics;
use crate::model::lock;
use crate::outbound::{LONGEST_PAUSE, would_block};

/// Strangers' large requests that may be read at once, and how long each may keep another waiting.
const MOST_LARGE: usize = 32;
const LARGE_TURN: Duration = Duration::from_secs(1);
/// With those that wait.
const MOST_LARGE_IN_LINE: usize = 128;

#[derive(Clone, Copy)]
pub struct Wait {
    pub since: Instant,
    pub deadline: Instant,
    /// Set if no request has begun, so that closing loses nothing: from when on a stop does that.
    pub closable_from: Option<Instant>,
}

pub struct Connections {
    open: Mutex<HashMap<u64, Arc<Watched>>>,
    /// The oldest first, each with the time at which its turn began.
    large: Mutex<Vec<(Option<Instant>, Arc<Watched>)>>,
    metrics: Arc<Metrics>,
}

struct Watched {
    socket: Arc<Socket>,
    opened: Instant,
    state: Mutex<State>,
    /// Why the server has cut it, for the log.
    cut: OnceLock<&'static str>,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// `None` while the server, not the client, is the one at work.
    wait: Option<Wait>,
    /// It has carried a user's request to an app or a product.
    is_users: bool,
    is_endless: bool,
}

/// One open connection. Dropping it closes the socket.
pub struct Connection {
    id: u64,
    peer: IpAddr,
    watched: Arc<Watched>,
    among: Arc<Connections>,
    is_large: bool,
    pub reads_wait: bool,
}

impl Connections {
    pub fn new(metrics: Arc<Metrics>) -> Arc<Self> {
        Arc::new(Self { open: Mutex::default(), large: Mutex::default(), metrics })
    }

    pub fn add(self: &Arc<Self>, id: u64, socket: Arc<Socket>, peer: IpAddr, wait: Wait) -> Connection {
        let state = Mutex::new(State { wait: Some(wait), ..State::default() });
        let watched = Arc::new(Watched { socket, opened: wait.since, state, cut: OnceLock::new() });
        lock(&self.open).insert(id, Arc::clone(&watched));
        self.metrics.connections.inc();
        Connection { id, peer, watched, among: Arc::clone(self), is_large: false, reads_wait: true }
    }

    pub fn count(&self) -> usize {
        lock(&self.open).len()
    }

    /// Whether there is room for one more, if need be by closing another.
    pub fn admit(&self, capacity: Capacity) -> bool {
        let (count, strangers) =
            (self.count(), || lock(&self.open).values().filter(|one| !one.state().is_users).count());
        if count >= capacity.strangers && strangers() >= capacity.strangers {
            self.close_longest_waiting(|state| !state.is_users)
        } else {
            count < capacity.connections || self.make_room()
        }
    }

    /// Never at the cost of a user's request.
    pub fn make_room(&self) -> bool {
        self.close_longest_waiting(|state| !state.is_users || state.is_idle())
    }

    pub fn close_overdue(&self) {
        let now = Instant::now();
        self.cut_where("the client took too long to send its request", |state| {
            state.wait.is_some_and(|wait| now >= wait.deadline)
        });
    }

    /// Only the reading side, so that a request which has just arrived is still answered.
    pub fn close_idle(&self) {
        let is_due = |wait: Wait| wait.closable_from.is_some_and(|from| from <= Instant::now());
        for watched in lock(&self.open).values().filter(|watched| watched.state().wait.is_some_and(is_due)) {
            watched.socket.shutdown(Shutdown::Read).ok();
        }
    }

    pub fn close_for_stop(&self, only_endless: bool) {
        self.cut_where("the server is stopping", |state| state.is_endless || !only_endless);
    }

    /// When the oldest was opened, among those that will end by themselves.
    pub fn oldest(&self) -> Option<Instant> {
        lock(&self.open).values().filter(|watched| !watched.state().is_endless).map(|watched| watched.opened).min()
    }

    fn close_longest_waiting(&self, may_go: impl Fn(State) -> bool) -> bool {
        self.metrics.connections_shed.inc();
        let mut open = lock(&self.open);
        let since = |watched: &Watched| Some(Some(watched.state()).filter(|&state| may_go(state))?.wait?.since);
        let longest = open.iter().filter_map(|(&id, watched)| Some((since(watched)?, id))).min();
        longest.and_then(|(_, id)| open.remove(&id)).inspect(|watched| watched.cut("its room was needed")).is_some()
    }

    fn cut_where(&self, cause: &'static str, should_go: impl Fn(State) -> bool) {
        lock(&self.open).values().filter(|watched| should_go(watched.state())).for_each(|watched| watched.cut(cause));
    }
}

impl State {
    fn is_idle(self) -> bool {
        self.wait.is_some_and(|wait| wait.closable_from.is_some())
    }
}

impl Watched {
    fn state(&self) -> State {
        *lock(&self.state)
    }

    fn cut(&self, cause: &'static str) {
        if !self.state().is_idle() {
            self.cut.get_or_init(|| cause);
        }
        self.socket.shutdown(Shutdown::Both).ok();
    }
}

impl Connection {
    pub fn socket(&self) -> &Arc<Socket> {
        &self.watched.socket
    }

    pub fn set_wait(&self, wait: Option<Wait>) {
        lock(&self.watched.state).wait = wait;
    }

    pub fn note_user(&mut self) {
        lock(&self.watched.state).is_users = true;
        self.end_large();
    }

    pub fn set_endless(&self, is_endless: bool) {
        lock(&self.watched.state).is_endless = is_endless;
    }

    pub fn cut(&self, cause: &'static str) {
        self.watched.cut(cause);
    }

    pub fn is_cut(&self) -> bool {
        self.watched.cut.get().is_some()
    }

    /// Blocks until there is room for a large request. False if the connection is cut first.
    pub fn begin_large(&mut self) -> bool {
        if self.is_large || self.watched.state().is_users {
            return true;
        }
        self.is_large = true;
        lock(&self.among.large).push((None, Arc::clone(&self.watched)));
        loop {
            let mut line = lock(&self.among.large);
            let Some(place) = line.iter().position(|(_, other)| Arc::ptr_eq(other, &self.watched)) else {
                return false;
            };
            if place < MOST_LARGE {
                line[place].0 = Some(Instant::now());
                return true;
            }
            if line.len() > MOST_LARGE_IN_LINE || line[0].0.is_some_and(|began| began.elapsed() > LARGE_TURN) {
                line.remove(0).1.cut("too many large requests are open");
            } else {
                drop(line);
                std::thread::sleep(Duration::from_millis(10));
            }
        }
    }

    pub fn end_large(&mut self) {
        if std::mem::take(&mut self.is_large) {
            lock(&self.among.large).retain(|(_, other)| !Arc::ptr_eq(other, &self.watched));
        }
    }

    pub fn note_failure(&self, error: &io::Error) {
        if error.kind() == ErrorKind::TimedOut {
            self.watched.cut("the client has taken nothing for five minutes, or has vanished");
        }
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let flags = if self.reads_wait { RecvFlags::empty() } else { RecvFlags::DONTWAIT };
        let outcome = recv(self.socket(), buffer, flags).map_err(io::Error::from);
        Ok(outcome.inspect_err(|error| self.note_failure(error))?.0)
    }
}

/// The system wakes a writer only once much has left. So each try is short, and any byte counts as progress.
impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let began = Instant::now();
        let outcome = loop {
            match self.socket().send(bytes) {
                outcome if !would_block(&outcome) => break outcome,
                _ if began.elapsed() > LONGEST_PAUSE => break Err(ErrorKind::TimedOut.into()),
                _ => {}
            }
        };
        outcome.inspect_err(|error| self.note_failure(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(cause) = self.watched.cut.get() {
            log::info!("event=connection_cut peer={} cause={cause:?}", self.peer.to_canonical());
        }
        self.end_large();
        lock(&self.among.open).remove(&self.id);
        self.among.metrics.connections.dec();
    }
}
