//! What Zh, Cx and SWx share, as seen from the BSF.
//!
//! Each asks for a vector by a Multimedia-Auth-Request with a SIP-Auth-Data-Item, and gets it in
//! another such item. The HSS refuses in much the same way on all three.

use anyhow::{Context, Result, anyhow, ensure};
use simgate_net::diameter::{RequestError, ResultCode, Stack, dictionary::*};
use simgate_proto::{
    aka::{Autn, Ck, Ik, Outputs, Rand, Res, Vector},
    diameter::{Avp, Avps},
    identity::Impi,
};

use crate::source::vectors::{Resynchronisation, VectorError};

/// The SIP-Auth-Data-Item that asks for a vector of this scheme, and passes on any AUTS.
pub(super) fn request_item(scheme: &str, resync: Option<Resynchronisation>) -> Avp {
    let mut members = vec![SIP_AUTHENTICATION_SCHEME.octets(scheme)];
    if let Some(resync) = resync {
        members.push(SIP_AUTHORIZATION.octets(resync.to_octets()));
    }
    SIP_AUTH_DATA_ITEM.group(&members)
}

/// Sends a request to the HSS of the subscriber's domain. Gives the content of its answer, if that
/// lets the bootstrap go on.
pub(super) async fn ask_hss(
    stack: &Stack,
    application: u32,
    command: u32,
    impi: &Impi,
    request: Vec<Avp>,
) -> Result<Vec<Avp>, VectorError> {
    let (result_code, answer) = stack
        .request(application, command, impi.domain(), request)
        .await
        .map_err(|error| match error {
            RequestError::NoRoute => VectorError::Refused(error.to_string()),
            RequestError::Failed(cause) => VectorError::Unavailable(anyhow!(cause)),
        })?;
    let cause = || format!("it answered {result_code} on {}", name(application));
    match result_code {
        _ if result_code.is_success() => Ok(answer),
        // A subscriber need not be registered in IMS to bootstrap.
        ResultCode::NOT_REGISTERED if command == USER_AUTHORIZATION => Ok(answer),
        // Some HSSs use Cx's codes on Zh.
        ResultCode::IDENTITY_UNKNOWN | ResultCode::USER_UNKNOWN => {
            Err(VectorError::UnknownSubscriber)
        }
        _ if result_code.is_lasting_refusal() => Err(VectorError::Refused(cause())),
        _ => Err(VectorError::Unavailable(anyhow!(cause()))),
    }
}

/// Reads the first vector of an answer to a request for this scheme.
pub(super) fn read_vector(answer: &[Avp], scheme: &str) -> Result<Vector> {
    let item = answer
        .every(SIP_AUTH_DATA_ITEM)
        .next()
        .context("its answer has no SIP-Auth-Data-Item")?
        .members()?;
    // Another scheme's keys, such as those of EAP-AKA', are not the ones that the card will have.
    if let Some(stated) = item.optional(SIP_AUTHENTICATION_SCHEME)? {
        let is_requested = stated.octets().eq_ignore_ascii_case(scheme.as_bytes());
        ensure!(is_requested, "its vector is not for {scheme}");
    }
    let (rand, autn) = split_challenge(item.required(SIP_AUTHENTICATE)?.array()?);
    let outputs = Outputs::new(
        Res::new(item.required(SIP_AUTHORIZATION)?.octets())?,
        Ck::new(item.required(CONFIDENTIALITY_KEY)?.array()?),
        Ik::new(item.required(INTEGRITY_KEY)?.array()?),
    );
    Ok(Vector::new(rand, autn, outputs))
}

/// SIP-Authenticate holds RAND and then AUTN.
fn split_challenge(octets: [u8; size_of::<Rand>() + size_of::<Autn>()]) -> (Rand, Autn) {
    let (rand, autn) = octets.split_at(size_of::<Rand>());
    let rand = Rand(std::array::from_fn(|i| rand[i]));
    let autn = Autn(std::array::from_fn(|i| autn[i]));
    (rand, autn)
}
