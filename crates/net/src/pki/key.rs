//! Makes keys, judges those of others, and checks signatures. RSA, ECDSA and Ed25519 are taken.

use std::ops::RangeInclusive;

use openssl::{
    bn::BigNum,
    ec::{Asn1Flag, EcGroup, EcKey},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::{HasPublic, Id, PKey, PKeyRef, Private},
    sha::sha1,
    sign::Verifier,
};

use super::der::{Der, DerError};

const RSA_BITS: RangeInclusive<u32> = 2048..=8192;
const SMALLEST_RSA_EXPONENT: u32 = 65_537;
const MOST_RSA_EXPONENT_BITS: i32 = 64;
/// An RSA modulus is tried for factors below this.
const SMALL_FACTOR_BOUND: u32 = 1000;

/// The y-coordinates of Ed25519's points of small order, for which anyone can sign.
const SMALL_ORDER: [&str; 7] = [
    "0000000000000000000000000000000000000000000000000000000000000000",
    "0100000000000000000000000000000000000000000000000000000000000000",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    "eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
];

/// The bit in the last octet of an Ed25519 point that is the sign of x, and no part of y.
const SIGN_OF_X: u8 = 0x80;

/// A new key on the curve P-256.
pub fn new_ec_key() -> Result<PKey<Private>, ErrorStack> {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
    PKey::from_ec_key(EcKey::generate(&curve)?)
}

/// The hash to sign with under this key. Ed25519 takes none, since it does its own hashing.
pub fn digest_for<T: HasPublic>(key: &PKeyRef<T>) -> MessageDigest {
    match key.id() {
        Id::ED25519 => MessageDigest::null(),
        Id::EC if key.bits() > 256 => MessageDigest::sha384(),
        _ => MessageDigest::sha256(),
    }
}

/// Whether `signature` is this key's over `data`. An Ed25519 key ignores `digest`.
pub fn is_signed<T: HasPublic>(
    key: &PKeyRef<T>,
    digest: MessageDigest,
    data: &[u8],
    signature: &[u8],
) -> bool {
    let verifier = if key.id() == Id::ED25519 {
        Verifier::new_without_digest(key)
    } else {
        Verifier::new(digest, key)
    };
    verifier
        .and_then(|mut verifier| verifier.verify_oneshot(signature, data))
        .unwrap_or(false)
}

/// The SHA-1 hash by which WAP and RFC 5280 name a key.
pub fn key_hash<T: HasPublic>(key: &PKeyRef<T>) -> Result<[u8; 20], DerError> {
    // A SubjectPublicKeyInfo holds the algorithm, and then the key.
    let public_key = Der(key.public_key_to_der()?).child(1)?;
    Ok(sha1(&public_key.bits()?))
}

/// Says why a key is too weak, or of a kind that is not taken. `None` for a good key.
pub fn weakness<T: HasPublic>(key: &PKeyRef<T>) -> Result<Option<&'static str>, ErrorStack> {
    let weakness = match key.id() {
        Id::RSA if !is_strong_rsa(key)? => {
            "an RSA key needs 2048 to 8192 bits, no small factor, and an exponent of at least 65537"
        }
        Id::EC if !is_on_named_curve(key)? => {
            "an ECDSA key must be on the named curve P-256, P-384 or P-521"
        }
        Id::ED25519 if has_small_order(key)? => "the Ed25519 key has small order",
        Id::RSA | Id::EC | Id::ED25519 => return Ok(None),
        _ => "the key must be RSA, ECDSA or Ed25519",
    };
    Ok(Some(weakness))
}

fn is_strong_rsa<T: HasPublic>(key: &PKeyRef<T>) -> Result<bool, ErrorStack> {
    let rsa = key.rsa()?;
    let divides_modulus = |factor| rsa.n().mod_word(factor).is_ok_and(|rest| rest == 0);
    let has_small_factor = (2..SMALL_FACTOR_BOUND).any(divides_modulus);
    let has_good_exponent = rsa.e() >= &BigNum::from_u32(SMALLEST_RSA_EXPONENT)?
        && rsa.e().num_bits() <= MOST_RSA_EXPONENT_BITS;
    Ok(RSA_BITS.contains(&key.bits()) && has_good_exponent && !has_small_factor)
}

fn is_on_named_curve<T: HasPublic>(key: &PKeyRef<T>) -> Result<bool, ErrorStack> {
    let key = key.ec_key()?;
    let is_known_curve = matches!(
        key.group().curve_name(),
        Some(Nid::X9_62_PRIME256V1 | Nid::SECP384R1 | Nid::SECP521R1)
    );
    let is_given_by_name = key.group().asn1_flag() == Asn1Flag::NAMED_CURVE;
    Ok(is_known_curve && is_given_by_name && key.check_key().is_ok())
}

fn has_small_order<T: HasPublic>(key: &PKeyRef<T>) -> Result<bool, ErrorStack> {
    let mut y = key.raw_public_key()?;
    if let Some(last) = y.last_mut() {
        *last &= !SIGN_OF_X;
    }
    Ok(SMALL_ORDER.contains(&hex::encode(y).as_str()))
}
