//! The rules for `[bsf]` and `[[bsf.naf]]`.

use simgate_proto::identity::PublicId;
use toml::Spanned;

use super::{
    listeners,
    violation::{FileOffset, Violation},
};
use crate::config::{
    bsf::{Bsf, Vectors},
    file::Config,
    listen::any_https,
};

pub(super) fn validate(table: &Spanned<Bsf>, config: &Config) -> Result<(), Violation> {
    let bsf = table.get_ref();
    let at = FileOffset::of(table);
    at.require(!bsf.names.is_empty(), "[bsf] needs at least one of `names`")?;
    at.require(
        bsf.key_lifetime.as_secs() > 0,
        "`key_lifetime` must be at least 1s",
    )?;
    validate_vectors(bsf.vectors, at, config)?;
    at.require(
        bsf.server_name.as_deref().is_none_or(is_sip_uri),
        "`server_name` must be a sip: URI",
    )?;
    validate_nafs(bsf)?;
    at.require(
        bsf.schemes.is_empty() || any_https(&bsf.listen),
        "`schemes` run only inside TLS, so they need an https listener",
    )?;
    listeners::validate(&bsf.listen, at, config)
}

fn validate_vectors(vectors: Vectors, at: FileOffset, config: &Config) -> Result<(), Violation> {
    let has_source = match vectors {
        Vectors::Builtin => config.hss.is_some(),
        Vectors::Zh | Vectors::Cx | Vectors::Swx => config.diameter.is_some(),
    };
    at.require(
        has_source,
        "[bsf] needs [hss] for vectors = \"builtin\", and [diameter] for any other",
    )?;
    let needs_home_plmn = matches!(vectors, Vectors::Cx | Vectors::Swx);
    at.require(
        !needs_home_plmn || config.home_plmn().is_some(),
        "Cx and SWx need the home network: give `mcc` and `mnc` under [hss]",
    )
}

fn is_sip_uri(text: &str) -> bool {
    text.starts_with("sip:") && text.parse::<PublicId>().is_ok()
}

fn validate_nafs(bsf: &Bsf) -> Result<(), Violation> {
    for (index, table) in bsf.naf.iter().enumerate() {
        let naf = table.get_ref();
        let at = FileOffset::of(table);
        let mut earlier = bsf.nafs().take(index);
        at.require(
            earlier.all(|other| other.peer != naf.peer),
            "an earlier entry has the same `peer`",
        )?;
        at.require(
            !naf.require_uss || !naf.services.is_empty(),
            "`require_uss` needs `services`",
        )?;
    }
    Ok(())
}
