//! Zh as a server: vectors and the GUSS for another node's BSF (TS 29.109 4.2).

use std::sync::Arc;

use simgate_proto::{
    aka::{Auts, Rand},
    diameter::{Avp, Avps, Kind},
    identity::{Fqdn, Impi},
};

use crate::{
    net::diameter::{Application, Outcome, Rejection, dictionary::*},
    seam::{
        Pending,
        vectors::{VectorError, VectorSource},
    },
};

pub(crate) struct ZhServer {
    pub hss: Arc<dyn VectorSource>,
    /// Whoever gets vectors can pose as the network, so they go to these alone.
    pub bsfs: Vec<Fqdn>,
}

fn resynchronisation(request: &[Avp]) -> Result<Option<(Rand, Auts)>, Rejection> {
    let item = request.optional(SIP_AUTH_DATA_ITEM)?.map(Avp::members).transpose()?.unwrap_or_default();
    // A client that has no preference says "Unknown".
    let is_aka = |scheme: &Avp| {
        [DIGEST_AKA, "Unknown"].iter().any(|name| scheme.octets().eq_ignore_ascii_case(name.as_bytes()))
    };
    if !item.optional(SIP_AUTHENTICATION_SCHEME)?.is_none_or(is_aka) {
        return Err(Rejection::new(Outcome::SCHEME_UNSUPPORTED, "the scheme is not Digest-AKAv1-MD5"));
    }
    let both = item.optional(SIP_AUTHORIZATION)?.map(Avp::array::<30>).transpose()?;
    Ok(both.map(|both| (Rand(std::array::from_fn(|i| both[i])), Auts(std::array::from_fn(|i| both[16 + i])))))
}

impl Application for ZhServer {
    fn command(&self) -> (u32, u32) {
        (ZH, MULTIMEDIA_AUTH)
    }

    fn known(&self) -> &'static [Kind] {
        &[USER_NAME, PUBLIC_IDENTITY, SIP_AUTH_DATA_ITEM, GUSS_TIMESTAMP, SIP_NUMBER_AUTH_ITEMS, SERVER_NAME]
    }

    fn serve<'a>(&'a self, origin: &'a Fqdn, request: &'a [Avp]) -> Pending<'a, Result<Vec<Avp>, Rejection>> {
        Box::pin(async move {
            if !self.bsfs.contains(origin) {
                return Err(Rejection::new(Outcome::NOT_AUTHORIZED, format!("{origin} is not in hss.bsfs")));
            }
            let impi: Result<Impi, _> = request.required(USER_NAME)?.text();
            let impi = impi.map_err(|_| Rejection::new(Outcome::IDENTITY_UNKNOWN, "User-Name is no IMPI"))?;
            let held = request.optional(GUSS_TIMESTAMP)?.map(Avp::time).transpose()?;
            let (vector, profile) =
                self.hss.vector(&impi, resynchronisation(request)?).await.map_err(|error| {
                    let outcome = match error {
                        VectorError::UnknownSubscriber | VectorError::Refused(_) => Outcome::IDENTITY_UNKNOWN,
                        VectorError::WrongAuts => Outcome::AUTHENTICATION_REJECTED,
                        VectorError::Unavailable(_) => Outcome::UNABLE_TO_COMPLY,
                    };
                    Rejection::new(outcome, format!("{impi}: {error}"))
                })?;
            let item = SIP_AUTH_DATA_ITEM.group(&[
                SIP_AUTHENTICATION_SCHEME.octets(DIGEST_AKA),
                SIP_AUTHENTICATE.octets([vector.rand.0, vector.autn.0].concat()),
                SIP_AUTHORIZATION.octets(vector.outputs.res.expose()),
                CONFIDENTIALITY_KEY.octets(vector.outputs.ck.expose()),
                INTEGRITY_KEY.octets(vector.outputs.ik.expose()),
            ]);
            let is_unchanged = held.is_some() && held == profile.guss.timestamp;
            let guss = if is_unchanged { GUSS_UNCHANGED.into() } else { profile.guss.to_xml() };
            Ok(vec![USER_NAME.octets(impi.as_str()), item, GBA_USER_SEC_SETTINGS.octets(guss)])
        })
    }
}
