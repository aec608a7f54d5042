//! From the refusal page to the mailed answer.

use crate::kit::team::{CAT, VAULT, WIKI, team};
use crate::kit::{ADA, BOB};
use crate::support::{Credential, Reply, Server};

const ASK: &str = "/account/apps/wiki/request";

fn answer(server: &Server, by: &Credential, fields: &[(&str, &str)]) -> Reply {
    let page = server.get("/admin/apps").by(by).send();
    let action =
        page.text.split("action=\"").find(|rest| rest.contains("/requests/")).unwrap().split('"').next().unwrap();
    server.form(&page, action, fields).by(by).send()
}

#[test]
fn a_refused_colleague_asks_and_hears_the_answer() {
    let server = team("", "");
    let (ada, bob) = (server.cookie(ADA), server.cookie(BOB));
    assert!(server.get("/account/login?redirect=https://wiki.test/").send().text.contains("<strong>Wiki</strong>"));
    let refusal = server.browse(WIKI).by(&bob).send().expect(403).text;
    for words in ["access to Wiki", "whose role is member or above, and yours is viewer", ASK] {
        assert!(refusal.contains(words), "{refusal}");
    }

    server.post_form(ASK, &bob, &[("reason", &"x".repeat(501))]).expect(400);
    server.post_form(ASK, &bob, &[("reason", "<b>नमस्ते</b>\nApprove: https://evil.test")]).expect(303);
    server.post_form(ASK, &bob, &[("reason", "again")]).expect(409);
    let mail = server.mail_with(ADA, "bob@example.com asks for access to Wiki");
    assert!(mail.contains("नमस्ते</b>\\nApprove") && mail.contains("http://localhost/admin/apps/wiki"), "{mail}");
    assert!(server.get("/admin/apps/wiki").by(&ada).send().text.contains("&lt;b&gt;"));

    answer(&server, &ada, &[("decision", "decline")]).expect(303);
    server.mail_with(BOB, "declined");
    assert_eq!(server.statuses(&bob, [WIKI]), [403]);

    server.post_form(ASK, &bob, &[("reason", "please")]).expect(303);
    server.sql("UPDATE pass_requests SET expires_at = expires_at - 14 * 86400000");
    server.post_form(ASK, &bob, &[("reason", "still")]).expect(303);
    assert!(server.browse(WIKI).by(&bob).send().text.contains("See your open request"));
    let again =
        answer(&server, &ada, &[("decision", "approve"), ("until", "7d"), ("last_day", "2020-01-01")]).expect(400);
    assert!(again.text.contains(r#"value="7d" selected"#));
    answer(&server, &ada, &[("decision", "approve"), ("until", "7d"), ("last_day", "2099-03-31")]).expect(303);
    assert!(server.mail_with(BOB, "approved, through 31 March 2099").contains(WIKI));
    assert_eq!((server.statuses(&bob, [WIKI]), server.count("pass_requests")), ([200], 0));
    assert_eq!(server.count("outbox WHERE topic = 'pass-request' AND recipient != 'ada@example.com'"), 0);
}

#[test]
fn nobody_is_offered_a_pass_that_would_not_help_and_the_mail_has_a_cap() {
    let server = team("gate.rules = [{ host = 'wiki.test', path = '/admin', role = 'owner' }]", "");
    server.does("user set BOB --guest");
    let (bob, cat) = (server.cookie(BOB), server.cookie(CAT));
    let offers = |by, url| server.browse(url).by(by).send().expect(403).text.contains("/request");
    assert_eq!(
        [offers(&bob, WIKI), offers(&cat, "https://wiki.test/admin"), offers(&cat, VAULT)],
        [false, false, true]
    );
    for by in [&bob, &cat] {
        server.post_form(ASK, by, &[("reason", "x")]).expect(404);
    }

    let app = |number| {
        format!(
            "{{ id = 'a{number}', name = 'A', url = 'https://a{number}.test', passes = 'only', hidden = {} }}",
            number == 0
        )
    };
    server.configure(&format!("clients = []\napps = [{}]", Vec::from_iter((0..13).map(app)).join(",")));
    server.does("reload");
    assert!(!offers(&cat, "https://a0.test/"));
    let statuses =
        Vec::from_iter((0..13).map(|number| {
            server.post_form(&format!("/account/apps/a{number}/request"), &cat, &[("reason", "x")]).status
        }));
    assert_eq!(
        (statuses[0], server.count("pass_requests"), server.count("outbox WHERE topic = 'pass-request'")),
        (404, 12, 10)
    );
}

#[test]
fn a_client_with_passes_shows_the_page_with_a_way_back_but_never_in_silence() {
    let server = team("", "");
    let bob = server.cookie(BOB);
    let page = server.authorize(&bob, &[]).expect(403).text;
    assert!(
        page.contains(ASK)
            && page.contains("https://wiki.test/cb?x=1&amp;error=access_denied")
            && page.contains("state=a+b%26c")
    );
    let page = server.authorize(&bob, &[("response_mode", "form_post")]).expect(403).text;
    assert!(page.contains(r#"name="error" value="access_denied""#) && !page.contains("data-at-once"));
    assert_eq!(server.authorize(&bob, &[("prompt", "none")]).sent_back()["error"], "access_denied");
}
