//! What Zh, Cx and SWx share: the item that asks for a vector or carries one, and the HSS's refusals.

use anyhow::{Context, Result, anyhow, ensure};
use simgate_proto::{
    aka::{Autn, Auts, Ck, Ik, Outputs, Rand, Res, Vector},
    diameter::{Avp, Avps},
    identity::Impi,
};

use crate::source::vectors::VectorError;
use simgate_net::diameter::{Outcome, RequestError, Stack, dictionary::*};

/// TS 29.229 6.3.11: to resynchronise, it carries the refused RAND and the card's AUTS.
pub(super) fn item(scheme: &str, resync: Option<(Rand, Auts)>) -> Avp {
    let mut members = vec![SIP_AUTHENTICATION_SCHEME.octets(scheme)];
    members.extend(
        resync.map(|(rand, auts)| SIP_AUTHORIZATION.octets([&rand.0[..], &auts.0].concat())),
    );
    SIP_AUTH_DATA_ITEM.group(&members)
}

/// Asks the subscriber's HSS, and gives the content of an answer that lets the bootstrap go on.
pub(super) async fn ask(
    stack: &Stack,
    (application, command): (u32, u32),
    impi: &Impi,
    content: Vec<Avp>,
) -> Result<Vec<Avp>, VectorError> {
    let (outcome, answer) = stack
        .request(application, command, impi.domain(), content)
        .await
        .map_err(|error| match error {
            RequestError::NoRoute => VectorError::Refused(error.to_string()),
            RequestError::Failed(cause) => anyhow!(cause).into(),
        })?;
    let answered = || format!("it answered {outcome} on {}", name(application));
    match outcome {
        Outcome::NOT_REGISTERED if command == USER_AUTHORIZATION => Ok(answer),
        _ if outcome.is_success() => Ok(answer),
        // Some HSSs use Cx's codes on Zh.
        Outcome::IDENTITY_UNKNOWN | Outcome::USER_UNKNOWN => Err(VectorError::UnknownSubscriber),
        _ if outcome.is_lasting_refusal() => Err(VectorError::Refused(answered())),
        _ => Err(anyhow!(answered()).into()),
    }
}

/// The answer's first vector.
pub(super) fn vector(answer: &[Avp], scheme: &str) -> Result<Vector> {
    let item = answer
        .every(SIP_AUTH_DATA_ITEM)
        .next()
        .context("its answer has no SIP-Auth-Data-Item")?
        .members()?;
    // Another scheme's keys, such as those of EAP-AKA', are not the ones that the card will have.
    let is_asked = item
        .optional(SIP_AUTHENTICATION_SCHEME)?
        .is_none_or(|found| found.octets().eq_ignore_ascii_case(scheme.as_bytes()));
    ensure!(is_asked, "its vector is not for {scheme}");
    let challenge: [u8; 32] = item.required(SIP_AUTHENTICATE)?.array()?;
    let outputs = Outputs::new(
        Res::new(item.required(SIP_AUTHORIZATION)?.octets())?,
        Ck::new(item.required(CONFIDENTIALITY_KEY)?.array()?),
        Ik::new(item.required(INTEGRITY_KEY)?.array()?),
    );
    let half = |start: usize| std::array::from_fn(|i| challenge[start + i]);
    Ok(Vector::new(Rand(half(0)), Autn(half(16)), outputs))
}
