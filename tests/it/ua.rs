//! Digest on Ua, on raw bytes, as real handsets send it.

use crate::support::{application::Application, *};

#[test]
fn the_challenge_and_the_reply_are_spelled_for_handsets() {
    let lab = Lab::new().start();
    let [first, second] = [(); 2].map(|()| {
        lab.http()
            .ask("GET /", &format!("{}:8080", XCAP.to_uppercase()), "", "")
    });
    let nonce = first.offered("nonce");
    let expected = format!(
        r#"Digest realm="3GPP-bootstrapping@{XCAP}", nonce="{nonce}", algorithm=MD5, qop="auth", opaque="simgate""#
    );
    assert_eq!(
        (first.status(), first.header("WWW-Authenticate")),
        (401, Some(&*expected))
    );
    assert!(nonce != second.offered("nonce") && !nonce.contains(['=', ',', ' ']));

    let (mut wire, mut login) = lab.session();
    let reply = login.get(&mut wire, "/");
    assert_eq!(
        (reply.text(), reply.header("ETag")),
        ("hello", Some("\"1\""))
    );
    assert!(login.is_proven_by(&reply, "/") && !reply.head.contains("nextnonce"));
}

#[test]
fn credentials_are_taken_in_the_wording_of_each_known_stack() {
    let lab = Lab::new().start();
    let (mut wire, mut login) = lab.session();
    login.cnonce = "a+b/c==".into();
    let wordings: [fn(String) -> String; 4] = [
        |line| line.replace("Digest ", "Digest  ").replace(", ", ","),
        |line| line.replace("=MD5", "="),
        |line| line.replace("algorithm=MD5", "opaque=\"left over\""),
        |line| line.replace("=MD5", "=\"md5\""),
    ];
    for (reword, agent) in wordings.into_iter().zip([
        "a 3gpp-gba",
        "a;3gpp-gba-uicc;3gpp-gba",
        "3gpp-gba-tmpi",
        "",
    ]) {
        let headers = reword(login.line("GET /", ""))
            + &format!("User-Agent: {agent}\r\nAccept-Encoding:\r\nX-TMUS-IMEI: 1\r\n");
        assert_eq!(
            wire.ask("GET /", XCAP, &headers, "").status(),
            200,
            "{headers}"
        );
    }
    login.realm = login.realm.to_lowercase();
    assert_eq!(login.get(&mut wire, "/").status(), 200);
}

#[test]
fn counts_may_start_high_skip_and_cross_connections_but_never_repeat() {
    let lab = Lab::new().start();
    let (_, login) = lab.session();
    let send = |nc: u32| {
        Login {
            nc: nc - 1,
            ..login.clone()
        }
        .get(&mut lab.http(), "/")
    };
    assert_eq!(
        [0x9, 0x10, 0x3, 0x10, 0x200, 0x4].map(|nc| send(nc).status()),
        [200, 200, 200, 401, 200, 401]
    );
    assert_eq!(send(0x200).offered("stale"), "");
    assert_eq!(lab.application.seen().len(), 4);
}

#[test]
fn one_of_many_simultaneous_copies_passes() {
    let lab = Lab::new().start();
    let request = format!(
        "GET / HTTP/1.1\r\nHost: {XCAP}\r\n{}\r\n",
        lab.session().1.line("GET /", "")
    );
    let mut wires: Vec<Wire> = (0..32).map(|_| lab.http()).collect();
    wires.iter_mut().for_each(|wire| _ = wire.write(&request));
    assert_eq!(
        wires
            .iter_mut()
            .filter_map(Wire::read)
            .filter(|reply| reply.status() == 200)
            .count(),
        1
    );
}

#[test]
fn uri_may_lack_only_a_query_of_namespace_bindings() {
    let lab = Lab::new().start();
    let (mut wire, mut login) = lab.session();
    for (target, uri, status) in [
        ("/a?xmlns(cp=urn:x)xmlns(ss=http://h/x)", "/a", 200),
        ("/a?xmlns(cp=x)", "/a/", 200),
        ("/a?xmlns%28cp%3Dx%29", "/a", 200),
        ("/a?b=c", "/a?b=c/", 200),
        ("/a", &format!("http://{XCAP}/a"), 200),
        ("/a", "http://elsewhere/a", 400),
        ("/a?b=c", "/a", 400),
        ("/a?xmlns(cp=x)&b=c", "/a", 400),
        ("/a?xmlns(cp=x&b=c)", "/a", 400),
        ("/a", "/a?xmlns(cp=x)", 400),
        ("/a/", "/a", 400),
        ("/a", "", 400),
    ] {
        let signed = login.line(&format!("GET {uri}"), "");
        assert_eq!(
            wire.ask(&format!("GET {target}"), XCAP, &signed, "")
                .status(),
            status,
            "{target} {uri}"
        );
    }
}

#[test]
fn a_key_and_a_nonce_serve_one_host_and_one_transport() {
    let lab = Lab::new().another_app(&format!("host = '{OTHER}'")).start();
    let run = lab.bootstrap();
    let mut plain = lab.http();
    let mut secure = lab.https();
    let here = run.sign_in(&mut plain);
    let there = run.sign_in_at(&mut plain, OTHER, "/");
    let tls = run.sign_in(&mut secure);
    assert_eq!(
        Login {
            password: here.password.clone(),
            ..there.clone()
        }
        .get(&mut plain, "/")
        .status(),
        401
    );
    assert_eq!(
        Login {
            host: OTHER.into(),
            ..here.clone()
        }
        .get(&mut plain, "/")
        .status(),
        401
    );
    assert_eq!(
        Login {
            password: here.password.clone(),
            ..tls.clone()
        }
        .get(&mut secure, "/")
        .status(),
        401
    );
    assert_eq!(
        Login {
            nonce: here.nonce.clone(),
            ..there
        }
        .get(&mut plain, "/")
        .offered("stale"),
        "true"
    );
    assert_eq!(
        Login {
            nonce: here.nonce,
            ..tls
        }
        .get(&mut secure, "/")
        .offered("stale"),
        "true"
    );
    assert!(lab.application.seen().is_empty());
}

#[test]
fn fallback_protocols_admit_a_wrong_identifier_and_are_logged_once() {
    for (setting, statuses) in [
        ("", [200, 401]),
        ("fallback_protocols = ['0100000002']", [401, 200]),
    ] {
        let lab = Lab::new().app(setting).start();
        let run = lab.bootstrap();
        let mut wire = lab.https();
        let mut login = run.sign_in(&mut wire);
        let mut send = |protocol| {
            login.password = run.password(XCAP, protocol).into();
            [
                login.get(&mut wire, "/").status(),
                login.get(&mut wire, "/").status(),
            ]
        };
        assert_eq!(
            [[1, 0, 1, 0, 0x2f], [1, 0, 0, 0, 2]].map(&mut send),
            statuses.map(|status| [status; 2])
        );
        assert_eq!(lab.log().matches("used in place of 0100011301").count(), 1);
    }
}

#[test]
fn the_fifth_wrong_digest_gets_403_and_a_right_one_resets_the_count() {
    let lab = Lab::new().start();
    let (mut wire, mut right) = lab.session();
    // A new bootstrap each time, as a handset in a loop makes.
    let wrong = || {
        Login {
            password: b"x".into(),
            ..lab.session().1
        }
        .get(&mut lab.http(), "/")
        .status()
    };
    assert_eq!([(); 6].map(|()| wrong()), [401, 401, 401, 401, 403, 403]);
    assert_eq!((right.get(&mut wire, "/").status(), wrong()), (200, 401));
    assert_eq!(
        lab.log().matches("Ua refused: the digest is wrong").count(),
        7
    );
}

#[test]
fn auth_int_covers_both_bodies_up_to_the_limit_and_cannot_be_lowered() {
    let echo = |request: &Message| {
        format!(
            "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{1}{1}",
            request.body.len() * 2,
            request.text()
        )
    };
    let lab = Lab::before(Application::replying(echo))
        .app("qop = 'auth-int'\nbody_limit = '1KiB'")
        .start();
    let (mut wire, mut login) = lab.session();
    let reply = login.ask(&mut wire, "PUT /", "", "true");
    assert!(reply.text() == "truetrue" && login.is_proven_by(&reply, "/"));
    assert_eq!(
        wire.ask("PUT /", XCAP, &login.line("PUT /", "true"), "fake")
            .status(),
        401
    );
    assert_eq!(
        Login {
            qop: "auth".into(),
            nc: 50,
            ..login.clone()
        }
        .ask(&mut wire, "PUT /", "", "fake")
        .status(),
        401
    );
    assert_eq!(
        login
            .ask(&mut wire, "PUT /", "", &"x".repeat(1025))
            .status(),
        413
    );
    assert_eq!(lab.application.seen().len(), 1);
    let too_long = login.ask(&mut wire, "PUT /", "", &"x".repeat(1024));
    assert!(too_long.status() == 502 && login.is_proven_by(&too_long, "/"));
}

#[test]
fn other_algorithms_are_used_only_where_configured() {
    for algorithm in ["SHA-256", "MD5-sess"] {
        let lab = Lab::new()
            .app(&format!("algorithm = '{algorithm}'"))
            .start();
        let (mut wire, mut login) = lab.session();
        let reply = login.get(&mut wire, "/");
        assert!(
            login.algorithm == algorithm
                && reply.status() == 200
                && login.is_proven_by(&reply, "/")
        );
        assert_eq!(
            Login {
                algorithm: "MD5".into(),
                ..login
            }
            .get(&mut wire, "/")
            .status(),
            401
        );
    }
}

#[test]
fn a_mode_or_key_that_is_not_allowed_gets_403_and_a_close() {
    let uss = "<ussList><uss id='2'><Extension><keyChoice>UICC-based-key</keyChoice></Extension></uss></ussList>";
    let lab = Lab::new().app("service = 2").guss(uss).start();
    let (mut wire, mut login) = lab.session();
    assert!(login.get(&mut wire, "/").status() == 403 && wire.closes());
    let mut wire = lab.https();
    let reply = wire.ask(
        "GET /",
        XCAP,
        "User-Agent: a 3gpp-gba-uicc 3gpp-gba-digest\r\n",
        "",
    );
    assert!(reply.status() == 403 && reply.header("WWW-Authenticate").is_none() && wire.closes());
}

#[test]
fn an_application_can_ask_for_a_new_bootstrap_but_not_for_ever() {
    let demand = |request: &Message| {
        let header = if request.word(1) == "/pay" {
            "X-GBA-Reauthenticate: 1\r\n"
        } else {
            ""
        };
        format!("HTTP/1.1 204 No Content\r\n{header}\r\n")
    };
    let lab = Lab::before(Application::replying(demand))
        .another_app("path = '/young'\nmax_age = '1s'")
        .start();
    let (mut wire, mut older) = lab.session();
    eventually(|| older.get(&mut wire, "/young").status() == 401);
    assert_eq!(older.get(&mut wire, "/").status(), 204);
    let (_, mut login) = lab.session();
    assert_eq!(
        ["/", "/pay", "/"].map(|target| login.get(&mut wire, target).status()),
        [204, 401, 401]
    );
    assert_eq!(older.get(&mut wire, "/").status(), 401);
    assert_eq!(
        [(); 2].map(|()| lab.session().1.get(&mut wire, "/pay").status()),
        [401, 403]
    );

    eventually(|| lab.session().1.get(&mut wire, "/young").status() == 204);
}

#[test]
fn a_store_that_fails_gives_503_and_no_challenge() {
    let lab = Lab::new().start();
    let run = lab.bootstrap();
    let admin = |path: &str| {
        Wire::open(lab.port("admin", "http"))
            .ask(&format!("GET {path}"), "x", "", "")
            .status()
    };
    assert_eq!(
        ["/healthz", "/readyz", "/nothing"].map(admin),
        [200, 200, 404]
    );
    rusqlite::Connection::open(lab.path("data/state.db"))
        .unwrap()
        .execute_batch("DROP TABLE bootstrap; DROP TABLE sqn")
        .unwrap();
    let reply = lab.fetch(&run);
    assert_eq!(
        (reply.status(), reply.header("WWW-Authenticate")),
        (503, None)
    );
    assert_eq!(
        [
            lab.card.hello(lab.ub()).status(),
            admin("/readyz"),
            admin("/healthz")
        ],
        [503, 503, 200]
    );
}
