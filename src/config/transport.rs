//! Turns tables of the configuration file into the plain settings that `simgate-net` takes.

use simgate_net::{diameter, settings};

use super::{
    diameter::{Peer, Route},
    limits::Limits,
    tls::{Certificate, MutualTls, Profile},
};

impl From<&Limits> for settings::Limits {
    fn from(limits: &Limits) -> Self {
        Self {
            header_size: limits.header_size,
            header_timeout: limits.header_timeout,
            stall_timeout: limits.stall_timeout,
            idle_timeout: limits.idle_timeout,
            connections: limits.connections,
            connections_per_address: limits.connections_per_address,
            handshakes: limits.handshakes,
        }
    }
}

impl From<Profile> for settings::TlsProfile {
    fn from(profile: Profile) -> Self {
        match profile {
            Profile::Modern => Self::Modern,
            Profile::Compatible => Self::Compatible,
            Profile::Legacy => Self::Legacy,
        }
    }
}

impl From<&Certificate> for settings::CertificateFiles {
    fn from(files: &Certificate) -> Self {
        Self {
            chain: files.chain.clone(),
            key: files.key.clone(),
        }
    }
}

impl From<&MutualTls> for settings::MutualTlsFiles {
    fn from(files: &MutualTls) -> Self {
        Self {
            chain: files.chain.clone(),
            key: files.key.clone(),
            ca: files.ca.clone(),
        }
    }
}

impl From<&Peer> for diameter::Peer {
    fn from(peer: &Peer) -> Self {
        Self {
            host: peer.host.clone(),
            realm: peer.realm.clone(),
            connect: peer.connect.clone(),
            from: peer.from.clone(),
            origins: peer.origins.clone(),
        }
    }
}

impl From<&Route> for diameter::Route {
    fn from(route: &Route) -> Self {
        Self {
            domain: route.domain.clone(),
            realm: route.realm.clone(),
            peers: route.peers.clone(),
            identities: route.identities.clone(),
        }
    }
}
