//! Rules that span several keys. A fault carries the offset of its table or value in the file.

use simgate_proto::{
    digest::Algorithm,
    identity::{Fqdn, Plmn, UaProtocol},
};

use super::{App, Assert, Auth, Config, Listen, Proxy, Vectors};

type Fault = (usize, String);

fn require(holds: bool, offset: usize, cause: &str) -> Result<(), Fault> {
    if holds {
        Ok(())
    } else {
        Err((offset, cause.into()))
    }
}

pub(super) fn config(config: &Config) -> Result<(), Fault> {
    let has_role = config.hss.is_some() || config.bsf.is_some() || config.proxy.is_some();
    require(
        has_role || config.diameter.is_some() || config.nbsp.is_some(),
        0,
        "no role: add [hss] and [bsf]",
    )?;
    diameter(config)?;
    nbsp(config)?;
    portal(config)?;
    let has_certificate =
        config.admin.as_ref().is_none_or(|admin| !admin.tls) || !config.certificate.is_empty();
    require(
        has_certificate,
        0,
        "admin.tls needs a [[certificate]] table",
    )?;
    let listeners = |listen: &[Listen], at| {
        require(!listen.is_empty(), at, "`listen` is empty")?;
        let has_certificate =
            !config.certificate.is_empty() || listen.iter().all(|listen| !listen.tls);
        require(
            has_certificate,
            at,
            "an https listener needs a [[certificate]] table",
        )
    };
    if let Some(table) = &config.hss {
        let hss = table.get_ref();
        Plmn::new(hss.mcc.get_ref(), "01")
            .map_err(|error| (hss.mcc.span().start, error.to_string()))?;
        hss.plmn()
            .map_err(|error| (hss.mnc.span().start, error.to_string()))?;
        let fits = hss.ind.is_none_or(|ind| ind < hss.ind_bits.slots());
        require(fits, table.span().start, "`ind` does not fit in `ind_bits`")?;
    }
    if let Some(table) = &config.bsf {
        let (bsf, at) = (table.get_ref(), table.span().start);
        require(
            !bsf.names.is_empty(),
            at,
            "[bsf] needs at least one of `names`",
        )?;
        require(
            bsf.key_lifetime.as_secs() > 0,
            at,
            "`key_lifetime` must be at least 1s",
        )?;
        let has_source = if bsf.vectors == Vectors::Builtin {
            config.hss.is_some()
        } else {
            config.diameter.is_some()
        };
        require(
            has_source,
            at,
            "[bsf] needs [hss] for vectors = \"builtin\", and [diameter] for any other",
        )?;
        let knows_home =
            !matches!(bsf.vectors, Vectors::Cx | Vectors::Swx) || config.home_network().is_some();
        require(
            knows_home,
            at,
            "Cx and SWx need the home network: give `mcc` and `mnc` under [hss]",
        )?;
        let is_sip = |name: &String| {
            name.starts_with("sip:") && name.parse::<simgate_proto::identity::PublicId>().is_ok()
        };
        require(
            bsf.server_name.as_ref().is_none_or(is_sip),
            at,
            "`server_name` must be a sip: URI",
        )?;
        for (index, table) in bsf.naf.iter().enumerate() {
            let (naf, at) = (table.get_ref(), table.span().start);
            require(
                bsf.nafs().take(index).all(|other| other.peer != naf.peer),
                at,
                "an earlier entry has the same `peer`",
            )?;
            require(
                !naf.require_uss || !naf.services.is_empty(),
                at,
                "`require_uss` needs `services`",
            )?;
        }
        require(
            bsf.schemes.is_empty() || bsf.listen.iter().any(|listen| listen.tls),
            at,
            "`schemes` run only inside TLS, so they need an https listener",
        )?;
        listeners(&bsf.listen, at)?;
    }
    if let Some(table) = &config.proxy {
        let (proxy, at) = (table.get_ref(), table.span().start);
        let has_source = config.bsf.is_some() || config.diameter.is_some() || config.nbsp.is_some();
        require(
            has_source,
            at,
            "[proxy] needs [bsf], [diameter] or [nbsp] to take its keys from",
        )?;
        require(
            !proxy.app.is_empty() || config.portal.is_some(),
            at,
            "[proxy] needs at least one [[proxy.app]]",
        )?;
        for table in &proxy.trust {
            let is_range = |pattern: &String| {
                pattern.strip_prefix("tel:+").is_some_and(|digits| {
                    !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit())
                })
            };
            let is_domain = |pattern: &String| {
                pattern
                    .strip_prefix('@')
                    .is_some_and(|domain| domain.parse::<Fqdn>().is_ok())
            };
            let patterns = &table.get_ref().identities;
            require(
                !patterns.is_empty()
                    && patterns
                        .iter()
                        .all(|pattern| is_range(pattern) || is_domain(pattern)),
                table.span().start,
                "`identities` must list domains such as \"@ims.example.org\", or ranges such as \"tel:+44\"",
            )?;
        }
        listeners(&proxy.listen, at)?;
        for (index, table) in proxy.app.iter().enumerate() {
            let (this, at) = (table.get_ref(), table.span().start);
            let repeats = proxy
                .apps()
                .take(index)
                .any(|other| other.host == this.host && other.path == this.path);
            require(
                !repeats,
                at,
                "an earlier application has the same `host` and `path`",
            )?;
            app(this, proxy, at)?;
        }
    }
    Ok(())
}

fn app(app: &App, proxy: &Proxy, at: usize) -> Result<(), Fault> {
    require(
        !app.auth.is_empty() && !app.keys.is_empty(),
        at,
        "`auth` and `keys` cannot be empty",
    )?;
    require(
        app.algorithm != Algorithm::AkaV1Md5,
        at,
        "`algorithm` must be MD5, MD5-sess or SHA-256",
    )?;
    let needs_uss = app.assert == Assert::Public || app.flags || !app.require_flags.is_empty();
    let cause =
        "assert = \"public\", `flags` and `require_flags` read the USS, so they need a `service`";
    require(!needs_uss || app.service.is_some(), at, cause)?;
    let is_reachable = !app.tls_only && app.auth.iter().all(|auth| *auth == Auth::Digest)
        || proxy.listen.iter().any(|listen| listen.tls);
    require(
        is_reachable,
        at,
        "`tls_only` and any `auth` but \"digest\" need an https listener",
    )?;
    for protocol in &app.fallback_protocols {
        let reserved = [UaProtocol::TMPI, UaProtocol::PORTAL, UaProtocol::TLS13_PSK];
        let cause =
            format!("`fallback_protocols` cannot list {protocol}: its keys serve another purpose");
        require(
            !reserved.contains(protocol) && !protocol.is_browser(),
            at,
            &cause,
        )?;
    }
    require(
        app.fallback_protocols.len() <= 8,
        at,
        "`fallback_protocols` can list at most 8",
    )?;
    let is_address = |url: &String| {
        (url.starts_with('/') || url.starts_with("https://")) && url.parse::<http::Uri>().is_ok()
    };
    require(
        app.web_fallback.as_ref().is_none_or(is_address),
        at,
        "`web_fallback` must be a path or an https URL",
    )?;
    let is_paired = app.upstream_chain.is_some() == app.upstream_key.is_some();
    require(
        is_paired,
        at,
        "`upstream_chain` and `upstream_key` go together",
    )?;
    let wants_tls =
        app.upstream_ca.is_some() || app.upstream_chain.is_some() || app.upstream_name.is_some();
    let has_tls = app.upstream.iter().all(|origin| origin.tls);
    require(
        !wants_tls || has_tls,
        at,
        "TLS settings for the upstream need every `upstream` to be https",
    )?;
    let is_path = |path: &String| path.starts_with('/') && path.parse::<http::Uri>().is_ok();
    require(
        app.health_path.as_ref().is_none_or(is_path),
        at,
        "`health_path` must be a path that starts with /",
    )
}

fn diameter(config: &Config) -> Result<(), Fault> {
    let Some(table) = &config.diameter else {
        return Ok(());
    };
    let (diameter, at) = (table.get_ref(), table.span().start);
    let listens = |tls| diameter.listen.iter().any(|listen| listen.0.tls == tls);
    require(
        !diameter.peer.is_empty(),
        at,
        "[diameter] needs at least one [[diameter.peer]]",
    )?;
    require(
        diameter
            .listen
            .iter()
            .all(|listen| listen.address().is_some()),
        at,
        "`listen` needs IP addresses",
    )?;
    require(
        !listens(true) || diameter.tls.is_some(),
        at,
        "a tls:// listener needs [diameter.tls]",
    )?;
    for (index, table) in diameter.peer.iter().enumerate() {
        let (peer, at) = (table.get_ref(), table.span().start);
        let is_new = peer.host != diameter.host
            && diameter
                .peers()
                .take(index)
                .all(|other| other.host != peer.host);
        require(
            is_new,
            at,
            "this node or an earlier peer has the same `host`",
        )?;
        let has_tls =
            diameter.tls.is_some() || peer.connect.as_ref().is_none_or(|connect| !connect.0.tls);
        require(has_tls, at, "dialling tls:// needs [diameter.tls]")?;
        let is_reachable =
            peer.connect.is_some() || listens(true) || listens(false) && !peer.from.is_empty();
        require(
            is_reachable,
            at,
            "a peer needs `connect`, or `from` and a tcp:// listener, or a tls:// listener",
        )?;
    }
    for table in &diameter.route {
        let (route, at) = (table.get_ref(), table.span().start);
        let is_domain = route
            .domain
            .parse::<Fqdn>()
            .is_ok_and(|domain| domain.as_str() == route.domain);
        require(
            is_domain || route.domain == "*",
            at,
            "`domain` must be a name in lower case, or \"*\"",
        )?;
        let are_known = route
            .peers
            .iter()
            .all(|host| diameter.peers().any(|peer| peer.host == *host));
        require(
            are_known && !route.peers.is_empty(),
            at,
            "`peers` must list hosts of [[diameter.peer]] tables",
        )?;
    }
    Ok(())
}

fn nbsp(config: &Config) -> Result<(), Fault> {
    let Some(table) = &config.nbsp else {
        return Ok(());
    };
    let (nbsp, at) = (table.get_ref(), table.span().start);
    let fits = nbsp.connect.is_some() == config.bsf.is_none()
        && nbsp.connect.is_some() == nbsp.listen.is_empty();
    require(
        fits,
        at,
        "[nbsp] needs `listen` on a node with [bsf], and `connect` on one without",
    )?;
    let is_secure = nbsp.listen.iter().all(|listen| listen.tls)
        && nbsp.connect.as_ref().is_none_or(|origin| origin.tls);
    require(is_secure, at, "Nbsp carries keys, so it must be https")
}

fn portal(config: &Config) -> Result<(), Fault> {
    let Some(table) = &config.portal else {
        return Ok(());
    };
    let (portal, at) = (table.get_ref(), table.span().start);
    let proxy = config.proxy().ok_or((
        at,
        "[portal] is served on the listeners of [proxy], which is missing".into(),
    ))?;
    require(
        proxy.apps().all(|app| app.host != portal.host),
        at,
        "an application has the portal's `host`",
    )?;
    let is_by_key = !portal.auth.is_empty()
        && portal
            .auth
            .iter()
            .all(|auth| matches!(auth, Auth::Digest | Auth::Psk));
    require(
        is_by_key && !portal.keys.is_empty(),
        at,
        "the portal's `auth` takes \"digest\" and \"psk\", and needs some `keys`",
    )?;
    let has_tls = !portal.auth.contains(&Auth::Psk) || proxy.listen.iter().any(|listen| listen.tls);
    require(has_tls, at, "\"psk\" needs an https listener")?;
    require(
        portal.ca.is_none() || portal.cmp.is_none(),
        at,
        "[portal.ca] and [portal.cmp] exclude each other",
    )?;
    require(
        portal
            .url
            .as_ref()
            .is_none_or(|url| url.host == portal.host.as_str()),
        at,
        "`url` must have the portal's `host`",
    )?;
    require(
        portal.lifetime.as_secs() > 0 && portal.crl_lifetime.as_secs() > 1,
        at,
        "`lifetime` must be at least 1s, and `crl_lifetime` 2s",
    )
}
