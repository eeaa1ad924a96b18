//! Zh as a server: vectors and the GUSS for another node's BSF (TS 29.109 4.2).
//!
//! This file only translates between Diameter's AVPs and a [`VectorSource`].

use std::sync::Arc;

use simgate_common::BoxFuture;
use simgate_net::diameter::{Application, Command, Rejection, ResultCode, dictionary::*};
use simgate_proto::{
    diameter::{Avp, Avps, Kind},
    identity::{Fqdn, Impi},
};

use crate::source::vectors::{
    Resynchronisation, VectorAnswer, VectorError, VectorMaterial, VectorSource,
};

/// The scheme that a client names when it has no preference.
const ANY_SCHEME: &str = "Unknown";

/// Answers Multimedia-Auth-Request on Zh.
pub(crate) struct ZhServer {
    pub hss: Arc<dyn VectorSource>,
    /// The BSFs that may ask. Whoever gets vectors can pose as the network, so no one else does.
    pub bsfs: Vec<Fqdn>,
}

impl Application for ZhServer {
    fn command(&self) -> Command {
        Command {
            application: ZH,
            code: MULTIMEDIA_AUTH,
        }
    }

    fn known_avps(&self) -> &'static [Kind] {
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
        Box::pin(self.answer(origin, request))
    }
}

impl ZhServer {
    async fn answer(&self, origin: &Fqdn, request: &[Avp]) -> Result<Vec<Avp>, Rejection> {
        if !self.bsfs.contains(origin) {
            let cause = format!("{origin} is not in hss.bsfs");
            return Err(Rejection::new(ResultCode::NOT_AUTHORIZED, cause));
        }
        let impi: Impi = request
            .required(USER_NAME)?
            .text()
            .map_err(|_| Rejection::new(ResultCode::IDENTITY_UNKNOWN, "User-Name is no IMPI"))?;
        let held_timestamp = request.optional(GUSS_TIMESTAMP)?;
        let held_timestamp = held_timestamp.map(Avp::time).transpose()?;
        let requested_item = match request.optional(SIP_AUTH_DATA_ITEM)? {
            Some(item) => item.members()?,
            None => Vec::new(),
        };

        let VectorAnswer { vector, profile } = self.auth_data_item(&impi, &requested_item).await?;

        let bsf_has_guss = held_timestamp.is_some() && held_timestamp == profile.guss.timestamp;
        let guss = if bsf_has_guss {
            GUSS_UNCHANGED.into()
        } else {
            profile.guss.to_xml()
        };
        let mut answer = vec![
            USER_NAME.octets(impi.as_str()),
            vector,
            GBA_USER_SEC_SETTINGS.octets(guss),
        ];
        // An older BSF may refuse this AVP, so it goes only where it is needed.
        if profile.sha256 {
            answer.push(SHA_256_INDICATION.number(1));
        }
        Ok(answer)
    }

    /// Makes the answer's SIP-Auth-Data-Item, in the scheme that the request's own item names.
    async fn auth_data_item(
        &self,
        impi: &Impi,
        requested_item: &[Avp],
    ) -> Result<VectorAnswer<Avp>, Rejection> {
        let scheme = requested_item.optional(SIP_AUTHENTICATION_SCHEME)?;
        let scheme = scheme.map_or(DIGEST_AKA.as_bytes(), Avp::octets);
        let scheme_is = |name: &str| scheme.eq_ignore_ascii_case(name.as_bytes());
        if scheme_is(SIP_DIGEST) {
            self.sip_digest_item(impi).await
        } else if scheme_is(DIGEST_AKA) || scheme_is(ANY_SCHEME) {
            self.aka_item(impi, resynchronisation(requested_item)?)
                .await
        } else {
            let cause = "the scheme is unknown";
            Err(Rejection::new(ResultCode::SCHEME_UNSUPPORTED, cause))
        }
    }

    async fn aka_item(
        &self,
        impi: &Impi,
        resync: Option<Resynchronisation>,
    ) -> Result<VectorAnswer<Avp>, Rejection> {
        let answer = self.hss.vector(impi, resync).await;
        let answer = answer.map_err(|error| rejection(impi, error))?;
        let VectorMaterial::Aka(vector) = answer.vector else {
            let cause = "Zh has no established coding for a triplet";
            return Err(Rejection::new(ResultCode::SCHEME_UNSUPPORTED, cause));
        };
        let item = SIP_AUTH_DATA_ITEM.group(&[
            SIP_AUTHENTICATION_SCHEME.octets(DIGEST_AKA),
            SIP_AUTHENTICATE.octets([vector.rand.0, vector.autn.0].concat()),
            SIP_AUTHORIZATION.octets(vector.outputs.res.expose()),
            CONFIDENTIALITY_KEY.octets(vector.outputs.ck.expose()),
            INTEGRITY_KEY.octets(vector.outputs.ik.expose()),
        ]);
        Ok(VectorAnswer {
            vector: item,
            profile: answer.profile,
        })
    }

    async fn sip_digest_item(&self, impi: &Impi) -> Result<VectorAnswer<Avp>, Rejection> {
        let answer = self.hss.sip_digest(impi).await;
        let answer = answer.map_err(|error| rejection(impi, error))?;
        let credentials = SIP_DIGEST_AUTHENTICATE.group(&[
            DIGEST_REALM.octets(answer.vector.realm),
            DIGEST_ALGORITHM.octets("MD5"),
            DIGEST_QOP.octets("auth"),
            DIGEST_HA1.octets(hex::encode(answer.vector.ha1.expose())),
        ]);
        let scheme = SIP_AUTHENTICATION_SCHEME.octets(SIP_DIGEST);
        Ok(VectorAnswer {
            vector: SIP_AUTH_DATA_ITEM.group(&[scheme, credentials]),
            profile: answer.profile,
        })
    }
}

/// The card's request to resynchronise, if the BSF has passed one on.
fn resynchronisation(requested_item: &[Avp]) -> Result<Option<Resynchronisation>, Rejection> {
    let Some(authorization) = requested_item.optional(SIP_AUTHORIZATION)? else {
        return Ok(None);
    };
    Ok(Some(Resynchronisation::from_octets(authorization.array()?)))
}

fn rejection(impi: &Impi, error: VectorError) -> Rejection {
    let result_code = match error {
        VectorError::UnknownSubscriber | VectorError::Barred => ResultCode::IDENTITY_UNKNOWN,
        VectorError::Refused(_) => ResultCode::SCHEME_UNSUPPORTED,
        VectorError::WrongAuts => ResultCode::AUTHENTICATION_REJECTED,
        VectorError::Unavailable(_) => ResultCode::UNABLE_TO_COMPLY,
    };
    Rejection::new(result_code, format!("{impi}: {error}"))
}
