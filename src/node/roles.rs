//! Builds the roles, and picks the form of each seam: in this process or over the network.

use std::sync::{Arc, atomic::AtomicBool};

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use openssl::x509::X509;

use super::front::{UaServer, VirtualHosts};
use crate::{
    bsf::{Bsf, CxClient, LocalKeys, ZhClient, ZnServer},
    config::{self, Config, Vectors},
    hss::{Hss, ZhServer},
    naf::{Authenticator, NbspClient, ZnClient},
    observe::mask,
    source::{keys::KeySource, vectors::VectorSource},
    store::{self, Redis, Sessions, Store},
    subscribers::{CertificateRecords, Directory, HomeNetwork, HssAnswers},
};
use simgate_net::{
    Admission,
    diameter::{
        Application, Applications, Stack,
        dictionary::{CX, SWX, ZH, ZN},
    },
    tls::MutualTlsContext,
};

/// The ways to other nodes, with their certificates loaded and nothing dialled yet.
pub(super) struct Links {
    pub stack: Option<Arc<Stack>>,
    /// Diameter's, and Nbsp's.
    pub tls: [Option<MutualTlsContext>; 2],
    remote_keys: Option<Arc<dyn KeySource>>,
}

impl Links {
    pub(super) fn load(config: &Config, for_layer: bool) -> Result<Self> {
        let diameter_tls = config
            .diameter()
            .and_then(|diameter| diameter.tls.as_ref())
            .map(|files| MutualTlsContext::load(&files.into()))
            .transpose()?;
        let nbsp_tls = config
            .nbsp()
            .map(|nbsp| MutualTlsContext::load(&(&nbsp.tls).into()))
            .transpose()?;
        let nbsp_client = config.nbsp().and_then(|nbsp| {
            Some(NbspClient::new(
                nbsp,
                nbsp.connect.as_ref()?,
                nbsp_tls.clone()?,
            ))
        });
        let asks_zn = (for_layer || config.proxy().is_some())
            && config.bsf().is_none()
            && nbsp_client.is_none();
        let asks = match config.bsf().map(|bsf| bsf.vectors) {
            Some(Vectors::Zh) => Some(ZH),
            Some(Vectors::Cx) => Some(CX),
            Some(Vectors::Swx) => Some(SWX),
            Some(Vectors::Builtin) | None => asks_zn.then_some(ZN),
        };
        // With the built-in HSS, [diameter] can only be there for NAFs, even before any has a policy.
        let serves_zn = config
            .bsf()
            .is_some_and(|bsf| bsf.nafs().next().is_some() || bsf.vectors == Vectors::Builtin);
        let serves = [
            serves_zn.then_some(ZN),
            (!config.zh_clients().is_empty()).then_some(ZH),
        ];
        // NAFs address a BSF by the domain of its B-TIDs, and BSFs an HSS by that of its IMPIs.
        let names = config
            .bsf()
            .into_iter()
            .flat_map(|bsf| bsf.names.clone())
            .chain(HomeNetwork::new(config).domain());
        let aliases = names
            .flat_map(|name| {
                [
                    name.to_string(),
                    name.as_str().trim_start_matches("bsf.").into(),
                ]
            })
            .collect();
        let stack = config.diameter().map(|diameter| {
            let nafs = config
                .bsf()
                .into_iter()
                .flat_map(config::Bsf::nafs)
                .map(|naf| naf.peer.clone())
                .collect();
            Arc::new(Stack::new(
                simgate_net::diameter::Settings {
                    host: diameter.host.clone(),
                    realm: diameter.realm.clone(),
                    aliases,
                    watchdog: diameter.watchdog,
                    timeout: diameter.timeout,
                    peers: diameter.peers().map(Into::into).collect(),
                    routes: diameter.routes().map(Into::into).collect(),
                    nafs,
                    client_of: asks.into_iter().collect(),
                    server_of: serves.into_iter().flatten().collect(),
                },
                diameter_tls.clone(),
                Arc::new(simgate_net::observer::LogOnly),
            ))
        });
        let remote_keys: Option<Arc<dyn KeySource>> = match (nbsp_client, &stack) {
            (Some(client), _) => Some(Arc::new(client)),
            (None, Some(stack)) if asks_zn => Some(Arc::new(ZnClient(stack.clone()))),
            _ => None,
        };
        Ok(Self {
            stack,
            tls: [diameter_tls, nbsp_tls],
            remote_keys,
        })
    }
}

pub(super) struct Roles {
    pub directory: Arc<Directory>,
    pub stack: Option<Arc<Stack>>,
    pub applications: Applications,
    pub bsf: Option<Arc<Bsf>>,
    pub authenticator: Option<Arc<Authenticator>>,
    pub front: Option<Arc<UaServer>>,
    pub certificate_records: Arc<CertificateRecords>,
    /// If vectors come over Zh.
    pub zh_answers: Option<HssAnswers>,
    pub store: Store,
    pub link_tls: [Option<MutualTlsContext>; 2],
    pub handsets: Arc<Admission>,
    pub is_stopping: AtomicBool,
    _claim: Option<std::fs::File>,
    pub sessions: Arc<Sessions>,
    /// Each role's name, and a word on it.
    pub summary: Vec<(&'static str, String)>,
    pub certificates: ArcSwap<Vec<(String, X509)>>,
}

impl Roles {
    pub(super) async fn new(
        config: &Config,
        Links {
            stack,
            remote_keys,
            tls: link_tls,
        }: Links,
        handsets: Arc<Admission>,
        ua: &[config::Listen],
    ) -> Result<Self> {
        let store = Store::open(config)?;
        let (_claim, redis) = (
            store::claim(config, false)?,
            Redis::open(config, &store).await?,
        );
        mask::set_key(&store.pseudonym_secret);
        mask::switch(config.log.mask_identities);
        let (reader, writer) = (
            Arc::new(store.state_reader()?),
            Arc::new(store.state_writer()?),
        );
        let directory = Arc::new(Directory::new(
            HomeNetwork::new(config),
            store.subscriber_reader()?,
        ));
        let sessions = Arc::new(Sessions::new(reader.clone(), writer.clone(), redis.clone()));
        let certificate_records = Arc::new(CertificateRecords::new(
            directory.clone(),
            reader.clone(),
            writer.clone(),
        ));
        let hss = config.hss().map(|table| -> Arc<dyn VectorSource> {
            Arc::new(Hss::new(table, directory.clone(), writer.clone()))
        });

        let default_uss = config.bsf().is_some_and(|bsf| bsf.default_uss);
        let answers = HssAnswers {
            certificate_records: certificate_records.clone(),
            sessions: sessions.clone(),
            default_uss,
        };
        let is_on_zh = config.bsf().is_some_and(|bsf| bsf.vectors == Vectors::Zh);

        let start_bsf = |table: &config::Bsf| -> Result<Arc<Bsf>> {
            let (stack, directory) = (
                stack.clone().context("there is no [diameter]"),
                directory.clone(),
            );
            let answers = answers.clone();
            let vectors: Arc<dyn VectorSource> = match table.vectors {
                Vectors::Builtin => hss.clone().context("there is no [hss]")?,
                Vectors::Zh => Arc::new(ZhClient {
                    stack: stack?,
                    directory,
                    sessions: sessions.clone(),
                    answers,
                }),
                Vectors::Cx | Vectors::Swx => {
                    let application = if table.vectors == Vectors::Cx {
                        CX
                    } else {
                        SWX
                    };
                    Arc::new(CxClient {
                        stack: stack?,
                        directory,
                        answers,
                        application,
                        server_name: table.server_name.clone(),
                    })
                }
            };
            Bsf::new(table, &config.limits, vectors, sessions.clone()).map(Arc::new)
        };
        let bsf = config.bsf().map(start_bsf).transpose()?;

        let table = config.proxy();
        let group = table.and_then(|table| table.naf_group.clone());
        let local_keys = bsf
            .clone()
            .map(|bsf| -> Arc<dyn KeySource> { Arc::new(LocalKeys { bsf, group }) });
        let authenticator = local_keys.or(remote_keys).map(|keys| {
            Arc::new(Authenticator::new(
                keys,
                certificate_records.clone(),
                redis,
                &config.limits,
            ))
        });
        let front = table
            .zip(authenticator.clone())
            .map(|(table, authenticator)| {
                VirtualHosts::new(config, table, &authenticator, &store, ua, None)
                    .map(|sites| Arc::new(UaServer::new(authenticator, sites)))
            });
        let mut applications = Vec::<Box<dyn Application>>::new();
        applications.extend(bsf.clone().map(|bsf| Box::new(ZnServer(bsf)) as _));
        let bsfs = config.zh_clients();
        applications.extend(
            hss.filter(|_| !bsfs.is_empty())
                .map(|hss| Box::new(ZhServer { hss, bsfs }) as _),
        );
        let front = front.transpose()?;
        Ok(Self {
            directory,
            stack,
            applications: applications.into(),
            bsf,
            authenticator,
            front,
            certificate_records,
            zh_answers: is_on_zh.then_some(answers),
            store,
            link_tls,
            handsets,
            is_stopping: false.into(),
            _claim,
            sessions,
            summary: summary(config),
            certificates: ArcSwap::from_pointee(certificates(config)?),
        })
    }

    pub(super) async fn refresh(&self) -> Result<()> {
        let (subscribers, certificates) =
            tokio::join!(self.directory.refresh(), self.certificate_records.refresh());
        subscribers.and(certificates).and(self.store.refresh_key())
    }

    pub(super) async fn tend_portal(&self) -> Result<()> {
        match self
            .front
            .as_ref()
            .and_then(|front| front.sites.load().portal.clone())
        {
            Some(portal) => portal.tend().await,
            None => Ok(()),
        }
    }

    pub(super) async fn sweep(&self) -> Result<()> {
        self.authenticator
            .iter()
            .for_each(|authenticator| authenticator.sweep());
        match &self.bsf {
            Some(bsf) => bsf.sweep().await,
            None => Ok(()),
        }
    }
}

fn summary(config: &Config) -> Vec<(&'static str, String)> {
    let roles = [
        config.hss().map(|_| {
            (
                "HSS",
                HomeNetwork::new(config)
                    .domain()
                    .map(|domain| domain.to_string())
                    .unwrap_or_default(),
            )
        }),
        config
            .bsf()
            .and_then(|bsf| bsf.names.first())
            .map(|name| ("BSF", name.to_string())),
        config
            .proxy()
            .map(|proxy| ("Proxy", format!("on {} listeners", proxy.listen.len()))),
        config
            .portal()
            .map(|portal| ("PKI portal", portal.host.to_string())),
    ];
    roles.into_iter().flatten().collect()
}

/// The first in each of the node's own files, by the file's name.
pub(super) fn certificates(config: &Config) -> Result<Vec<(String, X509)>> {
    let read = |path: &std::path::Path| {
        Ok((
            path.display().to_string(),
            simgate_net::certificate::read(path)?.swap_remove(0),
        ))
    };
    config.own_certificates().into_iter().map(read).collect()
}
