//! Ua with a pre-shared key (TS 33.222 5.4): the key for a handshake, and the subscriber behind each request.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use simgate_proto::{
    UnixTime,
    guss::ServiceId,
    identity::{Btid, NafId},
    kdf::{KeyType, KsNaf},
};

use super::{Connection, Gate, Policy, Refusal, Subscriber};
use crate::{
    net::tls::{Claim, PskSource},
    seam::{Pending, keys::KeyRequest},
};

/// We part prefix and B-TID with `;`. A conformance test has `.` there.
fn read(identity: &str) -> Option<(KeyType, Btid)> {
    let (prefix, btid) = identity.split_once([';', '.'])?;
    Some((KeyType::from_prefix(prefix)?, btid.parse().ok()?))
}

impl Gate {
    async fn claimed(
        &self,
        claim: &Claim,
        keys: &[KeyType],
        service: Option<ServiceId>,
        client: Option<IpAddr>,
    ) -> Result<Subscriber, Refusal> {
        let (kind, btid) = read(&claim.identity)
            .ok_or(Refusal::Malformed("the PSK identity is not a prefix and a B-TID"))?;
        if !keys.contains(&kind) {
            return Err(Refusal::NoCommonMode);
        }
        let naf = NafId { fqdn: claim.host.parse()?, protocol: claim.protocol };
        let request = KeyRequest { btid, naf, service, wants_uicc_key: kind == KeyType::Uicc };
        let subscriber = Subscriber(self.keys.get(&request, client).await?, kind);
        subscriber.key()?;
        Ok(subscriber)
    }

    /// The handshake proved the claim. Its key is looked up again, since it may have ended meanwhile.
    pub(crate) async fn authenticate_psk(
        &self,
        policy: &Policy,
        connection: &Connection,
        claim: &Claim,
    ) -> Result<Subscriber, Refusal> {
        self.claimed(claim, &policy.keys, policy.service.clone(), connection.client).await
    }
}

/// For each host that takes pre-shared keys: the kinds that any of its applications allows, and their hint.
pub(crate) struct PskHosts {
    gate: Arc<Gate>,
    hosts: HashMap<String, (Vec<KeyType>, String)>,
}

impl PskHosts {
    pub(crate) fn new<'a>(gate: Arc<Gate>, policies: impl Iterator<Item = &'a Policy> + Clone) -> Self {
        let policies = policies.filter(|policy| policy.takes_psk);
        let entry = |policy: &Policy| {
            let allows = |kind: &KeyType| {
                policies.clone().any(|other| other.host == policy.host && other.keys.contains(kind))
            };
            let kinds: Vec<KeyType> =
                [KeyType::Me, KeyType::Uicc, KeyType::Digest].into_iter().filter(allows).collect();
            let hint = kinds.iter().map(|kind| kind.realm_prefix()).collect::<Vec<_>>().join(";");
            (policy.host.to_string(), (kinds, hint))
        };
        Self { gate, hosts: policies.clone().map(entry).collect() }
    }
}

impl PskSource for PskHosts {
    fn hint(&self, host: &str) -> Option<&str> {
        self.hosts.get(host).map(|(_, hint)| hint.as_str())
    }

    fn key<'a>(&'a self, claim: &'a Claim, client: IpAddr) -> Pending<'a, Option<(KsNaf, UnixTime)>> {
        Box::pin(async move {
            step!("UE", "NAF", "TLS handshake with a pre-shared key");
            match self.gate.claimed(claim, &self.hosts.get(&claim.host)?.0, None, Some(client)).await {
                Ok(subscriber) => Some((subscriber.key().ok()?.clone(), subscriber.expires())),
                Err(refusal) => {
                    tracing::info!(%client, host = claim.host, "PSK refused: {refusal}");
                    None
                }
            }
        })
    }
}
