//! What the random runs do not reach: IMPIs, what may be stored, exports, templates, and crashes.

use std::{fs, io::Write, process::Stdio};

use serde_json::json;

use super::*;
use crate::support::stores::Postgres;

fn an_impi_has_one_owner(lab: Lab) {
    let lab = lab.start();
    let [first, second, third] = [2, 3, 4].map(Card::numbered);
    lab.add(&first, "--impi desk@IMS.example.org").ok();
    lab.add(&third, "--impi hall@ims.example.org").ok();
    let [k, opc] = [second.k, second.opc].map(hex::encode);
    let import = |rows: &[(&str, &str)]| {
        let rows = String::from_iter(
            rows.iter()
                .map(|(imsi, impi)| format!("{imsi},{impi},{k},{opc}\n")),
        );
        lab.feed(
            "subscriber import --replace -",
            &format!("imsi,impi,k,opc\n{rows}"),
        )
    };
    for (impi, owner) in [
        ("desk@ims.example.org", &first),
        ("desk@ims.EXAMPLE.org.", &first),
        ("hall@Ims.example.org", &third),
    ] {
        let cause = format!("already belongs to {}", owner.imsi);
        lab.add(&second, &format!("--impi {impi}"))
            .fails_with(&cause);
        lab.add(&lab.card, &format!("--replace --impi {impi}"))
            .fails_with(&cause);
        import(&[(&second.imsi, impi)]).fails_with(&cause);
        import(&[(&lab.card.imsi, impi)]).fails_with(&cause);
        let body = json!({ "imsi": second.imsi, "impi": impi, "k": k, "opc": opc });
        assert_has(
            lab.admin("POST /api/v1/subscribers", &body.to_string())
                .text(),
            &cause,
        );
    }
    import(&[
        ("001010000000008", "new@A.example"),
        ("001010000000009", "new@a.example"),
    ])
    .fails_with("line 3, column impi: the IMPI already belongs to 001010000000008");

    // The user's part keeps its case, and a subscriber may respell their own.
    lab.add(&second, "--impi Desk@ims.example.org").ok();
    lab.add(&first, "--replace --impi desk@ims.example.org")
        .ok();
    let check = lab.run("check --connect");
    assert!(
        check.out.contains("answers") && !check.err.contains("same IMPI"),
        "{}",
        check.err
    );
}

#[test]
fn an_impi_has_one_owner_however_its_domain_is_spelled() {
    an_impi_has_one_owner(Lab::new());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_impi_has_one_owner_on_postgresql() {
    let postgres = Postgres::start();
    an_impi_has_one_owner(Lab::new().on(&postgres));
}

#[test]
fn an_identity_that_cannot_be_asserted_is_neither_stored_nor_passed_on() {
    let lab = xcap().start();
    let imsi = &lab.card.imsi;
    let identity = "sip:zoë@example.org";
    let guss = guss_naming(identity);
    lab.feed(&format!("subscriber guss {imsi} -"), &guss)
        .fails_with("cannot carry");
    lab.add(&Card::numbered(2), &format!("--identity {identity}"))
        .fails_with("cannot carry");
    lab.feed(
        "subscriber import --profiles-only -",
        &format!("imsi,guss\n{imsi},{guss}"),
    )
    .fails_with("line 2, column guss: the GUSS has an identity that is not ASCII");
    let services = json!([{ "id": "2", "naf_group": null, "identities": [identity], "flags": [] }]);
    let body = json!({ "msisdn": null, "services": services }).to_string();
    assert_has(
        lab.admin(&format!("PUT /api/v1/subscribers/{imsi}/identities"), &body)
            .text(),
        "cannot carry",
    );
    assert_has(
        &lab.run(&format!("subscriber show {imsi}")).ok(),
        "GUSS       default",
    );
    lab.feed(
        &format!("subscriber guss {imsi} -"),
        &guss_naming("sip:zo%C3%AB@example.org"),
    )
    .ok();

    let card = Card {
        impi: "zoë@example.org".into(),
        ..Card::numbered(2)
    };
    lab.add(&card, &format!("--impi {}", card.impi)).ok();
    let mut lab = lab.app("check = []");
    for assertion in ["public", "impi"] {
        lab = lab.app(&format!("assert = '{assertion}'")).start();
        assert_eq!(lab.fetch(&card.bootstrap(lab.ub())).status(), 403);
        assert_has(&lab.log(), "X-3GPP-Asserted-Identity cannot carry it");
    }
    assert_eq!(lab.fetch(&lab.bootstrap()).status(), 200);
    assert_eq!(lab.application.seen().len(), 1);
}

#[test]
fn a_guss_from_flags_follows_the_number_through_an_export_and_a_backup() {
    let lab = Lab::new();
    let card = Card::numbered(2);
    lab.add(&card, "--msisdn 491 --flag 3").ok();
    lab.add(&Card::numbered(3), "--identity tel:+493").ok();
    lab.run("subscriber export --keys export.csv").ok();
    lab.run("backup saved").ok();
    let export = fs::read_to_string(lab.path("export.csv")).unwrap();

    let [imported, restored] = [(); 2].map(|()| lab.twin());
    imported.feed("subscriber import -", &export).ok();
    restored
        .run(&format!("restore {}", lab.path("saved").display()))
        .ok();
    for copy in [imported, restored] {
        assert_has(
            &copy.renumber(&card, "493").err,
            "001010000000002 and 001010000000003 have the same MSISDN, +493",
        );
        let guss = copy.run(&format!("subscriber guss {}", card.imsi)).ok();
        assert!(
            guss.contains("tel:+493") && guss.contains("<flag>3<") && !guss.contains("491"),
            "{guss}"
        );
    }

    // The second time, the file's GUSS is no longer the stored one.
    for expected in ["1 updated", "0 updated"] {
        let outcome = lab.feed("subscriber import -", &export.replace("'491,", "'492,"));
        assert_has(&outcome.err, "made anew from the row's: 1");
        assert_has(&outcome.ok(), expected);
        let guss = lab.run(&format!("subscriber guss {}", card.imsi)).ok();
        assert!(guss.contains("tel:+492") && !guss.contains("491"), "{guss}");
    }
}

#[test]
fn a_dry_run_warns_as_the_import_would_and_revokes_nothing() {
    let lab = xcap().start();
    let certificate = lab.enrol("client");
    let other = Card::numbered(2);
    lab.import(&other);
    let file = format!("imsi,msisdn\n{},{}", lab.card.imsi, other.msisdn);
    assert_has(
        &lab.feed("subscriber import --profiles-only --dry-run -", &file)
            .err,
        &other.imsi,
    );
    assert!(!lab.has_on_crl(&certificate));
    assert_eq!(
        lab.renumber(&lab.card, &other.msisdn).ok(),
        "0 added, 1 updated; certificates revoked: 1\n"
    );
    assert!(lab.has_on_crl(&certificate));
}

#[test]
fn a_slip_in_the_configuration_or_a_lost_file_revokes_nothing_for_good() {
    let lab = xcap();
    lab.add(&lab.card, "--replace --flag 3").ok();
    let lab = lab.start();
    let run = lab.bootstrap();
    let certificate = lab.enrol("client");
    let opens = |lab: &Lab| {
        [
            lab.key_opens(&run, &lab.card.msisdn),
            lab.certificate_opens("client", &lab.card.msisdn),
        ]
    };
    let settings = lab.config.clone();

    let lab = lab.with("hss.identities = ['sip:{impi}']").start();
    assert_eq!(opens(&lab), [false; 2]);
    let mut lab = lab.with("hss.portal_flags = []").start();
    lab.process = None;
    lab.run("subscriber list").ok();
    fs::rename(lab.path("data/subscribers.db"), lab.path("saved.db")).unwrap();
    let mut lab = lab.start();
    assert_eq!(opens(&lab), [false; 2]);

    lab.process = None;
    lab.run("subscriber list").ok();
    fs::rename(lab.path("saved.db"), lab.path("data/subscribers.db")).unwrap();
    lab.config = settings;
    let lab = lab.start();
    assert_eq!(
        (opens(&lab), lab.has_on_crl(&certificate)),
        ([true; 2], false)
    );
}

#[test]
fn a_certificate_follows_the_uss_of_our_own_naf_group_and_regains_what_its_owner_never_lost() {
    let lab = xcap().with("proxy.naf_group = 'a'").start();
    let certificate = lab.enrol("client");
    let uids = format!("<uids><uid>{}</uid></uids>", lab.card.tel());
    let lab = lab.guss(&format!(
        "<ussList><uss id='2' nafGroup='a'/><uss id='2' nafGroup='b'>{uids}</uss></ussList>"
    ));
    assert!(!lab.certificate_opens("client", &lab.card.msisdn));
    lab.run(&format!("subscriber guss {} --clear", lab.card.imsi))
        .ok();
    assert!(lab.certificate_opens("client", &lab.card.msisdn) && !lab.has_on_crl(&certificate));
}

#[test]
fn identities_that_were_written_out_are_kept_and_pointed_out() {
    let lab = Lab::new().with("hss.identities = ['tel:+{msisdn}']");
    let [first, second] = [2, 3].map(Card::numbered);
    lab.add(&first, "--msisdn 492 --flag 3").ok();
    let pinned = lab.feed(
        "subscriber import --profiles-only -",
        &format!("imsi,guss\n{},{}", first.imsi, guss_naming("tel:+499")),
    );
    assert_has(
        &pinned.err,
        "keeps its own identities. It names tel:+499, while the subscriber has +492",
    );
    assert_eq!(pinned.ok(), "0 added, 1 updated\n");

    lab.add(
        &second,
        "--impi desk@a.example --identity sip:desk@a.example --identity sip:499@b.example",
    )
    .ok();
    let moved = lab.add(&second, "--replace --impi hall@a.example");
    assert_has(
        &moved.err,
        "It names sip:desk@a.example and sip:499@b.example",
    );
    assert_eq!(
        moved.err.lines().count(),
        1,
        "a user 499 at another domain shares no number"
    );
}

#[test]
fn the_id_of_a_finished_review_is_never_used_again() {
    let lab = Lab::new();
    for number in ["491", "492"] {
        lab.renumber(&lab.card, number).ok();
    }
    let store = rusqlite::Connection::open(lab.path("data/subscribers.db")).unwrap();
    let sql = "INSERT INTO review (impi, ends_access, lost) VALUES ('a@b', 0, '') RETURNING id";
    assert_eq!(
        store
            .query_row(sql, [], |row| row.get::<_, i64>(0))
            .unwrap(),
        3
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_new_impi_waits_for_an_import_that_will_reach_the_same_subscriber() {
    let postgres = Postgres::start();
    let lab = Lab::new().on(&postgres);
    let spawn = |words: &str| {
        lab::Process(
            lab.command(lab::BINARY, words)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        )
    };
    let locks = |granted: bool| {
        postgres.query(&format!("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND mode = 'ExclusiveLock' AND granted = {granted}"))
    };
    let mut import = spawn("subscriber import --profiles-only -");
    eventually(|| locks(true) == "1\n");
    let mut add = spawn(&format!(
        "subscriber add {} --replace --impi desk@example.org --generate --sim-file new.toml",
        lab.card.imsi
    ));
    eventually(|| locks(false) == "1\n");
    write!(
        import.0.stdin.take().unwrap(),
        "imsi,msisdn\n{},491\n",
        lab.card.imsi
    )
    .unwrap();
    assert!(import.0.wait().unwrap().success() && add.0.wait().unwrap().success());
    let shown = lab.run(&format!("subscriber show {}", lab.card.imsi)).ok();
    assert!(
        shown.contains("desk@example.org") && shown.contains("tel:+491"),
        "{shown}"
    );
}

/// Makes each revocation fail, as if the command died between its two writes.
fn block_revocations(lab: &Lab) -> rusqlite::Connection {
    let state = rusqlite::Connection::open(lab.path("data/state.db")).unwrap();
    state
        .execute_batch(
            "CREATE TRIGGER crash BEFORE UPDATE ON issuance BEGIN SELECT raise(ABORT, 'crash'); END",
        )
        .unwrap();
    state
}

#[test]
fn a_crash_between_the_two_files_is_made_good_at_the_next_start() {
    let mut lab = xcap().start();
    let certificate = lab.enrol("client");
    lab.process = None;
    let state = block_revocations(&lab);
    let error = lab
        .renumber(&lab.card, "491")
        .fails_with("the change is stored");
    assert!(!error.contains("nothing was imported"), "{error}");
    state.execute_batch("DROP TRIGGER crash").unwrap();
    assert_has(&lab.run("certificate list").ok(), " valid ");
    assert!(lab.start().has_on_crl(&certificate));
}

#[test]
fn a_running_node_refuses_at_once_and_finishes_the_revocation_of_a_command_that_died() {
    let lab = xcap().start();
    let certificate = lab.enrol("client");
    assert!(lab.certificate_opens("client", &lab.card.msisdn));
    let state = block_revocations(&lab);
    lab.renumber(&lab.card, "491")
        .fails_with("the change is stored");
    assert!(!lab.certificate_opens("client", &lab.card.msisdn) && !lab.has_on_crl(&certificate));
    state.execute_batch("DROP TRIGGER crash").unwrap();
    eventually(|| lab.has_on_crl(&certificate));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn on_postgresql_a_change_and_its_revocations_are_one_transaction() {
    let postgres = Postgres::start();
    let lab = xcap().on(&postgres).start();
    let certificate = lab.enrol("client");
    postgres.query("ALTER TABLE issuance ADD CONSTRAINT crash CHECK (revoked IS NULL)");
    lab.renumber(&lab.card, "491")
        .fails_with("nothing was imported");
    assert!(lab.certificate_opens("client", &lab.card.msisdn));
    postgres.query("ALTER TABLE issuance DROP CONSTRAINT crash");
    assert_has(
        &lab.renumber(&lab.card, "491").ok(),
        "certificates revoked: 1",
    );
    assert!(lab.has_on_crl(&certificate));
}

#[test]
fn a_bsf_on_zh_is_sent_the_guss_again_when_the_number_has_changed() {
    use diameter::*;
    let lab = Lab::new()
        .with("hss.bsfs = ['bsf.example.org']")
        .diameter("hss", &[accepted("bsf")]);
    lab.add(&lab.card, "--replace --flag 3").ok();
    let lab = lab.start();
    let mut bsf = Peer::open(&lab, "bsf", ZH);
    let mut ask = |content: &[Vec<u8>]| {
        bsf.ask(&Frame::session(303, ZH, "bsf", content))
            .text(400)
            .to_owned()
    };
    let user = avp(1, &lab.card.impi);
    let stamp = simgate::proto::guss::Guss::parse(&ask(std::slice::from_ref(&user)))
        .unwrap()
        .timestamp
        .unwrap();
    let holding = [user, number(409, (stamp.seconds() + 2_208_988_800) as u32)];
    assert_eq!(ask(&holding), "GUSS TIMESTAMP EQUAL");
    lab.renumber(&lab.card, "491").ok();
    assert_has(&ask(&holding), "tel:+491");
}
