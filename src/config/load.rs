//! The steps from the path of a configuration file to a checked [`Config`].

use std::path::Path;

use anyhow::{Context, Result};
use simgate_common::{
    files,
    toml_file::{located, parse_toml},
};

use super::{file::Config, restart::RestartSettings, validate::validate};

impl Config {
    /// Reads and checks the file, but none of the files that it names. An error gives its line.
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).with_context(|| {
            format!(
                "cannot read the configuration {} (`simgate init` writes one)",
                path.display()
            )
        })?;
        let mut config: Self = parse_toml(path, &text)?;
        if let Some(proxy) = &mut config.proxy {
            proxy.get_mut().apply_default_service();
        }
        validate(&config)
            .map_err(|violation| located(path, &text, violation.offset, &violation.cause))?;
        config.restart_settings = RestartSettings::of(&text);
        config.resolve_paths(files::folder_of(path));
        Ok(config)
    }
}
