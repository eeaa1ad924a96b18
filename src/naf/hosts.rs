//! What each host wants of a TLS handshake.
//!
//! A handshake names a host but no path, so it cannot tell which application is meant. It therefore
//! allows all that any of the host's applications takes. Each request is then held to the policy
//! of its own application.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use simgate_common::BoxFuture;
use simgate_net::{
    certificate::CertifiedNames,
    tls::{ClientCertificates, HandshakePolicy, PskClaim},
};
use simgate_proto::{
    UnixTime,
    kdf::{KeyType, KsNaf},
};

use super::{authenticator::Authenticator, keys::Requester, policy::Policy};
use crate::{config::Auth, observe::Event};

/// Answers the TLS listener's questions about each host.
pub(crate) struct HostPolicies {
    authenticator: Arc<Authenticator>,
    hosts: HashMap<String, HostPolicy>,
}

/// The sum of what the applications on one host take.
struct HostPolicy {
    psk_key_types: Vec<KeyType>,
    /// `None` if no application takes pre-shared keys.
    psk_hint: Option<String>,
    client_certificate: ClientCertificateUse,
    /// Whether a browser can sign in with a token.
    takes_tokens: bool,
}

#[derive(Clone, Copy)]
enum ClientCertificateUse {
    NotAskedFor,
    Optional,
    /// No application takes anything else.
    Required,
}

impl HostPolicies {
    pub(crate) fn new(authenticator: Arc<Authenticator>, policies: &[&Policy]) -> Self {
        let mut by_host: HashMap<String, Vec<&Policy>> = HashMap::new();
        for policy in policies {
            by_host
                .entry(policy.host.to_string())
                .or_default()
                .push(policy);
        }
        let hosts = by_host
            .into_iter()
            .map(|(host, policies)| (host, HostPolicy::new(&policies)))
            .collect();
        Self {
            authenticator,
            hosts,
        }
    }

    async fn pre_shared_key(&self, claim: &PskClaim, client: IpAddr) -> Option<(KsNaf, UnixTime)> {
        let authenticator = &self.authenticator;
        authenticator.recorder.record(Event::PskOffered);
        let key_types = &self.hosts.get(&claim.host)?.psk_key_types;
        let requester = Requester {
            address: Some(client),
            // The connection has no number yet, and asks only this once in its handshake.
            connection: Some(rand::random()),
        };
        match authenticator
            .psk_subscriber(claim, key_types, None, requester)
            .await
        {
            Ok(subscriber) => {
                let key = subscriber.key().ok()?;
                Some((key.clone(), subscriber.expires()))
            }
            Err(refusal) => {
                authenticator.recorder.record(Event::PskRefused {
                    client,
                    host: &claim.host,
                    cause: &refusal,
                });
                None
            }
        }
    }
}

impl HandshakePolicy for HostPolicies {
    fn hint(&self, host: &str) -> Option<&str> {
        self.hosts.get(host)?.psk_hint.as_deref()
    }

    fn key<'a>(
        &'a self,
        claim: &'a PskClaim,
        client: IpAddr,
    ) -> BoxFuture<'a, Option<(KsNaf, UnixTime)>> {
        Box::pin(self.pre_shared_key(claim, client))
    }

    fn takes_tokens(&self, names: &CertifiedNames) -> bool {
        self.hosts
            .iter()
            .any(|(host, policy)| policy.takes_tokens && names.cover(host))
    }

    fn client_certificates(&self, host: &str) -> Option<ClientCertificates> {
        let required = match self.hosts.get(host)?.client_certificate {
            ClientCertificateUse::NotAskedFor => return None,
            ClientCertificateUse::Optional => false,
            ClientCertificateUse::Required => true,
        };
        Some(ClientCertificates {
            required,
            roots: self.authenticator.client_roots(),
        })
    }
}

impl HostPolicy {
    fn new(policies: &[&Policy]) -> Self {
        let psk_key_types = psk_key_types(policies);
        Self {
            psk_hint: psk_hint(&psk_key_types),
            psk_key_types,
            client_certificate: client_certificate_use(policies),
            takes_tokens: policies.iter().any(|policy| policy.takes(Auth::Web)),
        }
    }
}

fn psk_key_types(policies: &[&Policy]) -> Vec<KeyType> {
    let mut key_types = vec![KeyType::Me, KeyType::Uicc, KeyType::Digest];
    key_types.retain(|key_type| {
        policies
            .iter()
            .any(|policy| policy.takes(Auth::Psk) && policy.takes_key(*key_type))
    });
    key_types
}

/// The PSK identity hint, which lists every GBA mode that is allowed (TS 33.222 5.4.0 step 2).
///
/// A host without one takes no pre-shared key. That goes for TLS 1.3 too, which sends no hint.
fn psk_hint(key_types: &[KeyType]) -> Option<String> {
    if key_types.is_empty() {
        return None;
    }
    let prefixes: Vec<&str> = key_types.iter().map(|it| it.realm_prefix()).collect();
    Some(prefixes.join(";"))
}

fn client_certificate_use(policies: &[&Policy]) -> ClientCertificateUse {
    let schemes = || policies.iter().flat_map(|policy| &policy.auth);
    if !schemes().any(|auth| *auth == Auth::Certificate) {
        ClientCertificateUse::NotAskedFor
    } else if schemes().all(|auth| *auth == Auth::Certificate) {
        ClientCertificateUse::Required
    } else {
        ClientCertificateUse::Optional
    }
}
