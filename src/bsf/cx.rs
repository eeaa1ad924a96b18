//! Cx (TS 29.229) and SWx (TS 29.273) as sources of vectors, for an HSS that has no Zh.
//!
//! Neither is part of GBA. On Cx the BSF asks as an S-CSCF would, and on SWx as the AAA server of
//! a WLAN would. Neither carries a GUSS, so a subscriber's profile comes from our own store.

use std::sync::Arc;

use anyhow::Result;
use simgate_common::BoxFuture;
use simgate_net::diameter::{Stack, dictionary::*};
use simgate_proto::{
    aka::Vector,
    diameter::{Avp, Avps},
    identity::{Impi, Imsi},
};

use super::multimedia_auth::{ask_hss, read_vector, request_item};
use crate::{
    source::vectors::{
        Resynchronisation, SubscriberProfile, VectorAnswer, VectorError, VectorMaterial,
        VectorResult, VectorSource,
    },
    subscribers::{Directory, HssAnswers},
};

/// The scheme to ask for on SWx. Its CK and IK are the card's own.
const EAP_AKA: &str = "EAP-AKA";
const RAT_TYPE_WLAN: u32 = 0;

/// An HSS that is reached over Cx or SWx.
pub(crate) struct CxClient {
    pub stack: Arc<Stack>,
    pub directory: Arc<Directory>,
    /// Draws the consequences when the HSS does not know a subscriber.
    pub answers: HssAnswers,
    /// [`CX`] or [`SWX`].
    pub application: u32,
    /// The S-CSCF to name when the HSS has none on record.
    pub server_name: Option<String>,
}

/// What we know of a subscriber before the HSS is asked.
struct LocalRecord {
    imsi: Imsi,
    profile: SubscriberProfile,
}

impl VectorSource for CxClient {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<Resynchronisation>,
    ) -> BoxFuture<'a, VectorResult<VectorMaterial>> {
        Box::pin(async move {
            let Some(LocalRecord { imsi, profile }) = self.local_record(impi).await? else {
                let cause = "the IMPI is neither stored nor an IMSI at the home domain";
                return Err(VectorError::Refused(cause.into()));
            };
            if profile.barred {
                return Err(VectorError::Barred);
            }
            let vector = match self.application {
                CX => self.vector_over_cx(impi, &profile, resync).await,
                _ => self.vector_over_swx(impi, &imsi, resync).await,
            };
            // For an ISIM, Cx is also asked about a public identity, and that alone may be what
            // the HSS does not know. Only otherwise does its answer mean that the card is gone.
            let was_asked_for_card_alone = self.application != CX || self.is_usim(impi);
            if was_asked_for_card_alone && matches!(vector, Err(VectorError::UnknownSubscriber)) {
                self.answers.subscriber_is_unknown(impi).await?;
            }
            let vector = VectorMaterial::Aka(vector?);
            Ok(VectorAnswer { vector, profile })
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, Result<Option<SubscriberProfile>>> {
        Box::pin(async move {
            let record = self.local_record(impi).await?;
            Ok(record.map(|record| record.profile))
        })
    }

    fn revision(&self) -> u64 {
        self.directory.revision()
    }
}

impl CxClient {
    /// Finds the subscriber whose IMPI is stored in exactly this spelling, or is an IMSI at the
    /// home domain.
    ///
    /// These HSSs look only at the IMSI in a name, so accepting any other spelling would let a
    /// card choose its IMPI.
    async fn local_record(&self, impi: &Impi) -> Result<Option<LocalRecord>> {
        let holder = self.directory.holder(impi).await?;
        let imsi = match &holder.stored {
            Some(stored) if stored.impi == *impi => Some(stored.imsi.clone()),
            _ => self.directory.home_network.imsi(impi),
        };
        Ok(imsi.map(|imsi| LocalRecord {
            imsi,
            profile: self.directory.profile_or_default(impi, &holder),
        }))
    }

    /// Whether the IMPI is derived from an IMSI, as a USIM's is.
    fn is_usim(&self, impi: &Impi) -> bool {
        self.directory.home_network.imsi(impi).is_some()
    }

    async fn vector_over_cx(
        &self,
        impi: &Impi,
        profile: &SubscriberProfile,
        resync: Option<Resynchronisation>,
    ) -> Result<Vector, VectorError> {
        let impu = self.public_identity(impi, profile);
        let server_name = self.server_name_avp(impi, &impu).await?;
        let request = vec![
            USER_NAME.octets(impi.as_str()),
            PUBLIC_IDENTITY.octets(&impu),
            request_item(DIGEST_AKA, resync),
            SIP_NUMBER_AUTH_ITEMS.number(1),
            server_name,
        ];
        let answer = ask_hss(&self.stack, CX, MULTIMEDIA_AUTH, impi, request).await?;
        Ok(read_vector(&answer, DIGEST_AKA)?)
    }

    /// The public identity that Cx wants beside the IMPI.
    ///
    /// A USIM's IMPI has one of the same form (TS 23.003 13.4B). An ISIM's need not, so there the
    /// first in the GUSS is taken if there is any.
    fn public_identity(&self, impi: &Impi, profile: &SubscriberProfile) -> String {
        let mut identities = profile.guss.services.iter().flat_map(|uss| &uss.identities);
        match identities.next() {
            Some(identity) if !self.is_usim(impi) => identity.to_string(),
            _ => format!("sip:{impi}"),
        }
    }

    /// The Server-Name for a Multimedia-Auth-Request.
    ///
    /// The HSS records that name as the user's S-CSCF. So we first ask for the one that it has,
    /// and repeat it.
    async fn server_name_avp(&self, impi: &Impi, impu: &str) -> Result<Avp, VectorError> {
        let request = vec![
            USER_NAME.octets(impi.as_str()),
            PUBLIC_IDENTITY.octets(impu),
            VISITED_NETWORK_IDENTIFIER.octets(impi.domain()),
        ];
        let answer = ask_hss(&self.stack, CX, USER_AUTHORIZATION, impi, request).await?;
        let mut recorded_names = answer.every(SERVER_NAME).map(Avp::octets);
        if let Some(recorded) = recorded_names.find(|name| !name.is_empty()) {
            return Ok(SERVER_NAME.octets(recorded));
        }
        Ok(match &self.server_name {
            Some(configured) => SERVER_NAME.octets(configured),
            None => SERVER_NAME.octets(format!("sip:scscf.{}:6060", impi.domain())),
        })
    }

    async fn vector_over_swx(
        &self,
        impi: &Impi,
        imsi: &Imsi,
        resync: Option<Resynchronisation>,
    ) -> Result<Vector, VectorError> {
        let request = vec![
            USER_NAME.octets(imsi.as_str()),
            RAT_TYPE.number(RAT_TYPE_WLAN),
            request_item(EAP_AKA, resync),
            SIP_NUMBER_AUTH_ITEMS.number(1),
        ];
        let answer = ask_hss(&self.stack, SWX, MULTIMEDIA_AUTH, impi, request).await?;
        Ok(read_vector(&answer, EAP_AKA)?)
    }
}
