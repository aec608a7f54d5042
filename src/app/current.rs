//! The snapshot that counts, and the two ways in which it is replaced.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use super::snapshot::Snapshot;
use crate::auth::settle;
use crate::config::Config;
use crate::model::{AppRecord, Error, Result, lock};

pub struct Current {
    snapshot: RwLock<Arc<Snapshot>>,
    /// Held while the next is built, so that a reload and a change to an app cannot undo each other.
    replacing: Mutex<()>,
}

impl Current {
    pub fn new(first: Snapshot) -> Arc<Self> {
        let auth = Arc::clone(&first.auth);
        let current = Arc::new(Self { snapshot: RwLock::new(Arc::new(first)), replacing: Mutex::default() });
        let follower = Arc::downgrade(&current);
        auth.follow_apps_with(move || follower.upgrade().map_or(Ok(()), |current| current.follow_apps()));
        current
    }

    pub fn get(&self) -> Arc<Snapshot> {
        Arc::clone(&self.snapshot.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// If `config` cannot be used, the old one stays.
    pub fn reload(&self, config: Config) -> Result<()> {
        let replacing = lock(&self.replacing);
        let old = self.get();
        let new = old.next(config)?;
        new.auth.take_over_mail_and_store()?;
        let new = self.put(new, replacing);
        new.take_over_from(&old).map_err(|error| {
            Error::unavailable(format!(
                "the new config counts, but what it rules out has not all been ended: {error}. Reload again"
            ))
        })
    }

    /// Takes up what any node or command has done to the stored apps.
    fn follow_apps(&self) -> Result<()> {
        let revision = self.get().auth.store.read(|db| db.revision_of_apps())?;
        let replacing = lock(&self.replacing);
        let old = self.get();
        if revision == old.auth.config.stored.revision() {
            return Ok(());
        }
        let new = self.put(old.with_present_apps()?, replacing);
        let is_changed = |record: &AppRecord| {
            new.auth.config.stored.get(&record.id).is_none_or(|now| now.record.revision != record.revision)
        };
        let mut clients = old
            .auth
            .config
            .stored
            .apps
            .iter()
            .map(|stored| &stored.record)
            .filter(|record| record.needs_client() || record.settings.contains_key("oauth"));
        if clients.any(is_changed) { settle::everyone(&new.auth) } else { Ok(()) }
    }

    fn put(&self, new: Snapshot, _replacing: MutexGuard<()>) -> Arc<Snapshot> {
        let new = Arc::new(new);
        new.auth.become_latest();
        *self.snapshot.write().unwrap_or_else(PoisonError::into_inner) = Arc::clone(&new);
        new
    }
}
