//! Ua with a pre-shared key (TS 33.222 5.4): the key for a handshake, and the subscriber behind each request.

use simgate_proto::{
    guss::ServiceId,
    identity::{Btid, NafId},
    kdf::KeyType,
};

use super::{Authenticator, Connection, Policy, Subscriber, UaRefusal, throttle::Asker};
use crate::source::keys::KeyRequest;
use simgate_net::tls::PskClaim;

/// We part prefix and B-TID with `;`. A conformance test has `.` there.
fn read(identity: &str) -> Option<(KeyType, Btid)> {
    let (prefix, btid) = identity.split_once([';', '.'])?;
    Some((KeyType::from_prefix(prefix)?, btid.parse().ok()?))
}

impl Authenticator {
    pub(super) async fn claimed(
        &self,
        claim: &PskClaim,
        keys: &[KeyType],
        service: Option<ServiceId>,
        asker: Asker,
    ) -> Result<Subscriber, UaRefusal> {
        let (kind, btid) = read(&claim.identity).ok_or(UaRefusal::Malformed(
            "the PSK identity is not a prefix and a B-TID",
        ))?;
        if !keys.contains(&kind) {
            return Err(UaRefusal::NoCommonMode);
        }
        let naf = NafId {
            fqdn: claim.host.parse()?,
            protocol: claim.protocol,
        };
        let request = KeyRequest {
            btid,
            naf,
            service,
            wants_uicc_key: kind == KeyType::Uicc,
        };
        let subscriber = Subscriber(self.keys.get(&request, asker, None).await?, kind);
        subscriber.key()?;
        Ok(subscriber)
    }

    /// The handshake proved the claim. Its key is looked up again, since it may have ended meanwhile.
    pub(crate) async fn authenticate_psk(
        &self,
        policy: &Policy,
        connection: &Connection,
        claim: &PskClaim,
    ) -> Result<Subscriber, UaRefusal> {
        self.claimed(
            claim,
            &policy.keys,
            policy.service.clone(),
            connection.asker(),
        )
        .await
    }
}
