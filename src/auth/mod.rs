//! The rules: who someone is, what they may do, and how they come by a credential.
//!
//! Each operation is a function that takes [`Auth`]. Routes and commands call the same ones.

pub mod audit;
mod caller;
pub mod chain;
pub mod console_token;
pub mod cookies;
pub mod factors;
pub mod fast_path;
mod fetch;
pub mod gate;
mod housekeeping;
pub mod identity_jwt;
pub mod keys;
mod last_use;
pub mod links;
pub mod oauth;
mod outside;
pub mod passkeys;
mod policy;
pub mod rate_limit;
mod refusal;
pub mod sessions;
pub mod tokens;
pub mod totp;
pub mod turnstile;
pub mod users;

use std::sync::Arc;

pub use caller::{Actor, Caller, Via};
pub use housekeeping::Housekeeper;
pub use outside::{Evidence, Provider};
pub use policy::Need;
pub use refusal::{Refusal, SignInError};

use crate::config::Config;
use crate::mail::MailQueue;
use crate::metrics::Metrics;
use crate::model::{Error, Result, Slot, Slots};
use crate::store::{Scrutiny, Store, Tx};

/// Sign-ins that may wait on the database or a provider at once. The rest of the threads stay free for checks.
const MOST_WAITING_STRANGERS: usize = 128;

/// The state that the rules work on.
pub struct Auth {
    pub config: Config,
    pub store: Store,
    pub mail: MailQueue,
    pub metrics: Arc<Metrics>,
    pub limiter: rate_limit::Limiter,
    pub providers: Vec<Box<dyn Provider>>,
    keyring: keys::Keyring,
    last_use: last_use::LastUse,
    discoveries: oauth::Discoveries,
    strangers: Slots,
}

impl Auth {
    pub fn open(config: Config, scrutiny: Scrutiny) -> Result<Self> {
        let metrics = Arc::new(Metrics::new());
        let mail = MailQueue::new(&config, Arc::clone(&metrics))?;
        let store = Store::open(&config, scrutiny, Arc::clone(&metrics))?;
        Ok(Self {
            keyring: keys::Keyring::open(&config, &store)?,
            providers: outside::configured(&config),
            limiter: rate_limit::Limiter::new(),
            last_use: last_use::LastUse::default(),
            discoveries: oauth::Discoveries::default(),
            strangers: Slots::new(MOST_WAITING_STRANGERS),
            config,
            store,
            mail,
            metrics,
        })
    }

    pub fn require_healthy(&self) -> Result<()> {
        self.store.read(|db| self.keys(db)).map(drop)
    }

    fn place_for_stranger(&self) -> Result<Slot> {
        self.strangers.take().ok_or_else(|| Error::unavailable("too many sign-ins are waiting"))
    }

    /// A write that someone who is not signed in can cause.
    fn write_for_stranger<T>(&self, change: impl FnOnce(&Tx) -> Result<T>) -> Result<T> {
        let _place = self.place_for_stranger()?;
        self.store.write(change)
    }

    /// Like a write, but a refusal commits too, since a wrong guess must be counted.
    fn guess<T>(&self, judge: impl FnOnce(&Tx) -> Result<T, SignInError>) -> Result<T, SignInError> {
        self.write_for_stranger(|tx| match judge(tx) {
            Err(SignInError::Failed(error)) => Err(error),
            verdict => Ok(verdict),
        })?
    }
}
