//! The algorithms that can protect a CMP message, and their identifiers.
//!
//! ```text
//! AlgorithmIdentifier ::= SEQUENCE { algorithm OBJECT IDENTIFIER, parameters OPTIONAL }
//! ```

use anyhow::{Result, bail};
use openssl::hash::MessageDigest;
use simgate_net::pki::Der;

// The places of the fields.
const ALGORITHM: usize = 0;
const PARAMETERS: usize = 1;

pub(super) const PASSWORD_BASED_MAC: &str = "1.2.840.113533.7.66.13";

const SHA_1: &str = "1.3.14.3.2.26";
pub(super) const SHA_256: &str = "2.16.840.1.101.3.4.2.1";
const SHA_384: &str = "2.16.840.1.101.3.4.2.2";
const SHA_512: &str = "2.16.840.1.101.3.4.2.3";

/// HMAC with SHA-1 has a second identifier, from IPsec.
const IPSEC_HMAC_SHA_1: &str = "1.3.6.1.5.5.8.1.2";
const HMAC_SHA_1: &str = "1.2.840.113549.2.7";
pub(super) const HMAC_SHA_256: &str = "1.2.840.113549.2.9";
const HMAC_SHA_384: &str = "1.2.840.113549.2.10";
const HMAC_SHA_512: &str = "1.2.840.113549.2.11";

pub(super) const RSA_SHA_256: &str = "1.2.840.113549.1.1.11";
const RSA_SHA_384: &str = "1.2.840.113549.1.1.12";
const RSA_SHA_512: &str = "1.2.840.113549.1.1.13";

pub(super) const ECDSA_SHA_256: &str = "1.2.840.10045.4.3.2";
const ECDSA_SHA_384: &str = "1.2.840.10045.4.3.3";
const ECDSA_SHA_512: &str = "1.2.840.10045.4.3.4";

pub(super) const ED25519: &str = "1.3.101.112";

/// The identifier of an algorithm that takes no parameters.
pub(super) fn identifier(oid: &str) -> Result<Der> {
    Ok(Der::sequence([Der::oid(oid)?]))
}

pub(super) fn identifier_with(oid: &str, parameters: Der) -> Result<Der> {
    Ok(Der::sequence([Der::oid(oid)?, parameters]))
}

pub(super) fn parameters(identifier: &Der) -> Result<Der> {
    Ok(identifier.child(PARAMETERS)?)
}

pub(super) fn is_one_of(identifier: &Der, oids: &[&str]) -> Result<bool> {
    let algorithm = identifier.child(ALGORITHM)?;
    for oid in oids {
        if Der::oid(oid)? == algorithm {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The hash inside each algorithm that an answer may name. Ed25519 takes none, and whichever is
/// given for it goes unused.
pub(super) fn digest(identifier: &Der) -> Result<MessageDigest> {
    let is = |oids: &[&str]| is_one_of(identifier, oids);
    if is(&[SHA_1, HMAC_SHA_1, IPSEC_HMAC_SHA_1])? {
        Ok(MessageDigest::sha1())
    } else if is(&[SHA_256, HMAC_SHA_256, RSA_SHA_256, ECDSA_SHA_256, ED25519])? {
        Ok(MessageDigest::sha256())
    } else if is(&[SHA_384, HMAC_SHA_384, RSA_SHA_384, ECDSA_SHA_384])? {
        Ok(MessageDigest::sha384())
    } else if is(&[SHA_512, HMAC_SHA_512, RSA_SHA_512, ECDSA_SHA_512])? {
        Ok(MessageDigest::sha512())
    } else {
        bail!("its protection uses an unknown algorithm")
    }
}
