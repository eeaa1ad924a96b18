//! What an import does to the store, and what an export keeps of it.

use std::{io::Write, os::unix::fs::PermissionsExt, process::Stdio};

use serde_json::{Value, json};

use super::*;
use crate::support::lab::Process;

const EVERY_KIND: &str = "imsi,algorithm,k,opc,top,res_bits,iterations,password,impi,msisdn,amf,sqn,gba_u,barred\n\
    <IMSI>,,<K>,<OPC>,,,,,,15550002,0080,4096,sha256,\n\
    001010000000003,xor,<K>,,,,,,=cmd|'x'!A0@example.org,,,,,yes\n\
    001010000000004,tuak,<K><OP>,,<OP><OPC>,128,2,,'001@example.org,,1e10,,,\n\
    001010000000005,gsm-milenage,<K>,<OPC>,,,,,,,,,sha1,\n\
    001010000000006,sip-digest,,,,,,s3cret,zoë@example.org,,,,,\n\
    310260000000007,none,,,,,,,far@example.org,15550007,,,,\n";

fn many(count: usize) -> String {
    let rows = (0..count).map(|number| format!("0010199{number:08},{number:032x},{OPC}\n"));
    format!("imsi,k,opc\n{}", rows.collect::<String>())
}

fn importing_again_changes_nothing(lab: Lab) {
    let lab = lab.start();
    let file = filled(EVERY_KIND) + &many(700);
    let first = import(&lab, &file, "");
    assert_has(&first.err, "resynchronisations. Take vectors from that HSS");
    assert_eq!(first.ok(), "706 added, 0 updated\n");
    let [k, opc] = [K, OPC].map(|key| hex::decode(key).unwrap().try_into().unwrap());
    let card = Card {
        k: 699u128.to_be_bytes(),
        opc,
        impi: lab.card.impi.replace("0000000001", "9900000699"),
        ..lab.card.clone()
    };
    let run = card.bootstrap(lab.ub());
    let before = exported(&lab);
    assert_eq!(
        import(&lab, &file, "").ok(),
        "0 added, 0 updated, 706 unchanged\n"
    );
    assert_eq!((exported(&lab), lab.fetch(&run).status()), (before, 200));

    let other = filled("imsi,k,opc,msisdn\n001019900000699,<K>,<OPC>,15550002");
    refused(
        &lab,
        &other,
        "",
        &[
            "line 2, column k: 001019900000699 is stored with different keys",
            "--replace",
        ],
    );
    refused(
        &lab,
        file + &other,
        "--replace",
        &["line 710, column imsi", "also on line 708"],
    );
    assert_has(
        &import(&lab, other, "--replace").err,
        "have the same MSISDN",
    );
    assert_eq!(
        lab.fetch(&Card { k, ..card }.bootstrap(lab.ub())).status(),
        200
    );

    let bar = |flag| format!("imsi,barred\n001019900000001,{flag}");
    assert_eq!(
        import(&lab, bar("yes"), "--profiles-only").ok(),
        "0 added, 1 updated\n"
    );
    refused(
        &lab,
        bar("no"),
        "--profiles-only",
        &["line 2, column barred", "--replace"],
    );
    assert_eq!(
        import(&lab, bar("no"), "--profiles-only --replace").ok(),
        "0 added, 1 updated\n"
    );
}

#[test]
fn importing_again_changes_nothing_and_a_new_key_needs_replace() {
    importing_again_changes_nothing(empty());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_import_into_postgresql_behaves_the_same() {
    let postgres = crate::support::stores::Postgres::start();
    importing_again_changes_nothing(empty().with(&postgres.setting()));
}

#[test]
fn a_dry_run_shows_the_format_and_the_changes_and_makes_none() {
    let lab = Lab::new();
    let known = lab.card.row().replace(&lab.card.msisdn, "15559999");
    let file = filled(&format!("imsi,Ki,opc,msisdn\n{known}<IMSI>,<K>,<OPC>,"));
    let before = exported(&lab);
    assert_eq!(
        import(&lab, &file, "--dry-run").ok(),
        "Format   CSV\nColumns  imsi, msisdn, k, opc\nUpdate   001010000000001: msisdn\nAdd      001010000000002\n\
         Dry run: 1 would be added, 1 updated\n"
    );
    let summary: Value =
        serde_json::from_str(&import(&lab, &file, "--dry-run --json").ok()).unwrap();
    assert_eq!(
        summary["changes"][0],
        json!({ "imsi": lab.card.imsi, "fields": ["msisdn"] })
    );
    assert_eq!(exported(&lab), before);
}

#[test]
fn serve_answers_during_an_import_and_a_killed_import_leaves_nothing() {
    let lab = Lab::new().start();
    let mut importer = Process(
        lab.command(BINARY, "subscriber import -")
            .stdin(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    // The pipe holds far less than this, so most rows are in the transaction once they are written.
    importer
        .0
        .stdin
        .as_mut()
        .unwrap()
        .write_all(many(20_000).as_bytes())
        .unwrap();
    assert!(
        lab.path("data/subscribers.db-wal")
            .metadata()
            .unwrap()
            .len()
            > 1 << 20
    );
    assert_eq!(lab.fetch(&lab.bootstrap()).status(), 200);
    drop(importer);
    assert_eq!(stored(&lab, "imsi"), [&*lab.card.imsi]);
    assert_eq!(import(&lab, many(3), "").ok(), "3 added, 0 updated\n");
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    use rustix::pty::{OpenptFlags, openpt, ptsname, unlockpt};
    let lab = empty();
    lab.write("sims", many(1000));
    let screen = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    unlockpt(&screen).unwrap();
    let name = ptsname(&screen, Vec::new()).unwrap().into_string().unwrap();
    let terminal = std::fs::OpenOptions::new().write(true).open(name).unwrap();
    let outcome = lab
        .command(BINARY, "subscriber import sims")
        .env("TERM", "xterm")
        .stderr(terminal)
        .output();
    let mut shown = Vec::new();
    // A terminal whose other end has closed ends with an error.
    let _ = std::io::Read::read_to_end(&mut std::fs::File::from(screen), &mut shown);
    assert!(outcome.unwrap().status.success());
    assert_has(&String::from_utf8_lossy(&shown), "%  256 rows");
}

/// A store with every kind of subscriber, a stored GUSS, and an SQN that has moved on.
pub(super) fn varied() -> Lab {
    let guss = "<bsfInfo><lifeTime>90</lifeTime></bsfInfo><ussList><uss id='7' type='7' nafGroup='a,&quot;b'>\
        <uids><uid>tel:+9</uid></uids><flags><flag>3</flag></flags></uss></ussList>";
    let lab = Lab::new().guss(guss).start();
    import(&lab, filled(EVERY_KIND), "").ok();
    assert!(lab.bootstrap().opened.sqn > 0);
    lab
}

#[test]
fn an_export_imports_back_to_the_same_state() {
    let lab = varied();
    let copy = empty();
    let file = exported(&lab);
    assert_eq!(import(&copy, &file, "").ok(), "7 added, 0 updated\n");
    assert_eq!(exported(&copy), file);
    for command in ["subscriber list --json", "subscriber guss 001010000000001"] {
        assert_eq!(copy.run(command).ok(), lab.run(command).ok());
    }
    assert_eq!(
        stored(&copy, "barred gba_u res_bits iterations")[1..4],
        ["no sha256  ", "yes   ", "no  128 2"]
    );
    assert!(copy.start().bootstrap().opened.sqn == lab.bootstrap().opened.sqn);
    assert_eq!(
        import(&lab, &file, "").ok(),
        "0 added, 0 updated, 7 unchanged\n"
    );
}

#[test]
fn an_export_has_keys_only_on_request_and_then_in_a_private_file() {
    let lab = varied();
    let public = lab.run("subscriber export").ok();
    assert!(![K, OPC].iter().any(|key| public.contains(key)) && exported(&lab).contains(K));
    assert_eq!(
        lab.path("export.csv")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    lab.run("subscriber export export.csv")
        .fails_with("already exists");
    lab.run("subscriber export - --keys")
        .fails_with("private file");
    assert_eq!(lab.run("subscriber export --keys").code, 2);
    for row in csv::Reader::from_reader(exported(&lab).as_bytes()).records() {
        assert!(
            !row.unwrap()
                .iter()
                .any(|cell| cell.starts_with(|c: char| c.is_ascii_digit() || "=+-@".contains(c)))
        );
    }

    assert_eq!(
        import(&lab, &public, "").ok(),
        "0 added, 0 updated, 7 unchanged\n"
    );
    let copy = empty();
    refused(&copy, &public, "", &["line 2, column k", "--profiles-only"]);
    import(&copy, &public, "--profiles-only").ok();
    let profile = "imsi impi msisdn amf sqn gba_u barred guss";
    assert_eq!(stored(&copy, profile), stored(&lab, profile));
}
