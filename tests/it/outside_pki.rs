//! The portal against OpenSSL, GnuTLS, curl and nginx.

use std::process::Stdio;

use crate::support::{
    lab::{Outcome, Process, run},
    pki::*,
    *,
};

fn tool(lab: &Lab, program: &str, words: &str) -> Outcome {
    run(&mut lab.command(program, words), "")
}

fn fetch_crl(lab: &Lab, certificate: &openssl::x509::X509) {
    let list = lab
        .http()
        .ask(&format!("GET {}", crl_path(certificate)), PORTAL, "", "")
        .body;
    lab.write(
        "crl.pem",
        openssl::x509::X509Crl::from_der(&list)
            .unwrap()
            .to_pem()
            .unwrap(),
    );
}

#[test]
#[ignore = "needs openssl and certtool"]
fn requests_from_openssl_and_certtool_yield_what_openssl_verifies_until_it_is_revoked() {
    let lab = Lab::with_portal("['certificate']").start();
    lab.write("ca.pem", lab.run("certificate ca").ok());
    lab.write(
        "template",
        format!(
            "cn = \"{}\"\nuri = \"{}\"\nsigning_key\ntls_www_client\n",
            lab.card.imsi,
            lab.card.tel()
        ),
    );
    let session = lab.bootstrap();
    let names = format!(
        "-subj /CN={} -addext subjectAltName=URI:{}",
        lab.card.imsi,
        lab.card.tel()
    );
    for kind in ["rsa:2048", "ed25519", "ec -pkeyopt ec_paramgen_curve:P-384"] {
        let by_openssl = tool(
            &lab,
            "openssl",
            &format!("req -new -newkey {kind} -nodes -keyout key.pem {names}"),
        )
        .ok();
        let by_certtool = tool(
            &lab,
            "certtool",
            "--generate-request --load-privkey key.pem --template template",
        )
        .ok();
        for body in [by_openssl, by_certtool] {
            let reply = lab.ask_portal(&session, "POST /enrol?response=single", &body);
            let certificate = openssl::x509::X509::from_pem(&reply.body).unwrap();
            lab.write("client.pem", &reply.body);
            let verify = || {
                fetch_crl(&lab, &certificate);
                tool(
                    &lab,
                    "openssl",
                    "verify -x509_strict -purpose sslclient -crl_check -CRLfile crl.pem -CAfile ca.pem client.pem",
                )
            };
            verify().ok();
            tool(
                &lab,
                "certtool",
                "--verify --load-ca-certificate ca.pem --load-crl crl.pem --infile client.pem",
            )
            .ok();
            lab.run(&format!("certificate revoke {}", serial(&certificate)))
                .ok();
            assert_has(&verify().err, "certificate revoked");
        }
    }
}

#[test]
#[ignore = "needs curl and nginx"]
fn curl_signs_in_with_an_enrolled_certificate_at_our_proxy_and_at_nginx() {
    let lab = Lab::with_portal("['certificate']").start();
    let port = free_port();
    lab.write_sim("");
    lab.ue(&format!(
        "enrol http://{PORTAL}:{} --accept-ca any",
        lab.port("proxy", "http")
    ))
    .ok();
    let _nginx = lab.nginx(
        port,
        "listen 127.0.0.1:PORT ssl; ssl_client_certificate client-ca.pem; ssl_verify_client on;
         location / { return 200 $ssl_client_s_dn; }",
    );
    let curl = |port: u16, name: &str| {
        let place = format!(
            "--noproxy * --cacert server.pem --resolve {XCAP}:{port}:127.0.0.1 https://{XCAP}:{port}/"
        );
        tool(
            &lab,
            "curl",
            &format!("-sSf --cert {name}.pem --key {name}.key {place}"),
        )
    };
    assert_eq!(curl(lab.port("proxy", "https"), "client").ok(), "hello");
    assert_has(&curl(port, "client").ok(), &lab.card.msisdn);
    assert_ne!(curl(port, "server").code, 0);
}

#[test]
#[ignore = "needs openssl"]
fn a_new_crl_from_another_operator_counts_without_a_restart() {
    let lab = Lab::with_portal("['certificate']");
    let lab = lab.with(
        "proxy.trust = [{ ca = 'theirs.pem', crl = 'theirs.crl', identities = ['tel:+44'], services = [2] }]",
    );
    lab.issue("theirs", "Theirs", "theirs", CA);
    lab.issue(
        "client",
        "someone",
        "theirs",
        &[("subjectAltName", "URI:tel:+447700900000")],
    );
    lab.write("index", "");
    lab.write(
        "ca.conf",
        "[ca]\ndefault_ca=a\n[a]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\n",
    );
    let ca = |lab: &Lab, words| {
        tool(
            lab,
            "openssl",
            &format!("ca -config ca.conf -cert theirs.pem -keyfile theirs.key {words}"),
        )
        .ok()
    };
    ca(&lab, "-gencrl -out theirs.crl");
    let lab = lab.start();
    let mut wire = lab.https_as("client");
    assert_eq!(wire.status_at(XCAP), Some(200));
    ca(&lab, "-revoke client.pem");
    ca(&lab, "-gencrl -out theirs.crl");
    eventually(|| wire.status_at(XCAP) == Some(403));
}

/// OpenSSL's server binds every interface, so the test runs itself again where loopback is the only one.
#[test]
#[ignore = "needs openssl, iproute2 and root"]
fn enrolment_and_revocation_by_cmp_run_against_openssls_server() {
    if !in_own_network("outside_pki::enrolment_and_revocation_by_cmp_run_against_openssls_server") {
        return;
    }
    let by_secret = (
        "reference = 'ra', secret = 'secret'",
        "-srv_ref ca -srv_secret file:secret",
    );
    let by_signature = (
        "chain = 'ra.pem', key = 'ra.key'",
        "-srv_cert ca.pem -srv_key ca.key -srv_trusted ca.pem",
    );
    for (ours, theirs) in [by_secret, by_signature] {
        let lab = Lab::with_portal("['certificate']");
        let port = free_port();
        let names = format!("URI:{}", lab.card.tel());
        let signs = ("keyUsage", "digitalSignature");
        lab.write("secret", "sesame\n");
        lab.issue(
            "ca",
            "Outside CA",
            "ca",
            &[CA[0], ("keyUsage", "digitalSignature,keyCertSign")],
        );
        lab.issue("ra", "Portal", "ca", &[signs]);
        lab.issue(
            "client",
            &lab.card.tel(),
            "ca",
            &[
                signs,
                ("subjectAltName", &names),
                ("extendedKeyUsage", "clientAuth"),
            ],
        );
        let lab = lab
            .with("portal.lifetime = '30d'")
            .with(&format!(
                "portal.cmp = {{ url = 'http://127.0.0.1:{port}/pkix/', ca = 'ca.pem', {ours} }}"
            ))
            .start();
        let session = lab.bootstrap();
        let enrol = |key| {
            lab.ask_portal(
                &session,
                "POST /enrol",
                &request(&key, &lab.card.tel(), &[]),
            )
        };
        assert_eq!(enrol(lab.read_key("client.key")).status(), 503);

        let words = format!("cmp -port {port} {theirs} -rsp_cert client.pem -accept_raverified");
        let _server = Process(
            lab.command("openssl", &words)
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        // The test server hands out the same certificate whatever it is asked for.
        assert_eq!(enrol(new_key()).status(), 503);
        assert_has(&lab.log(), "it certified another key");
        assert_eq!(lab.run("certificate list --json").ok(), "[]\n");
        let reply = enrol(lab.read_key("client.key"));
        assert_eq!(
            openssl::x509::X509::from_pem(&reply.body).ok(),
            Some(lab.read_certificate("client.pem")),
            "{}",
            lab.log()
        );
        assert_eq!(lab.https_as("client").status_at(XCAP), Some(200));
        lab.run(&format!(
            "certificate revoke --subscriber {}",
            lab.card.imsi
        ))
        .ok();
        eventually(|| lab.log().contains("the CA has revoked"));
    }
}
