//! A team with apps that take passes.

use super::oidc::serve_clients;
use super::{ADA, BOB};
use crate::support::{Credential, Outcome, Server, eventually};

pub const CAT: &str = "cat@example.com";
pub const WIKI: &str = "https://wiki.test/";
pub const VAULT: &str = "https://vault.test/";
pub const OPEN: &str = "https://open.test/";

const APPS: &str = "admin.groups = true
    admin.services = true
    organizations.enabled = true
    apps = [
      { id = 'wiki', name = 'Wiki', url = 'https://wiki.test', role = 'member+', passes = 'also', basic = true },
      { id = 'vault', name = 'Vault', url = 'https://vault.test', passes = 'only' },
      { name = 'Open', url = 'https://open.test' },
    ]";

/// Ada is an owner, Bob a viewer and Cat a member. The client `wiki` is part of that app, and has these `keys`.
pub fn team(settings: &str, keys: &str) -> Server {
    let server = serve_clients(&format!("{settings}\n{APPS}"), &format!("app = 'wiki'\n{keys}"));
    server.add_user(BOB, "viewer");
    server.add_user(CAT, "member");
    server
}

fn words(line: &str) -> Vec<&str> {
    let person = |word| [("ADA", ADA), ("BOB", BOB), ("CAT", CAT)].into_iter().find(|(name, _)| *name == word);
    line.split(' ').map(|word| person(word).map_or(word, |(_, email)| email)).collect()
}

impl Server {
    /// A command line, in which ADA, BOB and CAT stand for their addresses.
    #[track_caller]
    pub fn does(&self, line: &str) -> String {
        self.ok(&words(line))
    }

    pub fn tries(&self, line: &str) -> Outcome {
        self.run(&words(line))
    }

    #[track_caller]
    pub fn lists(&self, line: &str) -> Vec<serde_json::Value> {
        self.list(&words(line))
    }

    pub fn statuses<const N: usize>(&self, by: &Credential, urls: [&str; N]) -> [u16; N] {
        urls.map(|url| self.gate("GET", url).by(by).send().status)
    }

    /// The text of the message to `email` that has `words`.
    #[track_caller]
    pub fn mail_with(&self, email: &str, words: &str) -> String {
        let read = |raw: &String| Some(mail_parser::MessageParser::default().parse(raw)?.body_text(0)?.into_owned());
        let is_theirs = |raw: &&String| raw.contains(&format!("To: {email}"));
        eventually(words, || self.outbox().iter().filter(is_theirs).filter_map(read).find(|text| text.contains(words)))
    }
}
