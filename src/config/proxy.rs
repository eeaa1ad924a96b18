//! `[proxy]` and `[[proxy.trust]]`: the authentication proxy. `app` has its applications.

use std::path::PathBuf;

use ipnet::IpNet;
use serde::Deserialize;
use simgate_proto::guss::ServiceId;
use toml::Spanned;

use super::{
    app::App,
    listen::Listen,
    values::{networks, optional_service, parsed_list, services},
};

/// The `[proxy]` table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Proxy {
    /// The listeners for Ua.
    #[serde(deserialize_with = "parsed_list")]
    pub listen: Vec<Listen>,
    /// The applications behind the proxy.
    #[serde(default)]
    pub(super) app: Vec<Spanned<App>>,
    /// The CAs of other operators whose certificates sign clients in.
    #[serde(default)]
    pub(super) trust: Vec<Spanned<Trust>>,
    /// The service identifier for all applications that name none of their own.
    #[serde(default, deserialize_with = "optional_service")]
    service: Option<ServiceId>,
    /// The NAF group whose USSs are preferred, when the BSF is in this node.
    pub naf_group: Option<String>,
    /// The networks whose `Forwarded` and `X-Forwarded-*` headers are believed and passed on.
    #[serde(default, deserialize_with = "networks")]
    pub forwarded_from: Vec<IpNet>,
    /// The networks whose connections must open with the PROXY protocol.
    #[serde(default, deserialize_with = "networks")]
    pub proxy_protocol_from: Vec<IpNet>,
}

impl Proxy {
    /// The `[[proxy.app]]` tables, in the order of the file.
    pub(crate) fn apps(&self) -> impl Iterator<Item = &App> {
        self.app.iter().map(Spanned::get_ref)
    }

    /// The `[[proxy.trust]]` tables, in the order of the file.
    pub(crate) fn trusted(&self) -> impl Iterator<Item = &Trust> {
        self.trust.iter().map(Spanned::get_ref)
    }

    /// Gives the proxy's service identifier to each application that has none. TS 33.222 6.5.1.2
    /// allows one for the whole proxy, or one for each application.
    pub(super) fn apply_default_service(&mut self) {
        for app in self.app.iter_mut().map(Spanned::get_mut) {
            if app.service.is_none() {
                app.service = self.service.clone();
            }
        }
    }
}

/// One `[[proxy.trust]]` table: another operator's CA.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Trust {
    /// A PEM file with its certificates.
    pub ca: PathBuf,
    /// A file with the CRL of each CA in the chain.
    pub crl: Option<PathBuf>,
    /// The identities that it may vouch for, as endings such as `@ims.example.org` or
    /// beginnings such as `tel:+44`.
    pub identities: Vec<String>,
    /// The services for which its subscribers count as holding a USS.
    #[serde(default, deserialize_with = "services")]
    pub services: Vec<ServiceId>,
}
