//! Ua with a pre-shared key (TS 33.222 5.4).
//!
//! The client names its key in the TLS handshake, and completing the handshake proves that it holds
//! the key. The same look-up gives the key for the handshake, which `hosts` asks for, and the
//! subscriber behind each request.

use simgate_net::tls::PskClaim;
use simgate_proto::{
    guss::ServiceId,
    identity::{Btid, NafId},
    kdf::KeyType,
};

use super::{
    authenticator::Authenticator, connection::Connection, keys::Requester, policy::Policy,
    refusal::UaRefusal, subscriber::Subscriber,
};
use crate::source::keys::KeyRequest;

/// What may stand between the prefix and the B-TID. We send `;`, and a conformance test has `.`.
const IDENTITY_SEPARATORS: [char; 2] = [';', '.'];

/// A PSK identity: the prefix of a GBA mode, and a B-TID (TS 33.222 5.4.0 step 3).
struct PskIdentity {
    key_type: KeyType,
    btid: Btid,
}

impl PskIdentity {
    fn parse(identity: &str) -> Option<Self> {
        let (prefix, btid) = identity.split_once(IDENTITY_SEPARATORS)?;
        Some(Self {
            key_type: KeyType::from_prefix(prefix)?,
            btid: btid.parse().ok()?,
        })
    }
}

impl Authenticator {
    /// Finds who sent a request on a connection whose handshake proved `claim`.
    ///
    /// The key is looked up again, since it may have ended meanwhile.
    pub(super) async fn authenticate_psk(
        &self,
        policy: &Policy,
        connection: &Connection,
        claim: &PskClaim,
    ) -> Result<Subscriber, UaRefusal> {
        let service = policy.service.clone();
        self.psk_subscriber(claim, &policy.key_types, service, connection.requester())
            .await
    }

    /// The subscriber whose key a PSK identity names (TS 33.222 5.4.0 step 4), if its prefix is
    /// that of one of `key_types` (step 3). This does not show that the client holds the key.
    pub(super) async fn psk_subscriber(
        &self,
        claim: &PskClaim,
        key_types: &[KeyType],
        service: Option<ServiceId>,
        requester: Requester,
    ) -> Result<Subscriber, UaRefusal> {
        let Some(PskIdentity { key_type, btid }) = PskIdentity::parse(&claim.identity) else {
            return Err(UaRefusal::Malformed(
                "the PSK identity is not a prefix and a B-TID",
            ));
        };
        if !key_types.contains(&key_type) {
            return Err(UaRefusal::NoCommonMode);
        }
        let request = KeyRequest {
            btid,
            naf: NafId {
                fqdn: claim.host.parse()?,
                protocol: claim.protocol,
            },
            service,
            wants_uicc_key: key_type == KeyType::Uicc,
        };
        let bootstrap = self.keys.get(&request, requester, None).await?;
        let subscriber = Subscriber::new(bootstrap, key_type);
        // The bootstrap may have no key of the kind that the prefix names.
        subscriber.key()?;
        Ok(subscriber)
    }
}
