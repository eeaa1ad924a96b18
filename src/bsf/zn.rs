//! Zn as a server: keys for another node's NAF, over Diameter (TS 29.109 5.2).
//!
//! This file only reads and writes AVPs. What the NAF may have is decided in `release`.

use std::sync::Arc;

use simgate_common::BoxFuture;
use simgate_net::diameter::{Application, Command, Rejection, ResultCode, dictionary::*};
use simgate_proto::{
    diameter::{Avp, Avps, Fault, Kind},
    guss::Uss,
    identity::{Fqdn, UaProtocol},
};

use super::{release::RemoteKeyRequest, state::Bsf};
use crate::source::{
    keys::{KeyAnswer, KeyError},
    zn::{DEFAULT_GBA_TYPE, GBA_U_AWARE, GBA_U_UNAWARE},
};

/// Answers Bootstrapping-Info-Request on Zn.
pub(crate) struct ZnServer(pub Arc<Bsf>);

impl Application for ZnServer {
    fn command(&self) -> Command {
        Command {
            application: ZN,
            code: BOOTSTRAPPING_INFO,
        }
    }

    fn known_avps(&self) -> &'static [Kind] {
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
        let Self(bsf) = self;
        Box::pin(async move {
            let request = read_request(request)?;
            let answer = bsf.release(&request, |peer| peer == origin).await;
            answer.map(write_answer).map_err(rejection)
        })
    }
}

fn read_request(request: &[Avp]) -> Result<RemoteKeyRequest, Rejection> {
    let btid = request.required(TRANSACTION_IDENTIFIER)?;
    let naf_id = request.required(NAF_ID)?;
    // NAF_Id is the host's name, and then the five octets of the Ua security protocol identifier.
    let (fqdn, protocol) = naf_id
        .octets()
        .split_last_chunk()
        .filter(|(fqdn, _)| !fqdn.is_empty())
        .ok_or_else(|| naf_id.invalid())?;
    let wants_uicc_key = is_aware_of_gba_u(request)?;
    let fqdn = String::from_utf8(fqdn.into()).map_err(|_| naf_id.invalid())?;
    let services = request
        .every(GAA_SERVICE_IDENTIFIER)
        .map(Avp::text)
        .collect::<Result<_, Fault>>()?;
    // A NAF passes on whatever a client gave it, so a malformed B-TID is no fault of the message.
    let btid = btid
        .text()
        .map_err(|_| Rejection::new(ResultCode::BTID_INVALID, "the B-TID is malformed"))?;
    Ok(RemoteKeyRequest {
        btid,
        fqdn,
        protocol: UaProtocol(*protocol),
        wants_uicc_key,
        services,
    })
}

fn is_aware_of_gba_u(request: &[Avp]) -> Result<bool, Fault> {
    let Some(indicator) = request.optional(GBA_U_AWARENESS_INDICATOR)? else {
        return Ok(false);
    };
    match indicator.number()? {
        GBA_U_UNAWARE => Ok(false),
        GBA_U_AWARE => Ok(true),
        _ => Err(indicator.invalid()),
    }
}

fn write_answer(answer: KeyAnswer) -> Vec<Avp> {
    let mut avps = Vec::new();
    if let Some(impi) = &answer.impi {
        avps.push(USER_NAME.octets(impi.as_str()));
    }
    if let Some(key) = &answer.key {
        avps.push(ME_KEY_MATERIAL.octets(key.expose()));
    }
    if let Some(key) = &answer.uicc_key {
        avps.push(UICC_KEY_MATERIAL.octets(key.expose()));
    }
    avps.push(KEY_EXPIRY_TIME.time(answer.expires));
    if let Some(created) = answer.created {
        avps.push(BOOTSTRAP_INFO_CREATION_TIME.time(created));
    }
    if !answer.uss.is_empty() {
        avps.push(GBA_USER_SEC_SETTINGS.octets(Uss::list_to_xml(&answer.uss)));
    }
    let gba_type = answer.scheme.gba_type();
    if gba_type != DEFAULT_GBA_TYPE {
        avps.push(GBA_TYPE.number(gba_type));
    }
    avps
}

fn rejection(error: KeyError) -> Rejection {
    match error {
        KeyError::Unknown => Rejection::new(ResultCode::BTID_INVALID, error),
        KeyError::Refused(cause) => Rejection::new(ResultCode::NOT_AUTHORIZED, cause),
        KeyError::Unavailable(cause) => Rejection::new(ResultCode::TOO_BUSY, cause),
    }
}
