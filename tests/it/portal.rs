//! The PKI portal.

use std::{fs, os::unix::fs::PermissionsExt};

use openssl::{
    base64::{decode_block, encode_block},
    ec::{EcGroup, EcKey},
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    rsa::Rsa,
    sign::Signer,
    x509::{X509, X509Crl, X509ExtendedKeyUsage, X509KeyUsage, X509Req},
};
use serde_json::Value;

use crate::support::{pki::*, *};

const ENROL: &str = "POST /enrol?response=single";

fn lab() -> Lab {
    Lab::with_portal("['certificate', 'digest']")
}

fn unarmoured(reply: &Message) -> Vec<u8> {
    decode_block(
        &reply
            .text()
            .lines()
            .filter(|line| !line.starts_with('-'))
            .collect::<String>(),
    )
    .unwrap()
}

fn uris(certificate: &X509) -> Vec<String> {
    certificate
        .subject_alt_names()
        .into_iter()
        .flatten()
        .map(|name| name.uri().unwrap().into())
        .collect()
}

fn records(lab: &Lab) -> Vec<Value> {
    serde_json::from_str(&lab.run("certificate list --json").ok()).unwrap()
}

#[test]
fn all_three_reply_forms_work_and_a_pointer_serves_its_certificate() {
    let lab = lab().start();
    let run = lab.bootstrap();
    let key = new_key();
    let ask = |form| {
        lab.ask_portal(
            &run,
            &format!("POST /enrol?response={form}"),
            &request(&key, "", &[]),
        )
    };
    let authority = X509::from_pem(&lab.ask_portal(&run, "GET /ca", "").body).unwrap();

    let single = ask("single");
    assert_eq!(
        single.header("Content-Type"),
        Some("application/x-x509-user-cert")
    );
    let certificate = X509::from_pem(&single.body).unwrap();
    assert!(
        certificate
            .verify(&authority.public_key().unwrap())
            .unwrap()
    );
    assert_eq!(uris(&certificate)[..2], [lab.card.sip(), lab.card.tel()]);

    let path = unarmoured(&ask("chain"));
    let root = authority.to_der().unwrap();
    assert_eq!(path[4..4 + root.len()], root);
    assert!(
        X509::from_der(&path[4 + root.len()..])
            .unwrap()
            .public_key()
            .unwrap()
            .public_eq(&key)
    );

    let pointer = unarmoured(&ask("pointer"));
    let hashes = 5 + usize::from(pointer[4]);
    assert_eq!((&pointer[..4], pointer[hashes]), (&[1, 0, 0, 106][..], 254));
    assert_eq!(
        &pointer[hashes + 1..hashes + 21],
        authority.subject_key_id().unwrap().as_slice()
    );
    let url = str::from_utf8(&pointer[hashes + 43..]).unwrap();
    assert!(
        url.starts_with(&format!("http://{PORTAL}:{}/", lab.port("proxy", "http")))
            && url.len() == usize::from(pointer[hashes + 42])
    );
    let fetched = X509::from_pem(
        &lab.http()
            .ask(&format!("GET {}", path_of(url)), PORTAL, "", "")
            .body,
    )
    .unwrap();
    assert_eq!(
        &pointer[hashes + 22..hashes + 42],
        fetched.subject_key_id().unwrap().as_slice()
    );
    let guess = format!("GET /certificate/{}", serial(&fetched).to_lowercase());
    assert_eq!(
        [
            lab.http().ask(&guess, PORTAL, "", "").status(),
            ask("other").status()
        ],
        [404, 400]
    );
}

#[test]
fn a_request_may_be_pem_base64_or_der_with_any_strong_key() {
    let lab = lab().start();
    let run = lab.bootstrap();
    for key in [
        new_key(),
        PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap(),
        PKey::generate_ed25519().unwrap(),
    ] {
        let pem = request(&key, &lab.card.tel(), &[]);
        let der = X509Req::from_pem(pem.as_bytes()).unwrap().to_der().unwrap();
        for body in [
            format!("A description\r\n{}", pem.replace('\n', "\r\n")),
            encode_block(&der),
        ] {
            assert_eq!(
                uris(&X509::from_pem(&lab.ask_portal(&run, ENROL, &body).body).unwrap()),
                [lab.card.tel()]
            );
        }
        let mut wire = lab.http();
        let line = lab.portal_login(&run, &mut wire).line(ENROL, &der);
        wire.write(format!(
            "{ENROL} HTTP/1.1\r\nHost: {PORTAL}\r\n{line}Content-Length: {}\r\n\r\n",
            der.len()
        ));
        assert_eq!(wire.write(&der).read().unwrap().status(), 200);
    }
}

#[test]
fn a_weak_key_or_a_missing_proof_of_possession_gets_no_certificate() {
    let lab = lab().start();
    let run = lab.bootstrap();
    let small = EcGroup::from_curve_name(Nid::SECP224R1).unwrap();
    let exponent = openssl::bn::BigNum::from_u32(3).unwrap();
    let mut forged = X509Req::from_pem(request(&new_key(), "", &[]).as_bytes())
        .unwrap()
        .to_der()
        .unwrap();
    *forged.last_mut().unwrap() ^= 1;
    for (body, cause) in [
        (
            request(
                &PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap(),
                "",
                &[],
            ),
            "2048",
        ),
        (
            request(
                &PKey::from_rsa(Rsa::generate_with_e(2048, &exponent).unwrap()).unwrap(),
                "",
                &[],
            ),
            "65537",
        ),
        (
            request(
                &PKey::from_ec_key(EcKey::generate(&small).unwrap()).unwrap(),
                "",
                &[],
            ),
            "P-256",
        ),
        (encode_block(&forged), "possession"),
        ("nonsense!".into(), "PKCS#10"),
    ] {
        let reply = lab.ask_portal(&run, ENROL, &body);
        assert_eq!(reply.status(), 400);
        assert_has(reply.text(), cause);
    }
    assert!(records(&lab).is_empty());
}

#[test]
fn every_name_must_be_the_subscribers_own_and_extensions_are_ours() {
    let lab = lab().start();
    let run = lab.bootstrap();
    let own = format!("URI:{}", lab.card.tel());
    let other = Card::numbered(2);
    let ask = |common: &str, extensions: &[(&str, &str)]| {
        lab.ask_portal(&run, ENROL, &request(&new_key(), common, extensions))
    };
    for (common, names) in [
        (other.tel(), own.clone()),
        (other.imsi.clone(), own.clone()),
        (String::new(), format!("{own},URI:{}", other.tel())),
        (String::new(), format!("{own},DNS:{XCAP}")),
        (String::new(), format!("email:{}", other.impi)),
    ] {
        assert_eq!(
            ask(&common, &[("subjectAltName", &names)]).status(),
            403,
            "{common} {names}"
        );
    }
    let greedy = [
        CA[0],
        ("keyUsage", "digitalSignature,keyCertSign"),
        ("extendedKeyUsage", "serverAuth"),
    ];
    let certificate = X509::from_pem(&ask(&lab.card.imsi, &greedy).body).unwrap();
    assert_eq!(
        certificate.key_usage(),
        Some(X509KeyUsage::DIGITAL_SIGNATURE)
    );
    assert_eq!(
        certificate.extended_key_usage(),
        Some(X509ExtendedKeyUsage::SSL_CLIENT)
    );
    let text = String::from_utf8(certificate.to_text().unwrap()).unwrap();
    assert!(
        text.contains("CA:FALSE") && text.contains(&format!("email:{}", lab.card.impi)),
        "{text}"
    );
}

#[test]
fn the_uss_decides_on_each_kind_of_certificate_but_not_on_the_ca() {
    for (flags, expected) in [
        (None, [403, 403, 403]),
        (Some(""), [403, 403, 403]),
        (Some("1"), [200, 403, 403]),
        (Some("2"), [403, 200, 403]),
        (Some("1 2"), [200; 3]),
    ] {
        let uss = flags.map(|flags| {
            flags
                .split_whitespace()
                .map(|flag| format!("<flag>{flag}</flag>"))
                .collect::<String>()
        });
        let uss = uss
            .map(|flags| format!("<uss id='1'><flags>{flags}</flags></uss>"))
            .unwrap_or_default();
        let lab = lab()
            .with("hss.portal_flags = []")
            .guss(&format!("<ussList>{uss}</ussList>"))
            .start();
        let run = lab.bootstrap();
        let status = |usage| {
            lab.ask_portal(
                &run,
                ENROL,
                &request(&new_key(), "", &[("keyUsage", usage)]),
            )
            .status()
        };
        assert_eq!(
            [
                "digitalSignature",
                "nonRepudiation",
                "digitalSignature,nonRepudiation"
            ]
            .map(status),
            expected
        );
        assert_eq!(lab.ask_portal(&run, "GET /ca", "").status(), 200);
    }
}

#[test]
fn an_anonymous_certificate_names_nobody_and_its_record_names_the_subscriber() {
    let lab = lab().with("portal.anonymous = true").start();
    let [first, second] = ["a", "b"].map(|name| lab.enrol(name));
    let text = String::from_utf8(first.to_text().unwrap()).unwrap();
    assert_has(&text, "Subject: CN");
    assert!(
        !text.contains(&lab.card.msisdn) && !text.contains(&lab.card.imsi),
        "{text}"
    );
    assert!(
        first
            .subject_name()
            .try_cmp(second.subject_name())
            .unwrap()
            .is_ne()
    );
    assert_eq!(records(&lab)[0]["impi"], lab.card.impi);
}

#[test]
fn the_portal_takes_only_its_own_identifier_auth_int_and_the_whole_uri() {
    let lab = lab().start();
    let run = lab.bootstrap();
    let mut wire = lab.http();
    assert_eq!(
        run.sign_in_at(&mut wire, PORTAL, "/ca")
            .get(&mut wire, "/ca")
            .status(),
        401
    );
    let mut login = lab.portal_login(&run, &mut wire);
    let line = login.line("GET /ca", "");
    assert_eq!(
        wire.ask("GET /ca?xmlns(a=b)", PORTAL, &line, "").status(),
        400
    );
    let line = login.line(ENROL, request(&new_key(), "", &[]));
    assert_eq!(
        wire.ask(ENROL, PORTAL, &line, &request(&new_key(), "", &[]))
            .status(),
        401
    );
    login.qop = "auth".into();
    assert_eq!(login.get(&mut wire, "/ca").status(), 401);
    let mut secure = lab.https();
    assert_eq!(
        run.sign_in_at(&mut secure, PORTAL, "/ca")
            .get(&mut secure, "/ca")
            .status(),
        200
    );
    assert_eq!(
        lab.portal_login(&run, &mut secure)
            .get(&mut secure, "/ca")
            .status(),
        200
    );
}

#[test]
fn certificates_and_deliveries_are_on_disk_and_a_quota_bounds_them() {
    let lab = lab().with("portal.quota = 2").start();
    let run = lab.bootstrap();
    let first = lab.enrol("a");
    let by_name = format!(
        "GET /ca?in={}",
        encode_block(&first.issuer_name().to_der().unwrap())
    );
    let unknown = format!(
        "GET /ca?in={}",
        encode_block(&first.subject_name().to_der().unwrap())
    );
    assert_eq!(
        [&by_name, &by_name, &unknown].map(|line| lab.ask_portal(&run, line, "").status()),
        [200, 200, 404]
    );
    let mut statuses = std::thread::scope(|scope| {
        [(); 4]
            .map(|()| {
                scope.spawn(|| {
                    lab.ask_portal(&run, ENROL, &request(&new_key(), "", &[]))
                        .status()
                })
            })
            .map(|thread| thread.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [200, 429, 429, 429]);
    let lab = lab.start();
    let all = records(&lab);
    assert_eq!(
        (
            all.len(),
            &all.iter()
                .find(|record| record["kind"] == "ca-delivery")
                .unwrap()["count"]
        ),
        (3, &2.into())
    );
    let table = lab
        .run(&format!(
            "certificate list --csv --since 2020-01-01 --subscriber {}",
            lab.card.imsi
        ))
        .ok();
    assert!(
        table.lines().count() == 4 && table.contains(&serial(&first).to_lowercase()),
        "{table}"
    );
    assert_eq!(
        lab.run("certificate list --csv --until 2020-01-01")
            .ok()
            .lines()
            .count(),
        1
    );
}

#[test]
fn earlier_certificates_and_their_crl_outlive_each_change_of_ca() {
    let lab = lab().start();
    let first = lab.enrol("first");
    lab.run("certificate rollover").ok();
    eventually(|| {
        lab.ask_portal(&lab.bootstrap(), "GET /ca", "")
            .text()
            .lines()
            .nth(1)
            == lab.run("certificate ca").ok().lines().nth(1)
    });
    let second = lab.enrol("second");
    lab.issue("root", "Root", "root", CA);
    lab.issue("own", "Issuing", "root", CA);
    lab.concatenate("own.pem", &["own.pem", "root.pem"]);
    let lab = lab
        .with("portal.ca = { chain = 'own.pem', key = 'own.key' }")
        .start();
    let third = lab.enrol("third");
    assert!(
        third.verify(&lab.read_key("own.key")).unwrap()
            && first
                .issuer_name()
                .try_cmp(second.issuer_name())
                .unwrap()
                .is_ne()
    );
    assert_eq!(
        ["first", "second", "third"].map(|name| lab.https_as(name).status_at(XCAP)),
        [Some(200); 3]
    );

    let listed = |certificate: &X509| {
        let list = X509Crl::from_der(
            &lab.http()
                .ask(&format!("GET {}", crl_path(certificate)), PORTAL, "", "")
                .body,
        )
        .unwrap();
        list.get_revoked().map_or(0, |entries| entries.len())
    };
    assert_eq!(listed(&first), 0);
    assert_eq!(
        lab.run(&format!("certificate revoke {}", serial(&first)))
            .ok(),
        "1 revoked\n"
    );
    assert_eq!([&first, &second, &third].map(listed), [1, 0, 0]);
    assert_has(
        &lab.run(&format!("subscriber remove {}", lab.card.imsi))
            .ok(),
        "certificates revoked: 2",
    );
    assert_eq!([&first, &second, &third].map(listed), [1, 1, 1]);
    lab.run("certificate revoke 00ff")
        .fails_with("no such certificate");
    let secret = lab
        .read_key("own.key")
        .ec_key()
        .unwrap()
        .private_key()
        .to_vec();
    for file in fs::read_dir(lab.path("data")).unwrap() {
        assert!(
            !fs::read(file.unwrap().path())
                .unwrap()
                .windows(secret.len())
                .any(|window| window == secret)
        );
    }
}

fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = match content.len() {
        short @ ..128 => vec![short as u8],
        medium @ ..256 => vec![0x81, medium as u8],
        long => vec![0x82, (long >> 8) as u8, long as u8],
    };
    [&[tag], &length[..], &content].concat()
}

fn signature(key: &PKey<Private>, data: &[u8]) -> Vec<u8> {
    Signer::new(MessageDigest::sha256(), key)
        .unwrap()
        .sign_oneshot_to_vec(data)
        .unwrap()
}

/// A request for `key`, with the card's statement about `attested`.
fn with_origin(lab: &Lab, card: &str, key: &PKey<Private>, attested: &PKey<Private>) -> String {
    let statement = [
        &b"simgate key origin\0"[..],
        &attested.public_key_to_der().unwrap(),
    ]
    .concat();
    let chain = der(
        0x30,
        &[&lab
            .read_certificate(&format!("{card}.pem"))
            .to_der()
            .unwrap()],
    );
    let proof = der(
        0x30,
        &[
            &chain,
            &der(
                4,
                &[&signature(
                    &lab.read_key(&format!("{card}.key")),
                    &statement,
                )],
            ),
        ],
    );
    let oid = openssl::asn1::Asn1Object::from_str("2.25.266893527914473016583391540862931186741")
        .unwrap();
    let attribute = der(0x30, &[&der(6, &[oid.as_slice()]), &der(0x31, &[&proof])]);
    let info = der(
        0x30,
        &[
            b"\x02\x01\0\x30\0",
            &key.public_key_to_der().unwrap(),
            &der(0xa0, &[&attribute]),
        ],
    );
    encode_block(&der(
        0x30,
        &[
            &info,
            b"\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02",
            &der(3, &[&[0], &signature(key, &info)]),
        ],
    ))
}

#[test]
fn proof_of_key_origin_is_verified_and_a_wim_is_authorised_for_its_own_subscriber() {
    let lab = lab().start();
    for (file, issuer, extensions) in [
        ("maker", "maker", CA),
        ("card", "maker", &[]),
        ("fake", "fake", &[]),
    ] {
        lab.issue(file, file, issuer, extensions);
    }
    let key = new_key();
    assert_has(
        lab.ask_portal(
            &lab.bootstrap(),
            ENROL,
            &with_origin(&lab, "card", &key, &key),
        )
        .text(),
        "no trust anchors",
    );
    lab.write("wim.key", "07".repeat(32));
    let lab = lab
        .with("portal.key_origin = { anchors = 'maker.pem', required = true, wim_key = 'wim.key' }")
        .start();
    let run = lab.bootstrap();
    let bodies = [
        request(&key, "", &[]),
        with_origin(&lab, "fake", &key, &key),
        with_origin(&lab, "card", &key, &new_key()),
        with_origin(&lab, "card", &key, &key),
    ];
    assert_eq!(
        bodies.map(|body| lab.ask_portal(&run, ENROL, &body).status()),
        [403, 403, 403, 200]
    );
    assert_eq!(
        records(&lab)[0]["key_origin"],
        hex::encode(
            lab.read_certificate("card.pem")
                .digest(MessageDigest::sha256())
                .unwrap()
        )
    );

    let reply = lab.ask_portal(
        &run,
        "POST /enrol",
        &format!(
            "WIM Nonce=\"{}\"\r\nKeyId={}",
            "01".repeat(8),
            "02".repeat(20)
        ),
    );
    let mac = |key: &[u8], data: &[u8]| signature(&PKey::hmac(key).unwrap(), data);
    let code = mac(
        &mac(&[7; 32], lab.card.impi.as_bytes()),
        &[&[2; 20][..], &[8], &[1; 8], lab.card.sip().as_bytes()].concat(),
    );
    assert_eq!(
        reply.text(),
        format!(
            "GenEnrollReq={},{}\n",
            hex::encode(lab.card.sip()),
            hex::encode(code)
        )
    );
}

#[test]
fn our_client_has_the_ca_accepted_renews_when_due_and_keeps_its_key_on_failure() {
    let lab = lab()
        .with("portal = { quota = 3, auth = ['digest', 'psk'] }")
        .start();
    lab.write_sim("");
    let enrol = format!("enrol http://{PORTAL}:{}", lab.port("proxy", "http"));
    let refusal = lab.ue(&enrol).fails_with("Subscriber CA");
    lab.ue(&format!("{enrol} --accept-ca 00"))
        .fails_with("another CA");
    assert!(!lab.path("client.key").exists());
    assert_eq!(
        Vec::from_iter(records(&lab).iter().map(|record| record["kind"].clone())),
        ["ca-delivery"]
    );
    lab.ue(&format!(
        "{enrol} --algorithm ed25519 --accept-ca {}",
        refusal.split_whitespace().last().unwrap()
    ))
    .ok();
    assert_eq!(
        lab.path("client.key")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    assert_has(&lab.ue(&format!("{enrol} --when-due")).ok(), "not due");
    lab.run(&format!(
        "certificate revoke --subscriber {}",
        lab.card.imsi
    ))
    .ok();
    assert_has(&lab.ue(&format!("{enrol} --when-due")).ok(), "wrote");

    let by_psk = format!(
        "--psk -v enrol https://{PORTAL}:{} --name {}",
        lab.port("proxy", "https"),
        lab.card.tel()
    );
    let outcome = lab.ue(&by_psk);
    assert_has(&outcome.err, "POST /enrol");
    assert!(!outcome.err.contains("3GPP-bootstrapping@") && outcome.ok().contains(&lab.card.tel()));
    let pair = || ["client.key", "client.pem"].map(|file| fs::read(lab.path(file)).unwrap());
    let before = pair();
    lab.ue(&enrol).fails_with("quota");
    assert_eq!(pair(), before);
    fs::remove_file(lab.path("sim.toml")).unwrap();
    assert_eq!(
        lab.ue(&format!(
            "request --cert client.pem --key client.key https://{XCAP}:{}/",
            lab.port("proxy", "https")
        ))
        .ok(),
        "hello"
    );
}

#[test]
fn a_portal_on_another_node_gets_the_uss_over_zn() {
    let policy = format!(
        "[[bsf.naf]]\npeer = 'naf.example.org'\nhosts = ['{PORTAL}']\nservices = [1]\nimpi = true"
    );
    let bsf = Lab::new()
        .without("proxy")
        .with("hss.portal_flags = [1]")
        .with(&policy)
        .diameter("bsf", &[diameter::accepted("naf")])
        .start();
    let peer = diameter::dialled("bsf", "tcp", bsf.port("Diameter", "tcp"));
    let portal = lab()
        .without("bsf")
        .without("hss")
        .diameter("naf", &[peer])
        .join(1);
    let reply = portal.ask_portal(
        &bsf.bootstrap(),
        ENROL,
        &request(&new_key(), &bsf.card.tel(), &[]),
    );
    assert_eq!(
        uris(&X509::from_pem(&reply.body).unwrap()),
        [bsf.card.tel()]
    );
}

#[test]
fn our_client_takes_no_ca_from_a_server_that_does_not_prove_itself() {
    let lab = lab().start();
    let pem = fs::read_to_string(lab.path("server.pem")).unwrap();
    let impostor = application::Application::replying(move |_| {
        format!(
            "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{pem}",
            pem.len()
        )
    });
    lab.write_sim("");
    lab.ue(&format!("enrol {} --accept-ca any", impostor.url()))
        .fails_with("without proving itself");
    assert!(!lab.path("client-ca.pem").exists());
}
