//! Cx and SWx as sources of vectors, for an HSS without Zh. Neither is part of GBA, and neither has a GUSS.

use std::sync::Arc;

use anyhow::Result;
use simgate_proto::{
    aka::{Auts, Rand, Vector},
    diameter::{Avp, Avps},
    identity::{Impi, Imsi},
};

use super::multimedia_auth::{ask, item, vector};
use crate::{
    source::vectors::{SubscriberProfile, VectorError, VectorMaterial, VectorSource},
    subscribers::{Directory, HssAnswers},
};
use simgate_common::BoxFuture;
use simgate_net::diameter::{Stack, dictionary::*};

const EAP_AKA: &str = "EAP-AKA";
const WLAN: u32 = 0;

pub(crate) struct CxClient {
    pub stack: Arc<Stack>,
    pub directory: Arc<Directory>,
    pub answers: HssAnswers,
    /// [`CX`] or [`SWX`].
    pub application: u32,
    /// The S-CSCF to name when the HSS has none on record.
    pub server_name: Option<String>,
}

impl CxClient {
    /// These HSSs look only at the IMSI in a name, so any other spelling would let a card choose its IMPI.
    async fn find(&self, impi: &Impi) -> Result<Option<(Imsi, SubscriberProfile)>> {
        let holder = self.directory.holder(impi).await?;
        let exact = holder.stored.as_ref().filter(|stored| stored.impi == *impi);
        let imsi = exact
            .map(|stored| stored.imsi.clone())
            .or_else(|| self.directory.home.imsi(impi));
        Ok(imsi.map(|imsi| (imsi, self.directory.profile_or_default(impi, &holder))))
    }

    async fn over_cx(
        &self,
        impi: &Impi,
        profile: &SubscriberProfile,
        resync: Option<(Rand, Auts)>,
    ) -> Result<Vector, VectorError> {
        // A USIM's IMPI has a public identity of the same form (TS 23.003 13.4B); an ISIM's need not.
        let first = profile
            .guss
            .services
            .iter()
            .flat_map(|uss| &uss.identities)
            .next();
        let impu = first
            .filter(|_| self.directory.home.imsi(impi).is_none())
            .map_or(format!("sip:{impi}"), ToString::to_string);
        let names = || {
            vec![
                USER_NAME.octets(impi.as_str()),
                PUBLIC_IDENTITY.octets(&impu),
            ]
        };

        // The HSS records a MAR's Server-Name as the user's S-CSCF, so first learn the one that it has.
        let query = [
            names(),
            vec![VISITED_NETWORK_IDENTIFIER.octets(impi.domain())],
        ]
        .concat();
        let status = ask(&self.stack, (CX, USER_AUTHORIZATION), impi, query).await?;
        let known = status
            .every(SERVER_NAME)
            .map(Avp::octets)
            .find(|name| !name.is_empty());
        let configured = self
            .server_name
            .clone()
            .unwrap_or_else(|| format!("sip:scscf.{}:6060", impi.domain()));
        let server = SERVER_NAME.octets(known.unwrap_or(configured.as_bytes()));
        let request = [
            names(),
            vec![
                item(DIGEST_AKA, resync),
                SIP_NUMBER_AUTH_ITEMS.number(1),
                server,
            ],
        ]
        .concat();
        Ok(vector(
            &ask(&self.stack, (CX, MULTIMEDIA_AUTH), impi, request).await?,
            DIGEST_AKA,
        )?)
    }

    async fn over_swx(
        &self,
        impi: &Impi,
        imsi: &Imsi,
        resync: Option<(Rand, Auts)>,
    ) -> Result<Vector, VectorError> {
        let request = vec![
            USER_NAME.octets(imsi.as_str()),
            RAT_TYPE.number(WLAN),
            item(EAP_AKA, resync),
            SIP_NUMBER_AUTH_ITEMS.number(1),
        ];
        Ok(vector(
            &ask(&self.stack, (SWX, MULTIMEDIA_AUTH), impi, request).await?,
            EAP_AKA,
        )?)
    }
}

impl VectorSource for CxClient {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<(Rand, Auts)>,
    ) -> BoxFuture<'a, Result<(VectorMaterial, SubscriberProfile), VectorError>> {
        Box::pin(async move {
            let unknown = || {
                VectorError::Refused(
                    "the IMPI is neither stored nor an IMSI at the home domain".into(),
                )
            };
            let (imsi, profile) = self.find(impi).await?.ok_or_else(unknown)?;
            if profile.barred {
                return Err(VectorError::Barred);
            }
            let answer = match self.application {
                CX => self.over_cx(impi, &profile, resync).await,
                _ => self.over_swx(impi, &imsi, resync).await,
            };
            // For an ISIM, Cx is also asked about a public identity, which alone may be what the HSS does not know.
            let was_asked_for_card =
                self.application != CX || self.directory.home.imsi(impi).is_some();
            if was_asked_for_card && matches!(answer, Err(VectorError::UnknownSubscriber)) {
                self.answers.unknown(impi).await?;
            }
            Ok((VectorMaterial::Aka(answer?), profile))
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, Result<Option<SubscriberProfile>>> {
        Box::pin(async move { Ok(self.find(impi).await?.map(|(_, profile)| profile)) })
    }

    fn revision(&self) -> u64 {
        self.directory.revision()
    }
}
