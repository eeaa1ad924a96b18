//! What the portal, the NAF and the client all need of X.509.

mod der;
pub mod name;

use anyhow::{Context, Result, bail, ensure};
pub use der::Der;
use openssl::{
    asn1::{Asn1Integer, Asn1Time, Asn1TimeRef},
    bn::{BigNum, MsbOption},
    ec::{Asn1Flag, EcGroup, EcKey},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::{HasPublic, Id, PKey, PKeyRef, Private},
    sign::Verifier,
    stack::Stack,
    x509::{
        X509, X509Ref, X509StoreContext,
        store::{X509StoreBuilder, X509StoreRef},
        verify::X509VerifyFlags,
    },
};
use simgate_proto::UnixTime;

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

pub fn time(time: &Asn1TimeRef) -> Result<UnixTime, ErrorStack> {
    let since = Asn1Time::from_unix(0)?.diff(time)?;
    Ok(UnixTime::from_seconds(
        i64::from(since.days) * 86_400 + i64::from(since.secs),
    ))
}

pub fn asn1_time(time: UnixTime) -> Result<Asn1Time, ErrorStack> {
    Asn1Time::from_unix(time.seconds())
}

pub fn is_current(certificate: &X509Ref, now: UnixTime) -> Result<bool, ErrorStack> {
    Ok(time(certificate.not_before())? <= now && now < time(certificate.not_after())?)
}

/// SHA-256, in lower-case hex.
pub fn fingerprint(certificate: &X509Ref) -> Result<String, ErrorStack> {
    certificate.digest(MessageDigest::sha256()).map(hex::encode)
}

pub fn serial(certificate: &X509Ref) -> Result<String, ErrorStack> {
    Ok(certificate
        .serial_number()
        .to_bn()?
        .to_hex_str()?
        .to_ascii_lowercase())
}

pub fn random_serial() -> Result<Asn1Integer, ErrorStack> {
    let mut serial = BigNum::new()?;
    serial.rand(127, MsbOption::ONE, false)?;
    serial.to_asn1_integer()
}

pub fn new_ec_key() -> Result<PKey<Private>, ErrorStack> {
    PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(
        Nid::X9_62_PRIME256V1,
    )?)?)
}

/// The hash to sign with.
pub fn digest_for<T: HasPublic>(key: &PKeyRef<T>) -> MessageDigest {
    match key.id() {
        Id::ED25519 => MessageDigest::null(),
        Id::EC if key.bits() > 256 => MessageDigest::sha384(),
        _ => MessageDigest::sha256(),
    }
}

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
pub fn key_hash<T: HasPublic>(key: &PKeyRef<T>) -> Result<[u8; 20]> {
    Ok(openssl::sha::sha1(
        &Der(key.public_key_to_der()?).at(&[1])?.bits()?,
    ))
}

/// Says why a key is too weak, or of a kind that is not taken.
pub fn weakness<T: HasPublic>(key: &PKeyRef<T>) -> Result<Option<&'static str>, ErrorStack> {
    let (is_good, fault) = match key.id() {
        Id::RSA => {
            let rsa = key.rsa()?;
            let has_small_factor =
                (2..1000).any(|factor| rsa.n().mod_word(factor).is_ok_and(|rest| rest == 0));
            let is_good_exponent =
                rsa.e() >= &BigNum::from_u32(65_537)? && rsa.e().num_bits() <= 64;
            (
                (2048..=8192).contains(&key.bits()) && is_good_exponent && !has_small_factor,
                "an RSA key needs 2048 to 8192 bits, no small factor, and an exponent of at least 65537",
            )
        }
        Id::EC => {
            let key = key.ec_key()?;
            let is_known = matches!(
                key.group().curve_name(),
                Some(Nid::X9_62_PRIME256V1 | Nid::SECP384R1 | Nid::SECP521R1)
            );
            (
                is_known
                    && key.group().asn1_flag() == Asn1Flag::NAMED_CURVE
                    && key.check_key().is_ok(),
                "an ECDSA key must be on the named curve P-256, P-384 or P-521",
            )
        }
        Id::ED25519 => {
            let mut point = key.raw_public_key()?;
            point.last_mut().into_iter().for_each(|last| *last &= 0x7f);
            (
                !SMALL_ORDER.contains(&&*hex::encode(point)),
                "the Ed25519 key has small order",
            )
        }
        _ => (false, "the key must be RSA, ECDSA or Ed25519"),
    };
    Ok((!is_good).then_some(fault))
}

/// A store in which each of `anchors` is trusted, whether it is a root or not.
pub fn anchors(anchors: &[X509]) -> Result<X509StoreBuilder, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    anchors
        .iter()
        .try_for_each(|anchor| store.add_cert(anchor.clone()))?;
    store.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    Ok(store)
}

/// Gives the path from `leaf` up to an anchor.
pub fn verify(store: &X509StoreRef, leaf: &X509Ref, others: &[X509]) -> Result<Vec<X509>> {
    let mut untrusted = Stack::new()?;
    others
        .iter()
        .try_for_each(|other| untrusted.push(other.clone()))?;
    let outcome = X509StoreContext::new()?.init(store, leaf, &untrusted, |context| {
        let path = context.verify_cert()?.then(|| {
            context
                .chain()
                .into_iter()
                .flatten()
                .map(X509Ref::to_owned)
                .collect()
        });
        Ok(path.ok_or(context.error()))
    })?;
    outcome.or_else(|verdict| bail!("{verdict}"))
}

/// The value of an extension.
pub fn extension(certificate: &X509Ref, oid: &str) -> Result<Option<Der>> {
    let fields = Der(certificate.to_der()?).at(&[0])?.children()?;
    let Some(list) = fields.iter().find(|field| field.tag() == 0xa3) else {
        return Ok(None);
    };
    value_among(&list.at(&[0])?.children()?, oid)
}

pub fn value_among(extensions: &[Der], oid: &str) -> Result<Option<Der>> {
    let (oid, mut found) = (Der::oid(oid)?, None);
    for extension in extensions {
        let fields = extension.children()?;
        if fields.first() == Some(&oid) {
            let value = fields.last().context("an extension is empty")?.content()?;
            ensure!(
                found.replace(Der(value)).is_none(),
                "an extension appears twice"
            );
        }
    }
    Ok(found)
}

pub fn is_authority(certificate: &X509Ref) -> Result<bool> {
    let constraints = extension(certificate, "2.5.29.19")?
        .map(|value| value.children())
        .transpose()?;
    Ok(constraints.is_some_and(|fields| {
        fields
            .first()
            .is_some_and(|flag| flag.tag() == 1 && flag.0.last() != Some(&0))
    }))
}

/// The SHA-256 or stronger hash of a certificate, as RFC 5929 4.1 picks it.
pub fn end_point(certificate: &X509Ref) -> Result<Vec<u8>, ErrorStack> {
    let algorithms = certificate
        .signature_algorithm()
        .object()
        .nid()
        .signature_algorithms();
    let digest = algorithms
        .map(|algorithms| algorithms.digest)
        .filter(|nid| ![Nid::MD5, Nid::SHA1].contains(nid));
    Ok(certificate
        .digest(
            digest
                .and_then(MessageDigest::from_nid)
                .unwrap_or(MessageDigest::sha256()),
        )?
        .to_vec())
}
