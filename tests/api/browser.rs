//! Cookie sessions: how they start, what the cookie looks like, and how they end.

use std::collections::BTreeSet;

use crate::kit::{ADA, BOB, jwt, now, serve};
use crate::support::{Credential, eventually};

fn joined(cookies: &[&Credential]) -> Credential {
    let pairs: Vec<_> = cookies.iter().map(|cookie| format!("postern_session={}", cookie.secret())).collect();
    Credential::Cookie(pairs.join("; "))
}

#[test]
fn reloading_the_address_of_a_form_shows_a_page() {
    let reply = serve("").get("/account/tokens").send().expect(405);
    assert!(reply.header("allow") == Some("POST") && reply.text.contains("Go to your account"));
}

#[test]
fn the_cookie_has_the_name_and_flags_that_fit_the_public_url() {
    let https = "public_url = 'https://auth.example.com'";
    for (settings, name, extra) in [
        (String::new(), "postern_session", vec![]),
        (https.into(), "__Host-postern_session", vec!["Secure"]),
        (
            format!("{https}\nsessions = {{ cookie_domain = 'example.com', cookie_name = 'door' }}"),
            "__Secure-door",
            vec!["Secure", "Domain=example.com"],
        ),
    ] {
        let server = serve(&settings);
        let reply = server.sign_in(&server.ask_for_browser(ADA).answer()).expect(200);
        let (cookie, (pair, flags)) = (reply.cookie(), reply.header("set-cookie").unwrap().split_once("; ").unwrap());
        assert_eq!(pair, format!("{name}={}", cookie.secret()));
        let expected = ["HttpOnly", "SameSite=Lax", "Path=/", "Max-Age=86400"].into_iter().chain(extra);
        assert_eq!(flags.split("; ").collect::<BTreeSet<_>>(), expected.collect());
        assert_eq!(jwt::decode(cookie.secret()).len(), 32);
        assert!(!reply.text.contains(cookie.secret()));
        server.me(&cookie).expect(200);
        assert_eq!(server.me(&joined(&[&cookie])).status == 200, name == "postern_session");
    }
}

#[test]
fn signing_out_ends_that_session_alone_and_clears_its_cookie() {
    let server = serve("");
    let (laptop, phone) = (server.cookie(ADA), server.cookie(ADA));
    assert_eq!(server.post("/api/auth/sign-out").by(&laptop).send().expect(200).cookie().secret(), "");
    assert_eq!([server.me(&laptop).status, server.me(&phone).status], [401, 200]);
}

#[test]
fn a_dead_cookie_is_cleared_and_the_chain_goes_on() {
    let server = serve("");
    let (cookie, token) = (server.cookie(ADA), server.access_token(ADA, "read"));
    let with_both = || server.get("/api/v1/me").by(&cookie).by(&token).send().expect(200);
    assert_eq!(with_both().field("authMethod"), "session");
    server.sql("UPDATE sessions SET expires_at = 1");
    assert_eq!(with_both().field("authMethod"), "api-key");
    for reply in [with_both(), server.me(&cookie).expect_error(401, "Unauthorized")] {
        assert!(reply.cookie().secret().is_empty() && reply.header("set-cookie").unwrap().contains("Max-Age=0"));
    }
}

#[test]
fn a_stale_cookie_does_not_hide_a_good_one_and_two_users_are_refused() {
    let server = serve("");
    server.add_user(BOB, "viewer");
    let (ada, bob, stale) = (server.cookie(ADA), server.cookie(BOB), Credential::Bearer("stale".into()));
    for (cookies, status) in [([&stale, &ada], 200), ([&ada, &stale], 200), ([&ada, &bob], 401)] {
        assert_eq!(server.me(&joined(&cookies)).expect(status).header("set-cookie"), None);
    }
}

#[test]
fn a_cookie_is_no_bearer_and_a_bearer_no_cookie() {
    let server = serve("");
    server.me(&Credential::Bearer(server.cookie(ADA).secret().into())).expect(401);
    for bearer in [server.console_token(ADA), server.access_token(ADA, "read")] {
        server.me(&joined(&[&bearer])).expect(401);
    }
}

#[test]
fn signing_in_again_replaces_the_session_of_that_browser() {
    let server = serve("");
    let old = server.cookie(ADA);
    let new =
        server.post("/api/auth/sign-in/verify").by(&old).json(&server.ask_for_browser(ADA).answer()).send().cookie();
    assert_eq!([server.me(&old).status, server.me(&new).status], [401, 200]);
}

#[test]
fn use_keeps_a_session_alive_and_idleness_ends_it() {
    let server = serve("sessions.idle_timeout = '2h'");
    let (busy, idle) = (server.cookie(ADA), server.cookie(ADA));
    server.sql("UPDATE sessions SET last_used_at = last_used_at - iif(seq = 1, 110, 121) * 60000");
    assert_eq!([server.me(&busy).status, server.me(&idle).status], [200, 401]);
    let is_touched = || server.count(&format!("sessions WHERE last_used_at > {}", (now() - 600) * 1000)) == 1;
    eventually("the use to be written", || is_touched().then_some(()));
    assert_eq!(server.items("/api/v1/sessions", &busy).len(), 1);
}

#[test]
fn people_list_and_end_their_own_sessions_and_nobody_elses() {
    let server = serve("");
    server.add_user(BOB, "viewer");
    let (ada, laptop, console) = (server.cookie(ADA), server.cookie(BOB), server.console_token(BOB));
    let sessions = server.items("/api/v1/sessions", &laptop);
    assert_eq!(sessions.len(), 2);
    let other = sessions.iter().find(|session| session["current"] == false).unwrap();
    let path = format!("/api/v1/sessions/{}", other["id"].as_str().unwrap());
    server.delete(&path, &ada).expect(404);
    server.delete(&path, &laptop).expect(204);
    assert_eq!([server.me(&console).status, server.me(&laptop).status], [401, 200]);
    server.delete("/api/v1/sessions", &laptop).expect(204);
    assert_eq!([server.me(&laptop).status, server.me(&ada).status], [401, 200]);
}
