//! What a subscriber may have certified, by the portal's USS: which uses, and which names.

use std::borrow::Cow;

use simgate_proto::identity::Impi;

use super::usage;
use crate::{
    config,
    naf::{Subscriber, UaRefusal},
    store::Usage,
};

// The portal's authorisation flags (TS 29.109 Annex C).
const AUTHENTICATION_ALLOWED: u32 = 1;
const NON_REPUDIATION_ALLOWED: u32 = 2;

/// Each use that a certificate is to have needs its flag in the USS.
pub(super) fn check_usage(subscriber: &Subscriber, usage: Usage) -> Result<(), UaRefusal> {
    if usage::includes_authentication(usage) {
        require_flag(subscriber, AUTHENTICATION_ALLOWED)?;
    }
    if usage::includes_non_repudiation(usage) {
        require_flag(subscriber, NON_REPUDIATION_ALLOWED)?;
    }
    Ok(())
}

/// Refuses a subscriber who may have a certificate for neither use.
pub(super) fn check_any_usage(subscriber: &Subscriber) -> Result<(), UaRefusal> {
    require_flag(subscriber, AUTHENTICATION_ALLOWED)
        .or_else(|_| require_flag(subscriber, NON_REPUDIATION_ALLOWED))
}

fn require_flag(subscriber: &Subscriber, flag: u32) -> Result<(), UaRefusal> {
    if !subscriber.flags().contains(&flag) {
        return Err(UaRefusal::MissingFlag(flag));
    }
    Ok(())
}

/// The names to certify, in the subscriber's own spelling. All those `requested` must be theirs.
///
/// One who requests none gets all their names, or none if the portal is `anonymous`.
pub(super) fn names_to_certify(
    config: &config::Portal,
    subscriber: &Subscriber,
    requested: &[String],
) -> Result<Vec<String>, UaRefusal> {
    if requested.is_empty() && !config.anonymous {
        return Ok(all_names(subscriber));
    }
    let mut names = Vec::new();
    for name in requested {
        let Some(own) = own_spelling(subscriber, name) else {
            return Err(UaRefusal::ForeignIdentity("the subject or subjectAltName"));
        };
        if !names.contains(&own) {
            names.push(own);
        }
    }
    Ok(names)
}

/// The identities in the USS, or the IMPI if it has none.
fn all_names(subscriber: &Subscriber) -> Vec<String> {
    match (subscriber.identities(), subscriber.impi()) {
        ([], Some(impi)) => vec![impi.to_string()],
        (identities, _) => identities.iter().map(ToString::to_string).collect(),
    }
}

/// People write a bare number or IMSI as a common name, so those count too.
fn own_spelling(subscriber: &Subscriber, name: &str) -> Option<String> {
    let domain = subscriber.impi().map_or("", Impi::domain);
    subscriber
        .own_identity(name)
        .or_else(|| subscriber.own_identity(&format!("tel:{name}")))
        .or_else(|| subscriber.own_identity(&format!("{name}@{domain}")))
        .map(Cow::into_owned)
}
