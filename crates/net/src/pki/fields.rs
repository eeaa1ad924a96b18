//! A certificate's times, serial number and hashes, in the forms that simgate works with.

use openssl::{
    asn1::{Asn1Integer, Asn1Time, Asn1TimeRef},
    bn::{BigNum, MsbOption},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    x509::X509Ref,
};
use simgate_proto::UnixTime;

const SECONDS_IN_DAY: i64 = 86_400;

/// With its sign, a serial number of this many bits fills 16 octets.
const SERIAL_BITS: i32 = 127;

/// Converts a time from OpenSSL's form.
pub fn time(time: &Asn1TimeRef) -> Result<UnixTime, ErrorStack> {
    let since_epoch = Asn1Time::from_unix(0)?.diff(time)?;
    let seconds = i64::from(since_epoch.days) * SECONDS_IN_DAY + i64::from(since_epoch.secs);
    Ok(UnixTime::from_seconds(seconds))
}

/// Converts a time to OpenSSL's form.
pub fn asn1_time(time: UnixTime) -> Result<Asn1Time, ErrorStack> {
    Asn1Time::from_unix(time.seconds())
}

/// Whether a certificate's validity has begun and has not ended.
pub fn is_current(certificate: &X509Ref, now: UnixTime) -> Result<bool, ErrorStack> {
    Ok(time(certificate.not_before())? <= now && now < time(certificate.not_after())?)
}

/// A certificate's SHA-256 hash, in lower-case hex.
pub fn fingerprint(certificate: &X509Ref) -> Result<String, ErrorStack> {
    certificate.digest(MessageDigest::sha256()).map(hex::encode)
}

/// A certificate's serial number, in lower-case hex.
pub fn serial(certificate: &X509Ref) -> Result<String, ErrorStack> {
    let number = certificate.serial_number().to_bn()?;
    Ok(number.to_hex_str()?.to_ascii_lowercase())
}

/// A serial number for a new certificate. All are of the same length.
pub fn random_serial() -> Result<Asn1Integer, ErrorStack> {
    let mut serial = BigNum::new()?;
    serial.rand(SERIAL_BITS, MsbOption::ONE, false)?;
    serial.to_asn1_integer()
}

/// The channel binding `tls-server-end-point` (RFC 5929 4.1).
///
/// It is the certificate's hash by the function that it was signed with, or by SHA-256 if that
/// function is weak or unknown.
pub fn end_point(certificate: &X509Ref) -> Result<Vec<u8>, ErrorStack> {
    let signature = certificate.signature_algorithm().object().nid();
    let digest = signature
        .signature_algorithms()
        .map(|algorithms| algorithms.digest)
        .filter(|digest| ![Nid::MD5, Nid::SHA1].contains(digest))
        .and_then(MessageDigest::from_nid)
        .unwrap_or(MessageDigest::sha256());
    Ok(certificate.digest(digest)?.to_vec())
}
