//! Reloading, draining, logs, metrics, backups and limits.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
    sync::{Mutex, mpsc},
};

use rustix::process::Signal;

use crate::support::{application::*, lab::*, stores::*, *};

#[test]
fn a_reload_keeps_connections_and_nonces_and_a_bad_file_changes_nothing() {
    let lab = Lab::new().start();
    let mut wire = lab.https();
    let mut login = lab.bootstrap().sign_in(&mut wire);
    let lab = lab.app("assert = 'impi'").with("bsf.key_lifetime = '2h'");
    lab.certificate("server", &[XCAP], false);
    lab.reload("INFO reloaded");
    assert_eq!(
        (
            login.get(&mut wire, "/").status(),
            lab.https().status_at(XCAP)
        ),
        (200, Some(401))
    );
    assert_has(
        lab.application.last().header(ASSERTED).unwrap(),
        &lab.card.impi,
    );
    assert_has(&lab.log(), "changes to bsf take effect only at a restart");

    let lab = lab.app("service = 9");
    lab.write("server.key", "broken");
    lab.reload("nothing was reloaded");
    let lab = lab.app("nonsense = 1");
    lab.reload("nothing was reloaded");
    assert_eq!(
        (
            login.get(&mut wire, "/").status(),
            lab.https().status_at(XCAP)
        ),
        (200, Some(401))
    );
}

#[test]
fn sigterm_turns_readiness_off_finishes_requests_and_says_goodbye() {
    let (release, held) = mpsc::channel::<()>();
    let held = Mutex::new(held);
    let slow =
        Application::replying(move |_| held.lock().unwrap().recv().map(|()| HELLO.into()).unwrap());
    let mut lab = Lab::before(slow)
        .diameter("bsf", &[diameter::accepted("naf")])
        .with("limits.drain_notice = '1s'")
        .start();
    let mut peer = diameter::Peer::open(&lab, "naf", diameter::ZN);
    let mut idle = lab.http();
    let (mut wire, mut login) = lab.session();
    assert_eq!(idle.status_at(XCAP), Some(401));
    wire.write(format!(
        "GET / HTTP/1.1\r\nHost: {XCAP}\r\n{}\r\n",
        login.line("GET /", "")
    ));
    eventually(|| !lab.application.seen().is_empty());
    lab.signal(Signal::TERM);
    eventually(|| lab.readiness().contains("stopping"));
    assert!(idle.closes() && std::net::TcpStream::connect(("127.0.0.1", lab.ub())).is_err());
    release.send(()).unwrap();
    assert_eq!(wire.read().unwrap().text(), "hello");
    assert_eq!(peer.read().unwrap().command, 282);
    assert!(lab.process.as_mut().unwrap().0.wait().unwrap().success());
}

#[test]
fn the_log_can_be_json_with_access_lines_and_no_identity() {
    let lab = Lab::new()
        .start()
        .with("log = { format = 'json', access = true, mask_identities = true }");
    lab.reload("reloaded");
    let (mut wire, mut login) = lab.session();
    login.get(
        &mut wire,
        &format!("/users/{}:4321/a?b=secret", lab.card.tel()),
    );
    lab.api(
        "PUT",
        &format!("subscribers/{}/barred", lab.card.imsi),
        "true",
    );
    let log = lab.log();
    let lines: Vec<serde_json::Value> = log
        .lines()
        .skip_while(|line| !line.starts_with('{'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let find = |message: &str| {
        lines
            .iter()
            .rfind(|line| line["message"] == message)
            .unwrap()
    };
    assert!(
        find("access")["status"] == 200 && find("access")["impi"] == find("bootstrapped")["impi"]
    );
    assert_has(find("access")["impi"].as_str().unwrap(), "masked-");
    assert_has(
        find("access")["request"].as_str().unwrap(),
        "GET /users/masked-",
    );
    assert!(
        [&*lab.card.imsi, &lab.card.msisdn, ":4321/", "secret"]
            .iter()
            .all(|hidden| !log.contains(hidden)),
        "{log}"
    );
}

#[test]
fn a_log_that_nobody_reads_stalls_no_request_and_no_exit() {
    let lab = Lab::new().with("log.access = true");
    let mut server = Process(
        lab.command(BINARY, "serve")
            .stderr(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut log = BufReader::new(server.0.stderr.take().unwrap()).lines();
    lab.write(
        "log",
        String::from_iter(
            log.by_ref()
                .map(|line| line.unwrap() + "\n")
                .take_while(|line| !line.contains("INFO ready")),
        ),
    );
    let mut wire = lab.http();
    let line = format!("GET /{}", "a".repeat(20_000));
    (0..300).for_each(|_| assert_eq!(wire.ask(&line, XCAP, "", "").status(), 401));
    assert!(lab.metric("simgate_log_lines_dropped_total") > 0.0);
    drop(wire);
    signal(&server.0, Signal::TERM);
    eventually(|| server.0.try_wait().unwrap().is_some());
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_rules_and_the_dashboard_uses_only_what_exists() {
    let lab = Lab::with_portal("['digest']")
        .diameter("bsf", &[diameter::accepted("naf")])
        .naf_policy("")
        .start();
    let session = lab.bootstrap();
    lab.fetch(&session);
    diameter::Peer::open(&lab, "naf", diameter::ZN).ask(&diameter::Frame::bir(
        "naf",
        &session.btid,
        &[],
    ));
    (2..50).for_each(|number| _ = Card::numbered(number).hello(lab.ub()));
    let metrics = lab.admin("GET /metrics", "").text().to_owned();
    for line in [
        "bootstraps_total 1",
        "count{interface=\"zn_server\"} 1",
        "{interface=\"ub\",cause=\"unknown_subscriber\"} 48",
        "{kind=\"store\",name=\"database\"} 1",
    ] {
        assert_has(&metrics, line);
    }
    assert!(
        !metrics.contains("00101")
            && Wire::open(lab.port("admin", "http"))
                .ask("GET /metrics", "x", "", "")
                .status()
                == 401
    );
    run(&mut lab.command("promtool", "check metrics"), &metrics).ok();
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/monitoring");
    run(
        &mut lab.command("promtool", &format!("check rules {folder}/alerts.yml")),
        "",
    )
    .ok();
    let [dashboard, alerts] = ["dashboard.json", "alerts.yml"]
        .map(|file| fs::read_to_string(format!("{folder}/{file}")).unwrap());
    for rest in [&dashboard, &alerts]
        .iter()
        .flat_map(|text| text.split("simgate_").skip(1))
    {
        assert_has(
            &metrics,
            &format!(
                "\nsimgate_{}",
                rest.split(|c: char| !c.is_ascii_lowercase() && c != '_')
                    .next()
                    .unwrap()
            ),
        );
    }
    let dashboard: serde_json::Value = serde_json::from_str(&dashboard).unwrap();
    let queries = dashboard["panels"].as_array().unwrap().iter().map(|panel| {
        panel["targets"][0]["expr"]
            .as_str()
            .unwrap()
            .replace("$__rate_interval", "1m")
    });
    let rules = Vec::from_iter(queries.enumerate().map(
        |(index, expr)| serde_json::json!({ "record": format!("panel{index}"), "expr": expr }),
    ));
    lab.write(
        "panels.yml",
        serde_json::json!({ "groups": [{ "name": "panels", "rules": rules }] }).to_string(),
    );
    run(&mut lab.command("promtool", "check rules panels.yml"), "").ok();
}

#[test]
fn a_backup_made_while_serving_restores_into_an_empty_folder_with_no_sqn_repeated() {
    let lab = Lab::new().app("assert = 'pseudonym'").start();
    let unused = Card::numbered(2);
    lab.import(&unused);
    lab.fetch(&lab.bootstrap());
    assert_has(&lab.run("backup saved").ok(), "2 subscribers");
    lab.run("backup saved").fails_with("exists");
    lab.run("restore saved --replace")
        .fails_with("stop it first");
    let since = [&lab.card, &unused].map(|card| card.bootstrap(lab.ub()).opened.sqn);
    let pseudonym = lab.application.last();
    let fresh = lab.twin();
    let restore = format!("restore {}", lab.path("saved").display());
    Lab::new().run(&restore).fails_with("wrong master key");
    fresh.run(&restore).ok();
    fresh.run(&restore).fails_with("--replace");
    let fresh = fresh.start();
    for (card, last) in [&lab.card, &unused].into_iter().zip(since) {
        assert!(
            (1 << 19..1 << 28).contains(&((card.bootstrap(fresh.ub()).opened.sqn - last) >> 5))
        );
    }
    fresh.fetch(&fresh.bootstrap());
    assert_eq!(
        fresh.application.last().header(ASSERTED),
        pseudonym.header(ASSERTED)
    );
}

#[test]
fn a_backup_from_before_a_rotation_restores_with_the_retired_key() {
    let lab = Lab::new();
    lab.run("backup saved").ok();
    lab.write(
        "retired",
        fs::read_to_string(lab.path("data/master.key")).unwrap(),
    );
    lab.run("master-key rotate").ok();
    lab.run("restore saved --replace").fails_with("--key");
    lab.run("restore saved --replace --key data/master.key")
        .fails_with("wrong master key");
    for _ in 0..2 {
        lab.run("restore saved --replace --key retired").ok();
    }
    let lab = lab.start();
    assert_eq!(lab.fetch(&lab.bootstrap()).status(), 200);
}

#[test]
fn a_rotation_of_the_master_key_that_is_killed_at_any_step_loses_nothing() {
    let lab = Lab::new().start();
    let rows = String::from_iter(
        (1000..9000).map(|number| format!("00101000000{number},{0},{0}\n", "ab".repeat(16))),
    );
    lab.feed("subscriber import -", &format!("imsi,k,opc\n{rows}"))
        .ok();
    let session = lab.bootstrap();
    let key = || fs::read_to_string(lab.path("data/master.key")).unwrap();
    let first = key();
    let log = lab.path("data/subscribers.db-wal");
    let written = || log.metadata().and_then(|file| file.modified()).ok();
    let before = written();
    let moments: [&dyn Fn() -> bool; 3] = [
        &|| key().contains("next"),
        &|| key().contains("old"),
        &|| written() != before,
    ];
    for has_come in moments {
        let rotation = Process(
            lab.command(BINARY, "master-key rotate")
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually(has_come);
        drop(rotation);
        assert_eq!(lab.run("subscriber list").ok().lines().count(), 8002);
        assert_eq!(
            [&session, &lab.bootstrap()].map(|run| lab.fetch(run).status()),
            [200; 2]
        );
    }
    lab.run("master-key rotate").ok();
    let lab = lab.start();
    assert!(
        lab.fetch(&session).status() == 200
            && lab.run("subscriber list").ok().lines().count() == 8002
    );
    lab.write("data/master.key", first);
    lab.run("subscriber list").fails_with("wrong master key");
}

#[test]
fn one_address_cannot_use_up_vectors_or_lock_out_its_neighbours() {
    let lab = Lab::new()
        .with("limits.unanswered_per_address = 3\nbsf.proxy_protocol_from = ['127.0.0.1']")
        .start();
    (2..=8).for_each(|number| lab.import(&Card::numbered(number)));
    let hello = |address, number| lab.hello_from(address, &Card::numbered(number));
    for number in 1..=5 {
        assert_eq!(
            lab.bootstrap_from("192.0.2.1", &Card::numbered(number)),
            200
        );
    }
    assert_eq!(
        [6, 7, 200, 8, 6].map(|number| hello("192.0.2.1", number).status()),
        [401, 401, 403, 429, 429]
    );
    assert_eq!(
        [
            hello("192.0.2.1", 1).status(),
            hello("192.0.2.2", 8).status()
        ],
        [401, 401]
    );
}

#[test]
fn out_of_descriptors_or_handshakes_those_signed_in_are_still_served() {
    let lab = Lab::new().with("limits.handshakes = 4");
    let mut command = lab.command("sh", "-c");
    command.args(["ulimit -n 128 && exec \"$0\" serve 2>log", BINARY]);
    lab.write("log", "");
    let _server = Process(command.spawn().unwrap());
    eventually(|| lab.log().contains("INFO ready"));
    let (mut wire, mut login) = lab.session();
    for (scheme, count, cause) in [
        ("https", 8, "limits.handshakes"),
        ("http", 300, "file descriptors"),
    ] {
        let crowd = Vec::from_iter((0..count).map(|_| wire::socket(lab.port("proxy", scheme))));
        eventually(|| lab.log().contains(cause));
        assert!(login.get(&mut wire, "/").status() == 200 && lab.is_ready());
        drop(crowd);
    }
    eventually(|| lab.http().status_at(XCAP) == Some(401));
}

#[test]
#[ignore = "needs iproute2 and root"]
fn a_full_disk_gives_503_for_new_keys_serves_old_ones_and_mends_itself() {
    if !in_own_network(
        "operation::a_full_disk_gives_503_for_new_keys_serves_old_ones_and_mends_itself",
    ) {
        return;
    }
    let lab = Lab::new();
    run(
        &mut lab.command("mount", "-t tmpfs -o size=2m tmpfs data"),
        "",
    )
    .ok();
    lab.import(&lab.card);
    let mut lab = lab.start();
    let session = lab.bootstrap();
    assert!(fs::write(lab.path("data/filler"), vec![1; 3 << 20]).is_err());
    eventually(|| lab.card.hello(lab.ub()).status() == 503);
    assert_has(&lab.readiness(), "full");
    assert_eq!(lab.fetch(&session).status(), 200);
    fs::remove_file(lab.path("data/filler")).unwrap();
    assert!(lab.is_ready() && lab.bootstrap().opened.sqn > session.opened.sqn);
    lab.process = None;
    run(&mut lab.command("umount", "data"), "").ok();
}

#[test]
fn check_warns_of_certificates_and_tries_peers_and_upstreams_on_request() {
    let hss = diameter::Server::hss(diameter::ZH, |_| Vec::new());
    let lab = Lab::new()
        .with("bsf.vectors = 'zh'")
        .diameter("bsf", &[hss.entry()])
        .another_app("host = 'new.example'");
    let outcome = lab.run("check --connect");
    [
        "no certificate covers new.example",
        "server.pem expires soon",
    ]
    .iter()
    .for_each(|warning| assert_has(&outcome.err, warning));
    assert_has(&outcome.ok(), "Diameter peer hss.example.org: answers");
    let lab = lab.app(&format!("upstream = 'http://127.0.0.1:{}'", free_port()));
    lab.run("check").ok();
    assert_has(&lab.run("check --connect").out, "FAILS: cannot connect");
}
