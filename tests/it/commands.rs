//! The command line, tried as a new user would.

use std::{
    fs,
    io::{BufRead, BufReader},
    os::unix::fs::PermissionsExt,
    process::{Command, Stdio},
};

use serde_json::Value;

use crate::support::{
    application::Application,
    lab::{BINARY, Process, run},
    *,
};

fn shown(lab: &Lab, imsi: &str) -> Value {
    serde_json::from_str(&lab.run(&format!("subscriber show {imsi} --json")).ok()).unwrap()
}

#[test]
fn the_demo_draws_what_happened_and_fails_without_the_page() {
    let demo = |arguments: &[&str]| run(Command::new(BINARY).arg("demo").args(arguments), "");
    let ladder = demo(&[]).ok();
    for part in [
        "UE     BSF    HSS    NAF    App",
        "|      |<-----|      |      |  vector",
        "Your SIM signed you in",
    ] {
        assert_has(&ladder, part);
    }
    let own = Application::hello();
    assert_has(
        &demo(&["--upstream", &format!("{}/page", own.url())]).ok(),
        "hello",
    );
    assert_eq!(own.last().word(1), "/page");
    demo(&["--upstream", "http://127.0.0.1:1"]).fails_with("502");
}

/// Runs the line of `demo --stay` that holds `marker` through a shell.
pub fn paste_from_demo(marker: &str) -> String {
    let folder = tempfile::Builder::new()
        .prefix("it's here")
        .tempdir()
        .unwrap();
    let demo = Command::new(BINARY)
        .args(["demo", "--stay"])
        .env("TMPDIR", folder.path())
        .stdout(Stdio::piped())
        .spawn();
    let mut demo = Process(demo.unwrap());
    let mut lines = BufReader::new(demo.0.stdout.as_mut().unwrap())
        .lines()
        .map(Result::unwrap);
    run(
        Command::new("sh").args(["-c", &lines.find(|line| line.contains(marker)).unwrap()]),
        "",
    )
    .ok()
}

#[test]
fn the_demos_ue_command_works_when_pasted() {
    assert_has(&paste_from_demo(" ue request "), "Your SIM signed you in");
}

#[test]
fn init_writes_a_safe_configuration_and_never_overwrites() {
    let lab = Lab::new();
    let printed = lab.run("init new --mcc 310 --mnc 260").ok();
    assert_has(
        &printed,
        "xcap.ims.mnc260.mcc310.pub.3gppnetwork.org.  IN A 127.0.0.1",
    );
    assert_has(&printed, "simgate -c new/simgate.toml serve\n");
    let text = fs::read_to_string(lab.path("new/simgate.toml")).unwrap();
    for part in [
        "xcap.ims.mnc260.mcc310.pub",
        "service = 2\nassert = \"public\"\ncheck = [\"intended-identity\", \"xcap-user\"]",
    ] {
        assert_has(&text, part);
    }
    let checked = lab.run("check -c new/simgate.toml");
    assert_eq!(
        (checked.code, &*checked.err, lab.path("new/data").exists()),
        (0, "", false)
    );
    assert_has(
        &lab.run("check").err,
        "any SIM can change anyone's settings",
    );
    fs::remove_file(lab.path("new/simgate.toml")).unwrap();
    lab.run("init new").fails_with("already exists");
    assert!(!lab.path("new/simgate.toml").exists());
    lab.run("init other --bsf-port 80 --http-port 80")
        .fails_with("a port of its own");
    assert_eq!(lab.run("frobnicate").code, 2);
}

#[test]
fn a_wrong_configuration_names_the_line_and_the_cause() {
    let lab = Lab::new();
    lab.run("init new").ok();
    let text = fs::read_to_string(lab.path("new/simgate.toml")).unwrap();
    let line_of = |part: &str| {
        text.lines()
            .position(|line| line.starts_with(part))
            .unwrap()
            + 1
    };
    for (right, wrong, at, cause) in [
        (
            "key_lifetime",
            "key_liftime",
            "key_lifetime",
            "unknown key `key_liftime`; the nearest valid key is `key_lifetime`",
        ),
        ("\"1h\"", "3600", "key_lifetime", "a duration is"),
        (
            "mnc = \"01\"",
            "mnc = \"1\"",
            "mnc",
            "an MNC must be 2 or 3 digits",
        ),
        ("\"public\"", "\"all\"", "assert", "unknown value `all`"),
        (
            "\"xcap-user\"",
            "\"xml:a\"",
            "check",
            "\"xml:a\": a check is",
        ),
        (
            ":9000",
            ":9000/root",
            "upstream",
            "this URL cannot have a path",
        ),
        (
            "service = 2",
            "",
            "[[proxy.app]]",
            "assert = \"public\", `flags` and",
        ),
        (
            "service = 2",
            "service = 2\nfallback_protocols = ['0100000100']",
            "[[proxy.app]]",
            "`fallback_protocols` cannot list",
        ),
    ] {
        lab.write("new/simgate.toml", text.replace(right, wrong));
        lab.run("-c new/simgate.toml check")
            .fails_with(&format!("line {}: {cause}", line_of(at)));
    }
}

#[test]
fn faults_at_start_say_what_is_wrong_and_overwrite_nothing() {
    let lab = Lab::new();
    let taken = format!("bsf.listen = ['http://127.0.0.1:{}']", lab.application.port);
    let master = fs::read(lab.path("data/master.key")).unwrap();
    assert_eq!(
        lab.path("data/master.key")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    for (content, cause) in [
        ("ab".repeat(32), "wrong master key"),
        ("short".into(), "must hold 64 hex digits"),
    ] {
        lab.write("data/master.key", content);
        lab.run("serve").fails_with(cause);
    }
    fs::remove_file(lab.path("data/master.key")).unwrap();
    for command in ["serve", "check", "subscriber list"] {
        lab.run(command).fails_with("master.key is missing");
    }
    lab.write("data/master.key", master);
    assert_has(&lab.run("subscriber list").ok(), &lab.card.imsi);

    let lab = lab.with(&taken);
    lab.run("serve").fails_with("Address already in use");
    lab.certificate("other", &[XCAP], false);
    fs::rename(lab.path("other.key"), lab.path("server.key")).unwrap();
    lab.run("serve").fails_with("does not match the key");
    fs::remove_file(lab.path("server.key")).unwrap();
    lab.run("check").fails_with("cannot read the key");
}

#[test]
fn a_database_from_a_newer_release_is_refused_untouched() {
    let lab = Lab::new();
    rusqlite::Connection::open(lab.path("data/state.db"))
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    let files =
        || ["data/state.db", "data/subscribers.db"].map(|name| fs::read(lab.path(name)).unwrap());
    let before = files();
    lab.run("serve").fails_with("newer release");
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .fails_with("newer release");
    assert!(before == files());
}

#[test]
fn an_import_takes_columns_in_any_order_and_is_all_or_nothing() {
    let lab = Lab::new().start();
    let k = "465b5ce8b199b49faa5f0a2ee238a6bc";
    let op = "cdc202d5123e20f62b6d676ac72cb318";
    let good = format!(
        "\u{feff}OP;sqn;IMSI;amf;k;impi\r\n{op};0x40;001010000000002;8000;{k};me@example.org\r\n\r\n"
    );
    for (row, cause) in [
        (
            format!("{op};;001010000000003;;{k}0;"),
            "line 4, column k: it must be 32 hex digits, not 33",
        ),
        (
            format!("{op};;001010000000002;;{k};"),
            "line 4, column imsi: the IMSI 001010000000002 is also on line 2",
        ),
        (format!("{op};;1010000000003;;{k};"), "leading zeros"),
        (
            format!("{op};;001010000000003;;{k};me@example.org"),
            "line 4, column impi: the IMPI already belongs to 001010000000002",
        ),
        (
            format!(";;001010000000003;;{k};"),
            "line 4, column opc: Milenage needs opc or op",
        ),
        (op.into(), "line 4: 1 cells"),
    ] {
        let error = lab
            .feed("subscriber import -", &(good.clone() + &row))
            .fails_with(cause);
        assert!(!error.contains(k) && !error.contains(op));
    }
    let count = || {
        serde_json::from_str::<Vec<Value>>(&lab.run("subscriber list --json").ok())
            .unwrap()
            .len()
    };
    assert_eq!(count(), 1);
    assert_eq!(
        (&*lab.feed("subscriber import -", &good).ok(), count()),
        ("1 added, 0 updated\n", 2)
    );
    let [k, opc] = [k, "cd63cb71954a9f4e48a5994e37a02baf"]
        .map(|key| hex::decode(key).unwrap().try_into().unwrap());
    assert_eq!(
        Card {
            impi: "me@example.org".into(),
            k,
            opc,
            ..Card::numbered(2)
        }
        .bootstrap(lab.ub())
        .opened
        .sqn >> 5,
        3
    );
}

#[test]
fn a_stored_sqn_is_never_lowered_even_by_removing_the_subscriber() {
    let lab = Lab::new().start();
    let import = |sqn: u64| {
        lab.feed(
            "subscriber import -",
            &format!("sqn,imsi,k,opc,msisdn\n{sqn},{}", lab.card.row()),
        )
        .ok()
    };
    import(3200);
    let used = lab.bootstrap().opened.sqn;
    import(0);
    assert_eq!(
        (used >> 5, shown(&lab, &lab.card.imsi)["sqn"].as_u64()),
        (101, Some(used))
    );
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .ok();
    import(0);
    assert_eq!(lab.bootstrap().opened.sqn >> 5, 102);
}

#[test]
fn removing_a_subscriber_or_changing_k_ends_their_keys_for_good() {
    let lab = Lab::new().start();
    let remove = || {
        drop(
            lab.run(&format!("subscriber remove {}", lab.card.imsi))
                .ok(),
        )
    };
    let changes: [&dyn Fn(); 2] = [&remove, &|| {
        lab.import(&Card {
            k: [9; 16],
            ..lab.card.clone()
        })
    }];
    for change in changes {
        let run = lab.bootstrap();
        let pending = lab.card.hello(lab.ub());
        lab.import(&lab.card);
        assert_eq!(lab.fetch(&run).status(), 200);
        change();
        eventually(|| lab.fetch(&run).status() == 401);
        lab.import(&lab.card);
        let btid = format!(
            "{}@{BSF}",
            openssl::base64::encode_block(&lab.card.open(&pending).rand)
        );
        let reply = handset::ub(lab.ub(), &lab.card.login(&pending).header("GET", "/", ""));
        let late = Run {
            impi: lab.card.impi.clone(),
            btid,
            opened: lab.card.open(&pending),
            reply,
        };
        assert_eq!(
            [lab.fetch(&run).status(), lab.fetch(&late).status()],
            [401, 401]
        );
    }
}

#[test]
fn add_reads_keys_from_standard_input_and_builds_a_guss_from_flags() {
    let lab = Lab::new().start();
    let card = Card::numbered(2);
    let add = format!(
        "subscriber add {} --service 7 --identity tel:+9 --flag 3 --key-lifetime 2m",
        card.imsi
    );
    let keys = format!("k={}\nopc={}\n", hex::encode(card.k), hex::encode(card.opc));
    lab.feed(&add, "").fails_with("no keys");
    lab.feed(&add, &keys).ok();
    lab.feed(&add, &keys).fails_with("--replace");
    let run = card.bootstrap(lab.ub());
    let expected = serde_json::json!([{ "id": "7", "naf_group": null, "identities": ["tel:+9"], "flags": [3] }]);
    assert_eq!(shown(&lab, &card.imsi)["services"], expected);
    assert_has(
        &lab.run(&format!("subscriber guss {}", card.imsi)).ok(),
        "<lifeTime>120</lifeTime>",
    );
    lab.feed(
        &format!("subscriber guss {} -", card.imsi),
        "<!DOCTYPE guss []><guss/>",
    )
    .fails_with("DTD");
    lab.run(&format!("subscriber guss {} --clear", card.imsi))
        .ok();
    assert_eq!(shown(&lab, &card.imsi)["services"][0]["id"], "2");

    assert_eq!(lab.fetch(&run).status(), 200);
    let mut written = lab.log() + &lab.run(&format!("subscriber show {}", card.imsi)).ok();
    fs::read_dir(lab.path("data"))
        .unwrap()
        .for_each(|file| written += &hex::encode(fs::read(file.unwrap().path()).unwrap()));
    assert!(
        written.contains(&hex::encode(&card.imsi)) && written.contains(&hex::encode(&run.btid))
    );
    assert!(
        [&card.k[..], &card.opc, &run.opened.ks]
            .iter()
            .all(|secret| !written.contains(&hex::encode(secret)))
    );
}
