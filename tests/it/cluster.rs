//! Shared stores: one contract for every back end, and nodes that work as one.

use std::collections::BTreeSet;

use crate::{
    contracts::{APP, key_contract, vector_contract},
    support::{diameter::*, handset::ub, pki::*, stores::*, *},
};

fn lab() -> Lab {
    Lab::with_portal("['certificate', 'digest']").app(APP)
}

fn contract(lab: Lab) {
    let lab = lab.start();
    vector_contract(&lab);
    let certificate = lab.enrol("client");
    let runs = [(); 9].map(|()| lab.bootstrap());
    let lab = lab.start();
    assert_eq!(
        [&runs[0], &runs[1], &runs[8]].map(|run| lab.fetch(run).status()),
        [401, 200, 200]
    );
    let tmpi = openssl::base64::encode_block(&runs[8].key(BSF, [1, 0, 0, 1, 0])[..24])
        + "@tmpi.bsf.3gppnetwork.org";
    assert!(
        lab.card
            .open(
                &Card {
                    impi: tmpi,
                    ..lab.card.clone()
                }
                .hello(lab.ub())
            )
            .sqn
            > runs[8].opened.sqn
    );

    let mut wire = lab.http();
    let login = runs[8].sign_in(&mut wire);
    let statuses = [5, 5, 3, 3, 133, 5, 4, 6, 400, 133, 272, 272].map(|count| {
        Login {
            nc: count - 1,
            ..login.clone()
        }
        .get(&mut wire, "/")
        .status()
    });
    assert_eq!(
        statuses,
        [200, 401, 200, 401, 200, 401, 401, 200, 200, 401, 200, 401]
    );
    let mut wrong = Login {
        password: b"wrong".into(),
        ..login.clone()
    };
    assert_eq!(
        [(); 5].map(|()| wrong.get(&mut wire, "/").status()),
        [401, 401, 401, 401, 403]
    );
    assert_eq!(
        [
            Login { nc: 500, ..login }.get(&mut wire, "/").status(),
            wrong.get(&mut wire, "/").status()
        ],
        [200, 401]
    );

    assert_eq!(
        lab.api("GET", &format!("keys?q={}", lab.card.msisdn), "")["items"]
            .as_array()
            .unwrap()
            .len(),
        8
    );
    assert_eq!(lab.api("GET", "keys", "")["items"][0]["btid"], runs[8].btid);
    lab.api(
        "DELETE",
        &format!(
            "keys/{}",
            String::from_iter(form_urlencoded::byte_serialize(runs[8].btid.as_bytes()))
        ),
        "",
    );
    assert_eq!(
        lab.api("GET", "subscribers?q=1555", "")["items"][0]["imsi"],
        lab.card.imsi
    );
    assert_eq!(
        lab.api("GET", "certificates", "")["items"][0]["serial"],
        serial(&certificate).to_lowercase()
    );

    while !lab.run("master-key rotate").ok().contains("new key alone") {
        std::thread::sleep(std::time::Duration::from_millis(600));
    }
    let lab = lab.start();
    assert_eq!(
        [lab.fetch(&runs[8]).status(), lab.fetch(&runs[7]).status()],
        [401, 200]
    );
    assert_eq!(lab.https_as("client").status_at(XCAP), Some(200));
    lab.enrol("second");
    lab.run("backup saved").ok();
    key_contract(&lab, &lab, &lab);
    eventually(|| lab.https_as("client").status_at(XCAP) == Some(403));
    let mut lab = lab;
    lab.process = None;
    eventually(|| lab.run("restore saved").code == 0);
    let lab = lab.start();
    // Redis remembers how many challenges the card has had.
    eventually(|| {
        Some(lab.card.hello(lab.ub())).is_some_and(|reply| {
            reply.status() == 401
                && lab.card.open(&reply).sqn >> 5 > (runs[8].opened.sqn >> 5) + (1 << 20)
        })
    });
    assert_eq!(lab.https_as("client").status_at(XCAP), Some(403));
}

#[test]
fn the_store_contract_holds_on_sqlite() {
    contract(lab());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_store_contract_holds_on_postgresql() {
    let postgres = Postgres::start();
    contract(lab().on(&postgres));
}

#[test]
#[ignore = "needs redis-server and PostgreSQL"]
fn the_store_contract_holds_on_redis_where_all_expires_and_no_key_is_in_the_clear() {
    let postgres = Postgres::start();
    let redis = Redis::start("");
    let lab = lab().on(&postgres).with(&redis.setting());
    let other = lab.twin().start();
    let run = other.bootstrap();
    let pending = other.card.open(&other.card.hello(other.ub()));
    assert_eq!(other.fetch(&run).status(), 200);
    let scan = "local all = '' for _, key in ipairs(redis.call('KEYS', '*')) do
        if redis.call('TTL', key) < 0 then return 'no expiry: ' .. key end
        if redis.call('TYPE', key).ok == 'string' then all = all .. redis.call('GET', key) end end
        return (string.gsub(all, '.', function(c) return string.format('%02x', string.byte(c)) end))";
    let all = redis.call(&["EVAL", scan, "0"]);
    assert!(
        all.len() > 500
            && [&run.opened.ks, &pending.ks, &pending.res]
                .iter()
                .all(|secret| !all.contains(&hex::encode(secret))),
        "{all}"
    );
    drop(other);
    redis.call(&["FLUSHALL"]);
    contract(lab);
}

#[test]
#[ignore = "needs redis-server and PostgreSQL"]
fn nodes_that_start_together_work_as_one() {
    let postgres = Postgres::start();
    let redis = Redis::start("");
    let first = lab().with(&postgres.setting()).with(&redis.setting());
    let [a, b, c] = [(); 3]
        .map(|()| first.twin())
        .map(|lab| std::thread::spawn(|| lab.start()))
        .map(|thread| thread.join().unwrap());
    let format = postgres.query("SELECT value FROM revision WHERE name = 'schema'");
    assert_eq!(format, "2\n");
    assert_eq!(postgres.query("SELECT count(*) FROM authority"), "1\n");
    let card = &a.card;
    let ports = [&a, &b, &c].map(Lab::ub);
    a.import(card);

    let challenges = std::thread::scope(|scope| {
        Vec::from_iter(
            (0..15)
                .map(|n| scope.spawn(move || card.hello(ports[n % 3])))
                .collect::<Vec<_>>()
                .into_iter()
                .map(|thread| thread.join().unwrap()),
        )
    });
    assert_eq!(
        BTreeSet::from_iter(challenges.iter().map(|challenge| card.open(challenge).sqn)).len(),
        15
    );
    let answer = card.login(&challenges[0]).header("GET", "/", "");
    let race = |step: &(dyn Fn(usize) -> u16 + Sync)| {
        let mut statuses = std::thread::scope(|scope| {
            [0, 1, 2]
                .map(|node| scope.spawn(move || step(node)))
                .map(|thread| thread.join().unwrap())
        });
        statuses.sort();
        statuses
    };
    assert_eq!(
        race(&|node| ub(ports[node], &answer).status()),
        [200, 401, 401]
    );
    let run = a.bootstrap();
    let nodes = [&a, &b, &c].map(|lab| lab.port("proxy", "http"));
    let line = run.sign_in(&mut b.http()).line("GET /", "");
    assert_eq!(
        race(&|node| Wire::open(nodes[node])
            .ask("GET /", XCAP, &line, "")
            .status()),
        [200, 401, 401]
    );
    // The allowance of twenty is one for all nodes.
    assert!((0..15).any(|n| card.hello(ports[n % 3]).status() == 429));

    let all_refuse = |run: &Run| {
        eventually(|| {
            [&a, &b, &c]
                .iter()
                .all(|lab| lab.fetch(run).status() == 401)
        })
    };
    a.api(
        "DELETE",
        &format!(
            "keys/{}",
            String::from_iter(form_urlencoded::byte_serialize(run.btid.as_bytes()))
        ),
        "",
    );
    all_refuse(&run);
    for (number, command) in [(2, "bar"), (3, "remove")] {
        let card = Card::numbered(number);
        b.import(&card);
        let run = card.bootstrap(c.ub());
        assert_eq!([&a, &b, &c].map(|lab| lab.fetch(&run).status()), [200; 3]);
        b.run(&format!("subscriber {command} {}", card.imsi)).ok();
        all_refuse(&run);
    }
    let stranger = a.twin();
    stranger.write("data/master.key", "11".repeat(32));
    stranger.run("serve").fails_with("wrong master key");
    Lab::new()
        .with(&redis.setting())
        .run("serve")
        .fails_with("wrong master key");
}

#[test]
#[ignore = "needs redis-server"]
fn neither_a_rollback_nor_a_flush_of_redis_allows_a_replay() {
    let mut redis = Redis::start("");
    let lab = Lab::new().with(&redis.setting()).start();
    for is_flush in [false, true] {
        let (mut wire, mut login) = lab.session();
        let challenge = lab.card.hello(lab.ub());
        assert_eq!(login.get(&mut wire, "/").status(), 200);
        redis.call(&["SAVE"]);
        let line = login.line("GET /", "");
        let answer = lab.card.login(&challenge).header("GET", "/", "");
        assert_eq!(
            [
                wire.ask("GET /", XCAP, &line, "").status(),
                ub(lab.ub(), &answer).status()
            ],
            [200; 2]
        );
        if is_flush {
            drop(redis.call(&["FLUSHALL"]))
        } else {
            redis.restart()
        }
        let replay = || {
            [
                lab.http().ask("GET /", XCAP, &line, "").status(),
                ub(lab.ub(), &answer).status(),
            ]
        };
        eventually(|| match replay() {
            statuses if statuses.contains(&200) => panic!("a replay passed: {statuses:?}"),
            statuses => statuses == [401; 2],
        });
        eventually(|| lab.fetch(&lab.bootstrap()).status() == 200);
    }
}

#[test]
#[ignore = "needs redis-server and PostgreSQL"]
fn a_store_that_is_down_or_unfit_gives_503_until_it_is_back() {
    let mut postgres = Postgres::start();
    let mut redis = Redis::start("");
    let lab = Lab::new()
        .on(&postgres)
        .with(&redis.setting())
        .with("store.timeout = '1s'")
        .start();
    let is_refused = |cause: &str| {
        eventually(|| lab.readiness().contains(cause) && lab.card.hello(lab.ub()).status() == 503)
    };
    let is_back = || eventually(|| lab.is_ready() && lab.card.hello(lab.ub()).status() == 401);
    redis.process = None;
    is_refused("Redis");
    assert_eq!(lab.http().status_at(XCAP), Some(503));
    redis.restart();
    is_back();
    signal(
        &redis.process.as_ref().unwrap().0,
        rustix::process::Signal::STOP,
    );
    is_refused("Redis");
    signal(
        &redis.process.as_ref().unwrap().0,
        rustix::process::Signal::CONT,
    );
    redis.call(&["CONFIG", "SET", "maxmemory-policy", "allkeys-lru"]);
    is_refused("noeviction");
    lab.twin().run("serve").fails_with("noeviction");
    redis.call(&["CONFIG", "SET", "maxmemory-policy", "noeviction"]);
    is_back();
    postgres.stop();
    is_refused("PostgreSQL");
    lab.run("check --connect").fails_with("can be reached");
    postgres.restart();
    is_back();
    assert_has(&lab.run("check --connect").ok(), "Redis: answers");
}

#[test]
#[ignore = "needs redis-server and PostgreSQL"]
fn both_stores_take_tls_and_passwords_which_no_message_shows() {
    let lab = Lab::new();
    let mut postgres = Postgres::start();
    lab.certificate("store", &["localhost"], false);
    let [pem, key] = ["store.pem", "store.key"].map(|file| lab.path(file).display().to_string());
    let redis = Redis::start(&format!(
        "port 0\ntls-port PORT\ntls-cert-file {pem}\ntls-key-file {key}\ntls-auth-clients no\nrequirepass se@same"
    ));
    postgres.query("ALTER USER simgate PASSWORD 'sesame'; ALTER SYSTEM SET ssl = on");
    for (name, file) in [("server.crt", &pem), ("server.key", &key)] {
        let target = postgres.folder.path().join("db").join(name);
        std::fs::copy(file, &target).unwrap();
        std::fs::set_permissions(&target, std::os::unix::fs::PermissionsExt::from_mode(0o600))
            .unwrap();
        std::os::unix::fs::chown(
            &target,
            Some(std::os::unix::fs::MetadataExt::uid(
                &postgres.folder.path().metadata().unwrap(),
            )),
            None,
        )
        .unwrap();
    }
    std::fs::write(
        postgres.folder.path().join("db/pg_hba.conf"),
        "hostssl all all 127.0.0.1/32 scram-sha-256\n",
    )
    .unwrap();
    postgres.restart();
    let settings = |password: &str, ca: &str| {
        format!(
            "[store]\nca = '{ca}'\nsessions = 'rediss://:se%40{password}@localhost:{}/1'\ndatabase = 'postgres://simgate:se{password}@localhost:{}/postgres'",
            redis.port, postgres.port
        )
    };
    let lab = lab.with(&settings("same", "server.pem"));
    lab.run("migrate").fails_with("certificate");
    let lab = lab.with(&settings("wrong", "store.pem"));
    assert!(
        !lab.run("migrate")
            .fails_with("password")
            .contains("sewrong")
    );
    let lab = lab.with(&settings("same", "store.pem"));
    assert_has(&lab.run("migrate").ok(), "verified 1 subscribers");
    lab.run("migrate").fails_with("in use already");
    let lab = lab.start();
    assert!(lab.fetch(&lab.bootstrap()).status() == 200 && !lab.log().contains("same"));
    assert!(
        !lab.with("store.sessions = 'redis://:sesame@a:b'")
            .run("check")
            .fails_with("must look like")
            .contains("sesame")
    );
}

#[test]
#[ignore = "needs redis-server"]
fn keys_from_another_hss_outlive_the_node_that_made_them() {
    let redis = Redis::start("requirepass sesame");
    let hss = [(); 2].map(|()| Server::hss(ZH, |_| Vec::new()));
    let sentinel = Redis::sentinel(&redis, "sentinel auth-pass main sesame\nrequirepass guard");
    let url = format!(
        "redis+sentinel://:sesame@127.0.0.1:{},127.0.0.1:{}/main",
        free_port(),
        sentinel.port
    );
    let first = Lab::new().with(&format!(
        "bsf.vectors = 'zh'\nstore = {{ sessions = '{url}', sentinel_password = 'guard' }}"
    ));
    let second = first.twin().diameter("bsf", &[hss[1].entry()]).join(1);
    let run = first.diameter("bsf", &[hss[0].entry()]).join(1).bootstrap();
    assert_eq!(second.fetch(&run).status(), 200);
}

#[test]
#[ignore = "needs redis-server"]
fn a_crowded_redis_serves_those_signed_in_and_a_restore_ends_their_keys() {
    let redis = Redis::start("");
    let mut lab = Lab::new().with(&redis.setting()).start();
    let session = lab.bootstrap();
    redis.call(&["SETRANGE", "ballast", "100000000", "x"]);
    let memory = redis.call(&["INFO", "memory"]);
    let used: u64 = memory
        .split("used_memory:")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .trim()
        .parse()
        .unwrap();
    redis.call(&[
        "CONFIG",
        "SET",
        "maxmemory",
        &(used + used / 20).to_string(),
    ]);
    eventually(|| lab.card.hello(lab.ub()).status() == 503);
    assert_eq!(lab.fetch(&session).status(), 200);
    redis.call(&["DEL", "ballast"]);
    eventually(|| lab.card.hello(lab.ub()).status() == 401);

    lab.run("backup saved").ok();
    lab.process = None;
    lab.run("restore saved --replace").ok();
    assert_eq!(lab.start().fetch(&session).status(), 401);
}
