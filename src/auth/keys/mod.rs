//! The keys that come from the secret.

pub mod rotation;
pub mod signing;

use std::sync::{Arc, Mutex};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Auth, Caller};
use crate::config::Config;
use crate::model::{Digest, Error, Result, Secret, lock};
use crate::store::{Reader, Store};

pub struct Keys {
    secret: Secret,
    pub(super) fingerprint: Digest,
    pub(super) console: Hs256,
    pub(super) fast_path: Hs256,
}

pub struct Hs256(EncodingKey, DecodingKey);

/// Follows `secret rotate` in another process.
pub struct Keyring(Mutex<Arc<Keys>>);

impl Auth {
    /// The keys of the secret that the database is under, read anew if that has changed.
    pub(super) fn keys(&self, db: &Reader) -> Result<Arc<Keys>> {
        self.keys_of(db.secret_fingerprint()?)
    }

    pub(super) fn current_keys(&self) -> Result<Arc<Keys>> {
        self.keys_of(self.store.secret_fingerprint()?)
    }

    fn keys_of(&self, fingerprint: Option<Digest>) -> Result<Arc<Keys>> {
        let mut keys = self.keyring.last_known();
        if fingerprint != Some(keys.fingerprint) {
            let secret = self.config.secret_source.read(false).map_err(Error::unavailable)?;
            keys = Arc::new(Keys::derive(&self.config, secret)?);
            if fingerprint != Some(keys.fingerprint) {
                return Err(Error::unavailable(
                    "the database is under another secret than this process has. Restart the server",
                ));
            }
            *lock(&self.keyring.0) = Arc::clone(&keys);
        }
        Ok(keys)
    }

    /// What a form must carry to show that we rendered it for this very session.
    pub fn form_token(&self, caller: &Caller) -> Digest {
        let session = caller.session().map_or("", |session| &session.id);
        self.keyring.last_known().mac("form", &[&caller.user.id.to_string(), session])
    }
}

impl Keyring {
    pub(super) fn open(config: &Config, store: &Store) -> Result<Self> {
        let keys = Keys::derive(config, config.secret.clone())?;
        if store.secret_fingerprint()?.is_none() {
            store.write(|tx| tx.set_secret_fingerprint(tx.secret_fingerprint()?.unwrap_or(keys.fingerprint)))?;
        }
        Ok(Self(Mutex::new(Arc::new(keys))))
    }

    /// For the paths that must not read the database. Housekeeping keeps it within a second of the truth.
    pub(super) fn last_known(&self) -> Arc<Keys> {
        Arc::clone(&lock(&self.0))
    }
}

impl Keys {
    fn derive(config: &Config, secret: Secret) -> Result<Self> {
        Ok(Self {
            fingerprint: fingerprint(&secret),
            console: Hs256::new(&secret)?,
            fast_path: Hs256::new(config.jwt_secret.as_ref().unwrap_or(&secret))?,
            secret,
        })
    }

    /// An HMAC under a key that serves `purpose` alone.
    pub(super) fn mac(&self, purpose: &str, parts: &[&str]) -> Digest {
        Digest::keyed(&self.secret.derive(purpose).0, parts)
    }

    /// Encrypts `plain`. It opens only with the same `place`, so it cannot be moved to another row.
    pub(super) fn seal(&self, place: &str, plain: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut sealed = plain.to_vec();
        self.cipher()?
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(place), &mut sealed)
            .map_err(Error::internal)?;
        Ok([&nonce[..], &sealed].concat())
    }

    pub(super) fn unseal(&self, place: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (&nonce, sealed) = sealed.split_first_chunk()?;
        let mut sealed = sealed.to_vec();
        let plain =
            self.cipher().ok()?.open_in_place(Nonce::assume_unique_for_key(nonce), Aad::from(place), &mut sealed);
        Some(plain.ok()?.to_vec())
    }

    fn cipher(&self) -> Result<LessSafeKey> {
        UnboundKey::new(&AES_256_GCM, &self.secret.derive("sealing").0).map(LessSafeKey::new).map_err(Error::internal)
    }
}

impl Hs256 {
    fn new(secret: &Secret) -> Result<Self> {
        let bytes = secret.expose().as_bytes();
        let keys =
            EncodingKey::from_secret(bytes).and_then(|encoding| Ok(Self(encoding, DecodingKey::from_secret(bytes)?)));
        keys.map_err(Error::internal)
    }

    pub fn sign(&self, header: &Header, claims: &impl Serialize) -> Result<Secret> {
        jsonwebtoken::encode(header, claims, &self.0).map(Secret::new).map_err(Error::internal)
    }

    pub fn verify<T: DeserializeOwned>(&self, token: &str, rules: &Validation) -> Option<T> {
        jsonwebtoken::decode(token, &self.1, rules).ok().map(|token| token.claims)
    }
}

pub fn fingerprint(secret: &Secret) -> Digest {
    secret.derive("fingerprint")
}

/// The library's defaults allow a minute of leeway, skip `nbf`, and pass a token that omits `iss` or `aud`.
pub(super) fn validation(algorithm: Algorithm, issuer: Option<&str>, audience: Option<&str>) -> Validation {
    let mut rules = Validation::new(algorithm);
    rules.leeway = 0;
    rules.validate_nbf = true;
    if let Some(issuer) = issuer {
        rules.set_issuer(&[issuer]);
        rules.required_spec_claims.insert("iss".into());
    }
    if let Some(audience) = audience {
        rules.set_audience(&[audience]);
        rules.required_spec_claims.insert("aud".into());
    }
    rules
}

/// The console's token has `expiresAt` in place of `exp`.
pub(super) fn no_registered_claims() -> Validation {
    let mut rules = validation(Algorithm::HS256, None, None);
    rules.required_spec_claims.clear();
    rules
}
