//! What each release stored must open in every later one. `tests/fixtures` is only ever added to.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::support::{stores::Postgres, *};

/// Puts a fixture in place of the lab's data, and gives its folder.
pub fn install(name: &str, lab: &Lab) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name);
    fs::remove_dir_all(lab.path("data")).unwrap();
    fs::create_dir(lab.path("data")).unwrap();
    for file in fs::read_dir(&folder).unwrap() {
        let file = file.unwrap();
        fs::copy(file.path(), lab.path("data").join(file.file_name())).unwrap();
    }
    folder
}

/// Each holds card 1 with a GUSS, and a key of ten years that `sim.toml.state` also has.
fn open(name: &str, lab: Lab, has_certificate: bool) {
    let folder = install(name, &lab);
    lab.write_sim("");
    fs::copy(folder.join("sim.toml.state"), lab.path("sim.toml.state")).unwrap();
    let lab = lab.start();
    assert_eq!(
        lab.ue(&format!(
            "request http://{XCAP}:{}/",
            lab.port("proxy", "http")
        ))
        .ok(),
        "hello"
    );
    assert_eq!(lab.metric("simgate_bootstraps_total"), 0.0);
    assert_eq!(
        lab.application.last().header(ASSERTED),
        Some("\"sip:stored@example.org\"")
    );
    assert!(lab.bootstrap().opened.sqn > 6400);
    assert_eq!(
        lab.run("certificate list").ok().contains("authentication"),
        has_certificate
    );
    assert_eq!(lab.enrol("new").issuer_name().entries().count(), 2);
    assert_eq!(lab.run("certificate ca").ok().matches("BEGIN").count(), 1);
}

#[test]
fn sqlite_stores_of_each_version_open_whole() {
    open("sqlite-1", Lab::with_portal("['digest']"), false);
    open("sqlite-2", Lab::with_portal("['digest']"), true);
    open("sqlite-3", Lab::with_portal("['digest']"), true);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgresql_stores_of_each_version_open_whole() {
    for (name, dump) in [
        (
            "postgres-1",
            include_str!("../fixtures/postgres-1/dump.sql"),
        ),
        (
            "postgres-2",
            include_str!("../fixtures/postgres-2/dump.sql"),
        ),
    ] {
        let postgres = Postgres::start();
        postgres.query(dump);
        open(
            name,
            Lab::with_portal("['digest']").with(&postgres.setting()),
            true,
        );
    }
}
