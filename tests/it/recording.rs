//! One sign-in, as each of the operator's views shows it.

use std::process::Command;

use serde_json::Value;
use simgate::naf::Naf;

use crate::support::{lab::*, *};

#[test]
fn the_demo_draws_each_message_once_and_in_order() {
    let output = run(Command::new(BINARY).arg("demo"), "").ok();
    let drawn: Vec<&str> = output
        .lines()
        .filter(|line| line.starts_with('|'))
        .collect();
    let beginnings = [
        "|------------------->|      |  GET over TLS",
        "|<-------------------|      |  401 Unauthorized: no GBA credentials yet",
        "|----->|      |      |      |  GET, as 001010000000001@ims.",
        "|      |----->|      |      |  a vector for this IMPI",
        "|      |<-----|      |      |  vector with SQN 33, and the GUSS",
        "|<-----|      |      |      |  401, with a challenge for GBA_ME: RAND and AUTN",
        "|----->|      |      |      |  GET, with a digest that answers it",
        "|<-----|      |      |      |  200, B-TID ",
        "|------------------->|      |  GET over TLS, with a digest",
        "|      |<------------|      |  the key of this B-TID, for Ua protocol 0100011301",
        "|      |------------>|      |  Ks_NAF and the USS, good until ",
        "|      |      |      |----->|  asserting \"sip:+15550100@ims.",
        "|      |      |      |<-----|  200 OK",
        "|<-------------------|      |  200 OK",
    ];
    assert_eq!(drawn.len(), beginnings.len(), "{output}");
    for (line, beginning) in drawn.iter().zip(beginnings) {
        assert!(line.starts_with(beginning), "{line}\n{beginning}");
    }
}

fn steps(exchange: &Value) -> Vec<String> {
    let steps = exchange["steps"].as_array().unwrap();
    let describe = |step: &Value| {
        ["from", "to", "title"]
            .map(|key| step[key].as_str().unwrap())
            .join(" ")
    };
    steps.iter().map(describe).collect()
}

#[test]
fn the_trace_the_log_and_the_metrics_agree_on_a_sign_in() {
    let lab = Lab::new().with("log.access = true").start();
    let (mut wire, mut login) = lab.session();
    assert_eq!(login.get(&mut wire, "/a").status(), 200);
    assert_eq!(login.get(&mut wire, "/b").status(), 200);

    let trace = lab.api("GET", "trace?q=001010000000001", "");
    let shown: Vec<_> = trace["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(steps)
        .collect();
    let expected: [&[&str]; 5] = [
        &[
            "UE BSF GET /",
            "BSF HSS a vector for this IMPI",
            "HSS BSF the vector and the GUSS",
            "BSF UE 401 Unauthorized",
        ],
        &["UE BSF GET /", "BSF UE 200 OK"],
        &["UE NAF GET /", "NAF UE 401 Unauthorized"],
        &[
            "UE NAF GET /a",
            "NAF BSF the key of this B-TID",
            "BSF NAF Ks_NAF and the USS",
            "NAF App GET /a",
            "App NAF 200 OK",
            "NAF UE 200 OK",
        ],
        &[
            "UE NAF GET /b",
            "NAF App GET /b",
            "App NAF 200 OK",
            "NAF UE 200 OK",
        ],
    ];
    assert_eq!(shown, expected);

    let log = lab.log();
    for (words, count) in [
        (
            "INFO bootstrapped client=127.0.0.1 impi=\"001010000000001@",
            1,
        ),
        (
            "INFO Ua refused: no GBA credentials yet status=401 client=127.0.0.1 host=",
            1,
        ),
        ("INFO access interface=\"ub\" client=127.0.0.1 ", 2),
        ("INFO access interface=\"ua\" client=127.0.0.1 ", 3),
    ] {
        assert_eq!(log.matches(words).count(), count, "{words}\n{log}");
    }
    for (series, value) in [
        ("simgate_bootstraps_total", 1.0),
        (
            "simgate_exchange_duration_seconds_count{interface=\"ub\"}",
            2.0,
        ),
        (
            "simgate_exchange_duration_seconds_bucket{interface=\"ua\",le=\"+Inf\"}",
            3.0,
        ),
        (
            "simgate_refusals_total{interface=\"ua\",cause=\"no_credentials\"}",
            1.0,
        ),
    ] {
        assert_eq!(lab.metric(series), value, "{series}");
    }
}

#[test]
fn a_refused_connection_is_counted_by_the_stage_that_refused_it() {
    let is_counted = |lab: &Lab, cause: &str| {
        eventually(|| lab.log().contains("connection refused: "));
        let series =
            format!("simgate_refusals_total{{interface=\"connection\",cause=\"{cause}\"}}");
        assert_eq!(lab.metric(&series), 1.0);
    };

    let lab = Lab::new().start();
    Wire::over(lab.https_socket())
        .write("GET / HTTP/1.1\r\n\r\n")
        .closes();
    is_counted(&lab, "handshake");

    let lab = Lab::new().start();
    lab.http().write("\0 not HTTP\r\n\r\n").closes();
    is_counted(&lab, "bad_http");

    let lab = Lab::new()
        .with("proxy.proxy_protocol_from = ['127.0.0.1']")
        .start();
    lab.http()
        .write("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        .closes();
    is_counted(&lab, "proxy_header");

    let lab = Lab::new()
        .with("limits.connections_per_address = 1")
        .start();
    let mut first = lab.http();
    assert_eq!(first.ask("GET /", XCAP, "", "").status(), 401);
    assert!(lab.http().closes());
    is_counted(&lab, "limit");
}

#[test]
fn two_nodes_in_one_process_keep_their_counts_and_traces_apart() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let embed = |ub: u16, admin: u16| {
        let lab = Lab::new().without("proxy").with(&format!(
            "bsf.listen = ['http://127.0.0.1:{ub}']\nadmin.listen = '127.0.0.1:{admin}'"
        ));
        // This also writes the configuration file.
        lab.run("check").ok();
        let naf = runtime
            .block_on(Naf::start(lab.path("simgate.toml")))
            .unwrap();
        (lab, naf)
    };
    let get = |lab: &Lab, admin: u16, route: &str| -> Value {
        let token = format!("Authorization: Bearer {}\r\n", lab.token());
        let reply = Wire::open(admin).ask(&format!("GET /api/v1/{route}"), "127.0.0.1", &token, "");
        serde_json::from_slice(&reply.body).unwrap()
    };
    let busy_ub = free_port();
    let busy_admin = free_port();
    let idle_admin = free_port();
    let (busy, _busy_node) = embed(busy_ub, busy_admin);
    let (idle, _idle_node) = embed(free_port(), idle_admin);

    busy.card.bootstrap(busy_ub);

    for (lab, admin, bootstraps) in [(&busy, busy_admin, 1), (&idle, idle_admin, 0)] {
        assert_eq!(get(lab, admin, "overview")["bootstraps"], bootstraps);
        let trace = get(lab, admin, "trace?q=001010000000001");
        assert_eq!(trace["items"].as_array().unwrap().len(), 2 * bootstraps);
    }
}
