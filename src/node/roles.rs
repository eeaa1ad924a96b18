//! Builds the roles on the store.
//!
//! The BSF is given a source of vectors, and the NAF a source of keys. Each is the next role in
//! this process or a client for another node, and neither role can tell which.

use std::{
    fs::File,
    sync::{Arc, atomic::AtomicBool},
};

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use simgate_net::{
    Admission,
    diameter::{
        Application, Applications,
        dictionary::{CX, SWX},
    },
};

use super::{
    peers::Peers,
    server_tls::{self, OwnCertificate},
    ua_server::UaServer,
    virtual_hosts::VirtualHosts,
};
use crate::{
    bsf::{Bsf, CxClient, LocalKeys, ZhClient, ZnServer},
    config::{self, Config, Listen, Vectors},
    hss::{Hss, ZhServer},
    naf::Authenticator,
    observe::Recorder,
    portal::Portal,
    source::{keys::KeySource, vectors::VectorSource},
    store::{self, Redis, Sessions, Store},
    subscribers::{CertificateRecords, Directory, HomeNetwork, HssAnswers},
};

/// All that a node's tasks share.
pub(super) struct Roles {
    pub store: Store,
    /// Tells commands that would not be safe beside a server that one is running.
    _store_lock: Option<File>,
    pub directory: Arc<Directory>,
    pub sessions: Arc<Sessions>,
    pub certificate_records: Arc<CertificateRecords>,
    /// Present if vectors come over Zh, where the HSS's answers also say who a subscriber is.
    pub zh_answers: Option<HssAnswers>,

    pub bsf: Option<Arc<Bsf>>,
    pub authenticator: Option<Arc<Authenticator>>,
    pub ua_server: Option<Arc<UaServer>>,
    pub peers: Peers,
    pub diameter_applications: Applications,

    pub recorder: Arc<Recorder>,
    /// The count of connections on Ub and Ua.
    pub handsets: Arc<Admission>,
    pub is_stopping: AtomicBool,
    pub summaries: Vec<RoleSummary>,
    pub own_certificates: ArcSwap<Vec<OwnCertificate>>,
}

/// What the console says of one role.
pub(super) struct RoleSummary {
    pub name: &'static str,
    pub detail: String,
}

impl Roles {
    /// Opens the store. `ua` is where the proxy listens, from which the portal's URL is derived.
    pub(super) async fn new(
        config: &Config,
        peers: Peers,
        handsets: Arc<Admission>,
        ua: &[Listen],
        recorder: Arc<Recorder>,
    ) -> Result<Self> {
        let store = Store::open(config)?;
        let store_lock = store::lock_for_serving(config)?;
        let redis = Redis::open(config, &store).await?;
        recorder.set_mask_secret(&store.pseudonym_secret);

        let reader = Arc::new(store.state_reader()?);
        let writer = Arc::new(store.state_writer()?);
        let directory = Arc::new(Directory::new(
            HomeNetwork::new(config),
            store.subscriber_reader()?,
        ));
        let sessions = Arc::new(Sessions::new(reader.clone(), writer.clone(), redis.clone()));
        let certificate_records = Arc::new(CertificateRecords::new(
            directory.clone(),
            reader,
            writer.clone(),
        ));
        let answers = HssAnswers {
            certificate_records: certificate_records.clone(),
            sessions: sessions.clone(),
            default_uss: config.bsf().is_some_and(|bsf| bsf.default_uss),
        };

        let hss = config
            .hss()
            .map(|table| Arc::new(Hss::new(table, directory.clone(), writer, recorder.clone())));
        let mut bsf = None;
        if let Some(table) = config.bsf() {
            let vectors = vector_source(table, hss.as_ref(), &peers, &directory, &answers)?;
            bsf = Some(Arc::new(Bsf::new(
                table,
                &config.limits,
                vectors,
                sessions.clone(),
                recorder.clone(),
            )?));
        }
        let authenticator = key_source(config, bsf.as_ref(), &peers).map(|keys| {
            Arc::new(Authenticator::new(
                keys,
                certificate_records.clone(),
                redis,
                &config.limits,
                recorder.clone(),
            ))
        });
        let mut ua_server = None;
        if let (Some(table), Some(authenticator)) = (config.proxy(), &authenticator) {
            let hosts = VirtualHosts::new(config, table, authenticator, &store, ua, None)?;
            ua_server = Some(Arc::new(UaServer::new(authenticator.clone(), hosts)));
        }

        let is_on_zh = config.bsf().is_some_and(|bsf| bsf.vectors == Vectors::Zh);
        Ok(Self {
            store,
            _store_lock: store_lock,
            directory,
            sessions,
            certificate_records,
            zh_answers: is_on_zh.then_some(answers),
            diameter_applications: diameter_applications(config, bsf.as_ref(), hss),
            bsf,
            authenticator,
            ua_server,
            peers,
            recorder,
            handsets,
            is_stopping: AtomicBool::new(false),
            summaries: summaries(config),
            own_certificates: ArcSwap::from_pointee(server_tls::own_certificates(config)?),
        })
    }

    /// The portal of the configuration in force.
    pub(super) fn portal(&self) -> Option<Arc<Portal>> {
        self.ua_server.as_ref()?.hosts.load().portal.clone()
    }

    /// Takes up what commands and other nodes have written. One failure does not stop the rest.
    pub(super) async fn refresh(&self) -> Result<()> {
        let (subscribers, certificates) =
            tokio::join!(self.directory.refresh(), self.certificate_records.refresh());
        let master_key = self.store.refresh_key();
        subscribers.and(certificates).and(master_key)
    }
}

fn vector_source(
    table: &config::Bsf,
    hss: Option<&Arc<Hss>>,
    peers: &Peers,
    directory: &Arc<Directory>,
    answers: &HssAnswers,
) -> Result<Arc<dyn VectorSource>> {
    let stack = || peers.diameter.clone().context("there is no [diameter]");
    let cx_client = |application| -> Result<CxClient> {
        Ok(CxClient {
            stack: stack()?,
            directory: directory.clone(),
            answers: answers.clone(),
            application,
            server_name: table.server_name.clone(),
        })
    };
    Ok(match table.vectors {
        Vectors::Builtin => hss.context("there is no [hss]")?.clone(),
        Vectors::Zh => Arc::new(ZhClient {
            stack: stack()?,
            directory: directory.clone(),
            sessions: answers.sessions.clone(),
            answers: answers.clone(),
        }),
        Vectors::Cx => Arc::new(cx_client(CX)?),
        Vectors::Swx => Arc::new(cx_client(SWX)?),
    })
}

/// Our own BSF if there is one, and else another node's.
fn key_source(
    config: &Config,
    bsf: Option<&Arc<Bsf>>,
    peers: &Peers,
) -> Option<Arc<dyn KeySource>> {
    let Some(bsf) = bsf else {
        return peers.remote_keys.clone();
    };
    Some(Arc::new(LocalKeys {
        bsf: bsf.clone(),
        group: config.proxy().and_then(|proxy| proxy.naf_group.clone()),
    }))
}

fn diameter_applications(
    config: &Config,
    bsf: Option<&Arc<Bsf>>,
    hss: Option<Arc<Hss>>,
) -> Applications {
    let mut applications = Vec::<Box<dyn Application>>::new();
    if let Some(bsf) = bsf {
        applications.push(Box::new(ZnServer(bsf.clone())));
    }
    let bsfs = config.zh_clients();
    if let Some(hss) = hss
        && !bsfs.is_empty()
    {
        applications.push(Box::new(ZhServer { hss, bsfs }));
    }
    applications.into()
}

fn summaries(config: &Config) -> Vec<RoleSummary> {
    let mut summaries = Vec::new();
    let mut add = |name, detail| summaries.push(RoleSummary { name, detail });
    if config.hss().is_some() {
        let domain = HomeNetwork::new(config).domain();
        add(
            "HSS",
            domain.map(|name| name.to_string()).unwrap_or_default(),
        );
    }
    if let Some(name) = config.bsf().and_then(|bsf| bsf.names.first()) {
        add("BSF", name.to_string());
    }
    if let Some(proxy) = config.proxy() {
        add("Proxy", format!("on {} listeners", proxy.listen.len()));
    }
    if let Some(portal) = config.portal() {
        add("PKI portal", portal.host.to_string());
    }
    summaries
}
