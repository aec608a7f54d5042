//! A socket that never blocks, so that one thread can hear an answer while it is still sending.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustls::CertificateError;
use socket2::TcpKeepalive;

use crate::model::MINUTE;

/// How long a peer may take nothing, or answer no probe.
pub const LONGEST_PAUSE: Duration = Duration::from_secs(5 * 60);

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("cannot connect: {0}")]
    Unreachable(Box<Failure>),
    #[error("{}", explain(.0))]
    Handshake(rustls::Error),
    #[error("it timed out")]
    TimedOut,
    #[error("{0}")]
    Broken(String),
}

impl Failure {
    pub fn tls_error(&self) -> Option<&rustls::Error> {
        match self {
            Self::Unreachable(cause) => cause.tls_error(),
            Self::Handshake(error) => Some(error),
            Self::TimedOut | Self::Broken(_) => None,
        }
    }
}

fn explain(error: &rustls::Error) -> String {
    let remedy = "For a private CA, name its certificate in ca_file";
    match error {
        rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer) => format!("{error}. {remedy}"),
        rustls::Error::InvalidCertificate(CertificateError::Other(cause)) => {
            format!("invalid peer certificate: it is self-signed, or not made for a server ({cause}). {remedy}")
        }
        rustls::Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure) => {
            "it shows another certificate than the one that is named for it".into()
        }
        _ => error.to_string(),
    }
}

/// A handle on the socket, which notes what each blocked call would have waited for.
#[derive(Clone)]
pub struct Socket(Arc<Shared>);

struct Shared {
    raw: Arc<socket2::Socket>,
    /// The last read took all that there was, so another before the next wait would be a wasted system call.
    is_drained: AtomicBool,
    wants_input: AtomicBool,
    wants_room: AtomicBool,
    has_read: AtomicBool,
    has_written: AtomicBool,
    is_gone: AtomicBool,
}

/// Has the system end a connection whose peer is gone without a word.
pub fn notice_vanishing(socket: &socket2::Socket) -> io::Result<()> {
    // Probes go out only while nothing else waits to be sent. Other systems keep their own limit for that case.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(LONGEST_PAUSE))?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(MINUTE).with_interval(MINUTE).with_retries(4))
}

/// Blocks until a call on one of `sockets` is worth another try, or for `time`. True if there is input on `other`.
pub fn wait_for_any(sockets: &[&Socket], other: Option<BorrowedFd>, time: Duration) -> Result<bool, Failure> {
    // One that waits for nothing is left out, or its end would wake the thread again and again.
    let waiting = || sockets.iter().filter(|socket| !socket.wanted().is_empty());
    let mut watched: Vec<_> = waiting().map(|socket| PollFd::new(&*socket.0.raw, socket.wanted())).collect();
    watched.extend(other.map(|other| PollFd::from_borrowed_fd(other, PollFlags::IN)));
    match poll(&mut watched, Timespec::try_from(time).ok().as_ref()) {
        Ok(_) | Err(rustix::io::Errno::INTR) => {}
        Err(error) => return Err(Failure::Broken(error.to_string())),
    }
    let mut ready = watched.iter().map(|watched| !watched.revents().is_empty());
    waiting().zip(&mut ready).filter(|(_, is_ready)| *is_ready).for_each(|(socket, _)| socket.look_again());
    Ok(ready.next() == Some(true))
}

impl Socket {
    pub fn new(raw: Arc<socket2::Socket>) -> io::Result<Self> {
        raw.set_nonblocking(true)?;
        let [is_drained, wants_input, wants_room, has_read, has_written, is_gone] = Default::default();
        Ok(Self(Arc::new(Shared { raw, is_drained, wants_input, wants_room, has_read, has_written, is_gone })))
    }

    pub fn wait(&self, deadline: Instant) -> Result<(), Failure> {
        let left = deadline.checked_duration_since(Instant::now()).ok_or(Failure::TimedOut)?;
        wait_for_any(&[self], None, left).map(drop)
    }

    /// Has the next read ask the system, although nothing has waited for input.
    pub fn look_again(&self) {
        self.0.is_drained.store(false, Relaxed);
    }

    /// Whether anything has come in since this was last asked.
    pub fn has_read(&self) -> bool {
        self.0.has_read.swap(false, Relaxed)
    }

    /// Whether anything has gone out since this was last asked.
    pub fn has_written(&self) -> bool {
        self.0.has_written.swap(false, Relaxed)
    }

    /// Whether the peer has hung up, so that what is written is thrown away.
    pub fn is_gone(&self) -> bool {
        self.0.is_gone.load(Relaxed)
    }

    pub fn finish_writing(&self) {
        self.0.raw.shutdown(std::net::Shutdown::Write).ok();
    }

    fn wanted(&self) -> PollFlags {
        let mut wanted = PollFlags::empty();
        wanted.set(PollFlags::IN, self.0.wants_input.load(Relaxed));
        wanted.set(PollFlags::OUT, self.0.wants_room.load(Relaxed));
        wanted
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Shared { raw, is_drained, wants_input, has_read, .. } = &*self.0;
        let outcome = if is_drained.load(Relaxed) { Err(ErrorKind::WouldBlock.into()) } else { (&**raw).read(buffer) };
        let is_short = outcome.as_ref().is_ok_and(|length| (1..buffer.len()).contains(length));
        is_drained.store(is_short || would_block(&outcome), Relaxed);
        wants_input.store(would_block(&outcome), Relaxed);
        has_read.fetch_or(outcome.is_ok(), Relaxed);
        outcome
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let outcome = (&*self.0.raw).write(bytes);
        self.0.wants_room.store(would_block(&outcome), Relaxed);
        self.0.has_written.fetch_or(outcome.is_ok(), Relaxed);
        match outcome {
            // A server that refuses a body hangs up on it. Its answer is still there to be read.
            Err(error) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {
                self.0.is_gone.store(true, Relaxed);
                self.look_again();
                Ok(bytes.len())
            }
            outcome => outcome,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn would_block<T>(outcome: &io::Result<T>) -> bool {
    outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}
