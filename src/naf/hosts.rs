//! What each host wants of a TLS handshake: the sum of what its applications take.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use simgate_proto::{
    UnixTime,
    kdf::{KeyType, KsNaf},
};

use super::{Authenticator, Policy, throttle::Asker};
use crate::{config::Auth, observe::Event};
use simgate_common::BoxFuture;
use simgate_net::{
    certificate::CertifiedNames,
    tls::{self, ClientCertificates, PskClaim},
};

struct Host {
    /// The kinds of pre-shared key, and their hint.
    psk: (Vec<KeyType>, String),
    /// If client certificates are taken: whether nothing else is.
    requires_certificate: Option<bool>,
    takes_tokens: bool,
}

pub(crate) struct HostPolicies {
    authenticator: Arc<Authenticator>,
    hosts: HashMap<String, Host>,
}

impl HostPolicies {
    pub(crate) fn new(authenticator: Arc<Authenticator>, policies: &[&Policy]) -> Self {
        let entry = |policy: &&Policy| {
            let all = || policies.iter().filter(|other| other.host == policy.host);
            let allows = |kind: &KeyType| {
                all().any(|other| other.takes(Auth::Psk) && other.keys.contains(kind))
            };
            let kinds: Vec<KeyType> = [KeyType::Me, KeyType::Uicc, KeyType::Digest]
                .into_iter()
                .filter(allows)
                .collect();
            let hint = kinds
                .iter()
                .map(|kind| kind.realm_prefix())
                .collect::<Vec<_>>()
                .join(";");
            let requires_certificate =
                all().any(|other| other.takes(Auth::Certificate)).then(|| {
                    all()
                        .flat_map(|other| &other.auth)
                        .all(|auth| *auth == Auth::Certificate)
                });
            (
                policy.host.to_string(),
                Host {
                    psk: (kinds, hint),
                    requires_certificate,
                    takes_tokens: all().any(|other| other.takes(Auth::Web)),
                },
            )
        };
        Self {
            authenticator,
            hosts: policies.iter().map(entry).collect(),
        }
    }
}

impl tls::HandshakePolicy for HostPolicies {
    fn hint(&self, host: &str) -> Option<&str> {
        Some(self.hosts.get(host)?.psk.1.as_str()).filter(|hint| !hint.is_empty())
    }

    fn key<'a>(
        &'a self,
        claim: &'a PskClaim,
        client: IpAddr,
    ) -> BoxFuture<'a, Option<(KsNaf, UnixTime)>> {
        Box::pin(async move {
            let recorder = &self.authenticator.recorder;
            recorder.record(Event::PskOffered);
            // The connection has no number yet, and asks only this once in its handshake.
            let asker = Asker {
                address: Some(client),
                connection: Some(rand::random()),
            };
            match self
                .authenticator
                .claimed(claim, &self.hosts.get(&claim.host)?.psk.0, None, asker)
                .await
            {
                Ok(subscriber) => Some((subscriber.key().ok()?.clone(), subscriber.expires())),
                Err(refusal) => {
                    recorder.record(Event::PskRefused {
                        client,
                        host: &claim.host,
                        cause: &refusal,
                    });
                    None
                }
            }
        })
    }

    fn takes_tokens(&self, names: &CertifiedNames) -> bool {
        self.hosts
            .iter()
            .any(|(name, host)| host.takes_tokens && names.cover(name))
    }

    fn client_certificates(&self, host: &str) -> Option<ClientCertificates> {
        let required = self.hosts.get(host)?.requires_certificate?;
        Some(ClientCertificates {
            required,
            roots: self.authenticator.client_roots(),
        })
    }
}
