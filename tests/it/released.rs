//! Nothing that was released goes missing: commands, flags, environment variables, configuration
//! keys, routes and metrics.
//!
//! The lists are in `tests/fixtures/released`, and each entry is put to the binary. Add entries
//! with each release, and never remove one. The Rust API has its check in `tests/released_api`.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use crate::{
    contracts,
    support::{
        application::Application,
        lab::{BINARY, Process},
        pki::PORTAL,
        *,
    },
};

const COMMANDS: &str = include_str!("../fixtures/released/commands.txt");
const CONFIGURATION: &str = include_str!("../fixtures/released/configuration.txt");
const ENVIRONMENT: &str = include_str!("../fixtures/released/environment.txt");
const METRICS: &str = include_str!("../fixtures/released/metrics.txt");
const ROUTES: &str = include_str!("../fixtures/released/routes.txt");

/// The lines of a list that stand under one heading.
struct Section {
    /// With its brackets. It is empty for the lines before the first heading.
    heading: &'static str,
    entries: Vec<&'static str>,
}

fn sections(list: &'static str) -> Vec<Section> {
    let mut sections = vec![Section {
        heading: "",
        entries: Vec::new(),
    }];
    for line in list.lines() {
        if line.starts_with('[') {
            sections.push(Section {
                heading: line,
                entries: Vec::new(),
            });
        } else if !line.is_empty() && !line.starts_with('#') {
            sections.last_mut().unwrap().entries.push(line);
        }
    }
    sections.retain(|section| !section.heading.is_empty() || !section.entries.is_empty());
    sections
}

fn entries_under(list: &'static str, heading: &str) -> Vec<&'static str> {
    let section = sections(list)
        .into_iter()
        .find(|section| section.heading == heading);
    section.unwrap().entries
}

#[track_caller]
fn assert_none_missing(missing: &[String]) {
    assert!(
        missing.is_empty(),
        "released, but missing now:\n{}",
        missing.join("\n")
    );
}

#[test]
fn every_released_command_and_flag_parses() {
    let lab = Lab::new();
    let mut missing = Vec::new();
    for Section { heading, entries } in sections(COMMANDS) {
        let command = heading.trim_start_matches("[simgate").trim_end_matches(']');
        for arguments in [""].into_iter().chain(entries) {
            // The parser reads from the left and stops at `--help`, so the command is never run.
            let outcome = lab.run(&format!("{command} {arguments} --help"));
            // A word that is taken for an argument brings the help of the command before it.
            let is_right_help = outcome.out.contains(&format!("Usage: simgate{command}"));
            let is_version = outcome.out.starts_with("simgate ");
            if outcome.code != 0 || !(is_right_help || is_version) {
                missing.push(format!("simgate{command} {arguments}: {}", outcome.err));
            }
        }
    }
    assert_none_missing(&missing);
}

#[test]
fn every_released_configuration_key_parses() {
    let lab = Lab::new();
    let mut missing = Vec::new();
    for Section { heading, entries } in sections(CONFIGURATION) {
        for entry in entries {
            // The parser stops at the first fault. If that is the last key, in the order of both
            // the file and the alphabet, then it has accepted the entry.
            lab.write("entry.toml", format!("{heading}\n{entry}\nzzz = 1\n"));
            let outcome = lab.run("--config entry.toml check");
            if !outcome.err.contains("unknown key `zzz`") {
                missing.push(format!("{heading} {entry}: {}", outcome.err));
            }
        }
    }
    assert_none_missing(&missing);
}

#[test]
fn every_released_environment_variable_is_known() {
    let lab = Lab::new();
    for entry in entries_under(ENVIRONMENT, "[read]") {
        let (variable, words) = entry.split_once(' ').unwrap();
        let unset = lab::run(lab.command(BINARY, words).env_remove(variable), "");
        let set = lab::run(lab.command(BINARY, words).env(variable, "text"), "");
        assert_ne!(set.err, unset.err, "{variable} is not read");
    }
    for entry in entries_under(ENVIRONMENT, "[documented]") {
        let (variable, words) = entry.split_once(' ').unwrap();
        assert_has(&lab.run(&format!("{words} --help")).ok(), variable);
    }
}

/// Whether a line of `/metrics` is a sample of this name with at least these labels.
fn is_sample(line: &str, name: &str, labels: &[&str]) -> bool {
    let has_name = line.split(['{', ' ']).next() == Some(name);
    let has_label = |label: &&str| {
        line.contains(&format!("{{{label}=\"")) || line.contains(&format!(",{label}=\""))
    };
    has_name && labels.iter().all(has_label)
}

#[test]
fn every_released_metric_is_served_with_its_labels() {
    let lab = Lab::new().start();
    // Refusals have no sample until there has been one.
    lab.http().ask("GET /", "unknown.example.org", "", "");
    eventually(|| {
        let page = lab.admin("GET /metrics", "");
        page.text().contains("cause=\"")
    });

    let page = lab.admin("GET /metrics", "");
    let mut missing = Vec::new();
    for entry in entries_under(METRICS, "") {
        let mut words = entry.split(' ');
        let name = words.next().unwrap();
        let labels: Vec<&str> = words.collect();
        let mut lines = page.text().lines();
        if !lines.any(|line| is_sample(line, name, &labels)) {
            missing.push(entry.to_owned());
        }
    }
    assert_none_missing(&missing);
}

/// Asks for each route under a heading, and compares the status.
///
/// `names` gives the text for each name in braces. `ask` is given the method and the path as one
/// line, and then the body.
fn check_routes(heading: &str, names: &[(&str, &str)], ask: impl Fn(&str, &str) -> Message) {
    let fill = |text: &str| {
        let mut text = text.to_owned();
        for (name, value) in names {
            text = text.replace(&format!("{{{name}}}"), value);
        }
        text
    };
    let mut missing = Vec::new();
    for entry in entries_under(ROUTES, heading) {
        let mut words = entry.split(' ');
        let status: u16 = words.next().unwrap().parse().unwrap();
        let method = words.next().unwrap();
        let path = fill(words.next().unwrap());
        let body = fill(words.next().unwrap_or_default());

        let reply = ask(&format!("{method} {path}"), &body);
        if reply.status() != status {
            missing.push(format!("{entry}: {} {}", reply.status(), reply.text()));
        }
    }
    assert_none_missing(&missing);
}

#[test]
fn every_released_admin_route_answers() {
    let lab = Lab::with_portal("['digest']").start();
    let serial = pki::serial(&lab.enrol("client"));
    let btid = lab.bootstrap().btid.replace('/', "%2F");
    let names = [
        ("imsi", lab.card.imsi.as_str()),
        ("serial", &serial),
        ("btid", &btid),
    ];
    check_routes("[admin]", &names, |line, body| lab.admin(line, body));
}

/// What follows the last slash of a URL.
fn last_segment(url: &str) -> &str {
    url.rsplit('/').next().unwrap()
}

#[test]
fn every_released_portal_route_answers() {
    let lab = Lab::with_portal("['digest']").start();
    let run = lab.bootstrap();
    let request = pki::request(&pki::new_key(), "", &[]);
    check_routes(
        "[portal, signed in]",
        &[("request", &request)],
        |line, body| {
            let mut wire = lab.http();
            let mut login = lab.portal_login(&run, &mut wire);
            login.ask(&mut wire, line, "", body)
        },
    );

    let crl = pki::crl_path(&lab.enrol("client"));
    let ca = last_segment(&crl).trim_end_matches(".crl");

    // The pointer is binary and armoured. Its last field is the certificate's URL.
    let reply = lab.ask_portal(&run, "POST /enrol?response=pointer", &request);
    let lines = reply.text().lines();
    let base64: String = lines.filter(|line| !line.starts_with('-')).collect();
    let pointer = openssl::base64::decode_block(&base64).unwrap();
    let pointer = String::from_utf8_lossy(&pointer);

    let names = [("ca", ca), ("pointer", last_segment(&pointer))];
    check_routes("[portal]", &names, |line, body| {
        lab.http().ask(line, PORTAL, "", body)
    });
}

#[test]
fn every_released_route_for_browsers_answers() {
    // A path that simgate passes on must not look like one that it serves.
    let not_found = |_: &Message| "HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n".to_owned();
    let lab = Lab::before(Application::replying(not_found))
        .app("auth = ['web']")
        .start();
    check_routes("[web sign-in]", &[], |line, body| {
        lab.https().ask(line, XCAP, "", body)
    });

    lab.write_sim("");
    let ub = lab.ub();
    let port = lab.port("proxy", "https");
    let words = format!(
        "ue --bsf http://127.0.0.1:{ub} --cacert server.pem --resolve {XCAP}:{port}:127.0.0.1 \
         browse --allow https://{XCAP}:{port}/"
    );
    let mut command = lab.command(BINARY, &words);
    let mut agent = Process(command.stdout(Stdio::piped()).spawn().unwrap());
    // The second line that it prints is the address to open.
    let mut printed = BufReader::new(agent.0.stdout.take().unwrap()).lines();
    let address = printed.nth(1).unwrap().unwrap();
    let authority = address.split('/').nth(2).unwrap();
    let agent_port = authority.rsplit(':').next().unwrap().parse().unwrap();
    check_routes("[browser agent]", &[], |line, body| {
        Wire::open(agent_port).ask(line, authority, "", body)
    });
}

#[test]
fn the_released_nbsp_route_answers() {
    let bsf = contracts::nbsp_bsf();
    let connector = bsf.connector_as("naf").build();
    check_routes("[Nbsp]", &[], |line, body| {
        let socket = wire::socket(bsf.port("Nbsp", "https"));
        let stream = connector.connect(BSF, socket).unwrap();
        Wire::over(stream).ask(line, BSF, "", body)
    });
}
