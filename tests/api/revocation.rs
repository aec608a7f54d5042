//! What the command line takes away is gone by the running server's next request.

use crate::kit::issuer::{KeyServer, Outsider};
use crate::kit::{BOB, serve};
use crate::support::{Credential, Server};

const OF_COOKIE: [&str; 3] = ["cookie", "cookie's JWT", "identity JWT"];
const OF_CONSOLE: [&str; 2] = ["console token", "console token's JWT"];
const OF_TOKEN: [&str; 2] = ["token", "token's JWT"];
const OF_OUTSIDERS: [&str; 3] = ["issuer", "issuer's JWT", "Cloudflare"];

/// An admin who holds every kind of credential.
struct Holder {
    server: Server,
    credentials: Vec<(&'static str, Credential)>,
    _keys: KeyServer,
}

impl Holder {
    fn new(check: &str) -> Self {
        let keys = KeyServer::start();
        let server = serve(&format!("jwt.revocation_check = '{check}'\n{}", keys.settings()));
        server.add_user(BOB, "admin");
        let (cookie, console, token) =
            (server.cookie(BOB), server.console_token(BOB), server.access_token(BOB, "admin"));
        let issuer = keys.vouch(Outsider::Issuer, BOB);
        let mut credentials = vec![cookie.clone(), server.fast_jwt(&cookie), server.identity_jwt(&cookie)];
        credentials
            .extend([console, token, issuer].into_iter().flat_map(|parent| [parent.clone(), server.fast_jwt(&parent)]));
        credentials.push(keys.vouch(Outsider::Cloudflare, BOB));
        Self { server, credentials: every_kind().into_iter().zip(credentials).collect(), _keys: keys }
    }

    /// Uses each credential just before `command`, so that any cache is warm, and names those that it changed.
    fn felt_by(&self, command: &[&str], status: u16) -> Vec<&'static str> {
        let ask = |(_, credential): &(_, Credential)| self.server.get("/api/v1/users").by(credential).send().status;
        let before: Vec<_> = self.credentials.iter().map(ask).collect();
        self.server.ok(command);
        let felt =
            self.credentials.iter().zip(before).filter(|&(held, before)| ask(held) == status && before != status);
        felt.map(|((kind, _), _)| *kind).collect()
    }

    fn id_of(&self, list: &str, kind: Option<&str>) -> String {
        let items = self.server.list(&[list, "list"]);
        items.iter().find(|item| item["kind"].as_str() == kind).unwrap()["id"].as_str().unwrap().into()
    }
}

fn every_kind() -> Vec<&'static str> {
    [&OF_COOKIE[..], &OF_CONSOLE, &OF_TOKEN, &OF_OUTSIDERS].concat()
}

#[test]
fn disabling_enabling_and_demoting_reach_every_kind_of_credential() {
    let bob = Holder::new("store");
    assert_eq!(bob.felt_by(&["user", "disable", BOB], 401), every_kind());
    assert_eq!(bob.felt_by(&["user", "enable", BOB], 200), every_kind());
    assert_eq!(bob.felt_by(&["user", "set", BOB, "--role", "member"], 403), every_kind());
}

#[test]
fn removing_a_user_ends_every_credential_and_a_namesake_inherits_none_of_ours() {
    let bob = Holder::new("store");
    let ours: Vec<_> = every_kind().into_iter().filter(|kind| !["issuer", "Cloudflare"].contains(kind)).collect();
    assert_eq!(bob.felt_by(&["user", "remove", BOB], 401), ours);
    assert_eq!(bob.felt_by(&["user", "add", BOB, "--role", "admin"], 200), ["issuer", "Cloudflare"]);
}

#[test]
fn revoking_one_credential_ends_it_and_its_jwts_and_nothing_else() {
    let bob = Holder::new("store");
    assert_eq!(bob.felt_by(&["session", "revoke", &bob.id_of("session", Some("cookie"))], 401), OF_COOKIE);
    assert_eq!(bob.felt_by(&["session", "revoke", &bob.id_of("session", Some("console"))], 401), OF_CONSOLE);
    assert_eq!(bob.felt_by(&["token", "revoke", &bob.id_of("token", None)], 401), OF_TOKEN);
}

#[test]
fn revoking_a_users_sessions_or_everyones_ends_both_kinds_and_sign_ins_under_way() {
    for command in [&["session", "revoke", "--user", BOB][..], &["session", "revoke", "--all"]] {
        let bob = Holder::new("store");
        let approved = bob.server.ask_for_console(BOB).answer();
        bob.server.step("verify", &approved).expect(200);
        assert_eq!(bob.felt_by(command, 401), [&OF_COOKIE[..], &OF_CONSOLE].concat());
        bob.server.step("claim", &approved).expect(410);
    }
}

#[test]
fn without_the_revocation_check_only_the_fast_path_lives_on() {
    let checked: Vec<_> = every_kind().into_iter().filter(|kind| !kind.ends_with("'s JWT")).collect();
    assert_eq!(Holder::new("none").felt_by(&["user", "disable", BOB], 401), checked);
}

#[test]
fn a_new_secret_ends_console_tokens_and_the_fast_path_and_nothing_else() {
    let signed = ["cookie's JWT", "console token", "console token's JWT", "token's JWT", "issuer's JWT"];
    assert_eq!(Holder::new("store").felt_by(&["secret", "rotate"], 401), signed);
}

#[test]
fn an_auto_approved_token_follows_its_user_too() {
    let server = serve("environment = 'development'\nsessions.auto_approve = true");
    server.add_user(BOB, "viewer");
    let token = Credential::Bearer(server.init(BOB).send().field("sessionToken"));
    server.get("/api/v1/users").by(&token).send().expect(403);
    server.ok(&["user", "disable", BOB]);
    server.me(&token).expect(401);
}
