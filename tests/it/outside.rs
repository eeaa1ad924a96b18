//! Checks against programs that others wrote.

use std::process::Command;

use simgate::proto::aka::{Algorithm, Amf, K, Op, Opc, Rand, Sqn};

use crate::support::{lab::run, *};

#[test]
#[ignore = "needs curl"]
fn curl_signs_in_over_each_version_of_tls_and_http() {
    let lab = Lab::new()
        .another_app("path = '/sha'\nalgorithm = 'SHA-256'")
        .another_app("path = '/sess'\nalgorithm = 'MD5-sess'");
    let lab = lab.another_app("path = '/int'\nqop = 'auth-int'").start();
    let bootstrap = lab.bootstrap();
    let port = lab.port("proxy", "https");
    for (options, [high, low], path, version) in [
        ("--http1.1 --tls-max 1.2", [0xc0, 0x2b], "", "1.1"),
        ("--http1.1 --tlsv1.3 -d body", [0x13, 0x01], "sha", "1.1"),
        (
            "--http2 --tls-max 1.2 --ciphers ECDHE-ECDSA-CHACHA20-POLY1305",
            [0xcc, 0xa9],
            "int",
            "2",
        ),
        (
            "--http2 --tlsv1.3 --tls13-ciphers TLS_AES_256_GCM_SHA384 -d body",
            [0x13, 0x02],
            "sess",
            "2",
        ),
    ] {
        let words = format!(
            "-sS --noproxy * --max-time 20 --cacert server.pem --digest -u {}:{} -w %{{http_version}} {options} \
             --resolve {XCAP}:{port}:127.0.0.1 https://{XCAP}:{port}/{path}",
            bootstrap.btid,
            bootstrap.password(XCAP, [1, 0, 1, high, low])
        );
        assert_eq!(
            run(&mut lab.command("curl", &words), "").ok(),
            format!("hello{version}"),
            "{options}"
        );
    }
    assert_eq!(lab.application.last().text(), "body");
}

#[test]
#[ignore = "needs curl"]
fn the_demos_curl_command_works_when_pasted() {
    assert_has(
        &crate::commands::paste_from_demo("curl --digest"),
        "Your SIM signed you in",
    );
}

#[test]
#[ignore = "needs openssl"]
fn openssl_resumes_sessions_that_last_at_most_a_day() {
    let lab = Lab::new().start();
    for version in ["-tls1_2", "-tls1_2 -no_ticket", "-tls1_3"] {
        let connect = |session| {
            let words = format!(
                "s_client -connect 127.0.0.1:{} -servername {XCAP} -ign_eof {version} {session} session",
                lab.port("proxy", "https")
            );
            run(
                &mut lab.command("openssl", &words),
                &format!("GET / HTTP/1.1\r\nHost: {XCAP}\r\nConnection: close\r\n\r\n"),
            )
            .out
        };
        let first = connect("-sess_out");
        let second = connect("-sess_in");
        let lifetime = first
            .split("Timeout   : ")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap();
        assert!(lifetime.parse::<u32>().unwrap() <= 86_400);
        assert_has(&second, "Reused, ");
        assert_has(&second, "HTTP/1.1 401");
    }
}

#[test]
#[ignore = "needs osmo-auc-gen"]
fn osmo_auc_gen_agrees_on_vectors_and_auts_for_random_keys() {
    for round in 0..60 {
        let [k, op, rand]: [[u8; 16]; 3] = rand::random();
        let amf = Amf(rand::random());
        let sqn = Sqn::new(rand::random_range(64..1 << 47)).unwrap();
        let (name, ours) = match round % 3 {
            0 => ("milenage -o", Algorithm::Milenage(K::new(k), Opc::new(op))),
            1 => (
                "milenage -O",
                Algorithm::Milenage(K::new(k), Opc::derive(&K::new(k), &Op::new(op))),
            ),
            _ => ("xor -o", Algorithm::Xor(K::new(k))),
        };
        let theirs = |extra: String| {
            let [op, k, r, f] = [&op[..], &k, &rand, &amf.0].map(hex::encode);
            let words = format!("-3 -a {name} {op} -k {k} -r {r} -f {f} {extra}");
            words.clone() + &run(Command::new("osmo-auc-gen").args(words.split(' ')), "").ok()
        };
        let printed = theirs(format!("-s {}", sqn.value()));
        // For XOR it reports the SQN that it used, which is not always the one it was given.
        let used = printed
            .split("SQN:\t")
            .nth(1)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let vector = ours.vector(Rand(rand), Sqn::new(used).unwrap(), amf);
        let out = &vector.outputs;
        for (label, value) in [
            ("AUTN", &vector.autn.0[..]),
            ("RES", out.res.expose()),
            ("CK", out.ck.expose()),
            ("IK", out.ik.expose()),
        ] {
            assert_has(&printed, &format!("\n{label}:\t{}\n", hex::encode(value)));
        }
        if matches!(ours, Algorithm::Milenage(..)) {
            let printed = theirs(format!("-A {}", hex::encode(ours.auts(&Rand(rand), sqn).0)));
            assert_has(&printed, &format!("SQN.MS:\t{}\n", sqn.value()));
        }
    }
}
