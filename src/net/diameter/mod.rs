//! The Diameter base protocol (RFC 6733), over TCP and TLS. Roles plug their applications into a [`Stack`].

mod capabilities;
mod connection;
pub(crate) mod dictionary;
mod dispatch;
mod outcome;
mod peering;
mod routing;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicU64, Ordering},
    },
    time::Duration,
};

use anyhow::{Result, ensure};
pub(crate) use dispatch::Application;

pub(crate) use outcome::{Outcome, Rejection};
use peering::Peer;
pub(crate) use routing::RequestError;
use simgate_proto::{diameter::Avp, identity::Fqdn};

use super::tls::MutualLink;
use crate::{clock, config, table::Table};

pub(crate) struct Stack {
    host: Fqdn,
    realm: Fqdn,
    /// Other names under which requests are ours.
    aliases: Vec<String>,
    watchdog: Duration,
    timeout: Duration,
    tls: Option<MutualLink>,
    peers: Vec<Peer>,
    routes: Vec<config::Route>,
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
pub(crate) type Applications = Arc<[Box<dyn Application>]>;

impl Stack {
    pub(crate) fn new(
        config: &config::Diameter,
        aliases: Vec<String>,
        nafs: Vec<Fqdn>,
        client_of: Vec<u32>,
        server_of: &[u32],
        tls: Option<MutualLink>,
    ) -> Self {
        let started = clock::now().seconds() as u32;
        Self {
            host: config.host.clone(),
            realm: config.realm.clone(),
            aliases,
            nafs,
            watchdog: config.watchdog,
            timeout: config.timeout,
            tls,
            peers: config.peers().map(Peer::new).collect(),
            routes: config.routes().cloned().collect(),
            redirects: Table::new(65_536),
            advertised: [&client_of, server_of].concat(),
            client_of,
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

    pub(crate) fn peer_states(&self) -> impl Iterator<Item = (&Fqdn, bool)> {
        self.peers
            .iter()
            .map(|peer| (&peer.config.host, peer.connection().is_some()))
    }

    /// Fails unless each application that this node asks has an open peer.
    pub(crate) fn readiness(&self) -> Result<()> {
        for application in &self.client_of {
            let mut peers = self
                .peers
                .iter()
                .filter(|peer| self.may_ask(&peer.config.host));
            let is_served = peers.any(|peer| peer.serving(*application).is_some());
            ensure!(
                is_served,
                "no Diameter peer is open for {}",
                dictionary::name(*application)
            );
        }
        Ok(())
    }
}
