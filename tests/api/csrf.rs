//! Requests that another site could make a browser send.

use serde_json::json;

use crate::kit::issuer::{KeyServer, Outsider};
use crate::kit::{ADA, BOB, LOGS, serve};
use crate::support::{Credential, Request};

const FOREIGN: [(&str, &str); 4] = [
    ("origin", "https://other.test"),
    ("origin", "null"),
    ("sec-fetch-site", "cross-site"),
    ("sec-fetch-site", "same-site"),
];

/// As a browser attaches it, with no header from a script.
fn ambient(request: Request, cookie: &Credential) -> Request {
    request.header("cookie", format!("postern_session={}", cookie.secret()))
}

#[test]
fn a_cookie_needs_the_header_for_every_unsafe_method_and_a_bearer_does_not() {
    let server = serve("");
    let (cookie, token) = (server.cookie(ADA), server.access_token(ADA, "admin"));
    for (method, path, status) in [
        ("POST", "/api/v1/token", 200),
        ("PATCH", "/api/v1/users/1", 200),
        ("DELETE", "/api/v1/users/9", 404),
        ("DELETE", LOGS, 400),
    ] {
        let request = || server.request(method, path).json(&json!({}));
        let refused = ambient(request(), &cookie).send().expect_code(403, "CSRF_HEADER_REQUIRED");
        assert_eq!(refused.header("set-auth-token"), None);
        ambient(request(), &cookie).bearer("anything").send().expect(403);
        request().by(&cookie).send().expect(status);
        request().by(&token).header("origin", "https://other.test").send().expect(status);
    }
    ambient(server.post("/api/auth/sign-out"), &cookie).send().expect(403);
    ambient(server.get("/api/v1/me"), &cookie).send().expect(200);
}

#[test]
fn a_form_needs_its_own_sessions_token_and_its_own_origin() {
    let server = serve("");
    let cookie = server.cookie(ADA);
    let token = server.form_token(&cookie);
    let add_bob = |token: &str| ambient(server.post("/admin/users"), &cookie).form(&[("csrf", token), ("email", BOB)]);
    for wrong in ["", "made-up", &server.form_token(&server.cookie(ADA))] {
        add_bob(wrong).send().expect(403);
    }
    for (name, value) in FOREIGN {
        add_bob(&token).header(name, value).send().expect(403);
    }
    assert_eq!(server.count("users"), 1);
    add_bob(&token).header("origin", "http://localhost").header("sec-fetch-site", "same-origin").send().expect(303);
    assert_eq!(server.count("users"), 2);
}

#[test]
fn another_site_cannot_sign_a_browser_in() {
    let server = serve("");
    let mail = server.ask_for_browser(ADA);
    for (name, value) in FOREIGN {
        server.post("/api/auth/sign-in/verify").header(name, value).json(&mail.answer()).send().expect(403);
        let fields = [("session_id", mail.session_id.as_str()), ("code", mail.code.as_str())];
        server.post("/account/verify").header(name, value).form(&fields).send().expect(403);
    }
    server.sign_in(&mail.answer()).expect(200);
}

#[test]
fn cloudflare_access_needs_no_header_but_is_refused_from_another_site() {
    let keys = KeyServer::start();
    let (server, assertion) = (serve(&keys.settings()), keys.vouch(Outsider::Cloudflare, ADA));
    let request = || server.post("/api/v1/token").by(&assertion);
    request().send().expect(200);
    request().header("origin", "http://localhost").send().expect(200);
    for (name, value) in FOREIGN {
        request().header(name, value).send().expect(403);
    }
}
