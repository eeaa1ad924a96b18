//! The identities in a stored GUSS that do not follow the number, and the telephone numbers that
//! they name.
//!
//! Those numbers matter because whoever has such an identity can change the settings of its number,
//! whether or not it is their own MSISDN.

use percent_encoding::percent_decode_str;
use simgate_proto::{
    guss::Uss,
    identity::{Msisdn, PublicId},
};

use super::home_network::user_part;
use crate::store::{IdentitySource, StoredGuss, StoredSubscriber};

/// The schemes of URIs that can hold a telephone number.
const TELEPHONE_SCHEMES: [&str; 3] = ["tel", "sip", "sips"];
/// What may stand between the digits of a number in a URI.
const VISUAL_SEPARATORS: [char; 4] = ['-', '.', '(', ')'];

/// The USSs in the stored GUSS whose identities do not follow the number.
pub(super) fn written_services(subscriber: &StoredSubscriber) -> impl Iterator<Item = &Uss> {
    let services = subscriber.guss.iter().flat_map(StoredGuss::services);
    services
        .filter(|(_, source)| *source != IdentitySource::Templates)
        .map(|(uss, _)| uss)
}

/// The identities of [`written_services`].
pub(super) fn written_identities(subscriber: &StoredSubscriber) -> impl Iterator<Item = &PublicId> {
    written_services(subscriber).flat_map(|uss| &uss.identities)
}

/// The telephone numbers in [`written_identities`], each once.
pub(super) fn written_numbers(subscriber: &StoredSubscriber) -> Vec<Msisdn> {
    numbers_in(written_identities(subscriber), subscriber)
}

/// Whether `X-3GPP-Asserted-Identity` can carry the identity. Being ASCII is enough, since no
/// identity holds a control character.
pub(super) fn is_assertable(identity: &PublicId) -> bool {
    identity.as_str().is_ascii()
}

/// Whether the identities name some number, and not the one that the subscriber has.
pub(super) fn name_another_number<'a>(
    identities: impl IntoIterator<Item = &'a PublicId>,
    subscriber: &StoredSubscriber,
) -> bool {
    let Some(own) = &subscriber.msisdn else {
        return false;
    };
    let numbers = numbers_in(identities, subscriber);
    !numbers.is_empty() && !numbers.contains(own)
}

/// The digits in a `tel:` URI or in the user's part of a SIP URI, if they could be a number.
pub(super) fn number_in(identity: &PublicId) -> Option<Msisdn> {
    let (scheme, rest) = identity.as_str().split_once(':')?;
    let is_scheme = |known: &&str| scheme.eq_ignore_ascii_case(known);
    if !TELEPHONE_SCHEMES.iter().any(is_scheme) {
        return None;
    }
    let escaped_user = rest.split(['@', ';']).next()?;
    let user = percent_decode_str(escaped_user).decode_utf8().ok()?;
    user.replace(VISUAL_SEPARATORS, "").parse().ok()
}

/// The telephone numbers in a subscriber's identities, each once.
fn numbers_in<'a>(
    identities: impl IntoIterator<Item = &'a PublicId>,
    subscriber: &StoredSubscriber,
) -> Vec<Msisdn> {
    let mut numbers = Vec::new();
    for identity in identities {
        if !is_user_elsewhere(identity, subscriber)
            && let Some(number) = number_in(identity)
            && !is_private_identity(&number, subscriber)
            && !numbers.contains(&number)
        {
            numbers.push(number);
        }
    }
    numbers
}

/// Whether a SIP URI names a user of another domain, even if in digits. Without a plus, those are a
/// telephone number only at the subscriber's own domain.
fn is_user_elsewhere(identity: &PublicId, subscriber: &StoredSubscriber) -> bool {
    let Some((before_host, from_host)) = identity.as_str().split_once('@') else {
        return false;
    };
    let host = from_host.split([';', ':']).next().unwrap_or_default();
    let has_plus = before_host.contains('+') || before_host.to_ascii_lowercase().contains("%2b");
    !has_plus && !host.eq_ignore_ascii_case(subscriber.impi.domain())
}

/// Whether the digits are those of the subscriber's own IMSI or IMPI, and so no telephone number.
fn is_private_identity(digits: &Msisdn, subscriber: &StoredSubscriber) -> bool {
    let digits = digits.as_str();
    digits == subscriber.imsi.as_str() || digits == user_part(&subscriber.impi)
}
