//! Postern as an app's proxy: unusual upstreams, upgrades, networks, and what the RFCs ask of a gateway.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixListener;
use std::thread::scope;

use crate::app::{ADA, Head, OK, Proxy, SWITCHED, WEBSOCKET};
use crate::pki::{self_signed, serving};
use crate::socket::Socket;
use crate::support::{Credential, Site};

pub const PUBLIC: &str = "[[gate.rules]]\nhost = 'wiki.test'\npath = '/hook'\npublic = true";
const TCP: &str = "Connection: Upgrade\r\nUpgrade: TCP\r\n";

fn raw_head(socket: &mut Socket) -> Vec<String> {
    (&mut socket.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect()
}

#[test]
fn names_keep_their_case_both_ways_and_the_app_is_told_of_the_gateway() {
    let proxy = Proxy::start("", "");
    let mut client = proxy.ask("GET /ws", &format!("{WEBSOCKET}x-ODD: 1\r\nVia: 1.1 edge\r\n\r\n"));
    let mut app = Socket(BufReader::new(proxy.accept_stream()));
    let seen = raw_head(&mut app);
    for line in ["Sec-WebSocket-Key: k", "x-ODD: 1", "Via: 1.1 edge"] {
        assert!(seen.contains(&line.into()), "{line} in {seen:?}");
    }
    assert!(seen.iter().any(|line| line.eq_ignore_ascii_case("via: 1.1 postern")), "{seen:?}");
    app.send(SWITCHED.replace("\r\n\r\n", "\r\nSec-WebSocket-Accept: a\r\nX-Spaced : b\r\n\r\n"));
    let answer = raw_head(&mut client);
    assert!(
        ["Sec-WebSocket-Accept: a", "X-Spaced: b"].iter().all(|line| answer.contains(&line.to_string())),
        "{answer:?}"
    );

    let mut client = proxy.ask("GET /", "\r\n");
    proxy.accept().0.send(
        "HTTP/1.1 426 Upgrade Required\r\nconnection: upgrade\r\nupgrade: websocket\r\ncontent-length: 0\r\n\r\n",
    );
    assert_eq!(client.head().all("upgrade"), ["websocket"]);
}

#[test]
fn a_connection_that_carried_a_strangers_body_is_not_used_again() {
    let proxy = Proxy::start("", PUBLIC);
    let mut client = Socket::sending(&proxy, "POST /hook HTTP/1.1\r\nHost: wiki.test\r\nContent-Length: 4\r\n\r\nbody");
    let (mut app, head) = proxy.accept();
    app.send(OK);
    assert_eq!((client.status(), head.all("connection"), app.rest().as_str()), (200, vec!["close"], "body"));
}

#[test]
fn an_idle_connection_to_an_app_is_closed_with_no_further_request() {
    let proxy = Proxy::start("", "");
    let (mut client, mut app) = (proxy.ask("GET /", "\r\n"), proxy.accept().0);
    app.send(OK);
    assert_eq!((client.status(), app.rest().as_str()), (200, ""));
}

#[test]
fn all_that_an_app_sent_before_closing_arrives_while_the_client_still_sends() {
    let proxy = Proxy::start("", "");
    let (mut client, mut app) = proxy.websocket(&format!("Authorization: Bearer {}", proxy.token));
    let (large, mut received) = ("x".repeat(1_000_000), 0);
    scope(|scope| {
        scope.spawn(|| {
            app.send(&large);
            app.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
        });
        while let length @ 1.. = client.0.read(&mut [0; 16384]).unwrap() {
            received += length;
            assert!(client.send("ping"));
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
    });
    assert_eq!(received, large.len());
}

#[test]
fn a_listed_upgrade_is_tunnelled_for_writers_from_the_apps_own_origin_and_any_other_is_logged() {
    let proxy = Proxy::start("", "upgrades = ['tcp']");
    let mut client = proxy.ask("POST /attach", &format!("{TCP}Content-Length: 2\r\n\r\n{{}}"));
    let (mut app, head) = proxy.accept();
    assert_eq!([head.all("upgrade"), head.all("connection")], [["TCP"], ["upgrade"]]);
    app.expect("{}");
    app.send(SWITCHED.replace("websocket", "tcp") + "hello");
    assert_eq!(client.status(), 101);
    client.expect("hello");
    client.send("back");
    app.expect("back");

    let Credential::Cookie(cookie) = proxy.cookie(ADA) else { panic!() };
    let reader = format!("Authorization: Bearer {}", proxy.create_token(ADA, "read"));
    for by in [reader, format!("Cookie: {cookie}\r\nOrigin: https://evil.test")] {
        let request = format!("GET / HTTP/1.1\r\nHost: wiki.test\r\n{by}\r\n{TCP}\r\n");
        assert_eq!(Socket::sending(&proxy, request).status(), 403, "{by}");
    }
    for other in ["h2c", "tcp, h2c"] {
        let _client = proxy.ask("GET /", &format!("Connection: Upgrade\r\nUpgrade: {other}\r\n\r\n"));
        assert!(proxy.accept().1.all("upgrade").is_empty());
        assert!(proxy.log().contains(&format!("host=wiki.test protocol={other:?}")));
    }
}

#[test]
fn an_upstream_can_be_a_unix_socket() {
    let proxy = Proxy::start("", "");
    let (path, file) = (proxy.path("app.sock"), proxy.path("postern.toml"));
    let config = std::fs::read_to_string(&file).unwrap();
    let tcp = format!("http://{}", proxy.app.local_addr().unwrap());
    std::fs::write(file, config.replace(&tcp, &format!("unix:{}", path.display()))).unwrap();
    proxy.ok(&["reload"]);
    assert_eq!(proxy.ask("GET /", "\r\n").status(), 502);
    assert!(proxy.log().contains("app.sock: cannot connect"), "{}", proxy.log());

    let listener = UnixListener::bind(path).unwrap();
    let mut client = proxy.ask("GET /page", "\r\n");
    let mut app = BufReader::new(listener.accept().unwrap().0);
    let head = Head::read(&mut app);
    app.get_mut().write_all(OK.as_bytes()).unwrap();
    assert_eq!((client.status(), head.all("host"), head.all("remote-email")), (200, vec!["wiki.test"], vec![ADA]));
}

#[test]
fn upstream_cert_trusts_that_certificate_with_its_key_and_nothing_else() {
    let (device, other) = (self_signed("made-up.invalid", 2001), self_signed("127.0.0.1", 2999));
    let status = |proxy: &Proxy, certificate, key| {
        let mut client = proxy.ask("GET /", "\r\n");
        let tls = rustls::ServerConnection::new(serving(certificate, key)).unwrap();
        let mut app = rustls::StreamOwned::new(tls, proxy.accept_stream());
        if app.read(&mut [0; 4096]).is_ok() {
            app.write_all(b"HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n").unwrap();
        }
        client.status()
    };
    let site = Site::new("");
    site.write("device.pem", device.0.pem());
    site.write("other.pem", other.0.pem());
    let pinned = Proxy::on(site, "https", "ca_file = 'other.pem'", "upstream_cert = 'device.pem'");
    let tries = [(&device.0, &device.1), (&device.0, &other.1), (&other.0, &other.1)];
    assert_eq!(tries.map(|(certificate, key)| status(&pinned, certificate, key)), [204, 502, 502]);
    let log = pinned.log();
    assert!(log.contains("shows another certificate") && !log.contains("upstream_cert"), "{log}");
    assert!(log.contains("RSA key needs 2048 bits"), "{log}");

    let unpinned = Proxy::on(Site::new(""), "https", "", "");
    assert_eq!(status(&unpinned, &other.0, &other.1), 502);
    assert!(unpinned.log().contains("upstream_cert") && !unpinned.log().contains("OtherError"), "{}", unpinned.log());
}

#[test]
fn networks_keep_everyone_else_out_with_no_sign_in_also_on_public_paths() {
    let elsewhere = "[[gate.rules]]\nhost = 'wiki.test'\npath = '/partner'\npublic = true\nnetworks = ['203.0.113.9', '10.9.0.0/16']";
    let proxy = Proxy::start("", &format!("networks = ['10.0.0.0/8', '127.0.0.1']\n{PUBLIC}\n{elsewhere}"));
    let from = |path: &str, client: &str| {
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: wiki.test\r\nAccept: text/html\r\nX-Forwarded-For: {client}\r\n\r\n");
        Socket::sending(&proxy, request)
    };
    let refused = [
        ("/", "192.0.2.1"),
        ("/hook", "192.0.2.1"),
        ("/hook", "unknown"),
        ("/hook", "10.0.0.1, 192.0.2.1"),
        ("/partner", "10.0.0.1"),
        ("/partner", "203.0.113.9"),
    ];
    assert_eq!(refused.map(|(path, client)| from(path, client).status()), [403; 6]);
    assert_eq!(proxy.ask("GET /", "X-Forwarded-For: 192.0.2.1\r\n\r\n").status(), 403);
    assert_eq!((from("/", "10.0.0.1").status(), proxy.was_never_asked()), (302, true));
    for (path, client) in [("/hook", "::ffff:10.0.0.1"), ("/partner", "10.9.0.1")] {
        let _client = from(path, client);
        assert_eq!(proxy.accept().1.0[0], format!("GET {path} HTTP/1.1"));
    }

    let asked =
        "X-Original-Proto: https\r\nX-Original-Host: wiki.test\r\nX-Original-Uri: /hook\r\nX-Original-Method: GET";
    let by_nginx = |more: &str| {
        Socket::sending(&proxy, format!("GET /gate/v2/nginx HTTP/1.1\r\nHost: x\r\n{asked}\r\n{more}\r\n")).status()
    };
    assert_eq!(["X-Forwarded-For: 10.0.0.1\r\n", ""].map(by_nginx), [200, 403]);
    let explain = |from| proxy.ok(&["gate", "explain", "https://wiki.test/hook", "--from", from]);
    assert!(explain("10.0.0.1").contains("yes (200)") && explain("192.0.2.1").contains("no (403), because 192.0.2.1"));
}

#[test]
fn keys_that_could_not_work_are_refused_with_their_cause() {
    for (keys, cause) in [
        ("upstream = 'http://127.0.0.1:1'\nupgrades = ['H2C']", "past every rule"),
        ("upstream = 'http://127.0.0.1:1'\nupgrades = ['h2c-14']", "past every rule"),
        ("upstream = 'http://127.0.0.1:1'\nupgrades = ['HTTP/2.0']", "past every rule"),
        ("upstream = 'http://127.0.0.1:1'\nupgrades = ['TLS/1.2']", "past every rule"),
        ("upstream = 'http://127.0.0.1:1'\nupgrades = ['tcp h2c']", "not the name of one protocol"),
        ("upstream = 'http://127.0.0.1:1'\nupstream_cert = 'x.pem'", "needs an https upstream"),
        ("upstream = 'unix:app.sock'", "with a whole path"),
        ("upgrades = ['tcp']", "there is none"),
        ("networks = []", "nobody could pass"),
        ("networks = ['office']", "not an IP address"),
    ] {
        Site::new(&format!("[[apps]]\nname = 'Wiki'\nurl = 'https://wiki.test'\n{keys}"))
            .run(&["check"])
            .expect_failure(78, cause);
    }
}

#[test]
fn half_a_request_that_comes_while_an_app_is_answering_is_not_lost() {
    let proxy = Proxy::start("", "");
    let (mut client, mut app) = (proxy.ask("GET /first", "\r\n"), proxy.accept().0);
    let second = proxy.request("GET /second", "X-Note: GET /third HTTP/1.1\r\n\r\n");
    let (start, rest) = second.split_at(second.find("GET /third").unwrap());
    client.send(start);
    std::thread::sleep(std::time::Duration::from_millis(50));
    app.send(OK);
    assert_eq!(client.status(), 200);
    client.send(rest);
    assert_eq!(app.head().0[0], "GET /second HTTP/1.1");
}

#[test]
fn a_tunnel_whose_client_is_gone_ends_although_the_app_goes_on_sending() {
    let proxy = Proxy::start("", "");
    let (client, mut app) = proxy.websocket(&format!("Authorization: Bearer {}", proxy.token));
    drop(client);
    assert!((0..1000).any(|_| !app.send([0; 100_000])));
}

#[test]
fn a_mapped_header_is_posterns_word_alone_even_where_it_is_empty() {
    let fields = "user_fields.team.type = 'string'";
    let proxy = Proxy::start(
        &format!("{fields}\n{PUBLIC}"),
        "headers = { X-Team = 'field:team', Remote-User = 'email', X-Groups = 'groups' }",
    );
    let forged = "X-Team: forged\r\nX_Team: forged\r\nConnection: X-Team, close\r\n\r\n";
    let told = |request: String| {
        let _client = Socket::sending(&proxy, request);
        let head = proxy.accept().1;
        ["x-team", "x_team", "remote-user", "x-groups"].map(|name| head.all(name).join(";"))
    };
    assert_eq!(told(proxy.request("GET /", forged)), ["", "", ADA, "role:admin"]);
    assert_eq!(told("GET /hook HTTP/1.1\r\nHost: wiki.test\r\nX-Team: forged\r\n\r\n".into()), ["", "", "-", ""]);
    proxy.ok(&["user", "set", ADA, "--field", "team=red"]);
    assert_eq!(told(proxy.request("GET /", forged))[0], "red");

    let token = proxy.ok(&["token", "create", "--user", ADA, "--name", "t", "--app", "wiki.test"]);
    let (mut client, _app) = proxy.websocket(&format!("Authorization: Bearer {token}"));
    proxy.ok(&["user", "set", ADA, "--field", "team=blue"]);
    assert_eq!(client.rest(), "");
}
