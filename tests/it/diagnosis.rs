//! Each known mistake is made, and must be named.

use openssl::base64::encode_block;

use crate::support::{diameter::*, handset::*, *};

fn names(lab: &Lab) -> Vec<String> {
    lab.log()
        .split("diagnosis=\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap().into())
        .collect()
}

/// The header for `login`, but with the body treated as under `qop`, whatever the header says.
fn misqopped(login: &mut Login, method: &str, body: &str) -> String {
    let h = |text: &[u8]| {
        hex::encode(openssl::hash::hash(openssl::hash::MessageDigest::md5(), text).unwrap())
    };
    let header = login.header(method, "/", body);
    let Login {
        username,
        realm,
        password,
        nonce,
        nc,
        cnonce,
        qop,
        ..
    } = &*login;
    let ha1 = h(&[format!("{username}:{realm}:").as_bytes(), password].concat());
    let ha2 = h(format!(
        "{method}:/{}",
        if qop == "auth" {
            format!(":{}", h(body.as_bytes()))
        } else {
            String::new()
        }
    )
    .as_bytes());
    header.replace(
        &login.digest(method, "/", body),
        &h(format!("{ha1}:{nonce}:{nc:08x}:{cnonce}:{qop}:{ha2}").as_bytes()),
    )
}

#[test]
fn each_mistake_on_ua_is_named_and_admits_nobody() {
    let lab = Lab::new().another_app(&format!("host = '{OTHER}'")).start();
    let run = lab.bootstrap();
    let mut wire = lab.https();
    let mut login = run.sign_in(&mut wire);
    let protocol = wire.protocol;
    let (key, text) = (run.key(XCAP, protocol), |key: Vec<u8>| {
        encode_block(&key).into_bytes()
    });
    let by_imsi = kdf(
        &run.opened.ks,
        &[
            b"gba-me",
            &run.opened.rand,
            lab.card.imsi.as_bytes(),
            &[XCAP.as_bytes(), &protocol].concat(),
        ],
    );
    let mut replies = Vec::new();
    for (name, password) in [
        ("ua-identifier", text(run.key(XCAP, [1, 0, 1, 0xc0, 0x2f]))),
        (
            "fqdn-port",
            text(run.key(&format!("{XCAP}:8443"), protocol)),
        ),
        (
            "fqdn-case",
            text(run.key(&XCAP.to_uppercase(), [1, 0, 1, 0, 0x2f])),
        ),
        ("fqdn-other-host", text(run.key(OTHER, protocol))),
        ("key-type", text(run.labelled("gba-u", XCAP, protocol))),
        ("imsi-for-impi", text(by_imsi)),
        ("key-as-hex", hex::encode(&key).into()),
        ("key-as-raw", key.clone()),
        ("unknown", b"wrong".into()),
    ] {
        replies.push(
            Login {
                password,
                ..login.clone()
            }
            .get(&mut wire, "/"),
        );
        assert_eq!(names(&lab).last().unwrap(), name);
    }
    for (qop, name) in [("auth", "body-hashed"), ("auth-int", "body-not-hashed")] {
        login.qop = qop.into();
        replies.push(wire.ask(
            "PUT /",
            XCAP,
            &format!(
                "Authorization: {}\r\n",
                misqopped(&mut login, "PUT", "content")
            ),
            "content",
        ));
        assert_eq!(names(&lab).last().unwrap(), name);
    }
    let log = lab.log();
    assert_has(
        &log,
        "identifier 010001c02f, but this connection's is 0100011301; add it to fallback_protocols",
    );
    assert!(
        replies
            .iter()
            .all(|reply| ["", "403 Forbidden\n"].contains(&reply.text())
                && reply.header("Authentication-Info").is_none())
    );
    assert!(
        lab.application.seen().is_empty()
            && !log.contains(&encode_block(&key))
            && !log.contains(&hex::encode(&key))
    );
}

#[test]
fn each_mistake_on_ub_is_named() {
    let lab = Lab::new().start();
    let card = &lab.card;
    let port = lab.ub();
    let mistakes: [(&str, &dyn Fn(Login) -> String); 4] = [
        ("realm", &|login| {
            Login {
                realm: "elsewhere.example".into(),
                ..login
            }
            .header("GET", "/", "")
        }),
        ("res-as-hex", &|login| {
            Login {
                password: hex::encode(&login.password).into(),
                ..login
            }
            .header("GET", "/", "")
        }),
        ("body-not-hashed", &|mut login| {
            misqopped(&mut login, "GET", "")
        }),
        ("imsi-for-impi", &|login| {
            Login {
                username: card.imsi.clone(),
                ..login
            }
            .header("GET", "/", "")
            .replacen(&card.imsi, &card.impi, 1)
        }),
    ];
    for (name, mistake) in mistakes {
        assert_eq!(
            (
                ub(port, &mistake(card.login(&card.hello(port)))).status(),
                names(&lab).pop().unwrap()
            ),
            (403, name.into())
        );
    }
    let mut challenge = card.hello(port);
    for round in 1..=2 {
        assert_eq!(names(&lab).len(), 4);
        let header = Login::new(&card.impi, b"", &challenge).header("GET", "/", "");
        challenge = ub(
            port,
            &format!("{header}, auts=\"{}\"", card.auts(&challenge, round << 20)),
        );
    }
    assert_eq!(names(&lab)[4..], ["repeated-resynchronisation"]);
    assert_eq!([(); 3].map(|()| card.hello(port).status()), [401; 3]);
    assert_eq!(
        Card {
            impi: card.imsi.clone(),
            ..card.clone()
        }
        .hello(port)
        .status(),
        400
    );
    assert_eq!(names(&lab)[5..], ["unanswered-challenge", "imsi-for-impi"]);
    assert_has(
        &lab.api("GET", &format!("trace?q={}", card.imsi), "")
            .to_string(),
        "as the user name",
    );
    ub(
        port,
        &format!(
            r#"Digest username="{}", realm="bsf.wrong.example", nonce="""#,
            card.impi
        ),
    );
    assert_eq!(names(&lab)[7..], ["realm"]);
}

#[test]
fn a_proxy_on_another_node_names_what_its_bsf_can_derive() {
    let bsf = crate::contracts::open_bsf()
        .diameter("bsf", &[accepted("naf")])
        .start();
    let proxy = Lab::proxy_alone()
        .diameter("naf", &[dialled("bsf", "tcp", bsf.port("Diameter", "tcp"))])
        .join(1);
    let run = bsf.bootstrap();
    let mut wire = proxy.https();
    let password = run.password(XCAP, [1, 0, 0, 0, 2]).into();
    assert_eq!(
        Login {
            password,
            ..run.sign_in(&mut wire)
        }
        .get(&mut wire, "/")
        .status(),
        401
    );
    assert_eq!(names(&proxy), ["ua-identifier"]);
}

#[test]
fn a_flood_of_wrong_digests_is_not_diagnosed_one_by_one() {
    let lab = Lab::new().start();
    let (mut wire, login) = lab.session();
    let mut wrong = Login {
        password: b"wrong".into(),
        ..login
    };
    assert!((0..300).all(|_| wrong.get(&mut wire, "/").status() >= 401));
    assert!((20..60).contains(&names(&lab).len()));
}
