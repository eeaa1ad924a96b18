//! How CMP messages are authenticated: by a shared secret or by a signature (RFC 4210 5.1.3).

use std::{fs, iter, path::Path};

use anyhow::{Context, Result, bail, ensure};
use openssl::{
    hash::{MessageDigest, hash},
    pkey::{Id, PKey, Private},
    sign::Signer,
    x509::X509,
};
use simgate_net::{
    certificate::{self, CertifiedKey},
    pki::{self, Der},
};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{
    algorithm,
    message::{self, PkiHeader, ReceivedMessage, SenderFields},
};
use crate::config;

// The places of the fields in a PBMParameter, the parameters of the password-based MAC.
const SALT: usize = 0;
const ONE_WAY_FUNCTION: usize = 1;
const ITERATION_COUNT: usize = 2;
const MAC_ALGORITHM: usize = 3;

const OUR_ITERATIONS: u32 = 500;
/// Bounds the work that an answer can cause before it is verified.
const MAX_ITERATIONS: u32 = 100_000;

/// How the portal protects its messages, and whose answers it believes.
pub(super) struct Protection {
    credential: CmpCredential,
    /// Those who may sign an answer.
    signers: Vec<X509>,
}

/// What the CA knows the portal by.
enum CmpCredential {
    SharedSecret {
        /// The name under which the CA has the secret.
        reference: String,
        secret: Zeroizing<Vec<u8>>,
    },
    SigningKey(CertifiedKey),
}

impl Protection {
    /// The `ca` may always sign an answer, besides any `signer` in `config`.
    pub(super) fn load(config: &config::Cmp, ca: &X509) -> Result<Self> {
        let credential = CmpCredential::load(config)?;
        let mut signers = match &config.signer {
            Some(path) => certificate::read(path)?,
            None => Vec::new(),
        };
        signers.push(ca.clone());
        Ok(Self {
            credential,
            signers,
        })
    }

    /// The fields for the header of one message. Under a shared secret, each has a new salt.
    pub(super) fn sender(&self) -> Result<SenderFields> {
        match &self.credential {
            CmpCredential::SharedSecret { reference, .. } => Ok(SenderFields {
                // The name is empty, and the key id says who sends.
                name: Der::sequence([]),
                protection_algorithm: new_mac_algorithm()?,
                key_id: Some(Der::octets(reference.as_bytes())),
            }),
            CmpCredential::SigningKey(CertifiedKey { leaf, key, .. }) => Ok(SenderFields {
                name: Der(leaf.subject_name().to_der()?),
                protection_algorithm: signature_algorithm(key)?,
                key_id: leaf.subject_key_id().map(|id| Der::octets(id.as_slice())),
            }),
        }
    }

    /// Makes the whole PKIMessage, from a header whose sender came from [`Self::sender`].
    pub(super) fn protect(&self, header: PkiHeader, body: Der) -> Result<Der> {
        let algorithm = header.sender.protection_algorithm.clone();
        let header = header.encode();
        let protected = message::protected_part(&header, &body);
        match &self.credential {
            CmpCredential::SharedSecret { secret, .. } => {
                let mac = password_based_mac(secret, &algorithm, &protected)?;
                Ok(message::encode(header, body, &mac, Vec::new()))
            }
            CmpCredential::SigningKey(CertifiedKey { leaf, chain, key }) => {
                let signature = sign(key, &protected)?;
                let mut certificates = Vec::new();
                for certificate in iter::once(leaf).chain(chain) {
                    certificates.push(Der(certificate.to_der()?));
                }
                Ok(message::encode(header, body, &signature, certificates))
            }
        }
    }

    /// Checks an answer under the `algorithm` that its header names. The CA may sign its answer
    /// even where the portal uses a shared secret.
    pub(super) fn verify(&self, answer: &ReceivedMessage, algorithm: &Der) -> Result<()> {
        let protected = answer.protected_part()?;
        let proof = answer.protection()?;
        let is_proven = if let CmpCredential::SharedSecret { secret, .. } = &self.credential
            && algorithm::is_one_of(algorithm, &[algorithm::PASSWORD_BASED_MAC])?
        {
            let expected = password_based_mac(secret, algorithm, &protected)?;
            expected.ct_eq(&proof).into()
        } else {
            let digest = algorithm::digest(algorithm)?;
            self.signers
                .iter()
                .filter_map(|signer| signer.public_key().ok())
                .any(|key| pki::is_signed(&key, digest, &protected, &proof))
        };
        ensure!(
            is_proven,
            "its answer does not verify with `secret`, `ca` or `signer`"
        );
        Ok(())
    }
}

impl CmpCredential {
    fn load(config: &config::Cmp) -> Result<Self> {
        let config::Cmp {
            reference,
            secret,
            chain,
            key,
            ..
        } = config;
        match (reference, secret, chain, key) {
            (Some(reference), Some(path), None, None) => Ok(Self::SharedSecret {
                reference: reference.clone(),
                secret: read_secret(path)?,
            }),
            (None, None, Some(chain), Some(key)) => {
                Ok(Self::SigningKey(CertifiedKey::load(chain, key)?))
            }
            _ => bail!("[portal.cmp] needs either `reference` and `secret`, or `chain` and `key`"),
        }
    }
}

fn read_secret(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    let text = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = Zeroizing::new(text);
    let secret = text.trim_ascii();
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    Ok(Zeroizing::new(secret.to_vec()))
}

/// The identifier of the password-based MAC, with our parameters and a new salt.
fn new_mac_algorithm() -> Result<Der> {
    let salt = rand::random::<[u8; 16]>();
    let parameters = Der::sequence([
        Der::octets(&salt),
        algorithm::identifier(algorithm::SHA_256)?,
        Der::integer(OUR_ITERATIONS),
        algorithm::identifier(algorithm::HMAC_SHA_256)?,
    ]);
    algorithm::identifier_with(algorithm::PASSWORD_BASED_MAC, parameters)
}

/// An HMAC whose key is the secret and the salt, hashed many times (RFC 4210 5.1.3.1).
fn password_based_mac(secret: &[u8], identifier: &Der, data: &[u8]) -> Result<Vec<u8>> {
    let parameters = algorithm::parameters(identifier)?;
    let one_way_function = algorithm::digest(&parameters.child(ONE_WAY_FUNCTION)?)?;
    let iterations = parameters.child(ITERATION_COUNT)?.number()?;
    ensure!(
        (1..=MAX_ITERATIONS).contains(&iterations),
        "its protection has too many rounds"
    );
    let salt = parameters.child(SALT)?.content()?;
    let mut key = Zeroizing::new([secret, &salt].concat());
    for _ in 0..iterations {
        key = Zeroizing::new(hash(one_way_function, &key)?.to_vec());
    }

    let mac_digest = algorithm::digest(&parameters.child(MAC_ALGORITHM)?)?;
    let key = PKey::hmac(&key)?;
    Ok(Signer::new(mac_digest, &key)?.sign_oneshot_to_vec(data)?)
}

/// The identifier of what [`sign`] does with `key`.
fn signature_algorithm(key: &PKey<Private>) -> Result<Der> {
    match key.id() {
        Id::RSA => algorithm::identifier_with(algorithm::RSA_SHA_256, Der::null()),
        Id::ED25519 => algorithm::identifier(algorithm::ED25519),
        _ => algorithm::identifier(algorithm::ECDSA_SHA_256),
    }
}

fn sign(key: &PKey<Private>, data: &[u8]) -> Result<Vec<u8>> {
    let mut signer = match key.id() {
        Id::ED25519 => Signer::new_without_digest(key)?,
        _ => Signer::new(MessageDigest::sha256(), key)?,
    };
    Ok(signer.sign_oneshot_to_vec(data)?)
}
