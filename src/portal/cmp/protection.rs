//! How CMP messages are authenticated: by a shared secret or by a signature (RFC 4210 5.1.3).

use anyhow::{Context, Result, bail, ensure};
use openssl::{
    hash::{MessageDigest, hash},
    pkey::{Id, PKey},
    sign::Signer,
    x509::X509,
};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::config;
use simgate_net::{
    certificate::{self, CertifiedKey},
    pki::{self, Der},
};

const PASSWORD_BASED_MAC: &str = "1.2.840.113533.7.66.13";
const SHA_256: &str = "2.16.840.1.101.3.4.2.1";
const HMAC_SHA_256: &str = "1.2.840.113549.2.9";
const RSA_SHA_256: &str = "1.2.840.113549.1.1.11";
const ECDSA_SHA_256: &str = "1.2.840.10045.4.3.2";
const ED25519: &str = "1.3.101.112";

/// The hash inside each algorithm that an answer may name.
fn digest_in(algorithm: &Der) -> Result<MessageDigest> {
    let table: [(MessageDigest, &[&str]); 4] = [
        (
            MessageDigest::sha1(),
            &["1.3.14.3.2.26", "1.3.6.1.5.5.8.1.2", "1.2.840.113549.2.7"],
        ),
        (
            MessageDigest::sha256(),
            &[SHA_256, HMAC_SHA_256, RSA_SHA_256, ECDSA_SHA_256, ED25519],
        ),
        (
            MessageDigest::sha384(),
            &[
                "2.16.840.1.101.3.4.2.2",
                "1.2.840.113549.2.10",
                "1.2.840.113549.1.1.12",
                "1.2.840.10045.4.3.3",
            ],
        ),
        (
            MessageDigest::sha512(),
            &[
                "2.16.840.1.101.3.4.2.3",
                "1.2.840.113549.2.11",
                "1.2.840.113549.1.1.13",
                "1.2.840.10045.4.3.4",
            ],
        ),
    ];
    let oid = algorithm.at(&[0])?;
    let found = table.into_iter().find(|(_, oids)| {
        oids.iter()
            .any(|known| Der::oid(known).is_ok_and(|known| known == oid))
    });
    Ok(found.context("its protection uses an unknown algorithm")?.0)
}

fn password_based_mac(secret: &[u8], parameters: &Der, data: &[u8]) -> Result<Vec<u8>> {
    let (one_way, rounds) = (
        digest_in(&parameters.at(&[1])?)?,
        parameters.at(&[2])?.number()?,
    );
    ensure!(
        (1..=100_000).contains(&rounds),
        "its protection has too many rounds"
    );
    let mut key = Zeroizing::new([secret, &parameters.at(&[0])?.content()?].concat());
    for _ in 0..rounds {
        key = hash(one_way, &key)?.to_vec().into();
    }
    Ok(
        Signer::new(digest_in(&parameters.at(&[3])?)?, &*PKey::hmac(&key)?)?
            .sign_oneshot_to_vec(data)?,
    )
}

enum Ours {
    Secret {
        reference: String,
        secret: Zeroizing<Vec<u8>>,
    },
    Signature(CertifiedKey),
}

pub(super) struct Protection {
    ours: Ours,
    /// Those who may sign an answer.
    signers: Vec<X509>,
}

impl Protection {
    pub(super) fn load(config: &config::Cmp, issuer: &X509) -> Result<Self> {
        let ours = match (
            &config.reference,
            &config.secret,
            &config.chain,
            &config.key,
        ) {
            (Some(reference), Some(path), None, None) => {
                let text = Zeroizing::new(
                    std::fs::read(path)
                        .with_context(|| format!("cannot read {}", path.display()))?,
                );
                ensure!(!text.trim_ascii().is_empty(), "{} is empty", path.display());
                Ours::Secret {
                    reference: reference.clone(),
                    secret: text.trim_ascii().to_vec().into(),
                }
            }
            (None, None, Some(chain), Some(key)) => {
                Ours::Signature(CertifiedKey::load(chain, key)?)
            }
            _ => bail!("[portal.cmp] needs either `reference` and `secret`, or `chain` and `key`"),
        };
        let mut signers = config
            .signer
            .as_deref()
            .map(certificate::read)
            .transpose()?
            .unwrap_or_default();
        signers.push(issuer.clone());
        Ok(Self { ours, signers })
    }

    /// The header's sender, protectionAlg and senderKID.
    pub(super) fn terms(&self) -> Result<(Der, Der, Option<Der>)> {
        let named = |oid| Der::oid(oid).map(|oid| Der::sequence([oid]));
        Ok(match &self.ours {
            Ours::Secret { reference, .. } => {
                let salt = Der::octets(&rand::random::<[u8; 16]>());
                let parameters = Der::sequence([
                    salt,
                    named(SHA_256)?,
                    Der::integer(500),
                    named(HMAC_SHA_256)?,
                ]);
                let algorithm = Der::sequence([Der::oid(PASSWORD_BASED_MAC)?, parameters]);
                (
                    Der::sequence([]),
                    algorithm,
                    Some(Der::octets(reference.as_bytes())),
                )
            }
            Ours::Signature(CertifiedKey { leaf, key, .. }) => {
                let algorithm = match key.id() {
                    Id::RSA => Der::sequence([Der::oid(RSA_SHA_256)?, Der::new(5, &[])]),
                    Id::ED25519 => named(ED25519)?,
                    _ => named(ECDSA_SHA_256)?,
                };
                (
                    Der(leaf.subject_name().to_der()?),
                    algorithm,
                    leaf.subject_key_id().map(|id| Der::octets(id.as_slice())),
                )
            }
        })
    }

    /// Makes the whole PKIMessage.
    pub(super) fn seal(&self, algorithm: &Der, header: Der, body: Der) -> Result<Der> {
        let protected = Der::sequence([header.clone(), body.clone()]).0;
        let (proof, certificates) = match &self.ours {
            Ours::Secret { secret, .. } => (
                password_based_mac(secret, &algorithm.at(&[1])?, &protected)?,
                None,
            ),
            Ours::Signature(CertifiedKey { leaf, chain, key }) => {
                let mut signer = match key.id() {
                    Id::ED25519 => Signer::new_without_digest(key)?,
                    _ => Signer::new(MessageDigest::sha256(), key)?,
                };
                let all = [leaf]
                    .into_iter()
                    .chain(chain)
                    .map(|certificate| certificate.to_der().map(Der));
                (
                    signer.sign_oneshot_to_vec(&protected)?,
                    Some(Der::sequence(all.collect::<Result<Vec<_>, _>>()?).within(1)),
                )
            }
        };
        let proof = Der::new(3, &[&[0], &proof[..]].concat()).within(0);
        Ok(Der::sequence(
            [header, body, proof].into_iter().chain(certificates),
        ))
    }

    pub(super) fn check(&self, message: &Der, algorithm: &Der) -> Result<()> {
        let protected = Der::sequence([message.at(&[0])?, message.at(&[1])?]).0;
        let proof = message.at(&[2, 0])?.bits()?;
        let is_proven = match &self.ours {
            Ours::Secret { secret, .. } if algorithm.at(&[0])? == Der::oid(PASSWORD_BASED_MAC)? => {
                password_based_mac(secret, &algorithm.at(&[1])?, &protected)?
                    .ct_eq(&proof)
                    .into()
            }
            _ => {
                let digest = digest_in(algorithm)?;
                let mut keys = self.signers.iter().flat_map(|signer| signer.public_key());
                keys.any(|key| pki::is_signed(&key, digest, &protected, &proof))
            }
        };
        ensure!(
            is_proven,
            "its answer does not verify with `secret`, `ca` or `signer`"
        );
        Ok(())
    }
}
