//! Sign-in with a client certificate.

use openssl::ssl::{SslConnector, SslSession, SslVersion};

use crate::support::{lab::secured, pki::*, *};

#[test]
fn a_certificate_is_mandatory_alone_optional_beside_digest_and_asked_for_nowhere_else() {
    let lab = Lab::with_portal("['certificate']")
        .another_app(&format!("host = '{OTHER}'\nauth = ['digest']"))
        .start();
    lab.enrol("client");
    assert_eq!(lab.https_as("client").status_at(XCAP), Some(200));
    assert_has(
        lab.application.last().header(ASSERTED).unwrap(),
        &lab.card.tel(),
    );
    assert_eq!(
        [lab.https().status_at(XCAP), lab.http().status_at(XCAP)],
        [None, Some(403)]
    );
    let mut elsewhere = secured(
        lab.connector_as("client")
            .build()
            .connect(OTHER, lab.https_socket())
            .unwrap(),
    );
    assert_eq!(
        [elsewhere.status_at(OTHER), elsewhere.status_at(XCAP)],
        [Some(401), Some(421)]
    );

    let lab = lab.app("auth = ['certificate', 'digest']").start();
    let connect = |builder: openssl::ssl::SslConnectorBuilder| {
        secured(builder.build().connect(OTHER, lab.https_socket()).unwrap())
    };
    assert_eq!(
        connect(lab.connector_as("client")).status_at(OTHER),
        Some(200)
    );
    let mut without = connect(lab.connector("server.pem"));
    assert_eq!(
        lab.bootstrap()
            .sign_in_at(&mut without, OTHER, "/")
            .get(&mut without, "/")
            .status(),
        200
    );
}

#[test]
fn revocation_reaches_an_open_connection_and_a_resumed_session() {
    let lab = Lab::with_portal("['certificate']").start();
    let certificate = lab.enrol("client");
    let mut builder = lab.connector_as("client");
    builder
        .set_max_proto_version(Some(SslVersion::TLS1_2))
        .unwrap();
    let connector = builder.build();
    let first = connector.connect(XCAP, lab.https_socket()).unwrap();
    let session = first.ssl().session().unwrap().to_owned();
    let mut open = secured(first);
    #[allow(unsafe_code, reason = "the binding marks resumption unsafe")]
    let resume = |connector: &SslConnector, session: &SslSession| {
        let mut ssl = connector.configure().unwrap();
        // SAFETY: the session is from this connector's context.
        unsafe { ssl.set_session(session).unwrap() };
        let stream = ssl.connect(XCAP, lab.https_socket()).unwrap();
        assert!(stream.ssl().session_reused());
        secured(stream)
    };
    let mut resumed = resume(&connector, &session);
    assert_eq!(
        [open.status_at(XCAP), resumed.status_at(XCAP)],
        [Some(200); 2]
    );
    lab.run(&format!("certificate revoke {}", serial(&certificate)))
        .ok();
    eventually(|| open.status_at(XCAP) == Some(403));
    assert_eq!(resume(&connector, &session).status_at(XCAP), Some(403));
    assert_has(&lab.log(), "it is revoked");
}

#[test]
fn a_connection_does_not_outlive_its_certificate_or_its_card() {
    let lab = Lab::with_portal("['certificate']").start();
    lab.enrol("long");
    let lab = lab.with("portal.lifetime = '4s'").start();
    lab.enrol("short");
    let mut short = lab.https_as("short");
    let mut long = lab.https_as("long");
    eventually(|| short.status_at(XCAP) == Some(403));
    assert_eq!(
        [lab.https_as("short").status_at(XCAP), long.status_at(XCAP)],
        [None, Some(200)]
    );
    lab.run(&format!(
        "subscriber add {} --replace --generate --sim-file new.toml",
        lab.card.imsi
    ))
    .ok();
    eventually(|| long.status_at(XCAP) == Some(403));
}

#[test]
fn sign_in_goes_by_the_uss_recorded_at_issuing_and_not_with_a_signing_certificate() {
    let lab = Lab::with_portal("['certificate']").with("hss.portal_flags = [1, 2]");
    let lab = lab.guss("<ussList/>").start();
    lab.enrol("earlier");
    lab.run(&format!("subscriber guss {} --clear", lab.card.imsi))
        .ok();
    lab.enrol("client");
    assert_eq!(
        ["client", "earlier"].map(|name| lab.https_as(name).status_at(XCAP)),
        [Some(200), Some(403)]
    );
    lab.write_sim("");
    lab.ue(&format!(
        "enrol http://{PORTAL}:{} --accept-ca any --non-repudiation",
        lab.port("proxy", "http")
    ))
    .ok();
    assert_eq!(lab.https_as("client").status_at(XCAP), None);
}

#[test]
fn another_operators_ca_vouches_for_its_own_subscribers_only() {
    let trust = "proxy.trust = [{ ca = 'theirs.pem', identities = ['@their.example', 'tel:+44'], services = [2] }]";
    let lab = Lab::with_portal("['certificate']")
        .with(trust)
        .with("portal.ca = { chain = 'own.pem', key = 'own.key' }");
    for (file, issuer) in [
        ("theirs", "theirs"),
        ("middle", "theirs"),
        ("own", "own"),
        ("stranger", "stranger"),
    ] {
        lab.issue(file, file, issuer, CA);
    }
    let lab = lab.start();
    let status = |issuer: &str, names: &str| {
        lab.issue("client", "someone", issuer, &[("subjectAltName", names)]);
        lab.concatenate("client.pem", &["client.pem", &format!("{issuer}.pem")]);
        lab.https_as("client").status_at(XCAP)
    };
    assert_eq!(
        status("middle", "URI:tel:+447700900000,URI:sip:a@their.example"),
        Some(200)
    );
    assert_eq!(
        lab.application.last().header(ASSERTED),
        Some(r#""tel:+447700900000", "sip:a@their.example""#)
    );
    let ours = format!("URI:{}", lab.card.tel());
    for names in [
        &ours,
        &format!("URI:tel:+447700900000,{ours}"),
        "URI:sip:a@not-their.example",
        "URI:mailto:a@b?x=@their.example",
        "email:a@b@their.example",
        "URI:sip:a@b;x=@their.example",
    ] {
        assert_eq!(status("theirs", names), Some(403), "{names}");
    }
    // Our own CA's signature counts only with the portal's record.
    assert_eq!(
        [
            status("own", &ours),
            status("stranger", "URI:tel:+447700900000")
        ],
        [Some(403), None]
    );
}
