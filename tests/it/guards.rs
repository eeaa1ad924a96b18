//! Tunnels, refused bodies, reserved paths, masks, and one verdict from each way of speaking HTTP.

use std::io::{Read, Write};

use crate::support::{application::Application, *};

/// Switches to a tunnel that echoes.
fn echoing() -> Application {
    Application::raw(|socket, _| {
        let mut wire = Wire::over(socket.try_clone().unwrap());
        wire.head();
        wire.write(
            "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
        );
        let _ = std::io::copy(&mut wire.stream, &mut &socket);
    })
}

fn open_tunnel(lab: &Lab) -> Wire {
    let (mut wire, mut login) = lab.session();
    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nX-User: sip:other@example.org\r\n";
    assert_eq!(login.ask(&mut wire, "GET /chat", upgrade, "").status(), 101);
    assert!(echoes(&mut wire));
    wire
}

fn echoes(wire: &mut Wire) -> bool {
    let mut echo = [0];
    wire.stream.get_mut().write_all(b"x").is_ok() && wire.stream.read_exact(&mut echo).is_ok()
}

#[test]
fn a_websocket_ends_with_any_reload_that_would_refuse_its_request() {
    let changes = [
        ("service = 77", "no USS for service 77"),
        ("require_flags = [9]", "lacks flag 9"),
        ("keys = ['uicc']", "only kinds of key"),
        ("auth = ['psk']", "no longer takes this way"),
        ("tls_only = true", "tls_only"),
        ("path = '/other/'", "no application has this path"),
        ("host = 'other.example.org'", "Host names no application"),
        ("check = ['header:X-User']", "names someone other"),
    ];
    let reloaded = changes.map(|(change, cause)| {
        let lab = Lab::before(echoing()).app("service = 2").start();
        let wire = open_tunnel(&lab);
        let lab = lab.app(change);
        lab.reload("INFO reloaded");
        (lab, wire, cause)
    });
    for (lab, mut wire, cause) in reloaded {
        assert!(wire.closes(), "{cause}");
        assert_has(
            lab.log()
                .lines()
                .find(|line| line.contains("WebSocket closed"))
                .unwrap(),
            cause,
        );
    }
}

#[test]
fn a_websocket_ends_with_its_own_application_and_with_a_flag_that_was_asserted() {
    let mut lab = Lab::before(echoing())
        .app("service = 2\nflags = true")
        .another_app("path = '/chat'")
        .start();
    let mut wire = open_tunnel(&lab);
    lab.config["proxy"]["app"].as_array_mut().unwrap().pop();
    lab.reload("INFO reloaded");
    assert!(wire.closes());
    assert_has(
        &lab.log(),
        "WebSocket closed: the path now leads to another application",
    );

    let lab = lab.guss("<ussList><uss id='2'><flags><flag>7</flag></flags></uss></ussList>");
    let mut wire = open_tunnel(&lab);
    let lab = lab.guss("<ussList><uss id='2'/></ussList>");
    assert!(wire.closes());
    assert_has(
        &lab.log(),
        "WebSocket closed: the subscriber's USS lacks flag 7",
    );
}

#[test]
fn a_websocket_outlives_a_harmless_reload_and_ends_with_the_number_that_it_was_opened_under() {
    let lab = Lab::before(echoing())
        .app("service = 2\nassert = 'public'")
        .start();
    let mut wire = open_tunnel(&lab);
    let lab = lab.app("timeout = '9s'");
    lab.reload("INFO reloaded");
    // It is judged every two seconds.
    std::thread::sleep(std::time::Duration::from_secs(3));
    assert!(echoes(&mut wire));
    lab.import(&Card {
        msisdn: "491".into(),
        ..lab.card.clone()
    });
    assert!(wire.closes());
    assert_has(
        &lab.log(),
        "WebSocket closed: the request that opened the tunnel names someone other",
    );
}

#[test]
fn a_reply_that_leaves_a_body_unread_says_that_the_connection_closes() {
    let lab = Lab::new().start();
    let large = "x".repeat(70_000);
    let head = |headers: &str| format!("PUT / HTTP/1.1\r\nHost: {XCAP}\r\n{headers}\r\n");
    let unread = [
        head("Content-Length: 70000\r\n") + &large,
        head("Transfer-Encoding: chunked\r\n") + &format!("11170\r\n{large}\r\n"),
        head("Content-Length: 70000\r\nConnection: keep-alive\r\n").replace("HTTP/1.1", "HTTP/1.0")
            + &large,
        head("Content-Length: 9\r\n") + "late",
        head("Content-Length: 9\r\nExpect: 100-continue\r\n"),
    ];
    for (port, status) in [
        (lab.port("proxy", "http"), 401),
        (lab.port("admin", "http"), 421),
    ] {
        for request in &unread {
            let mut wire = Wire::open(port);
            let reply = wire.write(request).read().unwrap();
            assert_eq!(
                (reply.status(), reply.header("Connection")),
                (status, Some("close")),
                "{request:.90}"
            );
            assert!(wire.closes());
        }
    }

    let (mut wire, mut login) = lab.session();
    let small = wire.ask("PUT /", XCAP, "", &large[..60_000]);
    assert_eq!((small.status(), small.header("Connection")), (401, None));
    let forwarded = login.ask(&mut wire, "PUT /", "", &large);
    assert_eq!(
        (forwarded.status(), forwarded.header("Connection")),
        (200, None)
    );
    assert_eq!(login.get(&mut wire, "/").status(), 200);
}

#[test]
fn no_reading_of_the_reserved_path_reaches_the_application() {
    let lab = Lab::new().app("auth = ['digest', 'web']").start();
    let (mut wire, mut login) = lab.session();
    for path in [
        "/.gba;x/token",
        "/;x/.gba/a",
        "//.gba",
        "/%2Egba%3Bx/a",
        "/%252egba/a",
        "/.gba%2Fa",
        "/.gba\\a",
        "/.GBA/a",
        "/.gba./a",
    ] {
        let unsigned = format!("GET {path} HTTP/1.1\r\nHost: {XCAP}\r\n\r\n");
        assert_eq!(wire.write(unsigned).read().unwrap().status(), 401, "{path}");
        let request = format!(
            "GET {path} HTTP/1.1\r\nHost: {XCAP}\r\n{}\r\n",
            login.line(&format!("GET {path}"), "").replace('\\', "\\\\")
        );
        assert_eq!(wire.write(request).read().unwrap().status(), 404, "{path}");
    }
    assert_eq!(
        ["/.gbax/a", "/a/.gba/b"].map(|path| login.get(&mut wire, path).status()),
        [200; 2]
    );
    assert_eq!(lab.application.seen().len(), 2);
}

#[test]
fn masks_hold_in_the_log_and_in_traces_however_an_identity_is_escaped() {
    let lab = Lab::new()
        .with("log = { access = true, mask_identities = true }")
        .app("service = 2\nassert = 'public'")
        .start();
    let (mut wire, mut login) = lab.session();
    let Card {
        imsi, impi, msisdn, ..
    } = &lab.card;
    let escaped = |text: &str| String::from_iter(text.bytes().map(|byte| format!("%{byte:02X}")));
    let with_pin = format!("tel:+{msisdn}:pin4711");
    let names = [
        format!("%2B{msisdn}"),
        escaped(msisdn),
        escaped(impi),
        escaped(&with_pin),
        escaped(&with_pin).replace('%', "%25"),
    ];
    for name in &names {
        let intended = format!("X-3GPP-Intended-Identity: \"{name}\"\r\n");
        assert_eq!(
            login
                .ask(
                    &mut wire,
                    &format!("GET /root/{name}/simservs.xml"),
                    &intended,
                    ""
                )
                .status(),
            200
        );
    }
    assert_eq!(
        Login {
            password: b"wrong".into(),
            ..login.clone()
        }
        .get(&mut wire, "/")
        .status(),
        401
    );

    let trace = lab.api("GET", &format!("trace?q={imsi}"), "");
    let mask = trace["items"][0]["impi"].as_str().unwrap();
    assert_eq!(
        lab.api("GET", &format!("trace?q={mask}"), "")["items"]
            .as_array()
            .unwrap()
            .len(),
        9
    );
    let rand = &login.username[..20];
    for shown in [
        lab.log(),
        trace.to_string(),
        lab.api("GET", "trace", "").to_string(),
    ] {
        assert!(
            mask.starts_with("masked-") && shown.contains(mask),
            "{shown}"
        );
        let plain = percent_encoding::percent_decode_str(&shown.replace("%25", "%"))
            .decode_utf8_lossy()
            .into_owned();
        for secret in [imsi, msisdn, "pin4711", rand] {
            assert!(!plain.contains(secret), "{secret} in {shown}");
        }
    }
    assert_eq!(lab.log().matches("/simservs.xml").count(), names.len());
    assert_has(&trace.to_string(), "x-3gpp-asserted-identity");

    let lab = lab.with("log.mask_identities = false");
    lab.reload("INFO reloaded");
    let trace = lab
        .api("GET", &format!("trace?q={}", lab.card.imsi), "")
        .to_string();
    assert!(
        trace.contains(&lab.card.tel())
            && trace.contains(":(hidden)")
            && !trace.contains(&escaped("pin4711"))
    );
}

/// The ways in which a request can reach the proxy's handler.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Way {
    /// The short path is offered it first.
    Short,
    Hyper,
    Http2,
}

async fn status_over_http2(lab: &Lab, target: &str, headers: &[(String, String)]) -> u16 {
    let mut connector = lab.connector("server.pem");
    connector.set_alpn_protos(b"\x02h2").unwrap();
    connector
        .set_ciphersuites("TLS_AES_128_GCM_SHA256")
        .unwrap();
    let ssl = connector
        .build()
        .configure()
        .unwrap()
        .into_ssl(XCAP)
        .unwrap();
    let socket = tokio::net::TcpStream::connect(("127.0.0.1", lab.port("proxy", "https")))
        .await
        .unwrap();
    let mut stream = tokio_openssl::SslStream::new(ssl, socket).unwrap();
    std::pin::Pin::new(&mut stream).connect().await.unwrap();
    let (mut sender, connection) = h2::client::handshake(stream).await.unwrap();
    tokio::spawn(connection);
    let mut request = http::Request::get(format!("https://{XCAP}{target}"));
    for (name, value) in headers {
        request = request.header(name, value);
    }
    let (reply, _) = sender
        .send_request(request.body(()).unwrap(), true)
        .unwrap();
    reply.await.unwrap().status().as_u16()
}

/// A signed request with `count` headers in all, `Host` among them, and a head of at least `size` octets.
fn verdict(
    lab: &Lab,
    run: &Run,
    way: Way,
    (target, count, size): (&str, usize, usize),
) -> (u16, Option<String>) {
    let mut connector = lab.connector("server.pem");
    connector
        .set_ciphersuites("TLS_AES_128_GCM_SHA256")
        .unwrap();
    let connect = connector.build();
    let open = || lab::secured(connect.connect(XCAP, lab.https_socket()).unwrap());
    let mut login = run.sign_in(&mut open());
    let mut headers = vec![("authorization".to_owned(), login.header("GET", target, ""))];
    headers.extend((2..count).map(|number| (format!("x-{number}"), "a".to_owned())));
    let head = |target: &str, headers: &[(String, String)]| {
        let lines = String::from_iter(
            headers
                .iter()
                .map(|(name, value)| format!("{name}: {value}\r\n")),
        );
        format!("GET {target} HTTP/1.1\r\nhost: {XCAP}\r\n{lines}\r\n")
    };
    let padding = "a".repeat(size.saturating_sub(head(target, &headers).len()));
    headers.last_mut().unwrap().1 += &padding;

    let before = lab.application.seen().len();
    let status = match way {
        Way::Http2 => tokio::runtime::Runtime::new()
            .unwrap()
            .block_on(status_over_http2(lab, target, &headers)),
        Way::Short => open()
            .write(head(target, &headers))
            .read()
            .unwrap()
            .status(),
        Way::Hyper => {
            // A chunked request gives the connection to hyper for good. Only it takes the absolute form.
            let mut wire = open();
            wire.write(format!(
                "PUT / HTTP/1.1\r\nHost: {XCAP}\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
            ));
            assert_eq!(wire.read().unwrap().status(), 401);
            let origin = if target.starts_with('/') {
                String::new()
            } else {
                format!("https://{XCAP}")
            };
            wire.write(head(&format!("{origin}{target}"), &headers))
                .read()
                .unwrap()
                .status()
        }
    };
    (
        status,
        lab.application
            .seen()
            .get(before)
            .map(|request| request.word(1).to_owned()),
    )
}

#[test]
fn one_table_of_requests_gets_one_verdict_from_all_three_http_paths() {
    let lab = Lab::new().with("limits.header_size = '4KiB'").start();
    let run = lab.bootstrap();
    for (request, status) in [
        (("/", 3, 0), 200),
        (("/?a=b", 3, 0), 200),
        (("/a?", 3, 0), 200),
        (("//a", 3, 0), 200),
        (("?a=b", 3, 0), 400),
        (("?", 3, 0), 400),
        (("?/../a", 3, 0), 400),
        (("/a/../b", 3, 0), 400),
        (("/%zz", 3, 0), 400),
        (("/", 40, 0), 200),
        (("/", 41, 0), 200),
        (("/", 100, 0), 200),
        (("/", 101, 0), 431),
        (("/", 150, 0), 431),
        (("/", 3, 4096), 200),
        (("/", 100, 4096), 200),
        (("/", 3, 4097), 431),
        (("/", 100, 4097), 431),
        (("/", 3, 9000), 431),
    ] {
        let expected = (status, (status == 200).then(|| request.0.to_owned()));
        for way in [Way::Short, Way::Hyper, Way::Http2] {
            assert_eq!(
                verdict(&lab, &run, way, request),
                expected,
                "{request:?} {way:?}"
            );
        }
    }
}
