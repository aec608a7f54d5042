//! A bound on how many threads may wait on one slow thing, so that it cannot take them all.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

pub struct Slots {
    free: Arc<AtomicUsize>,
}

/// One taken place, given back on drop.
pub struct Slot(Arc<AtomicUsize>);

impl Slots {
    pub fn new(count: usize) -> Self {
        Self { free: Arc::new(AtomicUsize::new(count)) }
    }

    pub fn take(&self) -> Option<Slot> {
        self.free.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(1)).ok()?;
        Some(Slot(Arc::clone(&self.free)))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}
