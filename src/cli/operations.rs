//! `postern mail test`, `backup`, `restore`, `key rotate` and `secret rotate`

use std::fs;
use std::path::{Path, PathBuf};

use super::output::{note, say};
use crate::auth::secrets::rotation;
use crate::auth::{Actor, Auth, audit, keys};
use crate::config::{Config, SecretSource};
use crate::files::{self, Naming};
use crate::mail::{Content, Courier};
use crate::model::{Email, Error, Result, Timestamp, Visit};
use crate::store::backup;

const DATED_BACKUP: &str = "postern-%Y%m%dT%H%M%S%.3fZ.db";

#[derive(clap::Subcommand)]
pub enum MailCommand {
    /// Send one message now, and explain any failure
    Test { email: Email },
}

#[derive(clap::Args)]
pub struct Backup {
    /// The file to write, which must not exist; with --keep, a folder
    pub file: PathBuf,
    /// Write a dated file into the folder FILE, and keep only the newest N there
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub keep: Option<u16>,
}

#[derive(clap::Subcommand)]
pub enum KeyCommand {
    /// Sign with a new key; the old one stays in the JWKS until its tokens expire
    Rotate {
        /// Take the old keys out of the JWKS now, as after a leak
        #[arg(long)]
        drop_old: bool,
    },
}

#[derive(clap::Subcommand)]
pub enum SecretCommand {
    /// Draw a new secret, and carry over what is encrypted under the old one
    Rotate,
    /// Take on the configured secret when the old one is lost, as a server on SQLite does by itself
    Adopt,
}

/// Says where it went.
pub fn send_test_mail(Auth { config, outbound, .. }: &Auth, to: &Email) -> Result<String> {
    if to.service_name().is_some() {
        return Err(Error::invalid("a service has no mailbox"));
    }
    let courier = Courier::new(config, outbound)?;
    let message = Content::Test.compose(&uuid::Uuid::new_v4().to_string(), &config.app_name, &config.mail.from, to)?;
    courier.deliver(&message).map_err(|failure| Error::unavailable(failure.explanation))?;
    Ok(format!("Handed a message for {to} to {}", courier.destination()))
}

pub fn back_up(auth: &Auth, Backup { file, keep }: &Backup) -> Result<()> {
    let Some(keep) = keep else { return write_backup(auth, file).and_then(|()| say(file.display())) };
    // A lost database is made anew and empty, and its copies must not push the good ones out.
    if auth.store.report(|db| db.count_users())? == 0 {
        return Err(Error::conflict(
            "the database has no users, so no backup was made or removed. Check data_dir, or restore one",
        ));
    }
    files::ensure_private_dir(file).naming("create", file)?;
    let newest = file.join(Timestamp::now().format(DATED_BACKUP));
    write_backup(auth, &newest)?;
    // Only now, so that a failing backup never costs an old one.
    for old in dated_backups(file)?.iter().rev().filter(|&other| *other != newest).skip(usize::from(*keep) - 1) {
        fs::remove_file(old).naming("remove", old)?;
    }
    say(newest.display())
}

/// A full disk is when a backup matters most, so it stands even if its audit entry cannot be written.
fn write_backup(auth: &Auth, file: &Path) -> Result<()> {
    auth.store.back_up(file)?;
    if let Err(error) = audit::record_backup(auth, Actor::operator(auth), file) {
        note(format!("warning: the backup is sound, but is not in the audit trail: {error}"));
    }
    Ok(())
}

/// Oldest first. Files of any other name are left alone.
fn dated_backups(dir: &Path) -> Result<Vec<PathBuf>> {
    let is_ours = |file: &fs::DirEntry| {
        jiff::civil::DateTime::strptime(DATED_BACKUP, file.file_name().as_encoded_bytes()).is_ok()
    };
    let mut files: Vec<_> =
        fs::read_dir(dir).naming("read", dir)?.flatten().filter(is_ours).map(|file| file.path()).collect();
    files.sort();
    Ok(files)
}

pub fn restore(config: &Config, file: &Path) -> Result<()> {
    let restored = backup::restore(config, file, Visit::local(Timestamp::now()))?;
    note(
        "warning: everything since this backup is undone, revocations too. Revoked tokens and sessions, disabled or \
         removed users, removed passes, ended memberships of groups and organizations, invitations, removed second factors and provider links, spent recovery codes and dropped signing keys may work again. Run \
         `postern session revoke --all`, review `postern token list`, `user list`, `access`, `group member list` and `org member list`, and repeat any \
         `user reset-factors` and `key rotate --drop-old`",
    );
    if restored.secret_fingerprint != Some(keys::fingerprint(&config.secret)) {
        note(
            "warning: the backup was made under another secret. Put that one back before you start, or authenticator apps, certificates and signing keys are lost",
        );
    }
    say(format!("Restored {}", file.display()))?;
    restored
        .previous
        .map_or(Ok(()), |previous| say(format!("The database that it replaced is kept as {}", previous.display())))
}

pub fn rotate_key(auth: &Auth, drop_old: bool) -> Result<()> {
    let kids = rotation::rotate_key(auth, Actor::operator(auth), drop_old)?;
    note(if drop_old {
        "The old keys are out of the JWKS."
    } else {
        "The old key stays in the JWKS until its tokens expire."
    });
    kids.iter().zip(["", " ID tokens"]).try_for_each(|(kid, what)| say(format!("Signing{what} with key {kid}")))
}

pub fn rotate_secret(auth: &Auth) -> Result<()> {
    let (token, secret) = rotation::draw();
    let ended = rotation::rotate_secret(auth, Actor::operator(auth), &secret)?;
    say(format!("Connection token, shown only this once: {}", token.expose()))?;
    let fast_path = if auth.config.jwt_secret.is_some() { "" } else { ", and every fast-path JWT" };
    say(format!(
        "Ended: console tokens ({}), sign-in codes under way ({}){fast_path}.",
        ended.console_tokens, ended.links
    ))?;
    say(
        "Kept: cookie sessions, personal access tokens, grants, signing keys, certificates, authenticator apps and passkeys.",
    )?;
    match &auth.config.secret_source {
        SecretSource::File(file) => {
            note(format!("{} has the new secret. Older backups need the old one.", file.display()));
            if auth.store.is_shared() {
                note("Copy it to every other node now. Until they have it, their sign-ins and /healthz answer 503.");
            }
            note("Under systemd, which gives the server a copy, run: systemctl restart postern");
            Ok(())
        }
        SecretSource::Variable(name, _) => {
            note("The secret comes from the environment. Set it as below, and only then restart the server.");
            say(format!("{name}={}", rotation::written(&secret).trim_end()))
        }
    }
}

pub fn adopt_secret(auth: &Auth) -> Result<()> {
    auth.store.require_no_other_node()?;
    rotation::adopt(auth).and_then(|()| say("The database is under the configured secret"))
}
