//! Postern as an app's proxy: bodies that stream, WebSockets, and what ends them.

use std::io::{self, BufReader, Read, Write};
use std::thread::scope;

use rustix::process::Signal;

use crate::app::{ADA, Head, OK, Proxy, SWITCHED, WEBSOCKET};
use crate::pki::{Authority, serving};
use crate::socket::Socket;
use crate::support::{Credential, Site};

const EVENTS: &str = "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n";

#[test]
fn both_bodies_flow_piece_by_piece_and_at_once() {
    let proxy = Proxy::start("", "");
    let mut client = proxy.ask("POST /", "Transfer-Encoding: chunked\r\n\r\n");
    let mut app = proxy.accept().0;
    app.send(EVENTS);
    assert_eq!(client.status(), 200);
    for piece in ["3\r\none\r\n", "3\r\ntwo\r\n", "0\r\n\r\n"] {
        client.send(piece);
        app.expect(piece);
        app.send(piece);
        client.expect(piece);
    }
}

#[test]
fn a_body_is_asked_for_only_once_the_gate_has_passed_it_and_an_early_refusal_arrives() {
    let proxy = Proxy::start("", "");
    let waiting = "Expect: 100-continue\r\nContent-Length: 5\r\n\r\n";
    assert_eq!(Socket::sending(&proxy, format!("PUT / HTTP/1.1\r\nHost: wiki.test\r\n{waiting}")).status(), 401);
    let mut client = proxy.ask("PUT /", waiting);
    let (mut app, head) = proxy.accept();
    assert_eq!((client.status(), head.all("content-length"), head.all("expect")), (100, vec!["5"], vec![]));
    client.send("hello");
    app.expect("hello");
    app.send(OK);
    assert_eq!(client.status(), 200);

    let proxy = Proxy::start("", "");
    let mut client = proxy.ask("PUT /", "Content-Length: 1000000000\r\n\r\nthe start");
    proxy.accept().0.send("HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n");
    assert_eq!((client.status(), client.rest().as_str()), (413, ""));
}

#[test]
fn an_answer_that_breaks_off_cannot_pass_for_a_whole_one() {
    let proxy = Proxy::start("", "");
    let mut client = proxy.ask("GET /", "\r\n");
    let mut app = proxy.accept().0;
    app.send(format!("{EVENTS}3\r\none\r\n"));
    assert_eq!(client.status(), 200);
    client.expect("3\r\none\r\n");
    drop(app);
    assert_eq!(client.rest(), "");
    assert!(proxy.log().contains("event=stream_cut"));

    let mut client = Socket::sending(&proxy, proxy.request("GET /", "\r\n").replace("HTTP/1.1", "HTTP/1.0"));
    let mut app = proxy.accept().0;
    app.send(EVENTS);
    assert_eq!(client.status(), 200);
    drop(app);
    assert_eq!(client.0.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::ConnectionReset);
}

#[test]
fn a_hundred_megabytes_are_echoed_over_tls_in_bounded_memory() {
    const SIZE: u64 = 100_000_000;
    let (site, authority) = (Site::new(""), Authority::new());
    site.write("ca.pem", authority.pem());
    let proxy = Proxy::on(site, "https", "ca_file = 'ca.pem'", "");
    let (certificate, key) = authority.issue("127.0.0.1");
    let mut client = proxy.ask("POST /", &format!("Content-Length: {SIZE}\r\n\r\n"));
    let (mut upload, before) = (client.0.get_ref().try_clone().unwrap(), proxy.peak_memory_kb());
    scope(|scope| {
        scope.spawn(|| io::copy(&mut io::repeat(7).take(SIZE), &mut upload).unwrap());
        scope.spawn(|| {
            let tls = rustls::ServerConnection::new(serving(&certificate, &key)).unwrap();
            let mut app = BufReader::new(rustls::StreamOwned::new(tls, proxy.accept_stream()));
            Head::read(&mut app);
            write!(app.get_mut(), "HTTP/1.1 200 OK\r\ncontent-length: {SIZE}\r\n\r\n").unwrap();
            let (mut piece, mut left) = (vec![0; 65536], SIZE);
            while left > 0 {
                let length = app.read(&mut piece).unwrap();
                assert_ne!(length, 0);
                app.get_mut().write_all(&piece[..length]).unwrap();
                left -= length as u64;
            }
            app.get_mut().flush().unwrap();
        });
        assert_eq!(client.head().all("content-length"), [SIZE.to_string()]);
        assert_eq!(io::copy(&mut (&mut client.0).take(SIZE), &mut io::sink()).unwrap(), SIZE);
    });
    assert!(proxy.peak_memory_kb() < before + 15_000, "{before} kB, then {}", proxy.peak_memory_kb());
}

#[test]
fn a_websocket_carries_both_ways_from_its_first_byte_until_either_side_closes() {
    let proxy = Proxy::start("", "");
    let mut client = proxy.ask("GET /ws", &format!("{WEBSOCKET}\r\nearly"));
    let (mut app, head) = proxy.accept();
    assert_eq!(
        [head.all("upgrade"), head.all("connection"), head.all("sec-websocket-key")],
        [["websocket"], ["upgrade"], ["k"]]
    );
    app.send(format!("{SWITCHED}hello"));
    assert_eq!(client.head().all("upgrade"), ["websocket"]);
    client.expect("hello");
    app.expect("early");
    let large = "x".repeat(5_000_000);
    scope(|scope| {
        scope.spawn(|| client.send(&large));
        app.expect(&large);
    });
    app.send("bye");
    drop(app);
    assert_eq!(client.rest(), "bye");

    let (client, mut app) = proxy.websocket(&format!("Authorization: Bearer {}", proxy.token));
    drop(client);
    assert_eq!(app.rest(), "");

    // What follows a refused upgrade is a request, and meets the gate.
    let mut client = proxy.ask("GET /ws", &format!("{WEBSOCKET}\r\nGET /next HTTP/1.1\r\nHost: wiki.test\r\n\r\n"));
    let mut app = proxy.accept().0;
    app.send(OK);
    assert_eq!((client.status(), client.status(), app.rest().as_str()), (200, 401, ""));
}

#[test]
fn whatever_is_open_closes_when_its_credential_ends_or_its_user_is_demoted() {
    let proxy = Proxy::start("", "");
    let by_cookie = |email: &str, role: &str| {
        proxy.add_user(email, role);
        let Credential::Cookie(cookie) = proxy.cookie(email) else { panic!() };
        proxy.websocket(&format!("Cookie: {cookie}\r\nOrigin: https://wiki.test"))
    };
    let (mut bystander, mut bystanders_app) = by_cookie("bob@example.com", "member");
    let mut open = vec![by_cookie("cy@example.com", "member"), by_cookie("di@example.com", "admin")];
    for (line, rest, answer) in
        [("GET /events", "\r\n", EVENTS), ("PUT /upload", "Content-Length: 9\r\n\r\n", ""), ("GET /poll", "\r\n", "")]
    {
        open.push((proxy.ask(line, rest), proxy.accept().0));
        open.last_mut().unwrap().1.send(answer);
    }
    proxy.ok(&["session", "revoke", "--user", "cy@example.com"]);
    proxy.ok(&["user", "set", "di@example.com", "--role", "member"]);
    proxy.add_user("eve@example.com", "member");
    open.push(proxy.websocket(&format!("Authorization: Bearer {}", proxy.create_token("eve@example.com", "read"))));
    proxy.ok(&["user", "set", "eve@example.com", "--email", "eva@example.com"]);
    proxy.ok(&["user", "disable", ADA]);
    for (_, app) in &mut open {
        assert_eq!(app.rest(), "");
    }
    assert_eq!([open[0].0.rest(), open[1].0.rest()], ["", ""]);
    assert_eq!([open[3].0.status(), open[4].0.status()], [401, 401]);
    bystander.send("still here");
    bystanders_app.expect("still here");
}

#[test]
fn a_stop_closes_what_is_endless_and_finishes_the_rest() {
    let proxy = Proxy::start("", "");
    let (mut socket, _app) = proxy.websocket(&format!("Authorization: Bearer {}", proxy.token));
    let (mut client, mut app) = (proxy.ask("GET /", "\r\n"), proxy.accept().0);
    proxy.signal(Signal::TERM);
    assert_eq!(socket.rest(), "");
    app.send(OK);
    assert_eq!((client.status(), proxy.server.wait().0.code()), (200, Some(0)));
}
