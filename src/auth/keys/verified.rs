//! The claims of JWTs whose signature has passed, by the hash of the whole token. It spares the next check
//! the mathematics, and says nothing of whether the token still counts.

use std::any::Any;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use lru::LruCache;

use crate::model::{Digest, lock};

const MOST_TOKENS: NonZeroUsize = NonZeroUsize::MIN.saturating_add(4095);
const LONGEST_TOKEN: usize = 2048;

pub struct Verified(Mutex<LruCache<[u8; 32], Arc<dyn Any + Send + Sync>>>);

impl Verified {
    pub(super) fn new() -> Self {
        Self(Mutex::new(LruCache::sparse(MOST_TOKENS)))
    }

    /// Each kind of JWT has claims of a type of its own, so what passed as one is never found as another.
    pub fn get<T: Any + Send + Sync>(&self, hash: Digest) -> Option<Arc<T>> {
        Arc::clone(lock(&self.0).get(&hash.0)?).downcast().ok()
    }

    pub fn keep<T: Any + Send + Sync>(&self, token: &str, claims: T) -> Arc<T> {
        let claims = Arc::new(claims);
        if token.len() <= LONGEST_TOKEN {
            let hash = Digest::of(token);
            lock(&self.0).put(hash.0, claims.clone());
        }
        claims
    }
}
