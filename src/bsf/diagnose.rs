//! Tells the operator why a handset does not get through Ub.
//!
//! Nothing here changes what the handset is answered. The recorder rations diagnoses, so each
//! function asks it for a turn before it reports anything.

use simgate_proto::identity::{Impi, Imsi};

use super::{history::RecentCounts, ub_request::UbRequest};
use crate::observe::{Attempt, Diagnosis, Event, Exchange, PasswordForm, Recorder};

/// This many unanswered challenges in a row are a fault. One may be lost on the way, and another
/// may cross a second application's.
const SUSPICIOUS_UNANSWERED: u32 = 3;

/// This many resynchronisations in a short time are a fault. One is normal for a new card.
const SUSPICIOUS_RESYNCHRONISATIONS: u32 = 2;

/// The most characters of a handset's realm that are quoted.
const MAX_QUOTED_REALM: usize = 100;

/// Reports a user name that is a bare IMSI, and so will be refused as no IMPI.
pub(super) fn user_name(recorder: &Recorder, username: &str, exchange: &mut Exchange<'_>) {
    let is_imsi = username.parse::<Imsi>().is_ok();
    if !is_imsi || !recorder.may_diagnose(username) {
        return;
    }
    exchange.record(Event::Diagnosed(&Diagnosis::new(
        "imsi-for-impi",
        "the handset gives its bare IMSI as the user name, where the IMPI belongs; \
         set the IMPI in its carrier profile",
    )));
    // A made-up IMPI lets a search for the IMSI find this exchange.
    exchange.impi = format!("{username}@impi.invalid").parse().ok();
}

/// Looks for a pattern in a subscriber's recent challenges, as they are about to get another.
pub(super) fn history(
    recorder: &Recorder,
    request: &UbRequest<'_>,
    counts: RecentCounts,
    offered_realm: &str,
) -> Option<Diagnosis> {
    let sent_realm = &*request.credentials.realm;
    let diagnosis = if counts.resynchronisations >= SUSPICIOUS_RESYNCHRONISATIONS {
        Diagnosis::new(
            "repeated-resynchronisation",
            "the card keeps refusing our sequence numbers; check that hss.ind_bits is the card's, \
             and if another HSS serves it too, take vectors from there (bsf.vectors) \
             or keep to an IND of our own (hss.ind)",
        )
    } else if counts.unanswered < SUSPICIOUS_UNANSWERED {
        return None;
    } else if !sent_realm.is_empty() && sent_realm != offered_realm {
        // Qualcomm modems drop a challenge for another realm than they named.
        wrong_realm(sent_realm, offered_realm)
    } else {
        Diagnosis::unanswered()
    };
    let has_turn = recorder.may_diagnose(request.impi.as_str());
    has_turn.then_some(diagnosis)
}

/// Finds the mistake behind a wrong answer, by making each known one and comparing the digests.
pub(super) fn wrong_answer(
    recorder: &Recorder,
    impi: &Impi,
    attempt: &Attempt<'_>,
    offered_realm: &str,
    password: &[u8],
) -> Option<Diagnosis> {
    if !recorder.may_diagnose(impi.as_str()) {
        return None;
    }
    if let Some(diagnosis) = realm_mistake(impi, attempt, offered_realm, password) {
        return Some(diagnosis);
    }
    // The digest itself is right, and the refusal already says what else was wrong.
    if attempt.fits(password) {
        return None;
    }
    let diagnosis = encoded_res(attempt, password)
        .or_else(|| hashed_bare_imsi(impi, attempt, offered_realm, password))
        .or_else(|| gba_u_disagreement(attempt, password))
        .or_else(|| attempt.body_mistake(password, "bsf.qop"))
        .unwrap_or_else(no_known_mistake);
    Some(diagnosis)
}

/// The handset names another realm than ours, or hashes another than it names.
fn realm_mistake(
    impi: &Impi,
    attempt: &Attempt<'_>,
    offered: &str,
    password: &[u8],
) -> Option<Diagnosis> {
    let sent = &*attempt.credentials.realm;
    if sent != offered {
        return Some(wrong_realm(sent, offered));
    }
    let domain = impi.domain();
    if domain == sent || !attempt.fits_as(&attempt.credentials.username, domain, password) {
        return None;
    }
    let advice = format!(
        "the handset names the realm {sent} but hashed {domain}; have it open with that realm"
    );
    Some(Diagnosis::new("realm", advice))
}

fn wrong_realm(sent: &str, offered: &str) -> Diagnosis {
    let sent: String = sent.chars().take(MAX_QUOTED_REALM).collect();
    let advice = format!(
        "the handset names the realm \"{sent}\", but the challenge has {offered}; \
         add that name to bsf.names"
    );
    Diagnosis::new("realm", advice)
}

fn encoded_res(attempt: &Attempt<'_>, password: &[u8]) -> Option<Diagnosis> {
    let form = attempt.form_of(password)?;
    let name = match form {
        PasswordForm::Hex => "res-as-hex",
        _ => "res-as-base64",
    };
    let advice = format!(
        "the handset used RES in {form}, where its raw octets belong; \
         no setting allows that, so the client must change"
    );
    Some(Diagnosis::new(name, advice))
}

fn hashed_bare_imsi(
    impi: &Impi,
    attempt: &Attempt<'_>,
    realm: &str,
    password: &[u8],
) -> Option<Diagnosis> {
    let imsi = impi.as_str().split('@').next().unwrap_or_default();
    if !attempt.fits_as(imsi, realm, password) {
        return None;
    }
    Some(Diagnosis::new(
        "imsi-for-impi",
        "the handset hashed its bare IMSI in place of the IMPI; \
         no setting allows that, so the client must change",
    ))
}

/// GBA_U flips the last bit of RES, so this shows if only one side is running it.
fn gba_u_disagreement(attempt: &Attempt<'_>, password: &[u8]) -> Option<Diagnosis> {
    let (last, rest) = password.split_last()?;
    let flipped = [rest, &[last ^ 1]].concat();
    if !attempt.fits(&flipped) {
        return None;
    }
    Some(Diagnosis::new(
        "key-type",
        "RES differs in the bit that GBA_U flips, so the handset and the BSF disagree on GBA_U; \
         check the subscriber's gba_u",
    ))
}

fn no_known_mistake() -> Diagnosis {
    Diagnosis::new(
        "unknown",
        "no known mistake fits; the card's RES may have another length or algorithm than the HSS's",
    )
}
