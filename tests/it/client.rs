//! The client, against our servers and against ones that behave like operators'.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::Stdio,
};

use simgate::{
    proto::aka::{Amf, Rand, Sqn},
    ue::{self, ErrorKind},
};

use crate::support::{
    application::Application,
    lab::{BINARY, Outcome, Process},
    *,
};

fn ue(lab: &Lab, words: &str) -> Outcome {
    let port = lab.port("proxy", "https");
    let words = words.replace("URL", &format!("https://{XCAP}:{port}"));
    lab.run(&format!(
        "ue --bsf http://127.0.0.1:{} --resolve {XCAP}:{port}:127.0.0.1 {words}",
        lab.ub()
    ))
}

#[test]
fn the_sim_resynchronises_keeps_its_key_and_bootstraps_again_when_asked() {
    let lab = Lab::new().app("qop = 'auth-int'").start();
    lab.write_sim("sqn = 1000000");
    let reply = ue(
        &lab,
        "request URL/a --cacert server.pem -X PUT -H A:b -d text -i",
    )
    .ok();
    assert!(reply.starts_with("HTTP/1.1 200 OK\r\n") && reply.ends_with("\r\n\r\nhello"));
    let seen = lab.application.last();
    assert_eq!(
        (seen.word(0), seen.header("A"), seen.text()),
        ("PUT", Some("b"), "text")
    );
    ue(&lab, "request URL --cacert server.pem -o page").ok();
    assert_eq!(std::fs::read(lab.path("page")).unwrap(), b"hello");
    assert_eq!(lab.log().matches("bootstrapped").count(), 1);

    (0..8).for_each(|_| drop(lab.bootstrap()));
    let verbose = ue(
        &lab,
        "request URL/users/sip:a:pin4711@b/tel:+1:pin4711 --cacert server.pem -v -H Cookie:crumb",
    );
    assert_has(&verbose.err, "* the server asks for a new bootstrap");
    assert_has(&verbose.err, "response=(hidden)");
    assert!(
        ["auts", "pin4711", "crumb"]
            .iter()
            .all(|text| !verbose.err.contains(text)),
        "{}",
        verbose.err
    );

    let printed = ue(&lab, &format!("key {XCAP}")).ok();
    let (btid, password) = printed.trim().split_once(':').unwrap();
    let mut login = Login::new(
        btid,
        password.as_bytes(),
        &lab.http().ask("GET /", XCAP, "", ""),
    );
    assert_eq!(login.get(&mut lab.http(), "/").status(), 200);
    let renewed = ue(&lab, "bootstrap").ok();
    assert!(
        renewed.contains(&format!("==@{BSF}")) && !renewed.contains(btid),
        "{renewed}"
    );
}

#[test]
fn failures_name_their_likely_cause() {
    let lab = Lab::new().start();
    lab.write_sim("");
    ue(&lab, "request URL").fails_with("is not trusted");
    lab.import(&Card {
        opc: [0; 16],
        ..lab.card.clone()
    });
    ue(&lab, "bootstrap").fails_with("differ in K or OP/OPc");
    lab.run("subscriber remove 001010000000001").ok();
    ue(&lab, "bootstrap").fails_with("does not know this IMPI");
    ue(&lab, "bootstrap --sim missing.toml").fails_with("cannot read the SIM file");
}

#[test]
fn an_xor_card_and_a_generated_isim_bootstrap() {
    let lab = Lab::new().start();
    lab.feed(
        "subscriber add 001010000000002 --algorithm xor --sim-file xor.toml",
        &"0f".repeat(16),
    )
    .ok();
    lab.run("subscriber add 001010000000003 --generate --impi a@example.org --sim-file isim.toml")
        .ok();
    for sim in ["xor.toml", "isim.toml"] {
        assert_eq!(
            ue(
                &lab,
                &format!("request URL --cacert server.pem --sim {sim}")
            )
            .ok(),
            "hello"
        );
    }
}

/// A BSF and a NAF in one, worded as in the published traces. `bend` alters each reply.
fn operator(bend: fn(String) -> String) -> Application {
    let card = Card::numbered(1);
    let sqn = std::sync::atomic::AtomicU64::new(32);
    let vector = move |sqn| {
        card.algorithm()
            .vector(Rand([7; 16]), Sqn::new(sqn).unwrap(), Amf::default())
    };
    Application::replying(move |request| {
        let sent = |name| request.parameter("Authorization", name);
        let out = vector(0).outputs;
        let challenge = |text: String| {
            format!(
                "HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: Digest {text}\r\nContent-Length: 0\r\n\r\n"
            )
        };
        let is_ub = request.header("Host").unwrap().starts_with("bsf.");
        if !is_ub && request.header("Authorization").is_none() {
            return bend(challenge(format!(
                r#"Algorithm="MD5",realm="3GPP-bootstrapping@{XCAP};",nonce="0a",qop="auth,auth-int",opaque="0b",domain="/""#
            )));
        }
        if sent("nonce").is_empty() {
            let autn = vector(sqn.fetch_add(32, std::sync::atomic::Ordering::SeqCst)).autn;
            let nonce = openssl::base64::encode_block(&[[7; 16], autn.0].concat());
            return bend(challenge(format!(
                r#"realm="{BSF}",qop="auth-int",nonce="{nonce}",opaque="0c",algorithm=AKAv1-MD5"#
            )));
        }
        let opened = handset::Opened {
            rand: [7; 16],
            sqn: 0,
            res: Vec::new(),
            ks: [*out.ck.expose(), *out.ik.expose()].concat(),
        };
        let run = Run {
            impi: Card::numbered(1).impi,
            btid: format!("BwcHBwcHBwcHBwcHBwcHBw==@{BSF_ISIM}"),
            opened,
            reply: Message::default(),
        };
        let info = format!(
            "<?xml version=\"1.0\"?>\n<BootstrappingInfo xmlns=\"uri:3gpp-gba\">\n  <btid>{}</btid>\n  \
             <lifetime>2099-04-22T13:10:25.559Z</lifetime>\n</BootstrappingInfo>",
            run.btid
        );
        let (password, body) = if is_ub {
            (out.res.expose().into(), info)
        } else {
            (run.password(XCAP, [1, 0, 0, 0, 2]).into(), "page".into())
        };
        let [username, realm, nonce, qop, algorithm, cnonce] =
            ["username", "realm", "nonce", "qop", "algorithm", "cnonce"].map(sent);
        let login = Login {
            host: String::new(),
            username,
            password,
            realm,
            nonce,
            qop,
            algorithm,
            cnonce,
            nc: sent("nc").parse().unwrap(),
        };
        assert_eq!(
            (login.digest("GET", "/", ""), sent("opaque").len()),
            (sent("response"), 2)
        );
        bend(format!(
            "HTTP/1.1 200 OK\r\nAuthentication-Info: qop=auth-int,rspauth=\"{}\",cnonce=\"{}\",nc=00000001,opaque=\"0c\",nonce=\"{}\"\r\n\
             Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
            login.digest("", "/", &body),
            login.cnonce,
            login.nonce,
            body.len()
        ))
    })
}

async fn fetch_from(server: &Application) -> Result<http::Response<bytes::Bytes>, ue::Error> {
    let card = Card::numbered(1);
    let port = server.port;
    let loopback = [127, 0, 0, 1].into();
    let client = ue::Client::new(ue::Card::new(card.impi.parse().unwrap(), card.algorithm())?);
    let client = client
        .bsf(format!("http://{BSF}:{port}").parse().unwrap())
        .resolve(BSF, port, loopback);
    client
        .resolve(XCAP, port, loopback)
        .request(
            http::Request::get(format!("http://{XCAP}:{port}"))
                .body("")
                .unwrap(),
        )
        .await
}

#[tokio::test]
async fn the_client_works_against_an_operators_wording() {
    assert_eq!(
        fetch_from(&operator(|reply| reply)).await.unwrap().body(),
        "page"
    );
}

#[tokio::test]
async fn the_client_refuses_a_server_that_does_not_prove_itself() {
    let bends: [fn(String) -> String; 4] = [
        |reply| reply.replace("2099", "2098"),
        |reply| reply.replace("page", "fake"),
        |reply| {
            if reply.ends_with("page") {
                reply.replace("rspauth", "other")
            } else {
                reply
            }
        },
        |reply| reply.replace("@xcap.", "@bank."),
    ];
    for bend in bends {
        assert_eq!(
            fetch_from(&operator(bend)).await.unwrap_err().kind(),
            ErrorKind::Unproven
        );
    }
}

#[tokio::test]
async fn the_client_gives_up_on_a_server_that_keeps_challenging() {
    fn again(reply: String, stale: &str) -> String {
        let challenge = format!(
            "Digest realm=\"3GPP-bootstrapping@{XCAP}\", nonce=\"1\", qop=auth, opaque=\"0b\"{stale}"
        );
        let refusal = format!(
            "HTTP/1.1 401 No\r\nWWW-Authenticate: {challenge}\r\nContent-Length: 0\r\n\r\n"
        );
        if reply.ends_with("page") {
            refusal
        } else {
            reply
        }
    }
    for (server, requests) in [
        (operator(|reply| again(reply, "")), 4),
        (operator(|reply| again(reply, ", stale=true")), 7),
    ] {
        assert_eq!(
            fetch_from(&server).await.unwrap_err().kind(),
            ErrorKind::Refused
        );
        assert_eq!(server.seen().len(), requests);
    }
}

#[test]
fn the_bsf_name_comes_from_the_imsi_or_the_impi() {
    let lab = Lab::new();
    let bsf = Application::hello();
    for (extra, name) in [
        ("", BSF),
        ("impi = 'a@ims.mnc001.mcc001.3gppnetwork.org'", BSF_ISIM),
    ] {
        lab.write_sim(extra);
        lab.run(&format!("ue bootstrap --bsf {}", bsf.url()))
            .fails_with("the BSF answered 200");
        assert_eq!(bsf.last().parameter("Authorization", "realm"), name);
    }
}

#[test]
#[ignore = "needs the example built, as `cargo test --workspace` does"]
fn the_axum_example_greets_the_subscriber() {
    let port = free_port();
    let example = Path::new(BINARY)
        .with_file_name("examples")
        .join("axum_server");
    let lab = Lab::new()
        .without("proxy")
        .with(&format!("bsf.listen = ['http://127.0.0.1:{port}']"));
    let command = lab
        .command(example, &format!("simgate.toml {XCAP} 127.0.0.1:0"))
        .stdout(Stdio::piped())
        .spawn();
    let mut server = Process(command.unwrap());
    let line = BufReader::new(server.0.stdout.as_mut().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    let mut wire = Wire::open(line.rsplit(':').next().unwrap().parse().unwrap());
    let mut login = lab.card.bootstrap(port).sign_in(&mut wire);
    let reply = login.get(&mut wire, "/");
    assert!(
        reply.text() == format!("Hello, {}\n", lab.card.sip()) && login.is_proven_by(&reply, "/")
    );
    assert_eq!(Login { nc: 0, ..login }.get(&mut wire, "/").status(), 401);
}
