//! PSK-TLS and the TLS profiles.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::Stdio,
};

use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode, SslVersion};

use crate::support::{
    lab::{Process, run, secured},
    *,
};

const PSK_APP: &str = "auth = ['psk', 'digest']\nassert = 'impi'";
const TLS13: [u8; 5] = [1, 0, 0, 0, 7];
const CHACHA: [u8; 5] = [1, 0, 1, 0xcc, 0xac];

/// Sends a ClientHello in records of seven octets, each in a write of its own.
#[derive(Debug)]
struct Shredder(TcpStream, bool);

impl Read for Shredder {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(out)
    }
}

impl Write for Shredder {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if !std::mem::take(&mut self.1) {
            return self.0.write(bytes);
        }
        bytes[5..].chunks(7).try_for_each(|piece| {
            self.0
                .write_all(&[&bytes[..3], &[0, piece.len() as u8], piece].concat())
        })?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Trusts no certificate, so only the key can finish the handshake. TLS 1.3 goes through a HelloRetryRequest.
fn connect(lab: &Lab, version: SslVersion, identity: &str, key: Vec<u8>) -> Option<Wire> {
    let mut builder = SslConnector::builder(SslMethod::tls_client()).unwrap();
    let identity = format!("{identity}\0");
    builder.set_max_proto_version(Some(version)).unwrap();
    builder
        .set_cipher_list(if version == SslVersion::TLS1_1 {
            "DHE-PSK-AES128-CBC-SHA:@SECLEVEL=0"
        } else {
            "ECDHE-PSK-CHACHA20-POLY1305"
        })
        .unwrap();
    builder.set_groups_list("P-521:P-256").unwrap();
    builder.set_psk_client_callback(move |_, _, identity_out, key_out| {
        identity_out[..identity.len()].copy_from_slice(identity.as_bytes());
        key_out[..32].copy_from_slice(&key);
        Ok(32)
    });
    builder
        .build()
        .connect(XCAP, Shredder(lab.https_socket(), true))
        .ok()
        .map(Wire::over)
}

#[test]
fn a_psk_connection_serves_one_host_by_the_shared_rules_until_its_key_ends() {
    let lab = Lab::new()
        .app(PSK_APP)
        .another_app("path = '/uss'\nservice = 9")
        .another_app(&format!("host = '{OTHER}'"));
    let lab = lab.another_app("path = '/only'\nauth = ['psk']").start();
    let run = lab.bootstrap();
    let mut wires = [
        (SslVersion::TLS1_2, CHACHA, ';'),
        (SslVersion::TLS1_3, TLS13, '.'),
    ]
    .map(|(version, protocol, separator)| {
        let identity = format!("3GPP-bootstrapping{separator}{}", run.btid);
        let key = run.key(XCAP, protocol);
        for (identity, key) in [
            (identity.replace("ping", "ping-uicc"), key.clone()),
            (identity.clone(), run.key(OTHER, protocol)),
        ] {
            assert!(connect(&lab, version, &identity, key).is_none());
        }
        let mut wire = connect(&lab, version, &identity, key).unwrap();
        let statuses = [("/", XCAP), ("/only", XCAP), ("/uss", XCAP), ("/", OTHER)]
            .map(|(path, host)| wire.ask(&format!("GET {path}"), host, "", "").status());
        assert_eq!(statuses, [200, 200, 403, 421]);
        wire
    });
    assert_eq!(
        lab.application.last().header(ASSERTED),
        Some(&*format!("\"{}\"", lab.card.impi))
    );
    let mut certified = lab.https();
    assert_eq!(
        ["/", "/only"].map(|path| run
            .sign_in(&mut certified)
            .get(&mut certified, path)
            .status()),
        [200, 403]
    );
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .ok();
    for wire in &mut wires {
        eventually(|| wire.ask("GET /", XCAP, "", "").status() == 401);
        assert!(wire.closes());
    }
}

#[test]
fn dhe_psk_works_on_an_old_version_under_the_legacy_profile() {
    let lab = Lab::new()
        .with("tls.profile = 'legacy'")
        .app(PSK_APP)
        .start();
    let run = lab.bootstrap();
    let wire = connect(
        &lab,
        SslVersion::TLS1_1,
        &format!("3GPP-bootstrapping;{}", run.btid),
        run.key(XCAP, [1, 0, 1, 0, 0x90]),
    );
    assert_eq!(wire.unwrap().ask("GET /", XCAP, "", "").status(), 200);
}

#[test]
fn an_open_psk_connection_ends_when_its_key_expires() {
    let lab = Lab::new()
        .with("bsf.key_lifetime = '4s'")
        .app(PSK_APP)
        .start();
    let run = lab.bootstrap();
    let open = || {
        connect(
            &lab,
            SslVersion::TLS1_3,
            &format!("3GPP-bootstrapping;{}", run.btid),
            run.key(XCAP, TLS13),
        )
    };
    let mut wire = open().unwrap();
    assert!(wire.ask("GET /", XCAP, "", "").status() == 200 && wire.closes() && open().is_none());
}

#[test]
fn every_offered_identity_is_tried_and_a_malformed_hello_costs_only_its_connection() {
    let lab = Lab::new().app(PSK_APP).start();
    let sized = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes()[..], bytes].concat();
    let offers = ["ticket", "3GPP-bootstrapping;a@b", "3GPP-bootstrapping;c@d"]
        .map(|name| [sized(name.as_bytes()), vec![0; 4]].concat());
    let name = sized(&sized(&[&[0], &sized(XCAP.as_bytes())[..]].concat()));
    let extensions = [
        &[0, 0],
        &name[..],
        b"\0\x2b\0\x03\x02\x03\x04\0\x2d\0\x02\x01\x01\0\x29",
        &sized(&sized(&offers.concat())),
    ]
    .concat();
    let body = [
        &[3, 3][..],
        &[0; 33],
        b"\0\x02\x13\x01\x01\0",
        &sized(&extensions),
    ]
    .concat();
    for body in [&body[..], &body[..36], &[]] {
        let record = [
            &[22, 3, 1],
            &sized(&[&[1, 0], &sized(body)[..]].concat())[..],
        ]
        .concat();
        assert!(Wire::over(lab.https_socket()).write(record).closes());
    }
    assert_eq!(
        lab.log()
            .matches("PSK refused: the B-TID is unknown")
            .count(),
        2
    );
    assert_eq!(lab.https().ask("GET /", XCAP, "", "").status(), 401);
}

#[test]
fn each_profile_takes_more_and_a_failed_handshake_names_the_one_that_would_do() {
    let clients = [
        (SslVersion::TLS1_2, "AES128-SHA"),
        (SslVersion::TLS1, "ECDHE-RSA-AES128-SHA"),
        (SslVersion::TLS1_2, "NULL-SHA256"),
    ];
    for (profile, expected) in [
        ("modern", [false; 3]),
        ("compatible", [true, false, false]),
        ("legacy", [true; 3]),
    ] {
        let lab = Lab::new().with(&format!(
            "tls = {{ profile = '{profile}', key_log = 'keys.log' }}"
        ));
        lab.certificate("server", &[XCAP], true);
        let lab = lab.start();
        let works = clients.map(|(version, suite)| {
            let mut builder = lab.connector("server.pem");
            builder.set_security_level(0);
            builder.set_verify(SslVerifyMode::PEER);
            builder.set_max_proto_version(Some(version)).unwrap();
            builder.set_cipher_list(suite).unwrap();
            let wire = builder
                .build()
                .connect(XCAP, lab.https_socket())
                .map(secured);
            wire.is_ok_and(|mut wire| {
                lab.bootstrap()
                    .sign_in(&mut wire)
                    .get(&mut wire, "/")
                    .status()
                    == 200
            })
        });
        assert_eq!(works, expected);
        match profile {
            "modern" => eventually(|| {
                lab.log().contains("offered TLS 1.2 with suites 002f")
                    && lab.log().contains("profile = \"compatible\" would")
            }),
            "compatible" => eventually(|| {
                lab.log()
                    .matches("profile = \"legacy\" would take it")
                    .count()
                    == 2
            }),
            _ => assert_has(
                &std::fs::read_to_string(lab.path("keys.log")).unwrap(),
                "CLIENT_RANDOM ",
            ),
        }
        assert_eq!(
            lab.log().contains("the legacy TLS profile"),
            profile == "legacy"
        );
    }
}

const REQUEST: &str = "GET / HTTP/1.1\r\nHost: xcap.ims.mnc001.mcc001.pub.3gppnetwork.org\r\nConnection: close\r\n\r\n";

fn s_client(lab: &Lab, btid: &str, key: &[u8], options: &str) -> String {
    let port = lab.port("proxy", "https");
    let key = hex::encode(key);
    let words = format!(
        "s_client -connect 127.0.0.1:{port} -servername {XCAP} -ign_eof -psk_identity 3GPP-bootstrapping;{btid} -psk {key} {options}"
    );
    run(&mut lab.command("openssl", &words), REQUEST).out
}

fn gnutls(lab: &Lab, btid: &str, key: &[u8], options: &str) -> String {
    let port = lab.port("proxy", "https");
    let key = hex::encode(key);
    let words = format!(
        "127.0.0.1 -p {port} --sni-hostname {XCAP} --pskusername 3GPP-bootstrapping;{btid} --pskkey {key} --priority NORMAL:-VERS-ALL:{options}"
    );
    run(&mut lab.command("gnutls-cli", &words), REQUEST).out
}

#[test]
#[ignore = "needs openssl and gnutls-cli"]
fn openssl_and_gnutls_get_in_by_psk_but_not_with_a_wrong_unknown_or_expired_key() {
    let lab = Lab::new()
        .with("tls.profile = 'compatible'")
        .app(PSK_APP)
        .guss("<bsfInfo><lifeTime>1</lifeTime></bsfInfo>")
        .start();
    let expired = lab.bootstrap();
    eventually(|| lab.fetch(&expired).status() == 401);
    let lab = lab.guss("");
    let live = lab.bootstrap();
    type Program = fn(&Lab, &str, &[u8], &str) -> String;
    let clients: [(Program, _, _); 5] = [
        (s_client, "-tls1_2", CHACHA),
        (
            s_client,
            "-tls1_2 -cipher PSK-AES128-CBC-SHA",
            [1, 0, 1, 0, 0x8c],
        ),
        (s_client, "-tls1_3", TLS13),
        // gnutls-cli 3.7 crashes after an ECDHE-PSK handshake on TLS 1.2, whatever the server.
        (gnutls, "+VERS-TLS1.2:-KX-ALL:+PSK", [1, 0, 1, 0, 0xa8]),
        (gnutls, "+VERS-TLS1.3:+ECDHE-PSK", TLS13),
    ];
    let without_sha256 = s_client(
        &lab,
        &live.btid,
        &live.key(XCAP, TLS13),
        "-tls1_3 -ciphersuites TLS_AES_256_GCM_SHA384",
    );
    assert_has(&without_sha256, "HTTP/1.1 401");
    assert_has(
        &s_client(&lab, "AAAA@b", &[1; 32], "-tls1_2 -msg"),
        "fatal handshake_failure",
    );
    for (client, options, protocol) in clients {
        let key = live.key(XCAP, protocol);
        let tries = [
            (&*live.btid, key.clone()),
            (&live.btid, vec![1; 32]),
            ("AAAA@b", key),
            (&expired.btid, expired.key(XCAP, protocol)),
        ];
        assert_eq!(
            tries.map(|(btid, key)| client(&lab, btid, &key, options).contains("HTTP/1.1 200")),
            [true, false, false, false],
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_tls12_psk_session_resumes_with_its_identity_and_host_until_its_key_ends() {
    let lab = Lab::new()
        .app(PSK_APP)
        .app("keys = ['uicc', 'me']")
        .another_app(&format!("host = '{OTHER}'"))
        .start();
    let run = lab.bootstrap();
    let first = s_client(
        &lab,
        &run.btid,
        &run.key(XCAP, CHACHA),
        "-tls1_2 -sess_out session",
    );
    assert_has(
        &first,
        "PSK identity hint: 3GPP-bootstrapping;3GPP-bootstrapping-uicc\n",
    );
    let resume = |extra: &str| {
        s_client(
            &lab,
            "AAAA@b",
            &[0; 32],
            &format!("-tls1_2 -sess_in session {extra}"),
        )
    };
    let resumed = resume("");
    assert!(
        resumed.contains("Reused, ") && resumed.contains("HTTP/1.1 200"),
        "{resumed}"
    );
    assert_eq!(
        lab.application.last().header(ASSERTED),
        Some(&*format!("\"{}\"", lab.card.impi))
    );
    let is_turned_away =
        |output: String| output.contains("CONNECTED") && !output.contains("HTTP/1.1");
    assert!(is_turned_away(resume(&format!("-servername {OTHER}"))));
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .ok();
    eventually(|| is_turned_away(resume("")));
}

#[test]
#[ignore = "needs openssl"]
fn our_client_reaches_openssls_server_by_psk() {
    let lab = Lab::new().start();
    lab.write_sim("");
    let bsf = format!("--bsf http://127.0.0.1:{}", lab.ub());
    for (version, protocol) in [
        ("-tls1_2 -psk_hint 3GPP-bootstrapping", CHACHA),
        ("-tls1_3", TLS13),
    ] {
        let printed = lab
            .run(&format!(
                "ue key {XCAP} {bsf} --protocol {}",
                hex::encode(protocol)
            ))
            .ok();
        let (btid, password) = printed.trim().split_once(':').unwrap();
        let key = hex::encode(openssl::base64::decode_block(password).unwrap());
        let words = format!(
            "s_server -accept 127.0.0.1:0 -nocert -www {version} -psk_identity 3GPP-bootstrapping;{btid} -psk {key}"
        );
        let mut server = Process(
            lab.command("openssl", &words)
                .stdout(Stdio::piped())
                .spawn()
                .unwrap(),
        );
        let mut lines = BufReader::new(server.0.stdout.as_mut().unwrap())
            .lines()
            .map(Result::unwrap);
        let port = lines
            .find_map(|line| line.strip_prefix("ACCEPT 127.0.0.1:").map(String::from))
            .unwrap();
        assert_has(
            &lab.run(&format!(
                "ue request --psk https://{XCAP}:{port} {bsf} --resolve {XCAP}:{port}:127.0.0.1"
            ))
            .ok(),
            "s_server",
        );
    }
}

#[test]
fn our_client_falls_back_to_digest_and_replaces_a_key_only_when_it_may_be_lost() {
    for auth in ["digest", "psk"] {
        let lab = Lab::new().app(&format!("auth = ['{auth}']")).start();
        lab.write_sim("");
        let fetch = |port| {
            let place = format!(
                "--bsf http://127.0.0.1:{} --resolve {XCAP}:{port}:127.0.0.1",
                lab.ub()
            );
            lab.run(&format!(
                "ue request --psk https://{XCAP}:{port} --cacert server.pem {place}"
            ))
        };
        assert_eq!(fetch(lab.port("proxy", "https")).ok(), "hello");
        fetch(1).fails_with("cannot connect");
        assert_eq!(lab.log().matches("bootstrapped").count(), 1);
        (0..8).for_each(|_| drop(lab.bootstrap()));
        assert_eq!(fetch(lab.port("proxy", "https")).ok(), "hello");
    }
}
