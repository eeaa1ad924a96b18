//! Clients that misbehave.

use crate::support::{application::Application, *};

#[test]
fn malformed_repeated_and_oversized_heads_get_a_4xx() {
    let lab = Lab::new().start();
    let (_, mut login) = lab.session();
    for (headers, status) in [
        ("Authorization: Digest username=\"a\"\r\n".into(), 400),
        (format!("Host: {OTHER}\r\n"), 400),
        ("Bad Name: x\r\n".into(), 400),
        ("A: b\r\n folded\r\n".into(), 400),
        ("Content-Length: 5\r\nContent-Length: 6\r\n".into(), 400),
        (
            "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n".into(),
            400,
        ),
        (
            "Transfer-Encoding: chunked\r\nContent-Length: 5\r\n".into(),
            400,
        ),
        ("Transfer-Encoding: gzip, chunked\r\n".into(), 400),
        (format!("Cookie: {}\r\n", "x".repeat(40_000)), 431),
        ("A: b\r\n".repeat(200), 431),
    ] {
        let request = format!(
            "PUT / HTTP/1.1\r\nHost: {XCAP}\r\n{}{headers}\r\n0\r\n\r\n",
            login.line("PUT /", "")
        );
        assert_eq!(
            lab.http().write(request).read().unwrap().status(),
            status,
            "{headers:.60}"
        );
    }
    let both = format!(
        "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n{}",
        login.line("PUT /", "")
    );
    let mut wire = lab.http();
    wire.write(format!(
        "GET / HTTP/1.1\r\nHost: {XCAP}\r\n\r\nPUT / HTTP/1.1\r\nHost: {XCAP}\r\n{both}\r\n0\r\n\r\n"
    ));
    assert_eq!([(); 2].map(|()| wire.read().unwrap().status()), [401, 400]);
    for credentials in [
        "username=\"a",
        "username=a, username=b",
        "username=a, nonce=n, qop=auth, nc=+1, cnonce=c",
        "username=a, nonce=n",
    ] {
        assert_eq!(
            lab.http()
                .ask(
                    "GET /",
                    XCAP,
                    &format!("Authorization: Digest {credentials}\r\n"),
                    ""
                )
                .status(),
            400
        );
    }
    assert!(lab.application.seen().is_empty());
    assert_eq!(
        login
            .ask(
                &mut lab.http(),
                "GET /",
                &format!("Cookie: {}\r\n", "x".repeat(16_000)),
                ""
            )
            .status(),
        200
    );
}

#[test]
fn a_client_that_says_nothing_trickles_or_stalls_is_cut_off() {
    let lab = Lab::new()
        .with("limits = { header_timeout = '1s', stall_timeout = '1s' }")
        .start();
    let (mut kept, mut login) = lab.session();
    let mut silent = lab.http();
    let mut handshake = Wire::over(lab.https_socket());
    let mut stalled = lab.http();
    stalled.write(format!(
        "POST / HTTP/1.1\r\nHost: {XCAP}\r\n{}Content-Length: 9\r\n\r\nx",
        login.line("POST /", "")
    ));
    let mut trickling = lab.http();
    trickling.ask("GET /", XCAP, "", "");
    trickling.write("GET / HTTP/1.1\r\nA: ");
    eventually(|| std::io::Write::write(trickling.stream.get_mut(), b"a").is_err());
    assert!(silent.closes() && handshake.closes());
    assert_eq!(stalled.read().unwrap().status(), 408);
    assert_eq!(
        login.get(&mut kept, "/").status(),
        200,
        "an idle connection outlives header_timeout"
    );
}

#[test]
fn the_start_of_a_first_head_does_not_renew_its_time() {
    let lab = Lab::new().with("limits.header_timeout = '4s'").start();
    let mut wire = lab.http();
    for piece in ["GET / HTTP/1.1\r\n".into(), format!("Host: {XCAP}\r\n\r\n")] {
        std::thread::sleep(std::time::Duration::from_secs(3));
        let _ = std::io::Write::write_all(wire.stream.get_mut(), piece.as_bytes());
    }
    assert!(wire.read().is_none());
    eventually(|| lab.log().contains("limits.header_timeout"));
}

#[test]
fn a_client_that_stops_reading_and_an_idle_one_are_closed() {
    let endless = Application::raw(|mut socket, _| {
        let mut reply = std::io::Read::chain(&b"HTTP/1.1 200 OK\r\n\r\n"[..], std::io::repeat(0));
        Wire::over(socket.try_clone().unwrap()).head();
        let _ = std::io::copy(&mut reply, &mut socket);
    });
    let lab = Lab::before(endless)
        .with("limits = { idle_timeout = '2s', stall_timeout = '1s' }")
        .start();
    let (mut idle, _) = lab.session();
    let (mut full, mut login) = lab.session();
    full.write(format!(
        "GET / HTTP/1.1\r\nHost: {XCAP}\r\n{}\r\n",
        login.line("GET /", "")
    ));
    eventually(|| lab.log().contains("the client stopped reading"));
    assert!(idle.closes());
}

#[test]
fn connections_from_one_address_are_limited_and_given_back() {
    let lab = Lab::new()
        .with("limits.connections_per_address = 2")
        .start();
    let is_served = |wire: &mut Wire| {
        wire.write(format!("GET / HTTP/1.1\r\nHost: {XCAP}\r\n\r\n"))
            .read()
            .is_some()
    };
    let held = [(); 2].map(|()| {
        Some(lab.http())
            .and_then(|mut wire| is_served(&mut wire).then_some(wire))
            .unwrap()
    });
    assert!(!is_served(&mut lab.http()));
    drop(held);
    eventually(|| is_served(&mut lab.http()));
}

#[test]
fn an_http2_client_that_pings_but_takes_no_data_is_closed() {
    let lab = Lab::new()
        .with("limits.stall_timeout = '1s'")
        .app("timeout = '1s'")
        .start();
    let mut connector = lab.connector("server.pem");
    connector.set_alpn_protos(b"\x02h2").unwrap();
    let mut wire = Wire::over(connector.build().connect(XCAP, lab.https_socket()).unwrap());
    // The preface, a window of zero, and a GET whose refusal has a body.
    wire.write(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x06\x04\0\0\0\0\0\0\x04\0\0\0\0");
    wire.write(b"\0\0\x06\x01\x05\0\0\0\x01\x82\x87\x84\x01\x01x");
    eventually(|| {
        wire.write(b"\0\0\x08\x06\0\0\0\0\0pingping");
        lab.log().contains("the client stopped reading")
    });
}

#[test]
fn a_client_that_closes_its_side_after_the_request_still_gets_the_reply() {
    let lab = Lab::new().start();
    let socket = wire::socket(lab.port("proxy", "http"));
    let mut wire = Wire::over(socket.try_clone().unwrap());
    wire.write(format!(
        "GET / HTTP/1.1\r\nHost: {XCAP}\r\n{}\r\n",
        lab.session().1.line("GET /", "")
    ));
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    assert!(wire.read().unwrap().text() == "hello" && wire.closes());
}
