//! `simgate load`, against the server and against scripted ones that answer wrongly.

use std::{collections::HashSet, net::TcpStream, sync::mpsc};

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslStream, SslVerifyMode};
use serde_json::Value;

use crate::support::{
    application::{Application, HELLO},
    diameter::*,
    lab::{self, BINARY, Outcome},
    *,
};

const SIMS: &str = "--seed test --handsets 8";

fn with_sims(lab: Lab, scheme: &str) -> Lab {
    lab.run(&format!(
        "load {SIMS} --scheme {scheme} --write-sims sims.csv"
    ))
    .ok();
    lab.run("subscriber import sims.csv").ok();
    lab.start()
}

fn place(host: &str, scheme: &str, port: u16) -> String {
    format!("{scheme}://{host}:{port} --resolve {host}:{port}:127.0.0.1")
}

fn naf(lab: &Lab, scheme: &str) -> String {
    place(XCAP, scheme, lab.port("proxy", scheme))
}

fn load(lab: &Lab, words: &str) -> Outcome {
    let scheme = if lab.log().contains("BSF listens on https") {
        "https"
    } else {
        "http"
    };
    let bsf = place(BSF, scheme, lab.port("BSF", scheme));
    lab.run(&format!(
        "load --json --connections 2 --cacert server.pem --bsf {bsf} {words}"
    ))
}

/// Loads a server that has no authentication.
fn load_plain(lab: &Lab, words: &str) -> Outcome {
    lab.run(&format!(
        "load {} --json --auth none {words}",
        lab.application.url()
    ))
}

fn report(json: &str) -> Value {
    serde_json::from_str(json).unwrap()
}

/// How many bootstraps and requests succeeded.
#[track_caller]
fn done(outcome: Outcome) -> [u64; 2] {
    let report = report(&outcome.ok());
    ["bootstraps", "requests"].map(|kind| report[kind]["ok"].as_u64().unwrap())
}

#[test]
fn handsets_bootstrap_and_request_in_the_chosen_mix_each_under_its_own_name() {
    let lab = Lab::new().app("service = 2\nassert = 'public'\ncheck = ['intended-identity']");
    let lab = with_sims(lab, "gba-me");
    lab.write("hello", "hello");
    let request = "-H X-3GPP-Intended-Identity:sip:{impi} -X PUT -d body --expect hello";
    let url = naf(&lab, "https").replacen(' ', "/users/{imsi} ", 1);
    assert_eq!(
        done(load(
            &lab,
            &format!("{SIMS} {url} {request} --count 40 --bootstraps 25")
        )),
        [10, 30]
    );
    let seen = lab.application.seen();
    for request in &seen {
        assert_eq!((request.word(0), request.text()), ("PUT", "body"));
        assert_has(
            request.header(ASSERTED).unwrap(),
            request.word(1).strip_prefix("/users/").unwrap(),
        );
    }
    // Each handset is prepared by a bootstrap and a request, and each connection by a request.
    assert_eq!(
        seen.iter()
            .map(|request| request.word(1))
            .collect::<HashSet<_>>()
            .len(),
        8
    );
    assert_eq!(
        (seen.len(), lab.log().matches("bootstrapped").count()),
        (40, 18)
    );
}

#[test]
fn every_scheme_signs_in_by_digest_and_by_psk() {
    for (scheme, key) in [
        ("gba-me", "me"),
        ("gba-u", "uicc"),
        ("2g", "me"),
        ("digest", "digest"),
    ] {
        let lab = Lab::new()
            .with("bsf = { listen = ['https://127.0.0.1:0'], schemes = ['2g', 'digest'] }");
        let lab = with_sims(
            lab.app(&format!(
                "auth = ['digest', 'psk']\nkeys = ['{key}']\nallow_2g = true"
            )),
            scheme,
        );
        for way in [
            "--auth digest",
            "--auth psk --bootstraps 0",
            "--auth psk --reconnect",
        ] {
            let words = format!(
                "{SIMS} --scheme {scheme} --key-type {key} {} {way} --count 6",
                naf(&lab, "https")
            );
            assert_eq!(done(load(&lab, &words)), [0, 6], "{scheme} {way}");
        }
    }
}

#[test]
fn http2_and_auth_int_are_verified_too() {
    let lab = with_sims(
        Lab::new().app("qop = 'auth-int'\nalgorithm = 'SHA-256'"),
        "gba-me",
    );
    for way in [naf(&lab, "http"), naf(&lab, "https") + " --http2 4"] {
        assert_eq!(
            done(load(&lab, &format!("{SIMS} {way} -d body --count 20"))),
            [0, 20]
        );
    }
}

#[test]
fn sims_from_a_file_resynchronise_when_they_are_ahead() {
    let lab = Lab::new().start();
    lab.write(
        "mine.csv",
        format!("imsi,k,opc,msisdn,sqn\n{},64000\n", lab.card.row().trim()),
    );
    let words = format!(
        "load --sims mine.csv --connections 1 --count 2 --json --bsf http://127.0.0.1:{}",
        lab.ub()
    );
    assert_eq!(done(lab.run(&words)), [2, 0]);
    assert!(lab.bootstrap().opened.sqn > 64_000);
}

#[test]
fn keys_over_zn_are_compared_with_the_handsets_own() {
    let lab = Lab::new()
        .diameter("bsf", &[accepted("naf")])
        .naf_policy("services = [2]");
    let lab = with_sims(lab, "gba-me");
    let liar = Server::start("bsf", ZN, |_, _| {
        Some([number(268, 2001), avp(405, [7; 32])].concat())
    });
    let ask = |port, peer| {
        load(
            &lab,
            &format!(
                "{SIMS} http://{XCAP} --zn 127.0.0.1:{port} --zn-peer {peer}.example.org --zn-service 2 --count 20"
            ),
        )
    };
    assert_eq!(done(ask(lab.port("Diameter", "tcp"), "naf")), [0, 20]);
    ask(lab.port("Diameter", "tcp"), "stranger").fails_with("does not take stranger.example.org");
    ask(liar.port, "naf").fails_with("the BSF's key is not the handset's");
}

#[test]
fn wrong_digests_succeed_by_being_refused() {
    let lab = with_sims(Lab::new(), "gba-me");
    assert_eq!(
        done(load(
            &lab,
            &format!(
                "{SIMS} {} --auth wrong-digest --count 60",
                naf(&lab, "http")
            )
        )),
        [0, 60]
    );
    assert!(lab.application.seen().is_empty());
}

#[test]
fn a_bsf_that_fails_to_prove_itself_or_holds_back_is_named_as_the_cause() {
    let impi = |last| format!("00101900000000{last}@ims.mnc001.mcc001.3gppnetwork.org");
    let faults = format!(
        "bsf.fault = [{{ impi = '{}', send = 'wrong-rspauth' }}, {{ impi = '{}', send = 'bad-mac' }}]",
        impi(0),
        impi(1)
    );
    let lab = with_sims(Lab::new().with(&faults), "gba-me");
    let outcome = load(&lab, &format!("{SIMS} --count 400"));
    for cause in [
        "rspauth is wrong",
        "AUTN is wrong",
        "429; each handset bootstraps too often",
    ] {
        assert_has(&report(&outcome.out)["errors"].to_string(), cause);
    }
    outcome.fails_with("of the operations failed");
}

#[test]
fn a_server_that_does_not_check_or_prove_a_digest_fails_the_run() {
    let challenge = "HTTP/1.1 401 No\r\nWWW-Authenticate: Digest realm=r, nonce=n, qop=auth\r\nContent-Length: 0\r\n\r\n";
    let forged = "HTTP/1.1 204 OK\r\nAuthentication-Info: rspauth=\"00\"\r\n\r\n";
    for (unsigned, signed, cause) in [
        (HELLO, HELLO, "asked for no authentication"),
        (challenge, HELLO, "rspauth is wrong or missing"),
        (challenge, forged, "rspauth is wrong or missing"),
        (challenge, challenge, "401 to a right digest"),
    ] {
        let server = Application::replying(move |request| {
            request
                .header("Authorization")
                .map_or(unsigned, |_| signed)
                .into()
        });
        let mut command = std::process::Command::new(BINARY);
        command.args([
            "load",
            &server.url(),
            "--auth",
            "password",
            "--user",
            "u",
            "--connections",
            "1",
        ]);
        lab::run(command.env("SIMGATE_PASSWORD", "secret"), "").fails_with(cause);
    }
}

#[test]
fn each_framing_of_a_body_is_read_and_compared() {
    for (reply, cause) in [
        (
            "Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3;x\r\nllo\r\n0\r\nA: b\r\n\r\n",
            None,
        ),
        ("Connection: close\r\n\r\nhello", None),
        (
            "Connection: close\r\nContent-Length: 5\r\n\r\njello",
            Some("not the one expected"),
        ),
        (
            "Content-Length: 6\r\n\r\nhello",
            Some("closed the connection"),
        ),
        ("Content-Length: 99999999999\r\n\r\n", Some("over 64 MiB")),
    ] {
        let lab = Lab::before(Application::raw(move |socket, this| {
            let mut wire = Wire::over(socket);
            while this.receive(&mut wire).is_some() {
                wire.write(format!(
                    "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n{reply}"
                ));
                if !reply.contains("chunked") {
                    break;
                }
            }
        }));
        lab.write("hello", "hello");
        let outcome = load_plain(
            &lab,
            "--handsets 1 --connections 1 --count 3 --expect hello",
        );
        match cause {
            Some(cause) => _ = outcome.fails_with(cause),
            None => assert_eq!(done(outcome), [0, 3]),
        }
    }
}

#[test]
fn connections_are_shared_held_or_opened_anew_as_asked() {
    // Four more prepare the handsets.
    for (words, connections) in [
        ("--count 40", 8),
        ("--count 0 --hold 10ms", 8),
        ("--count 40 --reconnect", 44),
    ] {
        let lab = Lab::new();
        load_plain(&lab, &format!("--handsets 4 --connections 4 {words}")).ok();
        eventually(|| lab.application.connections() >= connections);
        assert_eq!(lab.application.connections(), connections, "{words}");
    }
}

#[test]
fn a_held_connection_has_had_one_request_and_must_stay_open() {
    let lab = Lab::new();
    load_plain(
        &lab,
        "--handsets 4 --connections 4 --count 0 --rate 5 --hold 10ms",
    )
    .ok();
    assert_eq!(lab.application.seen().len(), 4 + 4);
    let closing = Lab::before(Application::replying(|_| {
        HELLO.replace("etag", "Connection: close\r\netag")
    }));
    let outcome = load_plain(
        &closing,
        "--handsets 4 --connections 4 --count 0 --hold 10ms",
    );
    assert_eq!(
        report(&outcome.out)["errors"]["the server closed a connection that was being held"],
        4
    );
}

#[test]
fn at_a_fixed_rate_latency_includes_the_wait_for_a_connection() {
    let lab = Lab::before(Application::replying(|_| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        HELLO.into()
    }));
    let report =
        report(&load_plain(&lab, "--handsets 1 --connections 1 --rate 1000 --count 10").ok());
    // The tenth is due after 9 ms and cannot be answered before 200, however fast or slow the machine.
    assert!(
        report["requests"]["latency_ms"]["max"].as_f64().unwrap() >= 190.0,
        "{report}"
    );
}

#[test]
fn what_falls_far_behind_its_time_fails_the_run() {
    let lab = Lab::before(Application::replying(|_| {
        std::thread::sleep(std::time::Duration::from_millis(200));
        HELLO.into()
    }));
    let outcome = load_plain(
        &lab,
        "--handsets 1 --connections 1 --rate 100 --duration 2s",
    );
    assert_has(&outcome.out, "over a second late");
    assert!(
        outcome.code == 1 && report(&outcome.out)["failed"].as_u64().unwrap() >= 80,
        "{}",
        outcome.out
    );
}

#[test]
fn cards_and_passwords_in_one_file_each_keep_their_own_realm() {
    let lab = Lab::new().with("bsf = { listen = ['https://127.0.0.1:0'], schemes = ['digest'] }");
    let lab = lab.app("keys = ['me', 'digest']");
    let rows = (1..9).map(|number| match number % 2 {
        0 => format!("00101900000000{number},milenage,{0},{0},,\n", "5a".repeat(16)),
        _ => format!(
            "00101900000000{number},sip-digest,,,secret,user{number}@ims.mnc001.mcc001.3gppnetwork.org\n"
        ),
    });
    lab.write(
        "sims.csv",
        format!(
            "imsi,algorithm,k,opc,password,impi\n{}",
            rows.collect::<String>()
        ),
    );
    lab.run("subscriber import sims.csv").ok();
    let lab = lab.start();
    assert_eq!(
        done(load(
            &lab,
            &format!("--sims sims.csv {} --count 24", naf(&lab, "https"))
        )),
        [0, 24]
    );
}

#[test]
#[ignore = "needs nginx"]
fn a_request_that_meets_nginxs_goaway_is_sent_again() {
    let lab = Lab::new();
    let port = free_port();
    let _nginx = lab.nginx(
        port,
        "listen 127.0.0.1:PORT ssl http2; keepalive_requests 20; location / { return 200; }",
    );
    let words = "--json --auth none --cacert server.pem --connections 1 --http2 4 --count 200";
    assert_eq!(
        done(lab.run(&format!("load {} {words}", place(XCAP, "https", port)))),
        [0, 200]
    );
}

/// A TLS server with the lab's certificate, which asks for the same of its clients if `is_mutual`.
fn tls_server(
    lab: &Lab,
    is_mutual: bool,
    serve: impl Fn(SslStream<TcpStream>) + Send + Sync + 'static,
) -> String {
    let mut builder = SslAcceptor::mozilla_modern_v5(SslMethod::tls_server()).unwrap();
    builder
        .set_certificate_chain_file(lab.path("server.pem"))
        .unwrap();
    builder
        .set_private_key_file(lab.path("server.key"), SslFiletype::PEM)
        .unwrap();
    if is_mutual {
        builder.set_ca_file(lab.path("server.pem")).unwrap();
        builder.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
    }
    let acceptor = builder.build();
    place(
        XCAP,
        "https",
        Application::raw(move |socket, _| _ = acceptor.accept(socket).map(&serve)).port,
    )
}

#[test]
fn a_client_certificate_is_shown() {
    let lab = Lab::new();
    let server = tls_server(&lab, true, |stream| {
        let mut wire = Wire::over(stream);
        while wire.read().is_some() {
            wire.write(HELLO);
        }
    });
    let words =
        format!("load {server} --json --cacert server.pem --handsets 1 --connections 1 --count 2");
    assert_eq!(
        done(lab.run(&format!(
            "{words} --auth certificate --cert server.pem --key server.key"
        ))),
        [0, 2]
    );
    lab.run(&format!("{words} --auth none"))
        .fails_with("cannot prepare the handsets");
}

#[test]
fn the_browsers_token_is_bound_to_its_connection_and_certificate() {
    let lab = Lab::new().start();
    let (logins, seen) = mpsc::channel();
    let server = tls_server(&lab, false, move |stream| {
        let mut exported = [0; 48];
        stream
            .ssl()
            .export_keying_material(&mut exported, "TLS_MK_Extr", None)
            .unwrap();
        let end_point =
            openssl::sha::sha256(&stream.ssl().certificate().unwrap().to_der().unwrap());
        let mut wire = Wire::over(stream);
        logins
            .send((
                wire.read().unwrap(),
                [&[0xf0], &exported[..], &[0, 48], &end_point, &[0, 32]].concat(),
            ))
            .unwrap();
        wire.write("HTTP/1.1 204 No Content\r\n\r\n");
        while wire.read().is_some() {
            wire.write(HELLO);
        }
    });
    lab.write("mine.csv", format!("imsi,k,opc,msisdn\n{}", lab.card.row()));
    let words =
        "load --sims mine.csv --auth web --connections 1 --count 2 --json --cacert server.pem";
    assert_eq!(
        done(lab.run(&format!(
            "{words} {server} --bsf http://127.0.0.1:{}",
            lab.ub()
        ))),
        [0, 2]
    );

    let (login, input) = seen.recv().unwrap();
    let form: std::collections::HashMap<_, _> =
        form_urlencoded::parse(login.text().as_bytes()).collect();
    let rand = openssl::base64::decode_block(form["btid"].split('@').next().unwrap()).unwrap();
    let vector = lab.card.algorithm().vector(
        simgate::proto::aka::Rand(rand[..].try_into().unwrap()),
        Default::default(),
        Default::default(),
    );
    let ks = [*vector.outputs.ck.expose(), *vector.outputs.ik.expose()].concat();
    let naf_id = [XCAP.as_bytes(), &[1, 0, 2, 0x13, 1]].concat();
    let key = openssl::pkey::PKey::hmac(&handset::kdf(
        &ks,
        &[b"gba-me", &rand, lab.card.impi.as_bytes(), &naf_id],
    ))
    .unwrap();
    let token = openssl::sign::Signer::new(openssl::hash::MessageDigest::sha256(), &key)
        .unwrap()
        .sign_oneshot_to_vec(&input)
        .unwrap();
    assert_eq!(
        (login.word(1), &*form["token"]),
        ("/.gba/login", &*openssl::base64::encode_block(&token))
    );
}

#[test]
fn a_plan_that_cannot_work_is_refused_with_its_cause() {
    let lab = Lab::new();
    let url = lab.application.url();
    let closed = format!("http://127.0.0.1:{}", free_port());
    lab.write("taken.csv", "");
    for (words, cause) in [
        (url.clone(), "give --seed or --sims"),
        (format!("{url} {SIMS}"), "give --bsf"),
        ("--seed= --write-sims new.csv".into(), "--seed is empty"),
        (format!("{url} {SIMS} --bsf {url}"), "lower --connections"),
        (
            format!("{url} {SIMS} --bsf {url} --auth psk"),
            "need an https URL",
        ),
        (format!("{url} --auth none -H Host:a"), "not for -H to set"),
        (format!("{closed} --auth none"), "cannot connect"),
        (
            format!("{SIMS} --first-imsi 001019999999999 --write-sims new.csv"),
            "past the network's last",
        ),
        (
            format!("{SIMS} --write-sims taken.csv"),
            "cannot create taken.csv",
        ),
    ] {
        lab.run(&format!("load {words}")).fails_with(cause);
    }
}
