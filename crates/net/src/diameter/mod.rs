//! The Diameter base protocol (RFC 6733), over TCP and TLS. Roles plug their applications into a [`Stack`].

mod capabilities;
mod connection;
pub mod dictionary;
mod dispatch;
mod outcome;
mod peering;
mod routing;
mod settings;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicU64, Ordering},
    },
    time::Duration,
};

pub use dispatch::Application;

pub use outcome::{Outcome, Rejection};
pub use routing::RequestError;
pub use settings::{Endpoint, Peer, Route, Settings};
use simgate_proto::{diameter::Avp, identity::Fqdn};

use super::tls::MutualTlsContext;
use crate::observer::Observer;
use simgate_common::{clock, table::Table};

/// An application that this node asks has nobody to answer it.
#[derive(Debug, thiserror::Error)]
#[error("no Diameter peer is open for {}", dictionary::name(*.application))]
pub struct NoOpenPeer {
    application: u32,
}

pub struct Stack {
    host: Fqdn,
    realm: Fqdn,
    /// Other names under which requests are ours.
    aliases: Vec<String>,
    watchdog: Duration,
    timeout: Duration,
    tls: Option<MutualTlsContext>,
    observer: Arc<dyn Observer>,
    peers: Vec<peering::Peer>,
    routes: Vec<Route>,
    /// Peers that are here as NAFs. One that was asked for a vector could forge any subscriber, so only a route
    /// makes us ask them.
    nafs: Vec<Fqdn>,
    redirects: Table<routing::Scope, usize>,
    /// The applications that this node asks, and all that it advertises.
    client_of: Vec<u32>,
    advertised: Vec<u32>,
    /// Ids start from the clock, so that they differ from those before a restart (RFC 6733 3, 8.8).
    started: u32,
    end_to_end: AtomicU32,
    sessions: AtomicU64,
}

/// What the node serves. It is kept apart from the stack, because its roles may hold the stack.
pub type Applications = Arc<[Box<dyn Application>]>;

impl Stack {
    pub fn new(
        settings: Settings,
        tls: Option<MutualTlsContext>,
        observer: Arc<dyn Observer>,
    ) -> Self {
        let started = clock::now().seconds() as u32;
        Self {
            host: settings.host,
            realm: settings.realm,
            aliases: settings.aliases,
            nafs: settings.nafs,
            watchdog: settings.watchdog,
            timeout: settings.timeout,
            tls,
            observer,
            peers: settings.peers.iter().map(peering::Peer::new).collect(),
            routes: settings.routes,
            redirects: Table::new(65_536),
            advertised: [&settings.client_of[..], &settings.server_of].concat(),
            client_of: settings.client_of,
            started,
            end_to_end: (started << 20 | rand::random::<u32>() >> 12).into(),
            sessions: u64::from(rand::random::<u32>()).into(),
        }
    }

    fn origin(&self) -> [Avp; 2] {
        [
            dictionary::ORIGIN_HOST.octets(self.host.as_str()),
            dictionary::ORIGIN_REALM.octets(self.realm.as_str()),
        ]
    }

    fn next_end_to_end(&self) -> u32 {
        self.end_to_end.fetch_add(1, Ordering::Relaxed)
    }

    pub fn peer_states(&self) -> impl Iterator<Item = (&Fqdn, bool)> {
        self.peers
            .iter()
            .map(|peer| (&peer.config.host, peer.connection().is_some()))
    }

    /// Fails unless each application that this node asks has an open peer.
    pub fn readiness(&self) -> Result<(), NoOpenPeer> {
        for application in &self.client_of {
            let mut peers = self
                .peers
                .iter()
                .filter(|peer| self.may_ask(&peer.config.host));
            let is_served = peers.any(|peer| peer.serving(*application).is_some());
            if !is_served {
                return Err(NoOpenPeer {
                    application: *application,
                });
            }
        }
        Ok(())
    }
}
