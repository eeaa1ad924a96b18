//! The guide's worked example: Kamailio's `xcap_server` behind the proxy.

use std::{fs::File, net::TcpStream};

use crate::support::{
    lab::{Daemon, run},
    *,
};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/kamailio");

#[test]
#[ignore = "needs Kamailio and sqlite3"]
fn a_subscriber_keeps_call_forwarding_in_kamailio_and_no_other_can_touch_it() {
    let port = free_port();
    let other = Card::numbered(2);
    let checks = "service = 2\nassert = 'public'\ncheck = ['intended-identity', 'xcap-user']";
    let lab = Lab::new()
        .app(checks)
        .app(&format!("upstream = 'http://127.0.0.1:{port}'"))
        .start();
    lab.import(&other);
    for tables in ["standard", "presence"] {
        let sql =
            std::fs::read_to_string(format!("/usr/share/kamailio/db_sqlite/{tables}-create.sql"))
                .unwrap();
        run(&mut lab.command("sqlite3", "xcap.db"), &sql).ok();
    }
    let mut command = lab.command(
        "/usr/sbin/kamailio",
        &format!("-DD -E -A LISTEN=tcp:127.0.0.1:{port}"),
    );
    command
        .args(["-f", &format!("{EXAMPLE}/kamailio.cfg")])
        .arg("-w")
        .arg(lab.path(""))
        .arg("-Y")
        .arg(lab.path(""));
    let _kamailio = Daemon(
        command
            .stdout(std::process::Stdio::null())
            .stderr(File::create(lab.path("kamailio.log")).unwrap())
            .spawn()
            .unwrap(),
    );
    eventually(|| TcpStream::connect(("127.0.0.1", port)).is_ok());

    let (mut wire, mut owner) = lab.session();
    let mut stranger = other.bootstrap(lab.ub()).sign_in(&mut wire);
    let mut ask = |line: String, headers: &str, body: &str| {
        assert_eq!(
            stranger.ask(&mut wire, &line, headers, body).status(),
            403,
            "{line}"
        );
        owner.ask(
            &mut wire,
            &line,
            &format!(
                "X-3GPP-Intended-Identity: \"{}\"\r\n{headers}",
                lab.card.tel()
            ),
            body,
        )
    };
    let document = format!(
        "/simservs.ngn.etsi.org/users/{}/simservs.xml",
        lab.card.tel()
    );
    let steps = "communication-diversion/cp:ruleset/cp:rule%5B@id=%22cfb%22%5D?xmlns(cp=urn:ietf:params:xml:ns:common-policy)";
    let rule = format!("{document}/~~/simservs/{steps}");
    let simservs = std::fs::read_to_string(format!("{EXAMPLE}/simservs.xml")).unwrap();

    let stored = ask(
        format!("PUT {document}"),
        "Content-Type: application/vnd.etsi.simservs+xml\r\n",
        &simservs,
    );
    for selector in [&rule, &format!("{document}/~~/{steps}")] {
        assert_has(
            ask(format!("GET {selector}"), "", "").text(),
            "tel:+15550100",
        );
    }
    let changed = r#"<cp:rule id="cfb"><cp:actions><forward-to><target>tel:+15550199</target></forward-to></cp:actions></cp:rule>"#;
    let condition = format!(
        "Content-Type: application/xcap-el+xml\r\nIf-Match: {}\r\n",
        stored.header("ETag").unwrap()
    );
    assert_eq!(
        [(); 2].map(|()| ask(format!("PUT {rule}"), &condition, changed).status()),
        [200, 412]
    );
    assert_eq!(ask(format!("GET {rule}"), "", "").text(), changed);
    assert_eq!(
        ask(format!("GET {document}/~~/simservs/namespace::*"), "", "").status(),
        400
    );
    assert_eq!(
        ["DELETE", "GET"].map(|method| ask(format!("{method} {document}"), "", "").status()),
        [200, 404]
    );
}
