//! The part of the configuration that a reload cannot change.

use toml::{Table, Value};

use super::store::Secret;

/// By table: all of it, or only these keys.
const RELOADED: [(&str, &[&str]); 8] = [
    ("certificate", &[]),
    ("tls", &[]),
    ("log", &[]),
    ("portal", &[]),
    ("proxy", &["app", "trust", "service", "forwarded_from"]),
    ("bsf", &["naf"]),
    ("diameter", &["tls"]),
    ("nbsp", &["tls"]),
];

#[derive(Debug, Clone, Default)]
pub(crate) struct Fixed(Vec<(String, Secret)>);

impl Fixed {
    pub(super) fn of(text: &str) -> Self {
        let mut all: Table = text.parse().unwrap_or_default();
        for (name, keys) in RELOADED {
            match all.get_mut(name) {
                Some(Value::Table(table)) if !keys.is_empty() => {
                    table.retain(|key, _| !keys.contains(&key))
                }
                _ => _ = all.remove(name),
            }
        }
        Self(
            all.into_iter()
                .map(|(name, value)| (name, Secret::new(format!("{value:?}"))))
                .collect(),
        )
    }

    /// The top-level keys and tables in which the two differ.
    pub(crate) fn differences<'a>(&'a self, other: &'a Self) -> Vec<&'a str> {
        let changed = self.0.iter().filter(|entry| !other.0.contains(entry));
        let gone = other
            .0
            .iter()
            .filter(|(name, _)| self.0.iter().all(|(ours, _)| ours != name));
        changed.chain(gone).map(|(name, _)| name.as_str()).collect()
    }
}
