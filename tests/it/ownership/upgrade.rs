//! Stores in which format 2, or PostgreSQL's format 1, left things that are no longer allowed.
//!
//! | Card | In the fixture |
//! |---|---|
//! | 1 | Added with `--flag 3` |
//! | 2 | Added with `--flag 3` and enrolled. An import then gave it 4920, and its number to card 3 |
//! | 4, 5 | Their IMPIs differ only in the case of the domain |
//! | 6 | A GUSS with an identity that is not ASCII |
//! | 7 | A GUSS that was written out, with its own number. It enrolled |
//! | 8 | It enrolled, and then got another K |

use super::*;
use crate::{stored::install, support::stores::Postgres};

/// The cards that the lines with `words` name.
fn named(text: &str, words: &str) -> Vec<u8> {
    let lines = String::from_iter(text.lines().filter(|line| line.contains(words)));
    (1..=8)
        .filter(|number| lines.contains(&Card::numbered(*number).imsi))
        .collect()
}

fn decisions(text: &str) -> [Vec<u8>; 4] {
    [
        "the same IMPI",
        "earlier number",
        "not ASCII",
        "the same MSISDN",
    ]
    .map(|words| named(text, words))
}

fn opens_whole_and_names_what_needs_a_decision(lab: Lab) {
    let check = lab.run("check --connect");
    let expected = [vec![4, 5], vec![2], vec![6], vec![2, 3]];
    assert_eq!(decisions(&check.err), expected, "{}", check.err);
    check.ok();
    let lab = lab.start();
    assert_eq!(decisions(&lab.log()), expected);
    assert_eq!(lab.run("subscriber list").ok().lines().count(), 9);
    let certificates = lab.run("certificate list").ok();
    assert_eq!(
        [
            named(&certificates, " revoked "),
            named(&certificates, " valid ")
        ],
        [vec![2, 8], vec![7]]
    );

    // Until the operator decides, everyone has what they had.
    let [flagged, stale, written] = [1, 2, 7].map(Card::numbered);
    let runs = [&flagged, &stale, &written].map(|card| card.bootstrap(lab.ub()));
    assert!(lab.key_opens(&runs[0], &flagged.msisdn) && lab.key_opens(&runs[1], &stale.msisdn));
    for (number, impi) in [(4, "desk@ims.example.org"), (5, "desk@IMS.example.org")] {
        let card = Card {
            impi: impi.into(),
            ..Card::numbered(number)
        };
        assert!(lab.key_opens(&card.bootstrap(lab.ub()), &card.msisdn));
    }
    assert_has(
        &lab.feed("subscriber import -", &lab.run("subscriber export").ok())
            .ok(),
        "8 unchanged",
    );

    // Saving in the console what it showed decides nothing.
    let path = format!("subscribers/{}", stale.imsi);
    let shown = lab.api("GET", &path, "");
    let body = serde_json::json!({ "msisdn": shown["msisdn"], "services": shown["services"] });
    lab.api("PUT", &format!("{path}/identities"), &body.to_string());
    assert_eq!(decisions(&lab.run("check --connect").err), expected);

    lab.renumber(&flagged, "4910").ok();
    assert_has(
        &lab.renumber(&written, "4970").err,
        "keeps its own identities",
    );
    lab.run(&format!("subscriber guss {} --follow-number", stale.imsi))
        .ok();
    lab.run("subscriber bar 001010000000006").ok();
    lab.run("subscriber guss 001010000000006 --clear").ok();
    lab.add(&Card::numbered(5), "--replace --impi hall@ims.example.org")
        .ok();
    assert!(lab.is_ready());
    assert!(lab.key_opens(&runs[0], "4910") && !lab.key_opens(&runs[0], &flagged.msisdn));
    assert!(lab.key_opens(&runs[1], "4920") && !lab.key_opens(&runs[1], &stale.msisdn));
    assert!(lab.key_opens(&runs[2], &written.msisdn));
    assert_has(
        &lab.run(&format!("subscriber guss {}", stale.imsi)).ok(),
        "<flag>3<",
    );
    assert_eq!(decisions(&lab.run("check --connect").err).concat(), [0; 0]);
}

#[test]
fn a_sqlite_store_with_doubles_and_old_numbers_opens_whole_and_names_them() {
    let lab = xcap();
    install("sqlite-2-doubles", &lab);
    opens_whole_and_names_what_needs_a_decision(lab);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_postgresql_store_with_doubles_and_old_numbers_opens_whole_and_names_them() {
    let postgres = Postgres::start();
    postgres.query(include_str!("../../fixtures/postgres-1-doubles/dump.sql"));
    let lab = xcap().with(&postgres.setting());
    install("postgres-1-doubles", &lab);
    opens_whole_and_names_what_needs_a_decision(lab);
}

#[test]
fn a_backup_of_format_2_restores_and_is_left_as_it_was() {
    let lab = xcap();
    let backup = install("backup-2", &lab).join("subscribers.db");
    std::fs::rename(lab.path("data"), lab.path("saved")).unwrap();
    std::fs::create_dir(lab.path("data")).unwrap();
    std::fs::rename(lab.path("saved/master.key"), lab.path("data/master.key")).unwrap();
    assert_has(&lab.run("restore saved").ok(), "8 subscribers");
    assert!(
        std::fs::read(lab.path("saved/subscribers.db")).unwrap() == std::fs::read(backup).unwrap()
    );
    opens_whole_and_names_what_needs_a_decision(lab);
}
