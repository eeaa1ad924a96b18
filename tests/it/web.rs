//! Sign-in from a browser, and the agent that lets one do it.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use openssl::{base64::encode_block, hash::MessageDigest, pkey::PKey, sign::Signer};

use crate::support::{application::Application, browser::Browser, lab::Process, *};

const PAGE: &str = "<!doctype html><html><head><title>a</title></head><body>Welcome</body></html>";

fn lab() -> Lab {
    let reply = |_: &Message| {
        format!(
            "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: {}\r\n\r\n{PAGE}",
            PAGE.len()
        )
    };
    let lab = Lab::before(Application::replying(reply)).app("auth = ['web']\nassert = 'impi'");
    lab.write_sim("");
    lab
}

/// A connection, and the form with its token.
fn connect(lab: &Lab, run: &Run, host: &str) -> (Wire, String) {
    let stream = lab
        .connector("server.pem")
        .build()
        .connect(XCAP, lab.https_socket())
        .unwrap();
    let ssl = stream.ssl();
    let mut exported = [0; 48];
    ssl.export_keying_material(&mut exported, "TLS_MK_Extr", None)
        .unwrap();
    let [high, low] = ssl.current_cipher().unwrap().protocol_id();
    let input = [
        &[0xf0][..],
        &exported,
        &[0, 48],
        &ssl.peer_certificate()
            .unwrap()
            .digest(MessageDigest::sha256())
            .unwrap(),
        &[0, 32],
    ]
    .concat();
    let key = PKey::hmac(&run.key(host, [1, 0, 2, high, low])).unwrap();
    let token = Signer::new(MessageDigest::sha256(), &key)
        .unwrap()
        .sign_oneshot_to_vec(&input)
        .unwrap();
    let form = form_urlencoded::Serializer::new(String::new())
        .append_pair("btid", &run.btid)
        .append_pair("token", &encode_block(&token))
        .finish();
    (lab::secured(stream), form)
}

fn log_in(wire: &mut Wire, host: &str, headers: &str, form: &str) -> u16 {
    wire.ask("POST /.gba/login", host, headers, form).status()
}

#[test]
fn a_token_signs_in_one_connection_for_one_host_until_its_key_ends() {
    let lab = lab().another_app(&format!("host = '{OTHER}'")).start();
    let (mut wire, form) = connect(&lab, &lab.bootstrap(), XCAP);
    let page = wire.ask("GET /private", XCAP, "", "");
    assert!(page.status() == 401 && page.text().contains("/.gba/gba.js"));
    assert_eq!(
        [
            log_in(&mut lab.https(), XCAP, "", &form),
            log_in(&mut lab.http(), XCAP, "", &form),
            log_in(&mut wire, OTHER, "", &form)
        ],
        [403; 3]
    );
    assert_eq!(
        [
            log_in(&mut wire, XCAP, "Origin: https://evil.example\r\n", &form),
            log_in(&mut wire, XCAP, "", "btid=a")
        ],
        [403; 2]
    );
    assert!(lab.application.seen().is_empty());

    let reply = wire.ask(
        "POST /.gba/login",
        XCAP,
        &format!("Origin: https://{XCAP}\r\n"),
        &form,
    );
    assert!(reply.status() == 204 && !reply.head.to_lowercase().contains("cookie"));
    assert_eq!(
        [
            wire.status_at(XCAP),
            wire.status_at(OTHER),
            lab.https().status_at(XCAP)
        ],
        [Some(200), Some(401), Some(401)]
    );
    assert_has(
        lab.application.last().header(ASSERTED).unwrap(),
        &lab.card.impi,
    );
    assert_eq!(
        wire.ask("POST /", XCAP, "Origin: https://evil.example\r\n", "a")
            .status(),
        403
    );
    lab.run(&format!("subscriber bar {}", lab.card.imsi)).ok();
    eventually(|| wire.status_at(XCAP) == Some(401));
}

#[test]
fn beside_digest_only_a_browser_gets_the_page_and_policy_is_the_shared_one() {
    let lab = lab().app("auth = ['web', 'digest']\nservice = 9").start();
    let (mut wire, form) = connect(&lab, &lab.bootstrap(), XCAP);
    let mut scheme = |headers| {
        wire.ask("GET /", XCAP, headers, "")
            .header("WWW-Authenticate")
            .unwrap()[..6]
            .to_owned()
    };
    assert_eq!(
        [
            "",
            "Accept: text/html\r\n",
            "Accept: text/html\r\nUser-Agent: 3gpp-gba\r\n"
        ]
        .map(&mut scheme),
        ["Digest", "GBA-We", "Digest"]
    );
    assert_eq!(
        (log_in(&mut wire, XCAP, "", &form), wire.status_at(XCAP)),
        (204, Some(403))
    );
}

/// Gives the address to open.
fn agent(lab: &Lab, options: &str, answer: &str) -> (Process, String) {
    let ub = lab.ub();
    let port = lab.port("proxy", "https");
    let words = format!(
        "ue --bsf http://127.0.0.1:{ub} --cacert server.pem --resolve {XCAP}:{port}:127.0.0.1 browse https://{XCAP}:{port}/private?a=b {options}"
    );
    lab.write("answer", answer);
    let input = std::fs::File::open(lab.path("answer")).unwrap();
    let mut child = lab
        .command(lab::BINARY, &words)
        .stdin(input)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let address = BufReader::new(child.stdout.take().unwrap())
        .lines()
        .nth(1)
        .unwrap()
        .unwrap();
    (Process(child), address)
}

fn ask_agent(address: &str, host: Option<&str>, target: &str, headers: &str) -> Message {
    let own = address.split('/').nth(2).unwrap();
    Wire::open(own.rsplit(':').next().unwrap().parse().unwrap()).ask(
        &format!("POST /.gba-agent/{target}"),
        host.unwrap_or(own),
        headers,
        "",
    )
}

#[test]
fn the_agent_asks_the_user_serves_one_origin_and_limits_bootstraps() {
    let lab = lab().start();
    let (_denying, address) = agent(&lab, "", "n\ny\n");
    assert!(
        [(); 2]
            .iter()
            .all(|()| ask_agent(&address, None, "token", "")
                .text()
                .contains("\"code\":1"))
            && lab.metric("simgate_bootstraps_total") == 0.0
    );
    let (_agent, address) = agent(&lab, "", "y\n");
    for (host, headers) in [
        (Some("127.0.0.1"), ""),
        (None, "Origin: http://localhost\r\n"),
        (None, "Sec-Fetch-Site: same-site\r\n"),
    ] {
        assert_eq!(
            ask_agent(&address, host, "token", headers).text(),
            "403 Forbidden\n"
        );
    }
    assert_eq!(
        ["token", "token?renew", "token?renew", "token"]
            .map(|target| ask_agent(&address, None, target, "").status()),
        [200, 200, 403, 200]
    );
    assert_eq!(lab.log().matches("bootstrapped").count(), 2);
    let port = lab.port("proxy", "https");
    lab.run(&format!(
        "ue --resolve {XCAP}:{port}:127.0.0.1 browse https://{XCAP}:{port}/"
    ))
    .fails_with("not trusted");
    lab.run(&format!("ue browse http://{XCAP}/"))
        .fails_with("https://");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn chromium_signs_in_through_the_agent_and_its_token_is_good_nowhere_else() {
    let lab = lab().start();
    let browser = Browser::start();
    let (_agent, address) = agent(&lab, "--allow", "");
    browser.open(&address);
    browser.shows("Welcome");
    assert!(
        lab.application
            .seen()
            .iter()
            .any(|seen| seen.word(1) == "/private?a=b"
                && seen.header(ASSERTED).unwrap().contains(&lab.card.impi))
    );

    let info =
        browser.eval("new Promise((resolve, reject) => document.gba.getGBAToken(resolve, reject))");
    assert!(
        info["fqdn"] == XCAP
            && info["uaSecProtId"] == encode_block(&[1, 0, 2, 0x13, 1])
            && info["expiryTime"].as_i64() > info["bootstrapTime"].as_i64()
    );
    let own_key = lab
        .run(&format!("ue key {XCAP} --protocol 0100021301"))
        .ok();
    assert!(
        own_key.starts_with(info["btid"].as_str().unwrap())
            && !info
                .to_string()
                .contains(own_key.trim().rsplit(':').next().unwrap())
    );
    let pairs = [("btid", "btid"), ("token", "key")]
        .map(|(field, name)| (field, info[name].as_str().unwrap()));
    assert_eq!(
        log_in(
            &mut lab.https(),
            XCAP,
            "",
            &form_urlencoded::Serializer::new(String::new())
                .extend_pairs(pairs)
                .finish()
        ),
        403
    );

    // Another origin on the same machine, which even knows the agent's name.
    let origin = address.split("/private").next().unwrap();
    browser.open(&format!("http://localhost:{}/", lab.application.port));
    let attempt = |mode| {
        format!(
            "fetch('{origin}/.gba-agent/token?renew', {{ method: 'POST', mode: '{mode}' }}).then((reply) => reply.text(), () => '')"
        )
    };
    assert_eq!(
        [
            browser.eval(&attempt("cors")),
            browser.eval(&attempt("no-cors"))
        ],
        ["", ""]
    );
    assert_eq!(lab.log().matches("bootstrapped").count(), 1);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn chromium_without_the_interface_gets_an_explanation_or_the_fallback() {
    let lab = lab()
        .another_app(&format!(
            "host = '{OTHER}'\nweb_fallback = '/.gba/none?a=1&b'"
        ))
        .start();
    let browser = Browser::start();
    let port = lab.port("proxy", "https");
    browser.open(&format!("https://{XCAP}:{port}/"));
    browser.shows("it has no GBA interface");
    browser.look("sign-in");
    browser.open(&format!("https://{OTHER}:{port}/"));
    eventually(|| browser.eval("location.search") == "?a=1&b");
    assert!(lab.application.seen().is_empty());
}
