//! Nobody takes the room of another: not strangers, streams, a stuck log or a stop.

use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit, setrlimit};

use crate::app::{OK, Proxy, WEBSOCKET};
use crate::proxy_upstreams::PUBLIC;
use crate::socket::{BODY, HEALTH, INIT, Socket, assert_next_client_is_served};
use crate::support::{ENGINES, Server, Site, eventually};

const CLOSING: &str = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

#[test]
fn strangers_and_streams_that_have_filled_their_rooms_leave_users_theirs() {
    let proxy = Proxy::start("server.max_connections = 64", PUBLIC);
    let unfinished = || Socket::sending(&proxy, "POST /hook HTTP/1.1\r\nHost: wiki.test\r\nContent-Length: 9\r\n\r\nx");
    let _strangers = [(); 3].map(|()| (unfinished(), proxy.accept()));
    assert_eq!(unfinished().status(), 503);
    let _streams = [(); 10].map(|()| proxy.websocket(&format!("Authorization: Bearer {}", proxy.token)));
    assert_eq!(proxy.ask("GET /ws", &format!("{WEBSOCKET}\r\n")).status(), 503);

    for path in ["/", "/hook"] {
        let mut client = proxy.ask(&format!("GET {path}"), "\r\n");
        proxy.accept().0.send(CLOSING);
        assert_eq!(client.status(), 200);
    }
    let mut events = proxy.ask("GET /events", "\r\n");
    proxy.accept().0.send("HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n\r\n");
    assert_eq!(events.status(), 503);
    assert_next_client_is_served(&proxy);
}

#[test]
fn a_flood_of_connections_does_not_cut_a_users_paused_download() {
    const SIZE: usize = 30_000_000;
    let proxy = Proxy::start("server.max_connections = 8", "");
    let (mut client, mut app) = (proxy.ask("GET /", "\r\n"), proxy.accept().0);
    std::thread::scope(|scope| {
        scope.spawn(|| app.send(format!("HTTP/1.1 200 OK\r\ncontent-length: {SIZE}\r\n\r\n{}", "x".repeat(SIZE))));
        // Longer than one try at a write.
        std::thread::sleep(Duration::from_millis(2500));
        let _flood = [(); 20].map(|()| Socket::sending(&proxy, ""));
        assert_next_client_is_served(&proxy);
        assert_eq!(client.status(), 200);
    });
}

#[test]
fn strangers_large_requests_take_turns_in_bounded_memory() {
    setrlimit(Resource::Nofile, Rlimit { current: getrlimit(Resource::Nofile).maximum, ..getrlimit(Resource::Nofile) })
        .ok();
    let server = Site::new("").serve();
    let large = format!("{INIT}Pad: {}\r\nContent-Length: 65536\r\n\r\n{}", "x".repeat(60_000), " ".repeat(4000));
    let before = server.peak_memory_kb();
    let _held: Vec<_> = (0..300).map(|_| Socket::sending(&server, &large)).collect();
    assert_next_client_is_served(&server);
    // Until then, enough of them may still be on their way to push a later one out.
    eventually("most to be cut", || (large_requests_cut(&server) >= 200).then_some(()));
    let whole = format!("{INIT}Content-Length: 60000\r\n\r\n{BODY}{}", " ".repeat(60_000 - BODY.len()));
    assert_eq!(Socket::sending(&server, whole).status(), 200);
    assert!(server.peak_memory_kb() - before < 50_000, "{before} kB, then {}", server.peak_memory_kb());
}

#[test]
fn the_time_that_a_large_request_waits_does_not_come_out_of_its_turn() {
    let server = Site::new("").serve();
    let began = Instant::now();
    let _held = [(); 96].map(|()| Socket::sending(&server, format!("{INIT}Pad: {}", "x".repeat(20_000))));
    eventually("one that waited to be cut", || (large_requests_cut(&server) > 32).then_some(()));
    // A second for the first 32, and then its own.
    assert!(began.elapsed() >= Duration::from_secs(2), "{:?}", began.elapsed());
}

fn large_requests_cut(server: &Server) -> usize {
    server.log().matches("too many large requests").count()
}

#[test]
fn with_no_thread_to_be_had_the_newest_gets_503_and_the_server_recovers() {
    let server = Site::new("").serve();
    let mut first = Socket::sending(&server, HEALTH);
    assert_eq!(first.status(), 200);
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let kb: u64 = status.split_once("VmSize:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
    let limit =
        |current| prlimit(Pid::from_raw(server.pid().cast_signed()), Resource::As, Rlimit { current, maximum: None });
    // Less than one more stack.
    limit(Some((kb + 1500) * 1024)).unwrap();
    let mut held = Vec::new();
    eventually("a 503", || {
        held.push(Socket::sending(&server, HEALTH));
        (held.last_mut().unwrap().status() == 503).then_some(())
    });
    limit(None).unwrap();
    assert_next_client_is_served(&server);
    assert!(server.log().contains("cannot start a thread"));
}

#[test]
fn a_log_that_nobody_reads_loses_lines_and_holds_up_no_request() {
    let site = Site::new("");
    site.add_user("ada@example.com", "owner");
    let token = site.create_token("ada@example.com", "admin");
    let mut process = site.command(&["serve"]).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = log.find_map(|line| Some(line.split_once("listening on http://")?.1.to_owned())).unwrap();
    let stream = std::net::TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut socket = Socket(BufReader::new(stream));
    let refused = format!(
        "GET /gate/v2/nginx HTTP/1.1\r\nHost: x\r\nX-Original-Proto: http\r\nX-Original-Host: x\r\nX-Original-Method: GET\r\nX-Original-Uri: /{}\r\n\r\n",
        "x".repeat(200)
    );
    let all_answered = (0..4500).all(|_| socket.send(&refused) && socket.status() == 403);
    socket.send(format!("GET /metrics HTTP/1.0\r\nAuthorization: Bearer {token}\r\n\r\n"));
    let mut metrics = String::new();
    socket.0.read_to_string(&mut metrics).ok();
    let has_dropped = metrics.contains("\npostern_log_dropped_total ") && !metrics.contains("log_dropped_total 0");
    let says_so = has_dropped && log.any(|line| line.contains("event=log_dropped count="));
    process.kill().and_then(|()| process.wait()).unwrap();
    assert_eq!((all_answered, has_dropped, says_so), (true, true, true));
}

#[test]
fn while_an_old_request_finishes_new_ones_are_answered_and_the_health_check_fails() {
    for engine in ENGINES {
        let server = Site::new(&format!("server.engine = '{engine}'")).serve();
        let mut old =
            Socket::sending(&server, format!("{INIT}Content-Length: {}\r\nExpect: 100-continue\r\n\r\n", BODY.len()));
        assert_eq!(old.status(), 100);
        server.signal(Signal::TERM);
        eventually("the stop to begin", || server.log().contains("stopping").then_some(()));
        assert_eq!(["/account/login", "/healthz"].map(|path| server.get(path).send().status), [200, 503]);
        old.send(BODY);
        assert_eq!((old.status(), server.wait().0.code()), (200, Some(0)));
    }
}

#[test]
fn a_socket_that_opens_during_a_stop_works_and_does_not_hold_it_up() {
    let proxy = Proxy::start("", "");
    let (mut poll, mut app) = (proxy.ask("GET /poll", "\r\n"), proxy.accept().0);
    proxy.signal(Signal::TERM);
    eventually("the stop to begin", || proxy.log().contains("stopping").then_some(()));
    let (mut socket, mut at_app) = proxy.websocket(&format!("Authorization: Bearer {}", proxy.token));
    socket.send("hello");
    at_app.expect("hello");
    app.send(OK);
    assert_eq!((poll.status(), socket.rest().as_str()), (200, ""));
    let (status, site) = proxy.server.wait();
    assert!(
        status.success()
            && std::fs::read_to_string(site.path("log")).unwrap().contains("cause=\"the server is stopping\"")
    );
}

#[test]
fn requests_that_come_during_a_stop_finish_and_do_not_draw_it_out() {
    let proxy = Proxy::start("", "");
    let open = || (proxy.ask("GET /", "\r\n"), proxy.accept().0);
    let (mut old, mut old_app) = open();
    proxy.signal(Signal::TERM);
    eventually("the stop to begin", || proxy.log().contains("stopping").then_some(()));
    let ((mut late, mut late_app), (mut poll, _never_answered)) = (open(), open());
    old_app.send(CLOSING);
    assert_eq!((old.status(), old.rest().as_str()), (200, ""));
    late_app.send(CLOSING);
    assert_eq!((late.status(), poll.rest().as_str(), proxy.server.wait().0.code()), (200, "", Some(0)));
}
