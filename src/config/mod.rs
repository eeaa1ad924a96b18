//! The configuration file: its keys and their defaults.

mod app;
mod fixed;
mod network;
mod portal;
mod store;
mod transport;
mod validate;
mod values;
mod warnings;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
pub(crate) use app::{App, Assert, Auth, Check, Reuse};
pub(crate) use fixed::Fixed;
use ipnet::IpNet;
pub(crate) use network::{Diameter, MutualTls, NafPolicy, Nbsp, Peer, Route, is_among};
pub(crate) use portal::{Cmp, KeyOrigin, Portal, Trust};
use serde::Deserialize;
use simgate_common::toml_file::{self, parse_toml};
use simgate_proto::{
    ParseError,
    aka::IndBits,
    digest::Qop,
    guss::ServiceId,
    identity::{Fqdn, Plmn},
};
pub(crate) use store::Store;
use toml::Spanned;
use toml_file::located;
pub(crate) use values::{Listen, Template, parse_duration, parse_key_type};
use values::{duration, networks, service, size, text, texts};

use simgate_common::files;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(default = "default_data_dir")]
    pub data_dir: PathBuf,
    master_key: Option<PathBuf>,
    #[serde(default)]
    pub certificate: Vec<Certificate>,
    #[serde(default)]
    pub tls: Tls,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub store: Store,
    #[serde(default)]
    pub log: Log,
    #[serde(skip)]
    pub fixed: Fixed,
    hss: Option<Spanned<Hss>>,
    bsf: Option<Spanned<Bsf>>,
    proxy: Option<Spanned<Proxy>>,
    portal: Option<Spanned<Portal>>,
    diameter: Option<Spanned<Diameter>>,
    nbsp: Option<Spanned<Nbsp>>,
    pub admin: Option<Admin>,
}

fn yes() -> bool {
    true
}

fn default_data_dir() -> PathBuf {
    "data".into()
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Certificate {
    pub chain: PathBuf,
    pub key: PathBuf,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Tls {
    pub profile: Profile,
    pub key_log: Option<PathBuf>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Log {
    pub format: LogFormat,
    pub access: bool,
    pub mask_identities: bool,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Each takes all that those before it do.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Profile {
    #[default]
    Modern,
    Compatible,
    Legacy,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Limits {
    #[serde(deserialize_with = "size")]
    pub header_size: usize,
    #[serde(deserialize_with = "duration")]
    pub header_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub stall_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub idle_timeout: Duration,
    pub connections: std::num::NonZeroUsize,
    pub connections_per_address: std::num::NonZeroUsize,
    pub table_entries: std::num::NonZeroUsize,
    #[serde(deserialize_with = "values::some_duration")]
    pub key_cache: Option<Duration>,
    pub handshakes: std::num::NonZeroUsize,
    pub unanswered_per_address: std::num::NonZeroU32,
    pub nonces_per_subscriber: Option<std::num::NonZeroU32>,
    #[serde(deserialize_with = "values::some_duration")]
    pub drain_notice: Option<Duration>,
    #[serde(deserialize_with = "duration")]
    pub drain_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        let count =
            |count| std::num::NonZeroUsize::new(count).unwrap_or(std::num::NonZeroUsize::MIN);
        let transport = simgate_net::settings::Limits::default();
        Self {
            header_size: transport.header_size,
            header_timeout: transport.header_timeout,
            stall_timeout: transport.stall_timeout,
            idle_timeout: transport.idle_timeout,
            connections: transport.connections,
            connections_per_address: transport.connections_per_address,
            table_entries: count(1_000_000),
            key_cache: None,
            handshakes: transport.handshakes,
            unanswered_per_address: std::num::NonZeroU32::MIN.saturating_add(1999),
            nonces_per_subscriber: None,
            drain_notice: None,
            drain_timeout: Duration::from_secs(20),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Hss {
    mcc: Spanned<String>,
    mnc: Spanned<String>,
    #[serde(default, deserialize_with = "values::ind_bits")]
    pub ind_bits: IndBits,
    pub ind: Option<u16>,
    #[serde(default = "Template::defaults", deserialize_with = "texts")]
    pub identities: Vec<Template>,
    #[serde(default, deserialize_with = "texts")]
    bsfs: Vec<Fqdn>,
    /// If there are any, each subscriber without a USS for the portal gets one with these.
    #[serde(default)]
    pub portal_flags: Vec<u32>,
}

impl Hss {
    pub(crate) fn plmn(&self) -> Result<Plmn, ParseError> {
        Plmn::new(self.mcc.get_ref(), self.mnc.get_ref())
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bsf {
    #[serde(deserialize_with = "values::host_names")]
    pub names: Vec<Fqdn>,
    #[serde(deserialize_with = "texts")]
    pub listen: Vec<Listen>,
    #[serde(default = "values::seconds::<3600>", deserialize_with = "duration")]
    pub key_lifetime: Duration,
    #[serde(default)]
    pub vectors: Vectors,
    #[serde(default = "auth_int", deserialize_with = "text")]
    pub qop: Qop,
    #[serde(default)]
    pub default_uss: bool,
    pub server_name: Option<String>,
    /// Those besides AKA, which is always on.
    #[serde(default)]
    pub schemes: Vec<Scheme>,
    #[serde(default, deserialize_with = "text")]
    pub digest_inputs: simgate_proto::sip_digest::Inputs,
    #[serde(default)]
    pub fault: Vec<LabFault>,
    #[serde(default, deserialize_with = "networks")]
    pub proxy_protocol_from: Vec<IpNet>,
    #[serde(default)]
    naf: Vec<Spanned<NafPolicy>>,
}

impl Bsf {
    pub(crate) fn nafs(&self) -> impl Iterator<Item = &NafPolicy> {
        self.naf.iter().map(Spanned::get_ref)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scheme {
    #[serde(rename = "2g")]
    Gsm,
    Digest,
}

/// A deliberate fault for one test subscriber.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LabFault {
    #[serde(deserialize_with = "text")]
    pub impi: simgate_proto::identity::Impi,
    pub send: Fault,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fault {
    BadMac,
    StaleSqn,
    WrongRspauth,
}

fn auth_int() -> Qop {
    Qop::AuthInt
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Vectors {
    #[default]
    Builtin,
    Zh,
    Cx,
    Swx,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Proxy {
    #[serde(deserialize_with = "texts")]
    pub listen: Vec<Listen>,
    #[serde(default)]
    app: Vec<Spanned<App>>,
    #[serde(default)]
    trust: Vec<Spanned<Trust>>,
    #[serde(default, deserialize_with = "service")]
    service: Option<ServiceId>,
    pub naf_group: Option<String>,
    #[serde(default, deserialize_with = "networks")]
    pub forwarded_from: Vec<IpNet>,
    #[serde(default, deserialize_with = "networks")]
    pub proxy_protocol_from: Vec<IpNet>,
}

impl Proxy {
    pub(crate) fn trusted(&self) -> impl Iterator<Item = &Trust> {
        self.trust.iter().map(Spanned::get_ref)
    }

    pub(crate) fn apps(&self) -> impl Iterator<Item = &App> {
        self.app.iter().map(Spanned::get_ref)
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Admin {
    #[serde(deserialize_with = "values::socket_address")]
    pub listen: SocketAddr,
    #[serde(default)]
    pub tls: bool,
    #[serde(default, deserialize_with = "texts")]
    pub hosts: Vec<Fqdn>,
    token: Option<PathBuf>,
    #[serde(default = "yes")]
    pub trace: bool,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).with_context(|| {
            format!(
                "cannot read the configuration {} (`simgate init` writes one)",
                path.display()
            )
        })?;
        let mut config: Self = parse_toml(path, &text)?;
        if let Some(proxy) = config.proxy.as_mut().map(Spanned::get_mut) {
            for app in proxy.app.iter_mut().map(Spanned::get_mut) {
                // TS 33.222 6.5.1.2: one service identifier for the proxy, or one for each application.
                app.service = app.service.take().or_else(|| proxy.service.clone());
            }
        }
        validate::config(&config)
            .map_err(|(offset, cause)| located(path, &text, offset, &cause))?;
        config.fixed = Fixed::of(&text);
        config.resolve_paths(files::folder_of(path));
        Ok(config)
    }

    fn resolve_paths(&mut self, folder: &Path) {
        let certificates = self
            .certificate
            .iter_mut()
            .flat_map(|pair| [&mut pair.chain, &mut pair.key]);
        let (apps, trusted) = self
            .proxy
            .as_mut()
            .map(Spanned::get_mut)
            .map(|proxy| (&mut proxy.app, &mut proxy.trust))
            .unzip();
        let apps = apps.into_iter().flatten().map(Spanned::get_mut);
        let trusted = trusted
            .into_iter()
            .flatten()
            .map(Spanned::get_mut)
            .flat_map(|trust| trust.crl.iter_mut().chain([&mut trust.ca]));
        let upstream = apps.flat_map(|app| {
            [
                &mut app.upstream_ca,
                &mut app.upstream_chain,
                &mut app.upstream_key,
            ]
        });
        let links = self
            .diameter
            .iter_mut()
            .filter_map(|diameter| diameter.get_mut().tls.as_mut());
        let links = links.chain(self.nbsp.as_mut().map(|nbsp| &mut nbsp.get_mut().tls));
        let links = links.flat_map(|tls| [&mut tls.chain, &mut tls.key, &mut tls.ca]);
        for path in certificates
            .chain(links)
            .chain(upstream.flatten())
            .chain(trusted)
            .chain(
                self.portal
                    .iter_mut()
                    .flat_map(|portal| portal.get_mut().paths()),
            )
            .chain(&mut self.master_key)
            .chain(&mut self.store.ca)
            .chain(self.admin.iter_mut().flat_map(|admin| &mut admin.token))
            .chain(&mut self.tls.key_log)
            .chain([&mut self.data_dir])
        {
            *path = folder.join(&path);
        }
    }

    pub(crate) fn master_key(&self) -> PathBuf {
        self.master_key
            .clone()
            .unwrap_or_else(|| self.data_dir.join("master.key"))
    }

    pub(crate) fn admin_token(&self) -> PathBuf {
        self.admin
            .as_ref()
            .and_then(|admin| admin.token.clone())
            .unwrap_or_else(|| self.data_dir.join("admin.token"))
    }

    /// Each file that holds a certificate of this node's own.
    pub(crate) fn own_certificates(&self) -> Vec<&Path> {
        let links = self
            .diameter()
            .and_then(|diameter| diameter.tls.as_ref())
            .into_iter()
            .chain(self.nbsp().map(|nbsp| &nbsp.tls));
        let upstream = self
            .proxy()
            .into_iter()
            .flat_map(Proxy::apps)
            .flat_map(|app| &app.upstream_chain);
        let all = self
            .certificate
            .iter()
            .map(|pair| &pair.chain)
            .chain(links.map(|tls| &tls.chain))
            .chain(upstream);
        let mut paths: Vec<&Path> = all.map(PathBuf::as_path).collect();
        paths.sort();
        paths.dedup();
        paths
    }

    /// Whether the node has a role that reads subscribers from the store.
    pub(crate) fn has_subscribers(&self) -> bool {
        self.hss().is_some() || self.bsf().is_some()
    }

    pub(crate) fn hss(&self) -> Option<&Hss> {
        self.hss.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn bsf(&self) -> Option<&Bsf> {
        self.bsf.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn proxy(&self) -> Option<&Proxy> {
        self.proxy.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn portal(&self) -> Option<&Portal> {
        self.portal.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn diameter(&self) -> Option<&Diameter> {
        self.diameter.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn nbsp(&self) -> Option<&Nbsp> {
        self.nbsp.as_ref().map(Spanned::get_ref)
    }

    /// The home network and the length of its MNC: from `[hss]`, or else from a BSF name that has them.
    pub(crate) fn home_network(&self) -> Option<(Plmn, usize)> {
        if let Some(hss) = self.hss() {
            return hss.plmn().ok().zip(Some(hss.mnc.get_ref().len()));
        }
        self.bsf()?.names.iter().find_map(|name| {
            let label = |prefix| {
                name.as_str()
                    .split('.')
                    .find_map(|label| label.strip_prefix(prefix))
            };
            let mnc = label("mnc").map(|mnc| mnc.strip_prefix('0').unwrap_or(mnc))?;
            Plmn::new(label("mcc")?, mnc).ok().zip(Some(mnc.len()))
        })
    }

    /// Who may ask the built-in HSS over Zh. On a node that is only an HSS, peers can be there for nothing else.
    pub(crate) fn zh_clients(&self) -> Vec<Fqdn> {
        match self.hss().zip(self.diameter()) {
            Some((hss, diameter))
                if hss.bsfs.is_empty() && self.bsf.is_none() && self.proxy.is_none() =>
            {
                diameter.peers().map(|peer| peer.host.clone()).collect()
            }
            Some((hss, _)) => hss.bsfs.clone(),
            None => Vec::new(),
        }
    }
}
