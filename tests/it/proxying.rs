//! The reverse proxy: routes, headers, bodies and upstreams.

use std::{
    io::Read,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::support::{
    application::{Application, HELLO},
    *,
};

fn head(login: &mut Login, line: &str, headers: &str) -> String {
    format!(
        "{line} HTTP/1.1\r\nHost: {XCAP}\r\n{}{headers}\r\n",
        login.line(line, "")
    )
}

#[test]
fn the_longest_prefix_of_whole_decoded_segments_wins() {
    let inner = Application::hello();
    let lab = Lab::new().another_app(&format!("path = '/a/b'\nupstream = '{}'", inner.url()));
    let lab = lab
        .another_app("path = '/secure'\ntls_only = true")
        .another_app(&format!("host = '{OTHER}'\npath = '/x'"))
        .start();
    let (mut wire, mut login) = lab.session();
    let targets = [
        "/a/b",
        "//a//b/c?d",
        "/%61/b",
        "/a/bc",
        "/a",
        "/a%2Fb",
        "/a;x/b",
        "/a/./b",
        "/a%zz",
        "/secure",
    ];
    assert_eq!(
        targets.map(|target| login.get(&mut wire, target).status()),
        [200, 200, 200, 200, 200, 400, 400, 400, 400, 421]
    );
    assert_eq!(
        inner
            .seen()
            .iter()
            .map(|seen| seen.word(1))
            .collect::<Vec<_>>(),
        targets[..3]
    );
    assert_eq!(
        [OTHER, "nowhere"].map(|host| wire.ask("GET /", host, "", "").status()),
        [404, 421]
    );
    assert_eq!(
        wire.ask(&format!("GET http://{OTHER}/x"), XCAP, "", "")
            .status(),
        400
    );
}

#[test]
fn hop_by_hop_headers_and_trailers_do_not_cross() {
    let reply = "HTTP/1.1 200 OK\r\nConnection: X-Hop\r\nX-Hop: hop\r\nKeep-Alive: hop\r\nAuthentication-Info: hop\r\n\
                 Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Late: hop\r\n\r\n";
    let lab = Lab::before(Application::replying(|_| reply.into())).start();
    let (mut wire, mut login) = lab.session();
    let headers = format!(
        "Connection: X-Hop\r\nX-Hop: hop\r\nTE: trailers\r\nUpgrade: hop\r\nTrailer: {ASSERTED}\r\nTransfer-Encoding: chunked\r\n"
    );
    wire.write(head(&mut login, "POST /", &headers))
        .write(format!("3\r\nabc\r\n0\r\n{ASSERTED}: hop\r\n\r\n"));
    let reply = wire.read().unwrap();
    let seen = lab.application.last();
    assert_eq!(
        (
            seen.text(),
            reply.text(),
            reply.head.matches("Set-Cookie").count()
        ),
        ("abc", "hi", 2)
    );
    assert!(
        !seen.head.contains("hop") && !seen.head.contains(ASSERTED) && !reply.head.contains("hop"),
        "{seen:?} {reply:?}"
    );
}

#[test]
fn forwarded_headers_are_ours_unless_the_peer_is_listed() {
    for (listed, prefix) in [("192.0.2.0/24", ""), ("127.0.0.0/8", "198.51.100.7, ")] {
        let lab = Lab::new()
            .with(&format!("proxy.forwarded_from = ['{listed}']"))
            .app("assert = 'impi'")
            .start();
        let (mut wire, mut login) = lab.session();
        login.ask(
            &mut wire,
            "GET /",
            "X-Forwarded-For: 198.51.100.7\r\nX-Forwarded-Proto: https\r\n",
            "",
        );
        let seen = lab.application.last();
        assert_eq!(
            seen.header("X-Forwarded-For"),
            Some(&*format!("{prefix}127.0.0.1"))
        );
        assert_eq!(
            seen.header("X-Forwarded-Proto"),
            Some(if prefix.is_empty() { "http" } else { "https" })
        );
        assert_eq!(
            seen.header("Forwarded"),
            Some(&*format!("for=127.0.0.1;host=\"{XCAP}\";proto=http"))
        );
    }
}

#[test]
fn the_proxy_protocol_is_taken_from_listed_balancers_alone() {
    let lab = Lab::new()
        .with("proxy.proxy_protocol_from = ['127.0.0.1']")
        .app("assert = 'impi'")
        .start();
    let run = lab.bootstrap();
    let text = b"PROXY TCP6 2001:db8::1 ::1 1 2\r\n";
    let binary = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x09\x7f\0\0\x01\0\x01\0\x02";
    for (header, client) in [
        (&text[..], "2001:db8::1"),
        (binary, "192.0.2.9"),
        (b"PROXY UNKNOWN\r\n", "127.0.0.1"),
    ] {
        let mut wire = lab.http();
        assert_eq!(
            run.sign_in(wire.write(header)).get(&mut wire, "/").status(),
            200
        );
        assert_eq!(
            lab.application.last().header("X-Forwarded-For"),
            Some(client)
        );
    }
    assert!(
        lab.http()
            .write("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
            .read()
            .is_none()
    );
    let lab = lab
        .with("proxy.proxy_protocol_from = ['192.0.2.1']")
        .start();
    assert_eq!(lab.http().write(text).read().unwrap().status(), 400);
}

#[test]
fn bodiless_replies_and_100_continue_keep_one_connection_in_step() {
    let reply = |request: &Message| match (request.word(0), request.header("If-None-Match")) {
        ("HEAD", _) => "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n".into(),
        ("PUT", _) => "HTTP/1.1 204 No Content\r\n\r\n".into(),
        (_, Some("\"1\"")) => "HTTP/1.1 304 Not Modified\r\nETag: \"1\"\r\n\r\n".into(),
        _ => HELLO.into(),
    };
    for qop in ["auth", "auth-int"] {
        let lab = Lab::before(Application::replying(reply))
            .app(&format!("qop = '{qop}'"))
            .start();
        let (mut wire, mut login) = lab.session();
        let reply = login.ask(&mut wire, "HEAD /", "", "");
        assert!(reply.header("Content-Length") == Some("5") && login.is_proven_by(&reply, "/"));
        assert_eq!(
            login
                .ask(&mut wire, "GET /", "If-None-Match: \"1\"\r\n", "")
                .status(),
            304
        );
        assert_eq!(wire.ask("PUT /", XCAP, "", "unsigned").status(), 401);
        let signed = login.line("PUT /", "abc");
        wire.write(format!(
            "PUT / HTTP/1.1\r\nHost: {XCAP}\r\n{signed}Expect: 100-continue\r\nContent-Length: 3\r\n\r\n"
        ));
        assert_eq!(
            [wire.head(), wire.write("abc").read()].map(|reply| reply.unwrap().status()),
            [100, 204]
        );
        assert_eq!(lab.application.last().text(), "abc");
        eventually(|| {
            let before = lab.application.connections();
            login.get(&mut wire, "/").text() == "hello" && lab.application.connections() == before
        });
    }
}

#[test]
fn bodies_stream_both_ways_before_they_end() {
    let echo = |socket, _: &Application| {
        let mut wire = Wire::over(socket);
        let mut first = [0; 5];
        wire.head().unwrap();
        wire.stream.read_exact(&mut first).unwrap();
        wire.write("HTTP/1.1 200 OK\r\nContent-Length: 1000000000\r\n\r\n")
            .write(first)
            .closes();
    };
    let lab = Lab::before(Application::raw(echo)).start();
    let (mut wire, mut login) = lab.session();
    let mut first = [0; 5];
    wire.write(head(&mut login, "PUT /", "Content-Length: 1000000000\r\n"))
        .write("first")
        .head()
        .unwrap();
    wire.stream.read_exact(&mut first).unwrap();
    assert_eq!(&first, b"first");
}

#[test]
fn a_websocket_passes_until_its_key_ends_and_no_other_protocol_does() {
    let echo = |socket, this: &Application| {
        let mut wire = Wire::over(socket);
        let mut bytes = [0; 4];
        this.receive(&mut wire);
        wire.write(
            "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
        );
        while wire.stream.read_exact(&mut bytes).is_ok() {
            wire.write(bytes);
        }
    };
    let lab = Lab::before(Application::raw(echo))
        .with("bsf.key_lifetime = '5s'")
        .start();
    let (mut wire, mut login) = lab.session();
    assert_eq!(
        login
            .ask(
                &mut wire,
                "GET /",
                "Connection: Upgrade\r\nUpgrade: h2c\r\n",
                ""
            )
            .status(),
        502
    );
    assert_eq!(lab.application.last().header("Upgrade"), None);
    let reply = login.ask(
        &mut wire,
        "GET /",
        "Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\n",
        "",
    );
    assert_eq!(
        (reply.status(), reply.header("Connection")),
        (101, Some("Upgrade"))
    );
    let mut bytes = [0; 4];
    wire.write("ping").stream.read_exact(&mut bytes).unwrap();
    assert!(&bytes == b"ping" && wire.closes());

    let lab = lab.with("bsf.key_lifetime = '1h'").start();
    let (mut wire, mut login) = lab.session();
    assert_eq!(
        login
            .ask(
                &mut wire,
                "GET /",
                "Connection: Upgrade\r\nUpgrade: websocket\r\n",
                ""
            )
            .status(),
        101
    );
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .ok();
    assert!(wire.closes());
}

#[test]
fn a_dead_application_gives_502_a_slow_one_504_and_its_own_401_becomes_403() {
    let silent = Application::raw(|socket, _| _ = Wire::over(socket).closes());
    let proud = Application::replying(|_| {
        "HTTP/1.1 401 No\r\nWWW-Authenticate: Basic\r\nContent-Length: 0\r\n\r\n".into()
    });
    let lab = Lab::before(proud).another_app("path = '/dead'\nupstream = 'http://127.0.0.1:1'");
    let lab = lab
        .another_app(&format!(
            "path = '/slow'\nupstream = '{}'\ntimeout = '200ms'",
            silent.url()
        ))
        .start();
    let (mut wire, mut login) = lab.session();
    let replies = ["/dead", "/slow", "/"].map(|target| login.get(&mut wire, target));
    assert_eq!(replies.each_ref().map(Message::status), [502, 504, 403]);
    assert!(
        replies
            .iter()
            .all(|reply| reply.header("WWW-Authenticate").is_none())
    );
    assert_eq!(silent.connections(), 1);
}

#[test]
fn an_upstream_that_drops_used_connections_costs_no_error() {
    let once = |socket, this: &Application| {
        let mut wire = Wire::over(socket);
        this.receive(&mut wire);
        wire.write(HELLO).head();
    };
    let lab = Lab::before(Application::raw(once)).start();
    let (mut wire, mut login) = lab.session();
    for line in ["GET /", "GET /", "PUT /", "POST /", "POST /", "DELETE /"] {
        assert_eq!(
            login.ask(&mut wire, line, "", "body").status(),
            200,
            "{line}"
        );
    }
    assert_eq!(
        lab.application
            .seen()
            .iter()
            .filter(|seen| seen.text() == "body")
            .count(),
        6
    );
}

#[test]
fn a_post_moves_on_from_a_dead_upstream_but_is_never_sent_twice() {
    let mute = Application::raw(|socket, this| _ = this.receive(&mut Wire::over(socket)));
    let lab = Lab::new();
    let upstreams = |first: &str| format!("upstream = ['{first}', '{}']", lab.application.url());
    let dead = upstreams("http://127.0.0.1:1");
    let muted = upstreams(&mute.url());
    let lab = lab
        .app(&dead)
        .another_app(&format!("path = '/m'\n{muted}"))
        .start();
    let (mut wire, mut login) = lab.session();
    let lines = ["POST /", "POST /", "POST /m", "POST /m", "GET /m", "GET /m"];
    assert_eq!(
        lines.map(|line| login.ask(&mut wire, line, "", "x").status()),
        [200, 200, 502, 200, 200, 200]
    );
    assert_eq!((mute.seen().len(), lab.application.seen().len()), (2, 5));
}

#[test]
fn health_checks_take_an_upstream_out_and_bring_it_back() {
    let sick = Arc::new(AtomicBool::new(true));
    let state = sick.clone();
    let second = Application::replying(move |_| {
        format!(
            "HTTP/1.1 {} X\r\nContent-Length: 6\r\n\r\nsecond",
            if state.load(Ordering::SeqCst) {
                500
            } else {
                200
            }
        )
    });
    let lab = Lab::new();
    let settings = format!(
        "upstream = ['{}', '{}']\nhealth_path = '/up'\nhealth_interval = '50ms'",
        lab.application.url(),
        second.url()
    );
    let lab = lab.app(&settings).start();
    let (mut wire, mut login) = lab.session();
    eventually(|| lab.log().contains("is down: its health check gave 500"));
    assert!((0..6).all(|_| login.get(&mut wire, "/").text() == "hello"));
    sick.store(false, Ordering::SeqCst);
    eventually(|| login.get(&mut wire, "/").text() == "second");
}
