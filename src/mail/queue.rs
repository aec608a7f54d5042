//! A bounded queue that retries each message for as long as its code lives.
//!
//! It is in memory only, because a raw code must not rest in the database. A restart loses what
//! waits, and people ask again.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use lettre::Message;
use lettre::message::Mailbox;

use super::{Courier, Letter};
use crate::config::Config;
use crate::metrics::Metrics;
use crate::model::{Email, MINUTE, Result, Timestamp, lock};

const CAPACITY: usize = 1000;
/// Several, so that one hanging delivery does not hold up the rest.
const MOST_SENDERS: usize = 4;
const FIRST_RETRY: Duration = Duration::from_secs(1);

pub struct MailQueue(Arc<Shared>);

#[derive(Clone, Default)]
pub struct MailStatus {
    pub destination: String,
    pub waiting: i64,
    pub sent: u64,
    pub dropped: u64,
    pub last_sent_at: Option<Timestamp>,
    /// Cleared by the next delivery that works.
    pub failure: Option<(Timestamp, String)>,
}

struct Shared {
    courier: Courier,
    app_name: String,
    from: Mailbox,
    metrics: Arc<Metrics>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Job>,
    senders: usize,
    sending: usize,
    last_sent_at: Option<Timestamp>,
    failure: Option<(Timestamp, String)>,
}

struct Job {
    to: Email,
    letter: Letter,
    /// Kept, so that a retry has the same `Message-ID`.
    message: Option<Message>,
    due: Instant,
    pause: Duration,
    expires: Instant,
}

impl MailQueue {
    pub fn new(config: &Config, metrics: Arc<Metrics>) -> Result<Self> {
        Ok(Self(Arc::new(Shared {
            courier: Courier::new(&config.mail.transport)?,
            app_name: config.app_name.clone(),
            from: config.mail.from.clone(),
            metrics,
            state: Mutex::default(),
            changed: Condvar::new(),
        })))
    }

    /// Returns at once and tells nothing, so that a real address looks like an unknown one.
    pub fn send(&self, to: Email, letter: Letter, lifetime: Duration) {
        let shared = &self.0;
        let mut state = lock(&shared.state);
        if state.waiting.len() >= CAPACITY {
            shared.metrics.mail_dropped.inc();
            return log::error!("event=mail_dropped to={:?} cause=\"the queue is full\"", to.as_str());
        }
        let now = Instant::now();
        state.waiting.push_back(Job {
            to,
            letter,
            message: None,
            due: now,
            pause: FIRST_RETRY,
            expires: now + lifetime,
        });
        shared.metrics.mail_queue.inc();
        if state.senders == state.sending && state.senders < MOST_SENDERS {
            let shared = Arc::clone(shared);
            match std::thread::Builder::new().name("mail".into()).spawn(move || shared.work()) {
                Ok(_) => state.senders += 1,
                Err(error) => log::error!("cannot start a mail sender: {error}"),
            }
        }
        shared.changed.notify_all();
    }

    pub fn status(&self) -> MailStatus {
        let Shared { courier, metrics, state, .. } = &*self.0;
        let state = lock(state);
        MailStatus {
            destination: courier.destination(),
            waiting: metrics.mail_queue.get(),
            sent: metrics.mail_sent.get(),
            dropped: metrics.mail_dropped.get(),
            last_sent_at: state.last_sent_at,
            failure: state.failure.clone(),
        }
    }

    /// Waits up to `patience` for what is due to go out, and drops the rest.
    pub fn close(&self, patience: Duration) {
        let busy = |state: &mut State| state.sending > 0 || state.waiting.iter().any(|job| job.due <= Instant::now());
        let waited = self.0.changed.wait_timeout_while(lock(&self.0.state), patience, busy);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        let unsent = state.waiting.drain(..).count() + state.sending;
        if unsent > 0 {
            log::warn!("event=mail_dropped count={unsent} cause=\"stopping\"");
        }
        self.0.changed.notify_all();
    }
}

impl Shared {
    fn work(&self) {
        while let Some(job) = self.next_job() {
            let retry = self.attempt(job);
            let mut state = lock(&self.state);
            state.sending -= 1;
            match retry {
                Some(job) => state.waiting.push_back(job),
                None => drop(self.metrics.mail_queue.dec()),
            }
            self.changed.notify_all();
        }
    }

    /// `None` when nothing waits, which ends this sender.
    fn next_job(&self) -> Option<Job> {
        let mut state = lock(&self.state);
        while let Some((index, due)) = state.waiting.iter().map(|job| job.due).enumerate().min_by_key(|&(_, due)| due) {
            let wait = due.saturating_duration_since(Instant::now());
            if wait.is_zero() {
                state.sending += 1;
                return state.waiting.remove(index);
            }
            state = self.changed.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0;
        }
        state.senders -= 1;
        None
    }

    /// Returns the job if it should be tried again.
    fn attempt(&self, mut job: Job) -> Option<Job> {
        if Instant::now() >= job.expires {
            return self.give_up(&job, "its code expired before it could be sent");
        }
        let message =
            match job.message.take().map_or_else(|| job.letter.compose(&self.app_name, &self.from, &job.to), Ok) {
                Ok(message) => message,
                Err(error) => return self.give_up(&job, &error.to_string()),
            };
        let Err(failure) = self.courier.deliver(&message) else {
            self.metrics.mail_sent.inc();
            log::info!("event=mail_sent to={:?}", job.to.as_str());
            let mut state = lock(&self.state);
            (state.last_sent_at, state.failure) = (Some(Timestamp::now()), None);
            return None;
        };
        self.metrics.mail_failures.inc();
        lock(&self.state).failure = Some((Timestamp::now(), failure.explanation.clone()));
        let due = Instant::now() + job.pause;
        if failure.is_final || due >= job.expires {
            return self.give_up(&job, &failure.explanation);
        }
        log::warn!(
            "event=mail_failed to={:?} retry_in={:?} cause={:?}",
            job.to.as_str(),
            job.pause,
            failure.explanation
        );
        Some(Job { message: Some(message), due, pause: (job.pause * 2).min(MINUTE / 2), ..job })
    }

    fn give_up(&self, job: &Job, cause: &str) -> Option<Job> {
        self.metrics.mail_dropped.inc();
        log::error!("event=mail_dropped to={:?} cause={cause:?}", job.to.as_str());
        None
    }
}
