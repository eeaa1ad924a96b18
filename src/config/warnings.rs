//! Settings that are valid, and yet probably not what the operator wants. The commands `check` and
//! `serve` warn of them.

use std::time::Duration;

use ipnet::IpNet;
use simgate_net::diameter::Endpoint;

use super::{
    app::{App, Assert},
    bsf::Vectors,
    check::Check,
    diameter::{Diameter, uses_tls},
    file::Config,
    proxy::Proxy,
    tls::Profile,
};

/// The shortest watchdog interval that RFC 3539 allows.
const SHORTEST_WATCHDOG: Duration = Duration::from_secs(6);

impl Config {
    /// One line for each doubtful setting.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(proxy) = self.proxy() {
            warnings.extend(proxy.apps().filter_map(app_warning));
        }
        warnings.extend(half_shared_store(self).map(String::from));
        warnings.extend(lab_settings(self));
        if let Some(proxy) = self.proxy() {
            warnings.extend(missing_crls(proxy));
        }
        warnings.extend(exposed_admin(self).map(String::from));
        warnings.extend(side_effect_of_vectors(self).map(String::from));
        if let Some(diameter) = self.diameter() {
            warnings.extend(diameter_warnings(diameter));
        }
        warnings
    }
}

fn app_warning(app: &App) -> Option<String> {
    let name = app.name();
    let guards_users = app.assert != Assert::None || app.check.contains(&Check::XcapUser);
    if looks_like_xcap(app) && !guards_users {
        return Some(format!(
            "{name} looks like XCAP but neither checks the path's user nor asserts an identity, \
             so any SIM can change anyone's settings; set service = 2, assert = \"public\" and \
             check = [\"intended-identity\", \"xcap-user\"]"
        ));
    }
    let reaches_application = |check: &Check| *check != Check::IntendedIdentity;
    if app.assert == Assert::Pseudonym && app.check.iter().any(reaches_application) {
        return Some(format!(
            "{name} gets pseudonyms, but the identities it has checked reach it in the clear"
        ));
    }
    None
}

fn looks_like_xcap(app: &App) -> bool {
    let all_names = format!("{} {} {:?}", app.name(), app.host, app.path.0);
    all_names.to_ascii_lowercase().contains("xcap")
}

fn half_shared_store(config: &Config) -> Option<&'static str> {
    let asserts_pseudonyms = config
        .proxy()
        .is_some_and(|proxy| proxy.apps().any(|app| app.assert == Assert::Pseudonym));
    let needs_database = config.hss().is_some() || config.portal().is_some() || asserts_pseudonyms;
    let shares_only_sessions = config.store.sessions.is_some() && config.store.database.is_none();
    (needs_database && shares_only_sessions).then_some(
        "with store.sessions but no store.database, a second node would have subscribers, SQNs, \
         certificates and pseudonyms of its own",
    )
}

fn lab_settings(config: &Config) -> Vec<String> {
    let mut warnings = Vec::new();
    if config.tls.profile == Profile::Legacy {
        warnings.push(String::from(
            "FOR LABS ONLY: the legacy TLS profile takes TLS 1.0, and suites without encryption",
        ));
    }
    if let Some(key_log) = &config.tls.key_log {
        warnings.push(format!(
            "FOR LABS ONLY: whoever reads {} can decrypt TLS",
            key_log.display()
        ));
    }
    if let Some(bsf) = config.bsf() {
        for fault in &bsf.fault {
            warnings.push(format!(
                "FOR LABS ONLY: {} gets the fault {:?}",
                fault.impi, fault.send
            ));
        }
    }
    warnings
}

fn missing_crls(proxy: &Proxy) -> impl Iterator<Item = String> {
    let unchecked = proxy.trusted().filter(|trust| trust.crl.is_none());
    unchecked.map(|trust| {
        format!(
            "{} is trusted with no `crl`, so its revocations go unnoticed",
            trust.ca.display()
        )
    })
}

fn exposed_admin(config: &Config) -> Option<&'static str> {
    let admin = config.admin.as_ref()?;
    let is_exposed = !admin.tls && !admin.listen.ip().is_loopback();
    is_exposed.then_some(
        "the admin listener has no TLS beyond loopback, so its token and imported keys cross the \
         network in the clear",
    )
}

fn side_effect_of_vectors(config: &Config) -> Option<&'static str> {
    match config.bsf()?.vectors {
        Vectors::Cx => Some(
            "a side effect of vectors over Cx: the HSS records our Server-Name as the \
             subscriber's S-CSCF, which can misroute calls if `server_name` is not the real one. \
             On Open5GS, prefer vectors = \"swx\"",
        ),
        Vectors::Swx => Some(
            "a side effect of vectors over SWx: the HSS may record this node as the subscriber's \
             AAA server, which can disturb Wi-Fi calling",
        ),
        Vectors::Builtin | Vectors::Zh => None,
    }
}

fn diameter_warnings(diameter: &Diameter) -> Vec<String> {
    let mut warnings = Vec::new();
    let has_exposed_listener = diameter.listen.iter().any(is_exposed);
    for peer in diameter.peers() {
        let is_dialled_in_clear = peer.connect.as_ref().is_some_and(is_exposed);
        let may_call_in_clear = has_exposed_listener && !peer.from.iter().all(is_within_loopback);
        if is_dialled_in_clear || may_call_in_clear {
            warnings.push(format!(
                "the Diameter link with {} has no TLS beyond loopback, so keys cross it in the \
                 clear",
                peer.host
            ));
        }
    }
    if diameter.watchdog < SHORTEST_WATCHDOG {
        warnings.push("RFC 3539 wants a Diameter watchdog of at least 6s".into());
    }
    warnings
}

/// Whether traffic to this address can leave the machine without TLS.
fn is_exposed(endpoint: &Endpoint) -> bool {
    !uses_tls(endpoint) && !endpoint.is_loopback()
}

fn is_within_loopback(network: &IpNet) -> bool {
    network.network().is_loopback() && network.broadcast().is_loopback()
}
