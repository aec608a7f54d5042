//! Signals in, and systemd's notifications out.

use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sd_notify::NotifyState;

use crate::model::{Error, Result, lock};

/// How often the serving loop looks up from accepting.
pub(super) const TICK: Duration = Duration::from_millis(100);
/// How long a stop waits for requests in flight. An endless stream is cut then.
const GRACE: Duration = Duration::from_secs(30);

pub struct Lifecycle {
    is_stopping: AtomicBool,
    watchdog: Option<Duration>,
    next_ping: Mutex<Instant>,
}

impl Lifecycle {
    /// Takes over SIGINT, SIGTERM and SIGHUP.
    pub fn install() -> Result<Arc<Self>> {
        let lifecycle = Arc::new(Self {
            is_stopping: AtomicBool::new(false),
            watchdog: sd_notify::watchdog_enabled(),
            next_ping: Mutex::new(Instant::now()),
        });
        let signalled = Arc::clone(&lifecycle);
        ctrlc::set_handler(move || signalled.is_stopping.store(true, Ordering::Relaxed)).map_err(Error::internal)?;
        Ok(lifecycle)
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    pub(super) fn announce_ready(&self, listener: &TcpListener, scheme: &str) -> Result<()> {
        log::info!("listening on {scheme}://{}", listener.local_addr().map_err(Error::internal)?);
        notify(NotifyState::Ready);
        Ok(())
    }

    /// Called by the serving loop itself, so that systemd notices if that loop is stuck.
    pub(super) fn ping_watchdog(&self) {
        let Some(timeout) = self.watchdog else { return };
        let mut next_ping = lock(&self.next_ping);
        if Instant::now() >= *next_ping {
            *next_ping = Instant::now() + timeout / 3;
            notify(NotifyState::Watchdog);
        }
    }

    pub(super) fn drain(&self, mut is_busy: impl FnMut() -> bool) {
        log::info!("stopping");
        notify(NotifyState::Stopping);
        let deadline = Instant::now() + GRACE;
        while is_busy() && Instant::now() < deadline {
            self.ping_watchdog();
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        log::warn!("cannot notify systemd: {error}");
    }
}
