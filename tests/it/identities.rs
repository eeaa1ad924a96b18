//! Who may enter, what the application is told, and what the client may claim (TS 33.222 6.5).

use crate::support::*;

fn uss(id: &str, attributes: &str, uid: &str, flags: &[u32]) -> String {
    let flags: String = flags
        .iter()
        .map(|flag| format!("<flag>{flag}</flag>"))
        .collect();
    format!("<uss id='{id}' {attributes}><uids><uid>{uid}</uid></uids><flags>{flags}</flags></uss>")
}

const XCAP_APP: &str = "service = 2\nassert = 'public'\ncheck = ['xcap-user', 'intended-identity']";

#[test]
fn access_is_for_any_participant_or_by_service_and_flag() {
    let lab = Lab::new().guss(&format!(
        "<ussList>{}</ussList>",
        uss("1000001", "", "a", &[1, 7])
    ));
    let lab = lab
        .another_app("path = '/a'\nservice = 1000001\nrequire_flags = [7]")
        .another_app("path = '/b'\nservice = 2");
    let lab = lab
        .another_app("path = '/c'\nservice = '1000001'\nrequire_flags = [1, 2]")
        .start();
    let (mut wire, mut login) = lab.session();
    assert_eq!(
        ["/", "/a", "/b", "/c"].map(|target| login.get(&mut wire, target).status()),
        [200, 200, 403, 403]
    );
    assert_eq!(lab.application.seen().len(), 2);
}

#[test]
fn one_service_may_cover_the_whole_proxy_and_its_group_picks_the_uss() {
    let list = uss("9", "", "general", &[])
        + &uss("9", "nafGroup='A'", "ours", &[3])
        + &uss("8", "nafGroup='B'", "theirs", &[]);
    let lab = Lab::new()
        .guss(&format!("<ussList>{list}</ussList>"))
        .with("proxy.service = 9\nproxy.naf_group = 'A'");
    let lab = lab
        .app("assert = 'public'\nflags = true")
        .another_app("path = '/b'\nservice = 8")
        .start();
    let (mut wire, mut login) = lab.session();
    assert_eq!(
        ["/", "/b"].map(|target| login.get(&mut wire, target).status()),
        [200, 403]
    );
    let seen = lab.application.last();
    assert_eq!(
        [ASSERTED, "X-3GPP-Authorization-Flags"].map(|name| seen.header(name)),
        [Some("\"ours\""), Some("\"3\"")]
    );
}

#[test]
fn each_kind_of_identity_is_asserted_and_no_forged_one_or_credential_passes() {
    let mut lab = Lab::new().app("service = 2");
    for kind in ["impi", "btid", "public"] {
        lab = lab.another_app(&format!("path = '/{kind}'\nassert = '{kind}'"));
    }
    let lab = lab.start();
    let card = &lab.card;
    let (mut wire, mut login) = lab.session();
    let public = [
        card.sip(),
        card.tel(),
        card.sip().replace('+', ""),
        card.tel().replace('+', ""),
        format!("sip:{}", card.impi),
    ];
    let forged = "x-3gpp-asserted-identity: forged\r\nX_3GPP_Asserted_Identity: forged\r\nX.3GPP.Authorization-Flags: forged\r\n\
                  Proxy-Authorization: forged\r\nConnection: X-3GPP-Asserted-Identity, Host\r\n";
    let btid = login.username.clone();
    for (kind, identity) in [
        ("", None),
        ("impi", Some(card.impi.clone())),
        ("btid", Some(btid)),
        ("public", Some(public.join("\", \""))),
    ] {
        assert_eq!(
            login
                .ask(&mut wire, &format!("GET /{kind}"), forged, "")
                .status(),
            200
        );
        let seen = lab.application.last();
        assert_eq!(
            seen.header(ASSERTED),
            identity
                .map(|identity| format!("\"{identity}\""))
                .as_deref()
        );
        assert!(
            !seen.head.contains("forged")
                && !seen.head.contains("Digest")
                && seen.header("Host") == Some(XCAP)
        );
    }
}

#[test]
fn a_changed_guss_applies_to_keys_in_use_and_its_text_stays_text() {
    let mut lab = Lab::new().app("service = 2\nassert = 'public'").start();
    let run = lab.bootstrap();
    assert_eq!(lab.fetch(&run).status(), 200);
    lab = lab.guss("<ussList><uss id='2'/></ussList>");
    eventually(|| lab.fetch(&run).status() == 403);
    assert_has(&lab.log(), "the public identity to assert is not to be had");
    lab = lab.guss(&format!(
        "<ussList>{}</ussList>",
        uss("2", "", r#"a", "tel:+1\"#, &[])
    ));
    eventually(|| lab.fetch(&run).status() == 200);
    assert_eq!(
        lab.application.last().header(ASSERTED),
        Some(r#""a\", \"tel:+1\\""#)
    );
}

#[test]
fn a_pseudonym_lasts_and_differs_by_application_and_subscriber() {
    let lab = Lab::new()
        .app("assert = 'pseudonym'")
        .another_app("path = '/b'")
        .start();
    let pseudonym = |lab: &Lab, card: &Card, target| {
        let mut wire = lab.http();
        assert_eq!(
            card.bootstrap(lab.ub())
                .sign_in(&mut wire)
                .get(&mut wire, target)
                .status(),
            200
        );
        lab.application.last().header(ASSERTED).unwrap().to_owned()
    };
    let first = pseudonym(&lab, &lab.card, "/");
    let other = Card::numbered(2);
    lab.import(&other);
    assert!(first != pseudonym(&lab, &lab.card, "/b") && first != pseudonym(&lab, &other, "/"));
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .ok();
    lab.import(&lab.card);
    let lab = lab.start();
    assert_eq!(first, pseudonym(&lab, &lab.card, "/"));
}

#[test]
fn an_anonymous_application_learns_no_identity_device_or_address() {
    let lab = Lab::new()
        .with("proxy.forwarded_from = ['127.0.0.1']")
        .another_app("path = '/p'\nassert = 'pseudonym'")
        .start();
    let (mut wire, mut login) = lab.session();
    let headers = "X-3GPP-Intended-Identity: secret\r\nx_3gpp_intended_identity: secret\r\nX-TMUS-IMEI: secret\r\n\
                   X-Forwarded-For: 192.0.2.1\r\nForwarded: for=192.0.2.1\r\nX-Real-IP: 192.0.2.1\r\nCookie: a=b\r\n";
    for line in ["GET /", "GET /p"] {
        assert_eq!(login.ask(&mut wire, line, headers, "").status(), 200);
        let seen = lab.application.last();
        assert!(
            ["secret", "192.0.2.1", "127.0.0.1", &lab.card.imsi]
                .iter()
                .all(|text| !seen.head.contains(text)),
            "{seen:?}"
        );
        assert_eq!(seen.header("Cookie"), Some("a=b"));
    }
}

#[test]
fn the_intended_identity_is_checked_and_asserted_without_its_pin() {
    let lab = Lab::new()
        .app("service = 2\nassert = 'public'\ncheck = ['intended-identity']")
        .with("log.access = true")
        .start();
    let (mut wire, mut login) = lab.session();
    let mut intend = |value: &str| {
        login
            .ask(
                &mut wire,
                "GET /",
                &format!("X-3GPP-Intended-Identity: {value}\r\n"),
                "",
            )
            .status()
    };
    let sip = lab.card.sip();
    let tel = lab.card.tel();
    let foreign = Card::numbered(2);
    for (sent, asserted) in [
        (format!("\"{sip}\""), &sip),
        (sip.replace('@', ":pin4711@"), &sip),
        (format!("\"{};user=phone\"", sip.to_uppercase()), &sip),
        (tel.replace("555", "-555-"), &tel),
    ] {
        assert_eq!(intend(&sent), 200, "{sent}");
        assert_eq!(
            lab.application.last().header(ASSERTED),
            Some(&*format!("\"{asserted}\""))
        );
    }
    for sent in [
        foreign.sip().replace('@', ":pin4711@"),
        format!("\"{tel}\", \"{}\"", foreign.tel()),
        format!("{tel}\r\nX-3GPP-Intended-Identity: {}", foreign.tel()),
        format!("{tel}\r\nX_3GPP_Intended_Identity: {}", foreign.tel()),
        format!("{tel}0"),
        String::new(),
    ] {
        assert_eq!(intend(&sent), 403, "{sent}");
    }
    assert_eq!(
        login
            .get(&mut wire, &format!("/{}", sip.replace('@', ":pin4711@")))
            .status(),
        200
    );
    assert_has(&lab.log(), ":(hidden)");
    assert!(!lab.log().contains("pin4711"));
}

#[test]
fn an_xcap_path_must_be_the_subscribers_own_however_it_is_read() {
    let lab = Lab::new().app(XCAP_APP).start();
    let (mut wire, mut login) = lab.session();
    let me = lab.card.sip();
    let you = Card::numbered(2).sip();
    let escaped = me
        .replace(':', "%3A")
        .replace('+', "%2B")
        .replace('@', "%40");
    let selector = "simservs.xml/~~/simservs/communication-diversion/cp:ruleset/cp:rule%5B@id=%22x%22%5D?xmlns(cp=urn:x)";
    for (line, status) in [
        (
            format!("GET /simservs.ngn.etsi.org/users/{me}/{selector}"),
            200,
        ),
        (
            format!("PUT /UtProxy/rest//simservs.ngn.etsi.org/users/{escaped}/{selector}"),
            200,
        ),
        (format!("GET /a/users/{}/d", me.replace('@', ":1234@")), 200),
        (
            format!(
                "GET /a/users/{}/d/~~/conference/users/user%5B@id=%22x%22%5D",
                lab.card.tel()
            ),
            200,
        ),
        ("GET /xcap-caps/global/index".into(), 200),
        ("PUT /xcap-caps/global/index".into(), 403),
        (format!("DELETE /a/global/users/{me}/d"), 403),
        ("GET /admin".into(), 403),
        ("GET /admin/global".into(), 403),
        ("GET /a/users/".into(), 403),
        (format!("GET /a/users/{you}/d"), 403),
        (format!("GET /a/users//{you}/d"), 403),
        (format!("GET /a/users/{me}/b/users/{you}/d"), 403),
        (format!("GET /a/users/{me}/~~/b/users/{you}/d"), 403),
        (format!("GET /a/global/%75sers/{you}/d"), 403),
        (format!("GET /a/users;x/{you}/users/{me}/d"), 403),
        (format!("GET /a%2Fusers%2F{you}/users/{me}/d"), 403),
        (format!("GET /a%5Cusers%5C{you}/users/{me}/d"), 403),
        (format!("GET /a/%2575sers/{you}/users/{me}/d"), 403),
        (format!("GET /a/users/{me}/../{you}/d"), 400),
        (format!("GET /a/users/{me}/%2e%2E%2f{you}/d"), 400),
        (format!("GET /a/users/{me}/..;/{you}/d"), 400),
        (format!("GET /a/users/{me}%00/d"), 400),
    ] {
        let before = lab.application.seen().len();
        assert_eq!(
            login.ask(&mut wire, &line, "", "").status(),
            status,
            "{line}"
        );
        let reached: Vec<String> = lab.application.seen()[before..]
            .iter()
            .map(|seen| format!("{} {}", seen.word(0), seen.word(1)))
            .collect();
        assert_eq!(reached, Vec::from_iter((status == 200).then_some(line)));
    }
    assert_eq!(
        lab.application.seen()[1].header(ASSERTED),
        Some(&*format!("\"{me}\""))
    );
}

#[test]
fn identities_in_named_headers_and_bodies_are_checked() {
    let checks =
        "check = ['header:X-User', 'xml:/m/from', 'xml:/m/to/@by', 'json:/m/from', 'form:from']";
    let lab = Lab::new()
        .app(&format!("service = 2\nassert = 'public'\n{checks}"))
        .start();
    let (mut wire, mut login) = lab.session();
    let xml = "application/xml";
    let json = "application/a+json; charset=UTF-8";
    let form = "application/x-www-form-urlencoded";
    let fill = |text: &str| {
        text.replace("ME", "tel:15550001")
            .replace("YOU", "tel:15550002")
    };
    for (target, kind, body, status) in [
        (
            "/",
            xml,
            "<m xmlns='n'><from> ME </from><to by='ME'>YOU</to></m>",
            200,
        ),
        ("/", json, r#"{"m": {"from": "ME", "to": "YOU"}}"#, 200),
        ("/", form, "to=YOU&from=ME", 200),
        ("/", xml, "<m><from>ME</from><from>YOU</from></m>", 403),
        ("/", xml, "<m><to by='YOU'/></m>", 403),
        (
            "/",
            xml,
            &format!(
                "<m {}/>",
                (0..65).map(|n| format!("a{n}='' ")).collect::<String>()
            ),
            403,
        ),
        ("/", xml, "<m><from>ME<!-- -->0</from></m>", 403),
        (
            "/",
            xml,
            "<!DOCTYPE m [<!ENTITY e 'YOU'>]><m><from>&e;</from></m>",
            403,
        ),
        ("/", xml, "<?xml version='1.0' encoding='UTF-7'?><m/>", 403),
        ("/", json, r#"{"m": {"from": "YOU", "from": "ME"}}"#, 403),
        ("/", json, r#"{"m": [{"Fr\u006fm": "YOU"}]}"#, 403),
        ("/", json, r#"{"m": {"from": 15550002}}"#, 403),
        ("/", form, "from=ME&fr%6Fm=YOU", 403),
        ("/", form, "a=b;from=YOU", 403),
        ("/", form, r#"{"m": {"from": "YOU"}}"#, 403),
        ("/?from=YOU", form, "from=ME", 403),
        ("/", "multipart/form-data", "x", 403),
        ("/", "application/json\r\nContent-Encoding: gzip", "{}", 403),
        ("/", "application/json\r\nX_User: YOU", "{}", 403),
    ] {
        let headers = fill(&format!("Content-Type: {kind}\r\n"));
        assert_eq!(
            login
                .ask(
                    &mut wire,
                    &fill(&format!("POST {target}")),
                    &headers,
                    &fill(body)
                )
                .status(),
            status,
            "{body}"
        );
        if status == 200 {
            let seen = lab.application.last();
            assert_eq!(
                (seen.text(), seen.header(ASSERTED)),
                (&*fill(body), Some("\"tel:15550001\""))
            );
        }
    }
    assert_eq!(lab.application.seen().len(), 3);
}

#[test]
fn without_a_service_claims_are_checked_against_the_impi() {
    let lab = Lab::new().app("check = ['header:X-User']").start();
    let (mut wire, mut login) = lab.session();
    let claims = [
        lab.card.impi.clone(),
        format!("sip:{}", lab.card.impi),
        lab.card.tel(),
    ];
    assert_eq!(
        claims.map(|claim| login
            .ask(&mut wire, "GET /", &format!("X-User: {claim}\r\n"), "")
            .status()),
        [200, 200, 403]
    );
}
