//! The admin API.

use serde_json::{Value, json};

use crate::support::*;

impl Lab {
    pub fn token(&self) -> String {
        std::fs::read_to_string(self.path("data/admin.token"))
            .unwrap()
            .trim()
            .into()
    }

    pub fn admin(&self, line: &str, body: &str) -> Message {
        Wire::open(self.port("admin", "http")).ask(
            line,
            "127.0.0.1",
            &format!("Authorization: Bearer {}\r\n", self.token()),
            body,
        )
    }

    /// The value of a series, which must exist.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = self.admin("GET /metrics", "");
        let value = metrics
            .text()
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value
            .unwrap_or_else(|| panic!("no {series} in:\n{}", metrics.text()))
            .parse()
            .unwrap()
    }

    /// A call that must succeed, and answer as the OpenAPI description says.
    #[track_caller]
    pub fn api(&self, method: &str, target: &str, body: &str) -> Value {
        let reply = self.admin(&format!("{method} /api/v1/{target}"), body);
        assert_eq!(reply.status(), 200, "{}", reply.text());
        let answer = serde_json::from_slice(&reply.body).unwrap();
        let description = description();
        let segments: Vec<&str> = target.split('?').next().unwrap().split('/').collect();
        let fits = |path: &str| {
            path.matches('/').count() == segments.len()
                && path
                    .split('/')
                    .skip(1)
                    .zip(&segments)
                    .all(|(a, b)| a.starts_with('{') || a == *b)
        };
        let paths = description["paths"]
            .as_object()
            .unwrap()
            .iter()
            .filter(|(path, _)| fits(path));
        let operation = paths
            .filter_map(|(_, item)| item.get(method.to_lowercase()))
            .next()
            .unwrap();
        conform(
            &answer,
            &operation["responses"]["200"]["content"]["application/json"]["schema"],
            &description,
        );
        answer
    }
}

fn description() -> Value {
    serde_json::from_str(include_str!("../../src/admin/openapi.json")).unwrap()
}

fn conform(value: &Value, schema: &Value, root: &Value) {
    let schema = schema["$ref"]
        .as_str()
        .map_or(schema, |name| root.pointer(&name[1..]).unwrap());
    for part in schema["allOf"].as_array().into_iter().flatten() {
        conform(value, part, root);
    }
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            items
                .iter()
                .for_each(|item| conform(item, &schema["items"], root));
            "array"
        }
        Value::Object(_) => {
            for (name, member) in schema["properties"].as_object().into_iter().flatten() {
                conform(
                    value
                        .get(name)
                        .unwrap_or_else(|| panic!("no {name} in {value}")),
                    member,
                    root,
                );
            }
            "object"
        }
    };
    assert_has(&schema["type"].to_string(), kind);
}

#[test]
fn every_route_needs_the_token_and_our_own_host_and_origin() {
    let lab = Lab::new().with("admin.hosts = ['admin.example']").start();
    let bearer = format!("Authorization: Bearer {}\r\n", lab.token());
    let ask = |line: &str, host, headers: &str| {
        Wire::open(lab.port("admin", "http")).ask(line, host, headers, "")
    };
    for (path, item) in description()["paths"].as_object().unwrap() {
        for method in item.as_object().unwrap().keys() {
            let line = format!(
                "{} /api/v1{}",
                method.to_uppercase(),
                path.replace(['{', '}'], "")
            );
            let foreign = format!("{bearer}Origin: http://evil.example\r\n");
            let tries = [
                ("localhost", ""),
                ("localhost", "Authorization: Bearer wrong\r\n"),
                ("evil.example", &bearer),
                ("localhost", &foreign),
            ];
            assert_eq!(
                tries.map(|(host, headers)| ask(&line, host, headers).status()),
                [401, 401, 421, 403],
                "{line}"
            );
            assert!(
                !ask(&line, "admin.example:1", &bearer)
                    .text()
                    .contains("no route"),
                "{line}"
            );
        }
    }
    assert_has(
        ask("GET /api/v1/nothing", "admin.example:1", &bearer).text(),
        "no route",
    );
    assert_has(
        ask("GET /", "[::1]:9090", "")
            .header("Content-Security-Policy")
            .unwrap(),
        "default-src 'none'",
    );
    assert_eq!(
        [
            ask("GET /", "evil.example", "").status(),
            ask("GET /readyz", "evil.example", "").status()
        ],
        [421, 200]
    );
    let token = lab.token();
    let lab = lab.with("admin.tls = true").start();
    let secure = lab
        .connector("server.pem")
        .build()
        .connect(XCAP, wire::socket(lab.port("admin", "https")))
        .unwrap();
    assert!(
        Wire::over(secure)
            .ask("GET /api/v1/overview", "localhost", &bearer, "")
            .status()
            == 200
            && !lab.log().contains(&token)
    );
}

#[test]
fn subscribers_are_added_found_edited_barred_and_removed_and_no_key_is_shown() {
    let lab = Lab::new().app("service = 2\nassert = 'public'").start();
    let card = Card::numbered(200);
    let k = hex::encode(card.k);
    let opc = hex::encode(card.opc);
    let path = format!("subscribers/{}", card.imsi);
    let new = json!({ "imsi": card.imsi, "k": k, "opc": opc, "msisdn": "4912345" }).to_string();
    let mut shown = lab.api("POST", "subscribers", &new).to_string();
    for bad in [new.clone(), new.replace(&opc, "12"), format!("\"{k}\"")] {
        let reply = lab.admin("POST /api/v1/subscribers", &bad);
        assert_eq!(reply.status(), 400);
        shown += reply.text();
    }
    let rows: String = (2..=120)
        .map(|number| Card::numbered(number).row())
        .collect();
    assert_eq!(
        lab.api(
            "POST",
            "subscribers/import",
            &format!("imsi,k,opc,msisdn\n{rows}")
        )["added"],
        119
    );
    let mut after = json!("");
    let mut count = 0;
    while let Some(cursor) = after.as_str() {
        let mut page = lab.api("GET", &format!("subscribers?q=00101&after={cursor}"), "");
        (count, after, shown) = (
            count + page["items"].as_array().unwrap().len(),
            page["next"].take(),
            shown + &page.to_string(),
        );
    }
    assert_eq!(
        (
            count,
            &lab.api("GET", "subscribers?q=%2B491", "")["items"][0]["imsi"]
        ),
        (121, &json!(card.imsi))
    );

    let run = card.bootstrap(lab.ub());
    let services = json!([{ "id": "2", "naf_group": null, "identities": ["sip:me@example.org"], "flags": [] }]);
    lab.api(
        "PUT",
        &format!("{path}/identities"),
        &json!({ "msisdn": null, "services": services }).to_string(),
    );
    eventually(|| {
        lab.fetch(&run).status() == 200
            && lab.application.last().header(ASSERTED) == Some("\"sip:me@example.org\"")
    });
    assert_eq!(
        lab.api(
            "PUT",
            &format!("{path}/identities"),
            r#"{"msisdn": "77", "services": null}"#
        )["services"][0]["identities"][1],
        "tel:+77"
    );
    assert_eq!(
        lab.api("PUT", &format!("{path}/barred"), "true")["barred"],
        true
    );
    eventually(|| lab.fetch(&run).status() == 401);
    assert_eq!(card.hello(lab.ub()).status(), 403);
    lab.api("PUT", &format!("{path}/barred"), "false");
    assert_eq!(
        [
            lab.fetch(&card.bootstrap(lab.ub())).status(),
            lab.fetch(&run).status()
        ],
        [200, 401]
    );
    lab.api("DELETE", &path, "");
    assert_eq!(lab.admin(&format!("GET /api/v1/{path}"), "").status(), 404);
    assert_has(&lab.log(), &format!("admin: DELETE /api/v1/{path}"));
    assert!(
        [k, opc]
            .iter()
            .all(|key| !shown.contains(key) && !lab.log().contains(key))
    );
}

#[test]
fn a_key_is_ended_and_a_certificate_revoked() {
    let lab = Lab::with_portal("['certificate', 'digest']").start();
    let certificate = lab.enrol("client");
    let run = lab.bootstrap();
    assert_eq!(lab.fetch(&run).status(), 200);
    let btid: String = form_urlencoded::byte_serialize(run.btid.as_bytes()).collect();
    for (query, count) in [
        ("", 2),
        (&lab.card.imsi, 2),
        (&lab.card.msisdn, 2),
        (&btid, 1),
        ("999", 0),
    ] {
        assert_eq!(
            lab.api("GET", &format!("keys?q={query}"), "")["items"]
                .as_array()
                .unwrap()
                .len(),
            count,
            "{query}"
        );
    }
    lab.api("DELETE", &format!("keys/{btid}"), "");
    assert_eq!(lab.fetch(&run).status(), 401);
    assert_eq!(
        lab.api(
            "POST",
            &format!("certificates/{}/revoke", pki::serial(&certificate)),
            ""
        )["revoked"],
        1
    );
    for query in ["", &lab.card.imsi, &pki::serial(&certificate)] {
        assert_eq!(
            lab.api("GET", &format!("certificates?q={query}"), "")["items"][0]["state"],
            "revoked"
        );
    }
    let overview = lab.api("GET", "overview", "");
    assert!(
        overview["bootstraps"] == 2
            && overview["certificates"][1]["name"] == "portal CA"
            && overview["refusals"].to_string().contains("unknown_btid")
    );
}

#[test]
fn a_trace_is_found_by_each_name_holds_no_secret_and_keeps_failures_through_a_flood() {
    let lab = Lab::new().start();
    let (mut wire, mut login) = lab.session();
    let line = login.line("GET /users/sip:a:4321x@b/c?token=sesame", "");
    wire.ask(
        "GET /users/sip:a:4321x@b/c?token=sesame",
        XCAP,
        &format!("{line}Cookie: sesame\r\nX-Key: sesame\r\n"),
        "",
    );
    Login {
        password: b"wrong".into(),
        ..login.clone()
    }
    .get(&mut wire, "/");
    let btid: String = form_urlencoded::byte_serialize(login.username.as_bytes()).collect();
    for name in [&lab.card.imsi, &lab.card.msisdn, &btid] {
        let trace = lab.api("GET", &format!("trace?q={name}"), "");
        assert_eq!(
            Vec::from_iter(
                trace["items"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|item| item["status"].clone())
            ),
            [401, 200, 401, 200, 401]
        );
        for hidden in [
            "sip:a:(hidden)@b/c?(hidden)",
            "response=(hidden)",
            "rspauth=(hidden)",
            "x-key",
        ] {
            assert_has(&trace.to_string(), hidden);
        }
        let response = line.split("response=\"").nth(1).unwrap()[..32].to_owned();
        assert!(
            [&response, "sesame", "4321x", "rspauth=\\\""]
                .iter()
                .all(|secret| !trace.to_string().contains(secret)),
            "{trace}"
        );
    }
    (0..400).for_each(|_| assert_eq!(login.get(&mut wire, "/").status(), 200));
    let trace = lab.api("GET", &format!("trace?q={}", lab.card.imsi), "");
    assert!(
        trace["items"].as_array().unwrap().len() < 140
            && trace.to_string().contains("wrong_digest")
    );
    assert_eq!(
        lab.api("GET", "trace", "")["items"][0]["diagnosis"]["name"],
        "unknown"
    );
}
