//! Zn as a server: keys for another node's NAF (TS 29.109 5.2).

use std::sync::Arc;

use simgate_proto::{
    diameter::{Avp, Avps, Fault, Kind},
    guss::Uss,
    identity::{Fqdn, UaProtocol},
};

use super::{Bsf, release::Ask};
use crate::source::keys::KeyError;
use simgate_common::BoxFuture;
use simgate_net::diameter::{Application, Outcome, Rejection, dictionary::*};

pub(crate) struct ZnServer(pub Arc<Bsf>);

fn read(request: &[Avp]) -> Result<Ask, Rejection> {
    let (btid, naf_id) = (
        request.required(TRANSACTION_IDENTIFIER)?,
        request.required(NAF_ID)?,
    );
    let (fqdn, protocol) = naf_id
        .octets()
        .split_last_chunk()
        .filter(|(fqdn, _)| !fqdn.is_empty())
        .ok_or_else(|| naf_id.invalid())?;
    let wants_uicc_key = match request.optional(GBA_U_AWARENESS_INDICATOR)? {
        Some(awareness) if awareness.number()? > 1 => return Err(awareness.invalid().into()),
        awareness => awareness.is_some_and(|awareness| awareness.number() == Ok(1)),
    };
    Ok(Ask {
        wants_uicc_key,
        fqdn: String::from_utf8(fqdn.into()).map_err(|_| naf_id.invalid())?,
        protocol: UaProtocol(*protocol),
        services: request
            .every(GAA_SERVICE_IDENTIFIER)
            .map(Avp::text)
            .collect::<Result<_, Fault>>()?,
        // A NAF passes on whatever a client gave it.
        btid: btid
            .text()
            .map_err(|_| Rejection::new(Outcome::BTID_INVALID, "the B-TID is malformed"))?,
    })
}

impl Application for ZnServer {
    fn command(&self) -> (u32, u32) {
        (ZN, BOOTSTRAPPING_INFO)
    }

    fn known(&self) -> &'static [Kind] {
        &[
            GAA_SERVICE_IDENTIFIER,
            TRANSACTION_IDENTIFIER,
            NAF_ID,
            GBA_U_AWARENESS_INDICATOR,
        ]
    }

    fn serve<'a>(
        &'a self,
        origin: &'a Fqdn,
        request: &'a [Avp],
    ) -> BoxFuture<'a, Result<Vec<Avp>, Rejection>> {
        Box::pin(async move {
            let answer = self
                .0
                .release(|peer| peer == origin, &read(request)?)
                .await
                .map_err(|error| match error {
                    KeyError::Unknown => Rejection::new(Outcome::BTID_INVALID, error),
                    KeyError::Refused(cause) => Rejection::new(Outcome::NOT_AUTHORIZED, cause),
                    KeyError::Unavailable(cause) => Rejection::new(Outcome::TOO_BUSY, cause),
                })?;
            let avps = [
                answer.impi.map(|impi| USER_NAME.octets(impi.as_str())),
                answer.key.map(|key| ME_KEY_MATERIAL.octets(key.expose())),
                answer
                    .uicc_key
                    .map(|key| UICC_KEY_MATERIAL.octets(key.expose())),
                Some(KEY_EXPIRY_TIME.time(answer.expires)),
                answer
                    .created
                    .map(|created| BOOTSTRAP_INFO_CREATION_TIME.time(created)),
                (!answer.uss.is_empty())
                    .then(|| GBA_USER_SEC_SETTINGS.octets(Uss::list_to_xml(&answer.uss))),
                (answer.scheme.gba_type() != 0).then(|| GBA_TYPE.number(answer.scheme.gba_type())),
            ];
            Ok(avps.into_iter().flatten().collect())
        })
    }
}
