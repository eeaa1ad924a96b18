//! `subscriber import` and `subscriber export`.

mod faults;
mod formats;
mod state;
mod workbooks;

use crate::support::{
    lab::{BINARY, Outcome, run},
    *,
};

/// TS 35.207 test set 1.
const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OP: &str = "cdc202d5123e20f62b6d676ac72cb318";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";
const IMSI: &str = "001010000000002";

/// Puts the test card's values in place of `<IMSI>`, `<K>`, `<OP>` and `<OPC>`.
fn filled(text: &str) -> String {
    text.replace("<IMSI>", IMSI)
        .replace("<K>", K)
        .replace("<OP>", OP)
        .replace("<OPC>", OPC)
}

/// A node with no subscribers.
fn empty() -> Lab {
    let lab = Lab::new();
    std::fs::remove_dir_all(lab.path("data")).unwrap();
    lab
}

/// The name says nothing of the format.
fn import(lab: &Lab, content: impl AsRef<[u8]>, flags: &str) -> Outcome {
    lab.write("sims", content);
    lab.run(&format!("subscriber import sims {flags}"))
}

fn import_piped(lab: &Lab, name: &str) -> Outcome {
    run(
        lab.command("sh", "-c")
            .arg(format!("cat {name} | \"$0\" subscriber import -"))
            .arg(BINARY),
        "",
    )
}

fn exported(lab: &Lab) -> String {
    let _ = std::fs::remove_file(lab.path("export.csv"));
    lab.run("subscriber export export.csv --keys").ok();
    std::fs::read_to_string(lab.path("export.csv")).unwrap()
}

/// The named columns of every stored subscriber, with spaces between.
fn stored(lab: &Lab, columns: &str) -> Vec<String> {
    let text = exported(lab);
    let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
    let pick = |row: std::collections::HashMap<String, String>| {
        columns
            .split(' ')
            .map(|column| row[column].trim_start_matches('\''))
            .collect::<Vec<_>>()
            .join(" ")
    };
    rows.map(|row| pick(row.unwrap())).collect()
}

/// Imports into an empty store, which must then hold just the test card. Gives the store.
#[track_caller]
fn gives_the_card(content: impl AsRef<[u8]>, flags: &str) -> Lab {
    let lab = empty();
    let outcome = import(&lab, &content, flags);
    assert_eq!(
        outcome.code,
        0,
        "{}\n{}",
        outcome.err,
        String::from_utf8_lossy(content.as_ref())
    );
    assert_eq!(stored(&lab, "imsi k opc"), [filled("<IMSI> <K> <OPC>")]);
    lab
}

/// The import must fail with all of `parts`, quote no key, and change nothing.
#[track_caller]
fn refused(lab: &Lab, content: impl AsRef<[u8]>, flags: &str, parts: &[&str]) -> String {
    let before = exported(lab);
    let error = import(lab, content, flags).fails_with(parts[0]);
    parts.iter().for_each(|part| assert_has(&error, part));
    assert!(
        [K, OP, OPC]
            .iter()
            .all(|key| !error.to_lowercase().contains(&key[2..10])),
        "{error}"
    );
    assert_eq!(exported(lab), before);
    error
}
