//! Each command and each piece of configuration in the manual is one that the product takes.

use std::path::Path;

use clap::Parser;
use toml::{Table, Value};

/// The code blocks of one language, each with its page.
fn blocks(language: &str) -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = ["docs", "docs/deployments"]
        .iter()
        .flat_map(|folder| root.join(folder).read_dir().unwrap());
    let pages = pages
        .map(|page| page.unwrap().path())
        .filter(|page| page.extension().is_some_and(|kind| kind == "md"));
    let mut found = Vec::new();
    for page in pages.chain([root.join("README.md")]) {
        let text = std::fs::read_to_string(&page).unwrap();
        let blocks = text
            .split("```")
            .skip(1)
            .step_by(2)
            .filter_map(|block| block.strip_prefix(language));
        found.extend(blocks.map(|block| (page.display().to_string(), block.replace("\\\n", " "))));
    }
    found
}

#[test]
fn every_command_in_the_manual_parses() {
    let mut count = 0;
    for (page, block) in blocks("sh\n") {
        // Lines with variables belong to scripts that other tests run.
        for words in block
            .lines()
            .filter(|line| !line.contains('$'))
            .filter_map(shlex::split)
        {
            let Some(start) = words.iter().rposition(|word| word == "simgate") else {
                continue;
            };
            let words: Vec<_> = words[start..]
                .iter()
                .take_while(|word| !["<", ">", "|", "&"].contains(&word.as_str()))
                .collect();
            if words.len() > 1 && words[1] != "." {
                super::arguments::Arguments::try_parse_from(&words)
                    .unwrap_or_else(|error| panic!("{page}: {words:?}: {error}"));
                count += 1;
            }
        }
    }
    assert!(count > 30, "{count}");
}

/// Gives a fragment the required keys of each table that it mentions.
fn complete(fragment: &mut Table, whole: &Table) {
    for (name, value) in fragment {
        let tables: Vec<&mut Table> = match value {
            Value::Array(items) => items.iter_mut().filter_map(Value::as_table_mut).collect(),
            value => value.as_table_mut().into_iter().collect(),
        };
        for (table, required) in tables.into_iter().zip(
            whole
                .get(name)
                .and_then(Value::as_table)
                .into_iter()
                .cycle(),
        ) {
            complete(table, required);
            required
                .iter()
                .filter(|(_, value)| !value.is_table())
                .for_each(|(key, value)| _ = table.entry(key).or_insert(value.clone()));
        }
    }
}

#[test]
fn every_configuration_in_the_manual_parses() {
    let required = "hss = { mcc = '001', mnc = '01' }\nbsf = { names = [], listen = [] }\ndiameter = { host = 'a', realm = 'a' }\n\
        proxy = { listen = [], app = { host = 'a', upstream = 'http://a' } }";
    let blocks = blocks("toml\n");
    for (page, block) in &blocks {
        let mut fragment: Table = block
            .parse()
            .unwrap_or_else(|error| panic!("{page}: {error}"));
        complete(&mut fragment, &required.parse().unwrap());
        simgate_common::toml_file::parse_toml::<crate::config::Config>(
            Path::new(page),
            &fragment.to_string(),
        )
        .unwrap();
    }
    assert!(blocks.len() > 8);
}
