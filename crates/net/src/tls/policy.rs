//! What a handshake asks of the hosts behind a listener. The NAF answers.

use std::net::IpAddr;

use openssl::x509::X509;
use simgate_common::BoxFuture;
use simgate_proto::{UnixTime, identity::UaProtocol, kdf::KsNaf};

use crate::certificate::CertifiedNames;

/// What the hosts behind a listener want of a handshake. A host is named by SNI, in lower case.
pub trait HandshakePolicy: Send + Sync {
    /// The identity hint, if the host takes pre-shared keys at all.
    fn hint(&self, host: &str) -> Option<&str>;

    /// The key for a claim, and its expiry. If there is none, the policy itself logs why.
    fn key<'a>(
        &'a self,
        claim: &'a PskClaim,
        client: IpAddr,
    ) -> BoxFuture<'a, Option<(KsNaf, UnixTime)>>;

    /// Which certificates to ask clients for, if the host takes any.
    fn client_certificates(&self, host: &str) -> Option<ClientCertificates>;

    /// Whether a host of this certificate takes tokens from browsers.
    fn takes_tokens(&self, names: &CertifiedNames) -> bool;
}

/// The hosts behind a listener, and the address of the client that is to be judged by them.
#[derive(Clone, Copy)]
pub(crate) struct HostsAndClient<'a> {
    pub hosts: &'a dyn HandshakePolicy,
    pub client: IpAddr,
}

/// Who a client claims to be, before its handshake has proved that it holds the key.
#[derive(Clone)]
pub struct PskClaim {
    /// The host that it named by SNI.
    pub host: String,
    /// Its PSK identity, which holds the B-TID.
    pub identity: String,
    /// The Ua security protocol, which is part of what the key is derived from. Up to TLS 1.2 it
    /// names the cipher suite. Under TLS 1.3 it is fixed.
    pub protocol: UaProtocol,
}

/// What a host asks of its clients' certificates.
#[derive(Clone, PartialEq, Eq)]
pub struct ClientCertificates {
    /// Whether a handshake without one fails.
    pub required: bool,
    /// The authorities that are trusted. They need not be self-signed.
    pub roots: Vec<X509>,
}
