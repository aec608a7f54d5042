//! Products from the config, on both engines, with an upstream on loopback.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Barrier};

use crate::support::{Credential, ENGINES, Request, Server, Site};

const LARGE: u64 = 200_000_000;
const WITHHELD: [&str; 6] = [
    "set-cookie",
    "access-control-allow-origin",
    "cdn-cache-control",
    "surrogate-control",
    "x-accel-expires",
    "expires",
];

struct Shop {
    server: Server,
    token: Credential,
    /// Passed by both sides between the two events of the stream.
    between_events: Arc<Barrier>,
}

impl Shop {
    fn on(engine: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoints = "endpoints = [{ method = 'GET', path = '/:what' }, { method = 'POST', path = '/:what' },
                                      { method = 'GET', path = '/secrets', permission = 'admin' }, { method = 'GET', path = '/secrets.txt' },
                                      { method = 'GET', path = '/open/:name' },
                                      { method = 'GET', path = '/:tenant/keys', permission = 'admin' }]";
        let upstream = listener.local_addr().unwrap();
        let server = Site::new(&format!(
            "server.engine = '{engine}'
             products = [{{ id = 'shop', upstream = 'http://{upstream}/base', {endpoints} }},
                         {{ id = 'hasty', upstream = 'http://{upstream}/base', timeout = '1s', {endpoints} }},
                         {{ id = 'down', upstream = 'http://127.0.0.1:1', {endpoints} }}]"
        ))
        .serve();
        let between_events = Arc::new(Barrier::new(2));
        let barrier = Arc::clone(&between_events);
        std::thread::spawn(move || {
            for (stream, barrier) in listener.incoming().flatten().zip(std::iter::repeat(barrier)) {
                std::thread::spawn(move || upstream_side(&stream, &barrier));
            }
        });
        server.add_user("ada@example.com", "member");
        Self { token: Credential::Bearer(server.create_token("ada@example.com", "write")), server, between_events }
    }

    fn get(&self, path: &str) -> Request {
        self.server.get(&format!("/.well-known/better{path}")).by(&self.token)
    }

    fn stream(&self, what: &str) -> impl BufRead + use<> {
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let request = agent.get(format!("http://{}/.well-known/better/shop/{what}", self.server.address));
        BufReader::new(
            request
                .header("authorization", format!("Bearer {}", self.token.secret()))
                .call()
                .unwrap()
                .into_body()
                .into_reader(),
        )
    }
}

/// Misbehaves as the path says, and otherwise echoes the head, the body's size and the peer.
fn upstream_side(mut stream: &TcpStream, between_events: &Barrier) -> io::Result<()> {
    const CHUNKED: &str = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\none\n\r\n";
    let mut reader = BufReader::new(stream);
    loop {
        let head: Vec<_> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).unwrap_or(0);
        let size = io::copy(&mut (&mut reader).take(length), &mut io::sink())?;
        match head.first().ok_or(io::ErrorKind::UnexpectedEof)?.split(' ').nth(1).unwrap() {
            "/base/slow" => {}
            "/base/dying" => return stream.write_all(CHUNKED.as_bytes()),
            "/base/moved" => {
                stream.write_all(b"HTTP/1.1 302 Found\r\nLocation: /base/x\r\nContent-Length: 0\r\n\r\n")?
            }
            "/base/events" => {
                stream.write_all(CHUNKED.as_bytes())?;
                between_events.wait();
                stream.write_all(b"4\r\ntwo\n\r\n0\r\n\r\n")?;
            }
            "/base/large" => {
                write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {LARGE}\r\n\r\n")?;
                io::copy(&mut io::repeat(b'x').take(LARGE), &mut stream)?;
            }
            _ => {
                let echo = format!("{}\nsize {size}\npeer {}", head.join("\n"), stream.peer_addr()?);
                let headers =
                    WITHHELD.map(|name| format!("{name}: 9\r\n")).concat() + "Cache-Control: public\r\nETag: 7";
                stream.write_all(
                    format!("HTTP/1.1 200 OK\r\n{headers}\r\nContent-Length: {}\r\n\r\n{echo}", echo.len()).as_bytes(),
                )?;
            }
        }
    }
}

#[test]
fn the_upstream_gets_identity_in_place_of_credentials_over_a_pooled_connection() {
    for shop in ENGINES.map(Shop::on) {
        let dropped = [
            "cookie",
            "remote-role",
            "remote_user",
            "postern-assertion",
            "x-http-method-override",
            "x-original-url",
            "x-hop",
        ];
        let request =
            dropped.iter().fold(shop.get("/shop/a%20b/?q=x%26y+z"), |request, name| request.header(name, "forged"));
        let reply = request.header("connection", "x-hop").header("accept", "text/csv").send().expect(200);
        for line in [
            "GET /base/a%20b/?q=x%26y+z HTTP/1.1",
            "remote-role: member",
            "remote-user: 1",
            "accept: text/csv",
            "postern-assertion: eyJ",
        ] {
            assert!(reply.text.contains(line), "{line} in {}", reply.text);
        }
        assert!(!reply.text.contains("forged") && !reply.text.contains(shop.token.secret()));
        assert_eq!(WITHHELD.map(|name| reply.header(name)), [None; 6]);
        assert_eq!(["cache-control", "etag"].map(|name| reply.header(name)), [Some("no-store"), Some("7")]);
        assert_eq!(shop.get("/shop/x").send().text.lines().last(), reply.text.lines().last());
        assert_eq!(shop.get("/shop/moved").send().expect(302).header("location"), Some("/base/x"));
    }
}

#[test]
fn a_parameter_can_neither_climb_nor_stand_in_for_a_stricter_endpoint() {
    let shop = Shop::on("hyper");
    for spelling in ["..", "%2e%2e", "%252e%252e", "..%2fx", "a%5cb", "..;", "a%00"] {
        shop.get(&format!("/shop/{spelling}")).send().expect_error(400, "Invalid path parameter");
    }
    for spelling in [
        "secrets",
        "%73ecrets",
        "/secrets/",
        "Secrets",
        "open/keys",
        "%2573ecrets",
        "secrets;x",
        "secrets%3Fx",
        "secrets.json",
        "secrets%20",
        "%C5%BFecrets",
    ] {
        shop.get(&format!("/shop/{spelling}")).send().expect_error(403, "Insufficient permissions");
    }
    for spelling in ["secrets2", "secrets.txt", "open/doors"] {
        shop.get(&format!("/shop/{spelling}")).send().expect(200);
    }
    shop.server.add_user("admin@example.com", "admin");
    let admin = shop.server.create_token("admin@example.com", "admin");
    shop.server.get("/.well-known/better/shop/Secrets").bearer(&admin).send().expect(200);
}

#[test]
fn a_body_may_have_ten_mebibytes_and_is_asked_for_only_after_authentication() {
    for shop in ENGINES.map(Shop::on) {
        let post = shop.server.post("/.well-known/better/shop/x").by(&shop.token).body(vec![b'x'; 10 << 20]);
        assert!(post.send().expect(200).text.contains("size 10485760"));
        for (token, length, status) in [("none", 10 << 20, "401"), (shop.token.secret(), (10 << 20) + 1, "413")] {
            let mut socket = TcpStream::connect(shop.server.address).unwrap();
            let headers =
                format!("Host: x\r\nAuthorization: Bearer {token}\r\nContent-Length: {length}\r\nExpect: 100-continue");
            write!(socket, "POST /.well-known/better/shop/x HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
            assert_eq!(&BufReader::new(socket).lines().next().unwrap().unwrap()[9..12], status);
        }
    }
}

#[test]
fn a_revocation_counts_even_while_the_body_is_on_its_way() {
    let bodies = [("Content-Length: 2", "{}"), ("Transfer-Encoding: chunked", "0\r\n\r\n")];
    for (engine, (framing, body)) in ENGINES.into_iter().flat_map(|engine| bodies.map(|body| (engine, body))) {
        let shop = Shop::on(engine);
        let mut socket = TcpStream::connect(shop.server.address).unwrap();
        let token = shop.token.secret();
        let headers = format!("Host: x\r\nAuthorization: Bearer {token}\r\n{framing}\r\nExpect: 100-continue");
        write!(socket, "POST /.well-known/better/shop/x HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        let lines = BufReader::new(socket.try_clone().unwrap()).lines().map(Result::unwrap);
        let mut statuses = lines.filter_map(|line| Some(line.strip_prefix("HTTP/1.1 ")?[..3].to_owned()));
        assert_eq!(statuses.next().unwrap(), "100");
        shop.server.ok(&["user", "disable", "ada@example.com"]);
        socket.write_all(body.as_bytes()).unwrap();
        assert_eq!(statuses.next().unwrap(), "401");
    }
}

#[test]
fn an_upstream_that_is_down_slow_or_dying_gives_a_clear_error() {
    for shop in ENGINES.map(Shop::on) {
        shop.get("/down/x").send().expect_code(502, "UPSTREAM_UNAVAILABLE");
        shop.get("/hasty/slow").send().expect_code(504, "UPSTREAM_TIMEOUT");
        assert!(shop.get("/shop/dying").try_send().is_err());
        assert!(shop.server.log().contains("event=upstream_broke_off"));
        shop.get("/shop/x").send().expect(200);
    }
}

#[test]
fn events_arrive_one_by_one_and_a_waiting_stream_holds_up_nothing() {
    for shop in ENGINES.map(Shop::on) {
        let mut events = shop.stream("events").lines().map(Result::unwrap);
        assert_eq!(events.next().unwrap(), "one");
        shop.get("/shop/x").send().expect(200);
        shop.between_events.wait();
        assert_eq!(events.collect::<Vec<_>>(), ["two"]);
    }
}

#[test]
fn two_hundred_megabytes_pass_through_in_bounded_memory() {
    for shop in ENGINES.map(Shop::on) {
        shop.get("/shop/x").send().expect(200);
        let before = shop.server.peak_memory_kb();
        assert_eq!(io::copy(&mut shop.stream("large"), &mut io::sink()).unwrap(), LARGE);
        assert!(shop.server.peak_memory_kb() - before < 5000);
    }
}
