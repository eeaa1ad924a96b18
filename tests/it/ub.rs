//! The BSF, on raw bytes, as real handsets talk to it.

use std::collections::HashSet;

use crate::support::{handset::ub, *};

#[test]
fn the_challenge_is_exactly_what_the_strictest_modem_reads() {
    let lab = Lab::new().start();
    let reply = lab.card.hello(lab.ub());
    let nonce = reply.offered("nonce");
    let expected = format!(
        r#"Digest realm="{BSF}", nonce="{nonce}", algorithm=AKAv1-MD5, qop="auth-int", opaque="simgate""#
    );
    assert_eq!(
        (reply.status(), reply.header("WWW-Authenticate")),
        (401, Some(&*expected))
    );
    assert_eq!(
        reply
            .head
            .to_lowercase()
            .matches("www-authenticate")
            .count(),
        1
    );
    assert!(nonce.len() == 44 && nonce.ends_with('=') && expected.len() < 256);
    assert!(lab.card.open(&reply).sqn >= 32);
    assert_eq!(reply.header("Server"), Some("simgate; 3gpp-gba-tmpi"));
}

#[test]
fn the_longest_allowed_names_keep_challenges_under_256_bytes() {
    let name = format!("{0}.{0}x", "n".repeat(49));
    let lab = Lab::new()
        .with(&format!("bsf.names = ['{name}']"))
        .app(&format!("host = '{name}'\nqop = 'auth-int'"))
        .start();
    for reply in [
        lab.card.hello(lab.ub()),
        lab.http().ask("GET /", &name, "", ""),
    ] {
        assert!(reply.header("WWW-Authenticate").unwrap().len() + ", stale=true".len() < 256);
    }
    lab.app(&format!("host = 'x{name}'"))
        .run("check")
        .fails_with("over 100 characters");
}

#[test]
fn the_realm_that_the_client_sent_comes_back_if_it_is_ours() {
    let lab = Lab::new().start();
    let upper = BSF.to_uppercase();
    for (sent, host, expected) in [
        (BSF, BSF_ISIM, BSF),
        (BSF_ISIM, "127.0.0.1:80", BSF_ISIM),
        (&BSF[4..], BSF, &BSF[4..]),
        (&BSF_ISIM[4..], BSF, &BSF_ISIM[4..]),
        (&upper, BSF, &upper),
        (
            "ims.mnc001.mcc001.3gppnetwork.org",
            BSF,
            "ims.mnc001.mcc001.3gppnetwork.org",
        ),
        ("elsewhere, x=y", &format!("{BSF_ISIM}:8080"), BSF_ISIM),
        ("", "elsewhere", BSF),
    ] {
        let opening = format!(
            "Authorization: Digest username=\"{}\", realm=\"{sent}\", uri=\"\", nonce=\"\"\r\n",
            lab.card.impi
        );
        let challenge = Wire::open(lab.ub()).ask("GET /", host, &opening, "");
        assert_eq!(challenge.offered("realm"), expected);
        assert_eq!(
            ub(lab.ub(), &lab.card.login(&challenge).header("GET", "/", "")).status(),
            200,
            "{sent}"
        );
    }
}

#[test]
fn the_200_arrives_in_one_piece_in_the_form_that_handsets_parse() {
    let lab = Lab::new().start();
    let challenge = lab.card.hello(lab.ub());
    let mut wire = Wire::open(lab.ub());
    let mut login = lab.card.login(&challenge);
    wire.write(format!(
        "GET / HTTP/1.1\r\nHost: {BSF}\r\nAccept-Encoding: gzip\r\n{}\r\n",
        login.line("GET /", "")
    ));
    assert!(
        std::io::BufRead::fill_buf(&mut wire.stream)
            .unwrap()
            .ends_with(b"</BootstrappingInfo>\n")
    );
    let reply = wire.read().unwrap();
    let info = format!(
        r#"qop=auth-int, rspauth="{}", cnonce="{}", nc=00000001"#,
        login.digest("", "/", reply.text()),
        login.cnonce
    );
    assert_eq!(reply.header("Authentication-Info"), Some(&*info));
    assert_eq!(
        reply.header("Content-Type"),
        Some("application/vnd.3gpp.bsf+xml")
    );
    let btid = format!(
        "{}@{BSF}",
        openssl::base64::encode_block(&lab.card.open(&challenge).rand)
    );
    assert_has(
        reply.text(),
        &format!("<BootstrappingInfo xmlns=\"uri:3gpp-gba\">\n<btid>{btid}</btid>\n<lifetime>"),
    );
    let lifetime = reply.text().split("lifetime>").nth(1).unwrap();
    assert_eq!(
        lifetime.replace(|c: char| c.is_ascii_digit(), "0"),
        "0000-00-00T00:00:00Z</"
    );
}

#[test]
fn answers_are_taken_in_the_wording_of_each_known_stack() {
    let lab = Lab::new().start();
    let wordings: [fn(String) -> String; 6] = [
        |header| header.replace(", ", ","),
        |header| header.replace("Digest ", "Digest  ").replace(", ", " ,\t"),
        |header| header.replace(", algorithm=AKAv1-MD5", ""),
        |header| header.replace("=AKAv1-MD5", "=") + ", opaque=\"left over\"",
        |header| header.replace("qop=auth-int", "qop=\"auth-int\""),
        |header| {
            format!(
                "Digest {}",
                header[7..].rsplit(", ").collect::<Vec<_>>().join(", ")
            )
        },
    ];
    let agents = [
        "a; 3gpp-gba-uicc",
        "a 3gpp-gba",
        "GBA-service; 0.1; 3gpp-gba-tmpi",
        "S60 GBA 1.0",
        "",
        "a",
    ];
    for (reword, agent) in wordings.into_iter().zip(agents) {
        let mut login = Login {
            cnonce: "a+b/c==".into(),
            nc: 1,
            ..lab.card.login(&lab.card.hello(lab.ub()))
        };
        let authorization = reword(login.header("GET", "/", ""));
        let headers = format!(
            "User-Agent: {agent}\r\nX-TMUS-IMEI: 1\r\nCookie: a=b\r\nAuthorization: {authorization}\r\n"
        );
        let reply = Wire::open(lab.ub()).ask("GET /", &format!("{BSF}:8080"), &headers, "");
        assert!(
            reply.status() == 200 && login.is_proven_by(&reply, "/"),
            "{authorization}"
        );
    }
}

#[test]
fn a_res_with_a_zero_octet_is_hashed_whole() {
    let lab = Lab::new().start();
    let cards: Vec<Card> = (2..=60).map(Card::numbered).collect();
    lab.feed(
        "subscriber import -",
        &format!(
            "imsi,k,opc,msisdn\n{}",
            cards.iter().map(Card::row).collect::<String>()
        ),
    )
    .ok();
    // One RES in 32 has one, so a thousand tries cannot all miss.
    let mut logins = cards
        .iter()
        .cycle()
        .take(1000)
        .map(|card| card.login(&card.hello(lab.ub())));
    let mut login = logins.find(|login| login.password.contains(&0)).unwrap();
    assert_eq!(ub(lab.ub(), &login.header("GET", "/", "")).status(), 200);
}

#[test]
fn auts_draws_a_challenge_that_is_good_at_the_first_try() {
    let lab = Lab::new().start();
    let resync = |auts: fn(&Card, &Message) -> String| {
        let challenge = lab.card.hello(lab.ub());
        let header = Login::new(&lab.card.impi, b"", &challenge).header("GET", "/", "");
        ub(
            lab.ub(),
            &format!("{header}, auts=\"{}\"", auts(&lab.card, &challenge)),
        )
    };
    assert_eq!(resync(|_, _| "AAAAAAAAAAAAAAAAAAA=".into()).status(), 403);
    assert_has(&lab.log(), "wrong MAC-S");
    let challenge = resync(|card, challenge| card.auts(challenge, 1 << 30));
    assert_eq!(lab.card.open(&challenge).sqn >> 5, (1 << 25) + 1);
    assert_eq!(
        ub(
            lab.ub(),
            &Login {
                nc: 1,
                ..lab.card.login(&challenge)
            }
            .header("GET", "/", "")
        )
        .status(),
        200
    );
}

#[test]
fn a_challenge_belongs_to_one_identity_and_takes_one_answer() {
    let lab = Lab::new().start();
    let other = Card::numbered(2);
    let answer = |login: &Login| ub(lab.ub(), &login.clone().header("GET", "/", "")).status();
    lab.import(&other);
    let [first, second, third] = [(); 3].map(|()| lab.card.login(&lab.card.hello(lab.ub())));
    assert_eq!(
        [
            &Login {
                username: other.impi,
                ..first.clone()
            },
            &first,
            &first
        ]
        .map(answer),
        [401, 200, 401]
    );
    assert_eq!(
        [
            &Login {
                password: vec![0; 8],
                ..second.clone()
            },
            &second
        ]
        .map(answer),
        [403, 401]
    );
    assert_eq!(
        answer(&Login {
            qop: "auth".into(),
            ..third
        }),
        403
    );
}

#[test]
fn each_refusal_has_its_status_and_one_log_line() {
    let lab = Lab::new().with("bsf.qop = 'auth'").start();
    assert_eq!(Card::numbered(2).hello(lab.ub()).status(), 403);
    assert_eq!(
        ub(
            lab.ub(),
            "Digest username=\"abc=@tmpi.bsf.3gppnetwork.org\""
        )
        .status(),
        404
    );
    assert_eq!(ub(lab.ub(), "Digest username=\"a").status(), 400);
    assert_eq!(Wire::open(lab.ub()).ask("GET /", BSF, "", "").status(), 400);
    assert_eq!(
        Wire::open(lab.ub()).ask("POST /", BSF, "", "x").status(),
        405
    );
    assert_eq!(lab.log().matches("Ub refused: ").count(), 5);
    assert_eq!(
        lab.bootstrap()
            .reply
            .parameter("Authentication-Info", "qop"),
        "auth"
    );
}

#[test]
fn a_flood_of_challenges_gets_429() {
    let lab = Lab::new().start();
    let (count, refusal) = (0..200)
        .map(|_| lab.card.hello(lab.ub()))
        .enumerate()
        .find(|(_, reply)| reply.status() != 401)
        .unwrap();
    assert!(count >= 20 && refusal.status() == 429 && refusal.header("Retry-After").is_some());
}

#[test]
fn only_the_newest_eight_keys_stay_valid() {
    let lab = Lab::new().start();
    let mut runs: Vec<Run> = (0..8).map(|_| lab.bootstrap()).collect();
    assert_eq!(lab.fetch(&runs[0]).status(), 200);
    runs.push(lab.bootstrap());
    assert_eq!(
        [0, 1, 8].map(|index| lab.fetch(&runs[index]).status()),
        [401, 200, 200]
    );
}

#[test]
fn a_guss_lifetime_ends_keys_and_they_are_swept() {
    let lab = Lab::new()
        .guss("<bsfInfo><lifeTime>1</lifeTime></bsfInfo>")
        .start();
    let run = lab.bootstrap();
    eventually(|| lab.fetch(&run).status() == 401);
    assert_eq!(lab.fetch(&run).offered("stale"), "");
    let lab = lab.start();
    let state = rusqlite::Connection::open(lab.path("data/state.db")).unwrap();
    eventually(|| state.query_row("SELECT count(*) FROM bootstrap", [], |row| row.get(0)) == Ok(0));
}

#[test]
fn sigkill_under_load_repeats_no_sqn_loses_no_key_and_allows_no_replay() {
    let mut lab = Lab::new().start();
    let mut seen = HashSet::new();
    for _ in 0..3 {
        let run = lab.bootstrap();
        let mut wire = lab.http();
        let signed = run.sign_in(&mut wire).line("GET /", "");
        assert_eq!(wire.ask("GET /", XCAP, &signed, "").status(), 200);
        let opening = format!(
            "GET / HTTP/1.1\r\nHost: {BSF}\r\nAuthorization: Digest username=\"{}\"\r\n\r\n",
            lab.card.impi
        );
        let mut wires: Vec<Wire> = (0..16).map(|_| Wire::open(lab.ub())).collect();
        wires.iter_mut().for_each(|wire| _ = wire.write(&opening));
        let first = wires[0].read();
        lab = lab.start();
        for challenge in wires.iter_mut().filter_map(Wire::read).chain(first) {
            assert!(seen.insert(lab.card.open(&challenge).sqn >> 5));
        }
        assert!(seen.insert(run.opened.sqn >> 5));
        assert_eq!(
            lab.http().ask("GET /", XCAP, &signed, "").offered("stale"),
            "true"
        );
        assert_eq!(lab.fetch(&run).status(), 200);
    }
}
