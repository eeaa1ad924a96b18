//! Binds every port in the configuration.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use simgate_net::{Admission, Listener, diameter::Endpoint, settings::Limits, tls::Acceptor};
use tokio::net::TcpListener;

use super::peers::Peers;
use crate::{
    config::{Config, Listen, OptionalScheme},
    observe::Recorder,
};

/// The node's sockets, on which nothing accepts yet.
pub(super) struct Listeners {
    /// The count of connections that Ub and Ua share.
    pub handsets: Arc<Admission>,
    pub ub: Vec<Listener>,
    pub ua: Vec<Listener>,
    pub nbsp: Vec<Listener>,
    pub admin: Option<Listener>,
    pub diameter: Vec<DiameterListener>,
}

pub(super) struct DiameterListener {
    pub socket: TcpListener,
    pub tls: bool,
}

/// Where listeners ended up, which for port 0 only the system knows.
pub(super) struct Addresses {
    pub ub: Vec<Listen>,
    pub ua: Vec<Listen>,
    pub admin: Option<SocketAddr>,
}

/// Listeners that share their certificates and their count of connections.
struct Group<'a> {
    admission: Arc<Admission>,
    tls: Option<&'a Arc<ArcSwap<Acceptor>>>,
    recorder: &'a Arc<Recorder>,
}

impl Group<'_> {
    fn bind(&self, listen: &Listen) -> Result<Listener> {
        let mut listener = Listener::bind(listen.address, self.admission.clone())?;
        listener.observer = self.recorder.clone();
        if listen.tls {
            listener.tls = self.tls.cloned();
        }
        Ok(listener)
    }

    fn bind_all(&self, listens: &[Listen]) -> Result<Vec<Listener>> {
        listens.iter().map(|listen| self.bind(listen)).collect()
    }
}

impl Listeners {
    pub(super) fn bind(
        config: &Config,
        tls: &Arc<ArcSwap<Acceptor>>,
        peers: &Peers,
        recorder: &Arc<Recorder>,
    ) -> Result<Self> {
        let limits = Limits::from(&config.limits);
        // Only Ub and Ua share a count, so peers and health checks get in when handsets fill it.
        let new_group = |tls| Group {
            admission: Admission::new(&limits),
            tls,
            recorder,
        };
        let handsets = new_group(Some(tls));

        let mut ua = Vec::new();
        if let Some(proxy) = config.proxy() {
            ua = handsets.bind_all(&proxy.listen)?;
            for listener in &mut ua {
                listener.balancers.clone_from(&proxy.proxy_protocol_from);
            }
        }
        let mut ub = Vec::new();
        if let Some(bsf) = config.bsf() {
            ub = handsets.bind_all(&bsf.listen)?;
            for listener in &mut ub {
                listener.balancers.clone_from(&bsf.proxy_protocol_from);
                listener.exports = bsf.schemes.contains(&OptionalScheme::Digest);
            }
        }
        let mut nbsp = Vec::new();
        if let Some(table) = config.nbsp() {
            let acceptor = peers.tls.nbsp.as_ref().map(|context| &context.acceptor);
            nbsp = new_group(acceptor).bind_all(&table.listen)?;
        }
        let mut admin = None;
        if let Some(table) = &config.admin {
            let listen = Listen {
                tls: table.tls,
                address: table.listen,
            };
            admin = Some(new_group(Some(tls)).bind(&listen)?);
        }
        let mut diameter = Vec::new();
        if let Some(table) = config.diameter() {
            diameter = table
                .listen
                .iter()
                .map(DiameterListener::bind)
                .collect::<Result<_>>()?;
        }
        Ok(Self {
            handsets: handsets.admission,
            ub,
            ua,
            nbsp,
            admin,
            diameter,
        })
    }

    /// Logs where each listener ended up.
    pub(super) fn announce(&self) -> Result<Addresses> {
        announce("Nbsp", &self.nbsp)?;
        let admin = announce("admin", self.admin.as_slice())?;
        for listener in &self.diameter {
            let scheme = if listener.tls { "tls" } else { "tcp" };
            tracing::info!(
                "Diameter listens on {scheme}://{}",
                listener.socket.local_addr()?
            );
        }
        Ok(Addresses {
            ub: announce("BSF", &self.ub)?,
            ua: announce("proxy", &self.ua)?,
            admin: admin.first().map(|listen| listen.address),
        })
    }
}

impl DiameterListener {
    fn bind(Endpoint(origin): &Endpoint) -> Result<Self> {
        let address = origin
            .host
            .parse()
            .ok()
            .context("a listener needs an IP address")?;
        Ok(Self {
            socket: simgate_net::listen(SocketAddr::new(address, origin.port))?,
            tls: origin.tls,
        })
    }
}

fn announce(role: &str, listeners: &[Listener]) -> Result<Vec<Listen>> {
    let mut listens = Vec::new();
    for listener in listeners {
        let listen = Listen {
            tls: listener.tls.is_some(),
            address: listener.address()?,
        };
        tracing::info!("{role} listens on {listen}");
        listens.push(listen);
    }
    Ok(listens)
}
