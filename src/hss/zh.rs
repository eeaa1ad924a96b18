//! Zh as a server: vectors and the GUSS for another node's BSF (TS 29.109 4.2).

use std::sync::Arc;

use simgate_proto::{
    aka::{Auts, Rand},
    diameter::{Avp, Avps, Kind},
    identity::{Fqdn, Impi},
};

use crate::source::vectors::{SubscriberProfile, VectorError, VectorMaterial, VectorSource};
use simgate_common::BoxFuture;
use simgate_net::diameter::{Application, Outcome, Rejection, dictionary::*};

pub(crate) struct ZhServer {
    pub hss: Arc<dyn VectorSource>,
    /// Whoever gets vectors can pose as the network, so they go to these alone.
    pub bsfs: Vec<Fqdn>,
}

impl ZhServer {
    /// The answer's SIP-Auth-Data-Item, for the request's.
    async fn item(
        &self,
        impi: &Impi,
        asked: &[Avp],
    ) -> Result<(Vec<Avp>, SubscriberProfile), Rejection> {
        let rejected = |error| {
            let outcome = match error {
                VectorError::UnknownSubscriber | VectorError::Barred => Outcome::IDENTITY_UNKNOWN,
                VectorError::Refused(_) => Outcome::SCHEME_UNSUPPORTED,
                VectorError::WrongAuts => Outcome::AUTHENTICATION_REJECTED,
                VectorError::Unavailable(_) => Outcome::UNABLE_TO_COMPLY,
            };
            Rejection::new(outcome, format!("{impi}: {error}"))
        };
        let scheme = asked
            .optional(SIP_AUTHENTICATION_SCHEME)?
            .map_or(DIGEST_AKA.as_bytes(), Avp::octets);
        let is = |name: &str| scheme.eq_ignore_ascii_case(name.as_bytes());
        if is(SIP_DIGEST) {
            let ((realm, ha1), profile) = self.hss.sip_digest(impi).await.map_err(rejected)?;
            let members = [
                DIGEST_REALM.octets(realm),
                DIGEST_ALGORITHM.octets("MD5"),
                DIGEST_QOP.octets("auth"),
                DIGEST_HA1.octets(hex::encode(ha1.expose())),
            ];
            return Ok((
                vec![
                    SIP_AUTHENTICATION_SCHEME.octets(SIP_DIGEST),
                    SIP_DIGEST_AUTHENTICATE.group(&members),
                ],
                profile,
            ));
        }
        // A client that has no preference says "Unknown".
        if !is(DIGEST_AKA) && !is("Unknown") {
            return Err(Rejection::new(
                Outcome::SCHEME_UNSUPPORTED,
                "the scheme is unknown",
            ));
        }
        let both = asked
            .optional(SIP_AUTHORIZATION)?
            .map(Avp::array::<30>)
            .transpose()?;
        let resync = both.map(|both| {
            (
                Rand(std::array::from_fn(|i| both[i])),
                Auts(std::array::from_fn(|i| both[16 + i])),
            )
        });
        let (VectorMaterial::Aka(vector), profile) =
            self.hss.vector(impi, resync).await.map_err(rejected)?
        else {
            return Err(Rejection::new(
                Outcome::SCHEME_UNSUPPORTED,
                "Zh has no established coding for a triplet",
            ));
        };
        let members = vec![
            SIP_AUTHENTICATION_SCHEME.octets(DIGEST_AKA),
            SIP_AUTHENTICATE.octets([vector.rand.0, vector.autn.0].concat()),
            SIP_AUTHORIZATION.octets(vector.outputs.res.expose()),
            CONFIDENTIALITY_KEY.octets(vector.outputs.ck.expose()),
            INTEGRITY_KEY.octets(vector.outputs.ik.expose()),
        ];
        Ok((members, profile))
    }
}

impl Application for ZhServer {
    fn command(&self) -> (u32, u32) {
        (ZH, MULTIMEDIA_AUTH)
    }

    fn known(&self) -> &'static [Kind] {
        &[
            USER_NAME,
            PUBLIC_IDENTITY,
            SIP_AUTH_DATA_ITEM,
            GUSS_TIMESTAMP,
            SIP_NUMBER_AUTH_ITEMS,
            SERVER_NAME,
        ]
    }

    fn serve<'a>(
        &'a self,
        origin: &'a Fqdn,
        request: &'a [Avp],
    ) -> BoxFuture<'a, Result<Vec<Avp>, Rejection>> {
        Box::pin(async move {
            if !self.bsfs.contains(origin) {
                return Err(Rejection::new(
                    Outcome::NOT_AUTHORIZED,
                    format!("{origin} is not in hss.bsfs"),
                ));
            }
            let impi: Result<Impi, _> = request.required(USER_NAME)?.text();
            let impi = impi
                .map_err(|_| Rejection::new(Outcome::IDENTITY_UNKNOWN, "User-Name is no IMPI"))?;
            let held = request
                .optional(GUSS_TIMESTAMP)?
                .map(Avp::time)
                .transpose()?;
            let asked = request
                .optional(SIP_AUTH_DATA_ITEM)?
                .map(Avp::members)
                .transpose()?
                .unwrap_or_default();
            let (item, profile) = self.item(&impi, &asked).await?;
            let is_unchanged = held.is_some() && held == profile.guss.timestamp;
            let guss = if is_unchanged {
                GUSS_UNCHANGED.into()
            } else {
                profile.guss.to_xml()
            };
            let mut avps = vec![
                USER_NAME.octets(impi.as_str()),
                SIP_AUTH_DATA_ITEM.group(&item),
                GBA_USER_SEC_SETTINGS.octets(guss),
            ];
            // An older BSF may refuse this AVP, so it goes only where it is needed.
            avps.extend(profile.sha256.then(|| SHA_256_INDICATION.number(1)));
            Ok(avps)
        })
    }
}
