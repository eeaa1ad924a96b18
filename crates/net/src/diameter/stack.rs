//! What a Diameter node keeps. The files beside this one add what it does.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicU64, Ordering},
    },
    time::Duration,
};

use simgate_common::clock;
use simgate_proto::identity::Fqdn;

use super::{
    dictionary,
    peer::PeerEntry,
    redirects::RedirectCache,
    settings::{Route, Settings},
};
use crate::{observer::Observer, tls::MutualTlsContext};

/// The first end-to-end id has this many random bits, below the low bits of the time.
const RANDOM_ID_BITS: u32 = 20;

/// An application that this node asks has nobody to answer it.
#[derive(Debug, thiserror::Error)]
#[error("no Diameter peer is open for {}", dictionary::name(*.application))]
pub struct NoOpenPeer {
    application: u32,
}

/// One Diameter node, with its peers and its routes. [`Settings`] explains the fields that it has
/// from there.
pub struct Stack {
    pub(super) host: Fqdn,
    pub(super) realm: Fqdn,
    pub(super) aliases: Vec<String>,
    pub(super) watchdog: Duration,
    pub(super) timeout: Duration,
    pub(super) tls: Option<MutualTlsContext>,
    pub(super) observer: Arc<dyn Observer>,
    /// It never changes, so a peer is named elsewhere by its index here.
    pub(super) peers: Vec<PeerEntry>,
    pub(super) routes: Vec<Route>,
    pub(super) redirects: RedirectCache,
    nafs: Vec<Fqdn>,
    client_of: Vec<u32>,
    /// The applications that this node asks or answers.
    pub(super) advertised: Vec<u32>,
    /// When it started, in seconds. Ids begin from this, so that they differ from those before a
    /// restart (RFC 6733 3, 8.8).
    pub(super) started: u32,
    next_end_to_end: AtomicU32,
    next_session: AtomicU64,
}

impl Stack {
    /// A node with no connections. [`dial_all`](Self::dial_all) and [`listen`](Self::listen) open
    /// them.
    pub fn new(
        settings: Settings,
        tls: Option<MutualTlsContext>,
        observer: Arc<dyn Observer>,
    ) -> Self {
        let started = clock::now().seconds() as u32;
        let random_bits = rand::random::<u32>() >> (u32::BITS - RANDOM_ID_BITS);
        let first_end_to_end = (started << RANDOM_ID_BITS) | random_bits;
        let first_session = u64::from(rand::random::<u32>());
        let advertised = [settings.client_of.as_slice(), &settings.server_of].concat();
        Self {
            host: settings.host,
            realm: settings.realm,
            aliases: settings.aliases,
            watchdog: settings.watchdog,
            timeout: settings.timeout,
            tls,
            observer,
            peers: settings.peers.into_iter().map(PeerEntry::new).collect(),
            routes: settings.routes,
            redirects: RedirectCache::new(),
            nafs: settings.nafs,
            client_of: settings.client_of,
            advertised,
            started,
            next_end_to_end: AtomicU32::new(first_end_to_end),
            next_session: AtomicU64::new(first_session),
        }
    }

    /// Each peer's name, and whether its connection is open.
    pub fn peer_states(&self) -> impl Iterator<Item = (&Fqdn, bool)> {
        self.peers
            .iter()
            .map(|peer| (peer.host(), peer.connection().is_some()))
    }

    /// Fails unless each application that this node asks has an open peer.
    pub fn readiness(&self) -> Result<(), NoOpenPeer> {
        for &application in &self.client_of {
            let mut peers = self.peers.iter().filter(|peer| self.may_ask(peer.host()));
            if !peers.any(|peer| peer.serving(application).is_some()) {
                return Err(NoOpenPeer { application });
            }
        }
        Ok(())
    }

    /// A NAF that was asked for a vector could forge any subscriber, so only a route makes us ask
    /// one.
    pub(super) fn may_ask(&self, host: &Fqdn) -> bool {
        !self.nafs.contains(host) || self.routes.iter().any(|route| route.peers.contains(host))
    }

    pub(super) fn peer_index(&self, host: &Fqdn) -> Option<usize> {
        self.peers.iter().position(|peer| peer.host() == host)
    }

    pub(super) fn new_end_to_end_id(&self) -> u32 {
        self.next_end_to_end.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn new_session_id(&self) -> String {
        let number = self.next_session.fetch_add(1, Ordering::Relaxed);
        format!("{};{};{number}", self.host, self.started)
    }
}
