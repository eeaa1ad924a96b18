//! The part of the configuration that a reload cannot change.
//!
//! A node keeps this part from its start. At a reload it compares the new file's with it, and so
//! can tell the operator which changes wait for a restart.

use toml::{Table, Value};

use super::secret::SecretText;

/// The tables that a reload applies in full.
const RELOADED_TABLES: [&str; 4] = ["certificate", "tls", "log", "portal"];

/// The keys that a reload applies in other tables, by table.
const RELOADED_KEYS: [(&str, &[&str]); 4] = [
    ("proxy", &["app", "trust", "service", "forwarded_from"]),
    ("bsf", &["naf"]),
    ("diameter", &["tls"]),
    ("nbsp", &["tls"]),
];

/// The settings that only a restart applies.
#[derive(Debug, Clone, Default)]
pub(crate) struct RestartSettings {
    settings: Vec<RestartSetting>,
}

/// One key or table at the top level of the file.
#[derive(Debug, Clone, PartialEq, Eq)]
struct RestartSetting {
    name: String,
    /// The value in a printed form, which is only ever compared. `[store]` may hold passwords.
    value: SecretText,
}

impl RestartSettings {
    /// Picks them from the text of a file that has already been parsed once.
    pub(super) fn of(text: &str) -> Self {
        let mut file: Table = text.parse().unwrap_or_default();
        for name in RELOADED_TABLES {
            file.remove(name);
        }
        for (name, reloaded) in RELOADED_KEYS {
            if let Some(Value::Table(table)) = file.get_mut(name) {
                table.retain(|key, _| !reloaded.contains(&key));
            } else {
                file.remove(name);
            }
        }
        let settings = file.into_iter().map(|(name, value)| RestartSetting {
            name,
            value: SecretText::new(format!("{value:?}")),
        });
        Self {
            settings: settings.collect(),
        }
    }

    /// The names of the top-level keys and tables in which the two differ.
    pub(crate) fn differences<'a>(&'a self, other: &'a Self) -> Vec<&'a str> {
        let new_or_changed = self
            .settings
            .iter()
            .filter(|ours| !other.settings.contains(ours));
        let removed = other
            .settings
            .iter()
            .filter(|theirs| !self.has(&theirs.name));
        new_or_changed
            .chain(removed)
            .map(|setting| setting.name.as_str())
            .collect()
    }

    fn has(&self, name: &str) -> bool {
        self.settings.iter().any(|setting| setting.name == name)
    }
}
