//! The ways to other nodes, over Diameter and Nbsp.
//!
//! Which Diameter applications a node asks and serves follows from its roles, and is decided here.

use std::sync::Arc;

use anyhow::Result;
use simgate_net::{
    diameter::{
        Settings, Stack,
        dictionary::{CX, SWX, ZH, ZN},
    },
    tls::MutualTlsContext,
};

use crate::{
    config::{self, Config, Vectors},
    naf::{NbspClient, ZnClient},
    observe::Recorder,
    source::keys::KeySource,
    subscribers::HomeNetwork,
};

/// What the node's NAF is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NafUse {
    /// There is a NAF only if there is a `[proxy]`.
    ProxyOnly,
    /// The tower layer needs one in any case.
    Layer,
}

/// The ways to other nodes, with their certificates loaded and nothing dialled yet.
pub(super) struct Peers {
    pub diameter: Option<Arc<Stack>>,
    pub tls: PeerTls,
    /// Another node's BSF, if our NAF is to ask one.
    pub remote_keys: Option<Arc<dyn KeySource>>,
}

/// The certificates for other nodes, which a reload can replace.
pub(super) struct PeerTls {
    pub diameter: Option<MutualTlsContext>,
    pub nbsp: Option<MutualTlsContext>,
}

impl Peers {
    pub(super) fn load(config: &Config, naf_use: NafUse, recorder: &Arc<Recorder>) -> Result<Self> {
        let tls = PeerTls {
            diameter: load_tls(diameter_files(config))?,
            nbsp: load_tls(nbsp_files(config))?,
        };
        let nbsp_client = nbsp_client(config, &tls, recorder);
        let has_naf = naf_use == NafUse::Layer || config.proxy().is_some();
        let asks_zn = has_naf && config.bsf().is_none() && nbsp_client.is_none();
        let client_of = if asks_zn {
            Some(ZN)
        } else {
            hss_application(config)
        };
        let diameter = config.diameter().map(|table| {
            let settings = diameter_settings(config, table, client_of);
            Arc::new(Stack::new(settings, tls.diameter.clone(), recorder.clone()))
        });
        let remote_keys: Option<Arc<dyn KeySource>> = match (nbsp_client, &diameter) {
            (Some(client), _) => Some(Arc::new(client)),
            (None, Some(stack)) if asks_zn => Some(Arc::new(ZnClient(stack.clone()))),
            _ => None,
        };
        Ok(Self {
            diameter,
            tls,
            remote_keys,
        })
    }
}

impl PeerTls {
    /// Reads the files anew, for those of the two that the node started with.
    pub(super) fn load_again(&self, config: &Config) -> Result<Self> {
        Ok(Self {
            diameter: load_tls(diameter_files(config).filter(|_| self.diameter.is_some()))?,
            nbsp: load_tls(nbsp_files(config).filter(|_| self.nbsp.is_some()))?,
        })
    }

    pub(super) fn replace_with(&self, new: &Self) {
        if let (Some(held), Some(new)) = (&self.diameter, &new.diameter) {
            held.replace_with(new);
        }
        if let (Some(held), Some(new)) = (&self.nbsp, &new.nbsp) {
            held.replace_with(new);
        }
    }
}

fn diameter_files(config: &Config) -> Option<&config::MutualTls> {
    config.diameter()?.tls.as_ref()
}

fn nbsp_files(config: &Config) -> Option<&config::MutualTls> {
    Some(&config.nbsp()?.tls)
}

fn load_tls(files: Option<&config::MutualTls>) -> Result<Option<MutualTlsContext>> {
    let context = files.map(|files| MutualTlsContext::load(&files.into()));
    Ok(context.transpose()?)
}

fn nbsp_client(config: &Config, tls: &PeerTls, recorder: &Arc<Recorder>) -> Option<NbspClient> {
    let table = config.nbsp()?;
    let origin = table.connect.as_ref()?;
    Some(NbspClient::new(
        table,
        origin,
        tls.nbsp.clone()?,
        recorder.clone(),
    ))
}

/// The application in which our BSF asks another HSS for vectors.
fn hss_application(config: &Config) -> Option<u32> {
    match config.bsf()?.vectors {
        Vectors::Builtin => None,
        Vectors::Zh => Some(ZH),
        Vectors::Cx => Some(CX),
        Vectors::Swx => Some(SWX),
    }
}

fn diameter_settings(
    config: &Config,
    table: &config::Diameter,
    client_of: Option<u32>,
) -> Settings {
    let naf_policies = config.bsf().into_iter().flat_map(config::Bsf::nafs);
    Settings {
        host: table.host.clone(),
        realm: table.realm.clone(),
        aliases: aliases(config),
        watchdog: table.watchdog,
        timeout: table.timeout,
        peers: table.peers().map(Into::into).collect(),
        routes: table.routes().map(Into::into).collect(),
        nafs: naf_policies.map(|policy| policy.peer.clone()).collect(),
        client_of: Vec::from_iter(client_of),
        server_of: served_applications(config),
    }
}

fn served_applications(config: &Config) -> Vec<u32> {
    let mut applications = Vec::new();
    // With the built-in HSS, [diameter] can only be there for NAFs, even before any has a policy.
    if let Some(bsf) = config.bsf()
        && (bsf.nafs().next().is_some() || bsf.vectors == Vectors::Builtin)
    {
        applications.push(ZN);
    }
    if !config.zh_clients().is_empty() {
        applications.push(ZH);
    }
    applications
}

/// NAFs address a BSF by the domain of its B-TIDs, and BSFs an HSS by that of its IMPIs.
fn aliases(config: &Config) -> Vec<String> {
    let mut names = config
        .bsf()
        .map(|bsf| bsf.names.clone())
        .unwrap_or_default();
    names.extend(HomeNetwork::new(config).domain());
    let mut aliases = Vec::new();
    for name in names {
        aliases.push(name.to_string());
        aliases.push(name.as_str().trim_start_matches("bsf.").into());
    }
    aliases
}
