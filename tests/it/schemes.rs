//! Every way of bootstrapping, and every kind of key.

use openssl::{
    base64::{decode_block, encode_block},
    hash::{MessageDigest, hash},
    ssl::SslStream,
};
use simgate::proto::aka::{Amf, Rand, Sqn};

use crate::support::{
    diameter::*,
    handset::{Opened, kdf, ub},
    lab::{BINARY, Outcome, run},
    *,
};

const EVERY_KEY: &str =
    "auth = ['psk', 'digest']\nkeys = ['me', 'uicc', 'digest']\nallow_2g = true\nassert = 'btid'";
const EVERY_SCHEME: &str =
    "bsf.schemes = ['2g', 'digest']\nbsf.listen = ['http://127.0.0.1:0', 'https://127.0.0.1:0']";

/// Adds a subscriber of each kind, each with a SIM file of that name.
fn provision(lab: &Lab) {
    let k = "1a".repeat(16);
    let long = "2b".repeat(32);
    for (number, (name, options, keys)) in [
        ("me", "", format!("{k} {k}")),
        (
            "tuak",
            "--algorithm tuak",
            format!("k={long} top={long} res_bits=128"),
        ),
        ("sha1", "--gba-u sha1", format!("{k} {k}")),
        ("sha256", "--gba-u sha256", format!("{k} {k}")),
        ("2g", "--algorithm gsm-milenage", format!("{k} {k}")),
        (
            "digest",
            "--algorithm sip-digest --impi alice@example.org",
            "password=open, sesame".into(),
        ),
    ]
    .into_iter()
    .enumerate()
    {
        lab.feed(
            &format!("subscriber add 00101000000001{number} --sim-file {name} {options}"),
            &keys,
        )
        .ok();
    }
}

/// Fetches through `proxy` with a SIM file from `store`'s folder.
fn fetch(store: &Lab, bsf: &Lab, proxy: &Lab, options: &str) -> Outcome {
    let [ub, ua] = [bsf.port("BSF", "https"), proxy.port("proxy", "https")];
    store.write(
        "both.pem",
        [bsf, proxy]
            .map(|lab| std::fs::read(lab.path("server.pem")).unwrap())
            .concat(),
    );
    store.run(&format!(
        "ue request https://{XCAP}:{ua}/ --bsf https://{BSF}:{ub} --resolve {BSF}:{ub}:127.0.0.1 \
         --resolve {XCAP}:{ua}:127.0.0.1 --cacert both.pem -v --sim {options}"
    ))
}

fn every_combination(store: &Lab, bsf: &Lab, proxy: &Lab, sims: &[&str]) {
    for (sim, way) in sims.iter().flat_map(|sim| [(sim, ""), (sim, "--psk")]) {
        let outcome = fetch(store, bsf, proxy, &format!("{sim} {way}"));
        assert_eq!(
            outcome.err.contains("realm=\"3GPP-bootstrapping"),
            way.is_empty(),
            "{}",
            outcome.err
        );
        assert_eq!(outcome.ok(), "hello");
    }
}

const SIMS: [&str; 7] = [
    "me",
    "tuak",
    "sha1",
    "sha1 --key-type uicc",
    "sha256 --key-type uicc",
    "digest",
    "2g",
];

#[test]
fn every_scheme_and_key_works_with_digest_and_psk_in_process() {
    let lab = Lab::new().with(EVERY_SCHEME).app(EVERY_KEY).start();
    provision(&lab);
    every_combination(&lab, &lab, &lab, &SIMS);
}

fn proxy_on(bsf: &Lab, app: &str) -> Lab {
    let proxy = Lab::proxy_alone()
        .app(app)
        .diameter("naf", &[dialled("bsf", "tcp", bsf.port("Diameter", "tcp"))]);
    proxy.certificate("server", &[XCAP], true);
    proxy.join(1)
}

/// Its certificate has a subject of its own, so that it and the proxy's can be trusted together.
fn bsf_with(policy: &str) -> Lab {
    let bsf = Lab::new()
        .without("proxy")
        .with(EVERY_SCHEME)
        .naf_policy(policy)
        .diameter("bsf", &[accepted("naf")]);
    bsf.certificate("ub", &[BSF], false);
    ["pem", "key"].iter().for_each(|kind| {
        std::fs::rename(
            bsf.path(&format!("ub.{kind}")),
            bsf.path(&format!("server.{kind}")),
        )
        .unwrap()
    });
    bsf
}

#[test]
fn every_scheme_and_key_works_with_digest_and_psk_over_zn() {
    let bsf = bsf_with("keys = ['me', 'uicc', 'digest']\nallow_2g = true").start();
    provision(&bsf);
    every_combination(&bsf, &bsf, &proxy_on(&bsf, EVERY_KEY), &SIMS);
}

#[test]
fn gba_u_and_gba_digest_work_over_zh() {
    let hss = Lab::new()
        .without("bsf")
        .without("proxy")
        .diameter("hss", &[accepted("bsf")])
        .start();
    provision(&hss);
    let peer = dialled("hss", "tcp", hss.port("Diameter", "tcp"));
    let lab = Lab::new()
        .with(EVERY_SCHEME)
        .with("bsf.vectors = 'zh'")
        .app(EVERY_KEY)
        .diameter("bsf", &[peer])
        .join(1);
    every_combination(&hss, &lab, &lab, &SIMS[..6]);
}

#[test]
fn the_bsf_and_the_naf_can_each_refuse_2g_and_gba_digest() {
    for (policy, app) in [
        ("", EVERY_KEY),
        ("keys = ['me', 'digest']\nallow_2g = true", ""),
    ] {
        let bsf = bsf_with(policy).start();
        provision(&bsf);
        let proxy = proxy_on(&bsf, app);
        ["2g", "digest"].iter().for_each(|sim| {
            drop(fetch(&bsf, &bsf, &proxy, sim).fails_with("the server answered 403"))
        });
        assert!(proxy.application.seen().is_empty());
    }
    let lab = Lab::new()
        .with(EVERY_SCHEME)
        .with("bsf.schemes = []")
        .app(EVERY_KEY)
        .start();
    provision(&lab);
    ["2g", "digest"]
        .iter()
        .for_each(|sim| drop(fetch(&lab, &lab, &lab, sim).fails_with("the BSF answered 403")));
}

/// The test's own card does the masking here, with OpenSSL's SHA-1.
fn gba_u_run(lab: &Lab) -> Run {
    let challenge = lab.card.hello(lab.ub());
    let card = &lab.card;
    let mut nonce = decode_block(&challenge.offered("nonce")).unwrap();
    let ik = card
        .algorithm()
        .vector(
            Rand(nonce[..16].try_into().unwrap()),
            Sqn::default(),
            Amf::default(),
        )
        .outputs
        .ik;
    nonce[24..]
        .iter_mut()
        .zip(openssl::sha::sha1(ik.expose()))
        .for_each(|(octet, mask)| *octet ^= mask);
    let mut opened = card.open(&Message {
        head: challenge
            .head
            .replace(&challenge.offered("nonce"), &encode_block(&nonce)),
        body: Vec::new(),
    });
    opened.res[7] ^= 1;
    let reply = ub(
        lab.ub(),
        &Login::new(&card.impi, &opened.res, &challenge).header("GET", "/", ""),
    );
    Run {
        impi: card.impi.clone(),
        btid: format!("{}@{BSF}", encode_block(&opened.rand)),
        opened,
        reply,
    }
}

#[test]
fn each_key_choice_admits_its_keys_and_only_an_aware_naf_gets_the_cards() {
    let mut lab = Lab::new()
        .app("keys = ['me', 'uicc']\nservice = 2")
        .naf_policy("")
        .diameter("bsf", &[accepted("naf")]);
    for (choice, statuses) in [
        ("ME-based-key", [200, 403]),
        ("UICC-based-key", [403, 200]),
        ("ME-UICC-based-keys", [200, 200]),
    ] {
        let uss = format!("<ussList><uss id='2'><keyChoice>{choice}</keyChoice></uss></ussList>");
        lab = lab
            .guss(&format!(
                "<bsfInfo><uiccType>GBA_U</uiccType></bsfInfo>{uss}"
            ))
            .start();
        let run = gba_u_run(&lab);
        let ask = |(token, label): (&str, &str)| {
            let mut wire = lab.http();
            let agent = format!("User-Agent: {token}\r\n");
            let challenge = wire.ask("GET /", XCAP, &agent, "");
            let password = encode_block(&run.labelled(label, XCAP, wire.protocol));
            Login::new(&run.btid, password.as_bytes(), &challenge)
                .ask(&mut wire, "GET /", &agent, "")
                .status()
        };
        assert_eq!(
            [("3gpp-gba", "gba-me"), ("3gpp-gba-uicc", "gba-u")].map(ask),
            statuses
        );
        assert_eq!(
            ask(("3gpp-gba-uicc", "gba-me")),
            401,
            "the handset's key must not pass for the card's"
        );
        let mut naf = Peer::open(&lab, "naf", ZN);
        let keys = [0, 1].map(|aware| {
            naf.ask(&Frame::bir("naf", &run.btid, &[number(407, aware)]))
                .get(406)
                .map(Vec::from)
        });
        assert_eq!(
            keys,
            [None, Some(run.labelled("gba-u", XCAP, [1, 0, 0, 0, 2]))]
        );
    }
}

fn secure_ub(lab: &Lab) -> SslStream<std::net::TcpStream> {
    lab.connector("server.pem")
        .build()
        .connect(BSF, wire::socket(lab.port("BSF", "https")))
        .unwrap()
}

#[test]
fn the_2g_keys_follow_annex_i_and_a_usim_cannot_be_talked_down() {
    let lab = Lab::new().with(EVERY_SCHEME).app(EVERY_KEY).start();
    let card = &lab.card;
    let mut wire = Wire::over(secure_ub(&lab));
    let opening = format!("Authorization: Digest username=\"{}\"\r\n", card.impi);
    assert_eq!(
        wire.ask("GET /", BSF, &opening, "").offered("nonce").len(),
        44
    );
    assert_eq!(
        wire.ask(
            "GET /",
            BSF,
            &format!("{opening}User-Agent: GBA_Digest\r\n"),
            ""
        )
        .status(),
        403
    );

    lab.feed(
        "subscriber import --replace -",
        &format!("algorithm,imsi,k,opc,msisdn\ngsm-milenage,{}", card.row()),
    )
    .ok();
    assert_eq!(card.hello(lab.ub()).status(), 403);
    let challenge = wire.ask("GET /", BSF, &opening, "");
    let [rand, zeros, input]: [[u8; 16]; 3] = decode_block(&challenge.offered("nonce"))
        .unwrap()
        .as_chunks()
        .0
        .try_into()
        .unwrap();
    let out = card
        .algorithm()
        .vector(Rand(rand), Sqn::default(), Amf::default())
        .outputs;
    let sres: Vec<u8> = (0..4)
        .map(|i| out.res.expose()[i] ^ out.res.expose()[i + 4])
        .collect();
    let kc: Vec<u8> = (0..8)
        .map(|i| {
            [out.ck.expose(), out.ik.expose()]
                .iter()
                .fold(0, |sum, key| sum ^ key[i] ^ key[i + 8])
        })
        .collect();
    let key = [&kc[..], &kc, &rand].concat();
    let reply = Login {
        host: BSF.into(),
        ..Login::new(
            &card.impi,
            &kdf(&key, &[b"3gpp-gba-res", &sres])[..16],
            &challenge,
        )
    }
    .get(&mut wire, "/");
    let opened = Opened {
        rand,
        sqn: 0,
        res: Vec::new(),
        ks: kdf(&key, &[&input, b"3gpp-gba-ks", &sres]),
    };
    let run = Run {
        impi: card.impi.clone(),
        btid: format!("{}@{BSF}", encode_block(&rand)),
        opened,
        reply,
    };
    assert_eq!(
        (zeros, run.reply.status(), lab.fetch(&run).status()),
        ([0; 16], 200, 200)
    );
}

#[test]
fn gba_digest_follows_annex_m_and_is_bound_to_its_connection() {
    for inputs in ["", "ha1-hex,resp-hex,nonce-raw,passwd-raw"] {
        let lab = Lab::new()
            .with(EVERY_SCHEME)
            .with(&format!("bsf.digest_inputs = '{inputs}'"))
            .app(EVERY_KEY)
            .start();
        provision(&lab);
        let stream = secure_ub(&lab);
        let mut exported = [0; 48];
        let impi = "alice@example.org";
        stream
            .ssl()
            .export_keying_material(&mut exported, "EXPORTER_GBA_Digest", None)
            .unwrap();
        let pick =
            |usual: Vec<u8>, switched: Vec<u8>| if inputs.is_empty() { usual } else { switched };
        let ha1 = hash(
            MessageDigest::md5(),
            b"alice@example.org:example.org:open, sesame",
        )
        .unwrap();
        let ha1 = pick(ha1.to_vec(), hex::encode(ha1).into());
        let passwd = kdf(&ha1, &[b"GBA_Digest_RESP", &exported]);
        let mut wire = Wire::over(stream);
        let opening =
            format!("User-Agent: GBA_Digest\r\nAuthorization: Digest username=\"{impi}\"\r\n");
        assert_eq!(
            Wire::open(lab.ub())
                .ask("GET /", BSF, &opening, "")
                .status(),
            403
        );
        let password = pick(encode_block(&passwd).into(), passwd);
        let [mut relayed, mut login] =
            [(); 2].map(|()| Login::new(impi, &password, &wire.ask("GET /", BSF, &opening, "")));
        assert_eq!(
            [
                relayed.get(&mut Wire::over(secure_ub(&lab)), "/").status(),
                login.get(&mut wire, "/").status()
            ],
            [403, 200]
        );

        let response = login.digest("GET", "/", "");
        let ks = kdf(
            &ha1,
            &[
                b"GBA_Digest_Ks",
                &exported,
                &pick(hex::decode(&response).unwrap(), response.into()),
            ],
        );
        let salt = pick(
            login.nonce.clone().into(),
            decode_block(&login.nonce).unwrap(),
        );
        let key = kdf(
            &ks,
            &[
                b"gba-digest",
                &salt,
                impi.as_bytes(),
                &[XCAP.as_bytes(), &[1, 0, 0, 0, 2]].concat(),
            ],
        );
        let challenge = |tokens: &str| {
            lab.http()
                .ask("GET /", XCAP, &format!("User-Agent: {tokens}\r\n"), "")
        };
        let [aka, digest] = ["3gpp-gba-digest 3gpp-gba", "3gpp-gba-digest"].map(challenge);
        assert_eq!(aka.offered("realm"), format!("3GPP-bootstrapping@{XCAP}"));
        let sign_in = |challenge| {
            Login::new(
                &format!("{}@{BSF}", login.nonce),
                encode_block(&key).as_bytes(),
                challenge,
            )
            .get(&mut lab.http(), "/")
        };
        assert_eq!(
            [&digest, &aka].map(|challenge| sign_in(challenge).status()),
            [200, 403]
        );
    }
}

#[test]
fn a_tmpi_hides_the_impi_survives_a_restart_and_is_replaced_by_the_next() {
    let lab = Lab::new().start();
    let tmpi = format!(
        "{}@tmpi.bsf.3gppnetwork.org",
        encode_block(&lab.bootstrap().key(BSF, [1, 0, 0, 1, 0])[..24])
    );
    let lab = lab.start();
    let hidden = Card {
        impi: tmpi,
        ..Card::numbered(1)
    };
    let run = Run {
        impi: lab.card.impi.clone(),
        ..hidden.bootstrap(lab.ub())
    };
    assert_eq!(
        [lab.fetch(&run).status(), hidden.hello(lab.ub()).status()],
        [200, 404]
    );

    lab.write_sim("");
    let shows_impi = || {
        let outcome = lab.run(&format!(
            "ue bootstrap -v --bsf http://127.0.0.1:{}",
            lab.ub()
        ));
        assert_eq!(outcome.code, 0);
        outcome.err.contains(&lab.card.imsi)
    };
    assert_eq!([shows_impi(), shows_impi()], [true, false]);
    lab.bootstrap();
    assert!(
        shows_impi(),
        "an unknown TMPI makes the client retry with the IMPI"
    );
}

#[test]
fn lab_faults_are_loud_and_reach_only_their_subscriber() {
    for (fault, code, symptom) in [
        ("bad-mac", 1, "refused AUTN"),
        ("stale-sqn", 0, "auts="),
        ("wrong-rspauth", 1, "rspauth is wrong"),
    ] {
        let lab = Lab::new()
            .with(&format!(
                "bsf.fault = [{{ impi = '{}', send = '{fault}' }}]",
                Card::numbered(1).impi
            ))
            .start();
        lab.write_sim("");
        let outcome = lab.run(&format!(
            "ue bootstrap -v --bsf http://127.0.0.1:{}",
            lab.ub()
        ));
        assert!(
            outcome.code == code
                && outcome.err.contains(symptom)
                && lab.log().contains("FOR LABS ONLY"),
            "{}",
            outcome.err
        );
        lab.import(&Card::numbered(2));
        assert!(Card::numbered(2).bootstrap(lab.ub()).opened.sqn >= 32);
    }
}

#[test]
fn the_demo_shows_each_scheme_and_key() {
    for (options, shown) in [
        ("gba-u --uicc-key", "GBA_U"),
        ("2g", "2G GBA"),
        ("digest --psk", "GBA_Digest"),
        ("gba-me --psk", "pre-shared key"),
    ] {
        assert_has(
            &run(
                std::process::Command::new(BINARY)
                    .args(["demo", "--scheme"])
                    .args(options.split(' ')),
                "",
            )
            .ok(),
            shown,
        );
    }
}
