//! Rules that span several keys. A fault carries the offset of its table or value in the file.

use simgate_proto::{
    digest::Algorithm,
    identity::{Plmn, UaProtocol},
};

use super::{App, Assert, Config, Listen, Proxy};

type Fault = (usize, String);

fn require(holds: bool, offset: usize, cause: &str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err((offset, cause.into())) }
}

pub(super) fn config(config: &Config) -> Result<(), Fault> {
    require(
        config.hss.is_some() || config.bsf.is_some() || config.proxy.is_some(),
        0,
        "no role: add [hss] and [bsf]",
    )?;
    let listeners = |listen: &[Listen], at| {
        require(!listen.is_empty(), at, "`listen` is empty")?;
        let has_certificate = !config.certificate.is_empty() || listen.iter().all(|listen| !listen.tls);
        require(has_certificate, at, "an https listener needs a [[certificate]] table")
    };
    if let Some(table) = &config.hss {
        let hss = table.get_ref();
        Plmn::new(hss.mcc.get_ref(), "01").map_err(|error| (hss.mcc.span().start, error.to_string()))?;
        hss.plmn().map_err(|error| (hss.mnc.span().start, error.to_string()))?;
        let fits = hss.ind.is_none_or(|ind| ind < hss.ind_bits.slots());
        require(fits, table.span().start, "`ind` does not fit in `ind_bits`")?;
    }
    if let Some(table) = &config.bsf {
        let (bsf, at) = (table.get_ref(), table.span().start);
        require(!bsf.names.is_empty(), at, "[bsf] needs at least one of `names`")?;
        require(bsf.key_lifetime.as_secs() > 0, at, "`key_lifetime` must be at least 1s")?;
        require(
            config.hss.is_some(),
            at,
            "[bsf] takes its vectors from the built-in HSS, so it needs [hss]",
        )?;
        listeners(&bsf.listen, at)?;
    }
    if let Some(table) = &config.proxy {
        let (proxy, at) = (table.get_ref(), table.span().start);
        require(config.bsf.is_some(), at, "[proxy] takes its keys from the BSF, so it needs [bsf]")?;
        require(!proxy.app.is_empty(), at, "[proxy] needs at least one [[proxy.app]]")?;
        listeners(&proxy.listen, at)?;
        for (index, table) in proxy.app.iter().enumerate() {
            let (this, at) = (table.get_ref(), table.span().start);
            let repeats =
                proxy.apps().take(index).any(|other| other.host == this.host && other.path == this.path);
            require(!repeats, at, "an earlier application has the same `host` and `path`")?;
            app(this, proxy, at)?;
        }
    }
    Ok(())
}

fn app(app: &App, proxy: &Proxy, at: usize) -> Result<(), Fault> {
    require(!app.auth.is_empty() && !app.keys.is_empty(), at, "`auth` and `keys` cannot be empty")?;
    require(app.algorithm != Algorithm::AkaV1Md5, at, "`algorithm` must be MD5, MD5-sess or SHA-256")?;
    let needs_uss = app.assert == Assert::Public || app.flags || !app.require_flags.is_empty();
    let cause = "assert = \"public\", `flags` and `require_flags` read the USS, so they need a `service`";
    require(!needs_uss || app.service.is_some(), at, cause)?;
    let is_reachable = !app.tls_only || proxy.listen.iter().any(|listen| listen.tls);
    require(is_reachable, at, "`tls_only` needs an https listener")?;
    for protocol in &app.fallback_protocols {
        let reserved = [UaProtocol::TMPI, UaProtocol::PORTAL, UaProtocol::TLS13_PSK];
        let cause = format!("`fallback_protocols` cannot list {protocol}: its keys serve another purpose");
        require(!reserved.contains(protocol) && !protocol.is_browser(), at, &cause)?;
    }
    require(app.fallback_protocols.len() <= 8, at, "`fallback_protocols` can list at most 8")?;
    let is_paired = app.upstream_chain.is_some() == app.upstream_key.is_some();
    require(is_paired, at, "`upstream_chain` and `upstream_key` go together")?;
    let wants_tls = app.upstream_ca.is_some() || app.upstream_chain.is_some() || app.upstream_name.is_some();
    let has_tls = app.upstream.iter().all(|origin| origin.tls);
    require(!wants_tls || has_tls, at, "TLS settings for the upstream need every `upstream` to be https")?;
    let is_path = |path: &String| path.starts_with('/') && path.parse::<http::Uri>().is_ok();
    require(
        app.health_path.as_ref().is_none_or(is_path),
        at,
        "`health_path` must be a path that starts with /",
    )
}
