//! TLS towards handsets and towards applications.

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslVerifyMode, SslVersion};

use crate::support::{
    application::{Application, HELLO},
    lab::secured,
    *,
};

#[test]
fn the_suite_is_our_choice_and_one_that_every_handset_knows() {
    for (rsa, version, suite) in [
        (false, SslVersion::TLS1_2, [0xc0, 0x2b]),
        (true, SslVersion::TLS1_2, [0xc0, 0x2f]),
        (true, SslVersion::TLS1_3, [0x13, 0x01]),
    ] {
        let lab = Lab::new();
        lab.certificate("server", &[XCAP], rsa);
        let lab = lab.start();
        let mut connector = lab.connector("server.pem");
        connector.set_max_proto_version(Some(version)).unwrap();
        let mut wire = secured(connector.build().connect(XCAP, lab.https_socket()).unwrap());
        assert_eq!(wire.protocol[3..], suite);
        assert_eq!(
            lab.bootstrap()
                .sign_in(&mut wire)
                .get(&mut wire, "/")
                .status(),
            200
        );
    }
}

#[test]
fn a_connection_serves_every_host_of_its_certificate_and_no_other() {
    let pairs = "certificate = [{ chain = 'server.pem', key = 'server.key' }, { chain = 'second.pem', key = 'second.key' }]";
    let lab = Lab::new()
        .with(pairs)
        .another_app(&format!("host = '{OTHER}'"))
        .another_app("host = 'a.second.example'");
    lab.certificate("second", &["*.second.example"], true);
    let lab = lab.start();
    let run = lab.bootstrap();
    let statuses = |ca, name, sni| {
        let connector = lab
            .connector(ca)
            .build()
            .configure()
            .unwrap()
            .use_server_name_indication(sni);
        let mut wire = secured(connector.connect(name, lab.https_socket()).unwrap());
        [XCAP, OTHER, "a.second.example"].map(|host| {
            match wire.ask("GET /", host, "", "").status() {
                401 => run
                    .sign_in_at(&mut wire, host, "/")
                    .get(&mut wire, "/")
                    .status(),
                status => status,
            }
        })
    };
    assert_eq!(statuses("server.pem", XCAP, true), [200, 200, 421]);
    assert_eq!(statuses("server.pem", XCAP, false), [200, 200, 421]);
    assert_eq!(
        statuses("second.pem", "a.second.example", true),
        [421, 421, 200]
    );
}

#[test]
fn upstream_tls_is_verified_and_can_show_a_client_certificate() {
    let lab = Lab::new();
    lab.certificate("app", &["app.internal"], false);
    let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server()).unwrap();
    acceptor
        .set_certificate_chain_file(lab.path("app.pem"))
        .unwrap();
    acceptor
        .set_private_key_file(lab.path("app.key"), SslFiletype::PEM)
        .unwrap();
    acceptor.set_ca_file(lab.path("server.pem")).unwrap();
    acceptor.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
    let acceptor = acceptor.build();
    let application = Application::raw(move |socket, this| {
        if let Ok(mut wire) = acceptor.accept(socket).map(Wire::over) {
            this.receive(&mut wire);
            wire.write(HELLO);
        }
    });
    let settings = format!(
        "upstream = 'https://127.0.0.1:{}'\nupstream_ca = 'app.pem'\nupstream_name = 'app.internal'",
        application.port
    );
    let pair = "upstream_chain = 'server.pem'\nupstream_key = 'server.key'";
    let lab = lab
        .app(&settings)
        .another_app(&format!("path = '/good'\n{pair}"));
    let lab = lab.another_app(&format!(
        "path = '/name'\n{pair}\nupstream_name = 'b.internal'"
    ));
    let lab = lab
        .another_app(&format!("path = '/ca'\n{pair}\nupstream_ca = 'server.pem'"))
        .start();
    let (mut wire, mut login) = lab.session();
    assert_eq!(
        ["/good", "/", "/name", "/ca"].map(|target| login.get(&mut wire, target).status()),
        [200, 502, 502, 502]
    );
    assert_eq!(application.seen().len(), 1);
}
