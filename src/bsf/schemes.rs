//! What each way of bootstrapping puts in its challenge, and expects back.
//!
//! | Scheme | Nonce | Password | Ks |
//! |---|---|---|---|
//! | GBA_ME, GBA_U | RAND, AUTN | RES | CK, IK |
//! | 2G (TS 33.220 Annex I) | RAND, zeros, Ks-input | From the triplet | From it and Ks-input |
//! | GBA_Digest (Annex M) | Random | From H(A1) and TLS | From those and the answer |
//!
//! A client asks for GBA_Digest by a token in `User-Agent`. Otherwise it has no say: the HSS
//! decides between AKA and 2G, and the GUSS between GBA_ME and GBA_U.

use base64::{Engine, prelude::BASE64_STANDARD};
use simgate_net::ConnectionInfo;
use simgate_proto::{
    aka::{Autn, GbaUHash, Rand, Vector},
    digest::{Algorithm, HexDigest},
    gsm::Triplet,
    identity::Impi,
    kdf::Ks,
    sip_digest::Inputs,
    ub,
};
use zeroize::Zeroizing;

use super::{
    allowance::AddressCharge,
    pending::{ChallengeSecret, PendingChallenge},
    refusal::UbRefusal,
    state::Bsf,
    ub_request::UbRequest,
};
use crate::{
    config::{self, FaultKind},
    source::{
        keys::Scheme,
        vectors::{Resynchronisation, SipDigest, SubscriberProfile, VectorMaterial},
    },
};

/// The part of a [`PendingChallenge`] that each scheme makes in its own way.
struct SchemeChallenge {
    scheme: Scheme,
    rand: Rand,
    nonce: String,
    secret: ChallengeSecret,
}

/// What a right answer leaves the BSF and the handset sharing.
pub(super) struct BootstrapKey {
    pub ks: Ks,
    /// Enters each key that is derived from Ks, beside the IMPI. It is RAND, or stands in for it.
    pub salt: Vec<u8>,
}

impl Bsf {
    /// Chooses the scheme, fetches a vector for it from the HSS, and makes the challenge.
    pub(super) async fn new_challenge(
        &self,
        request: &UbRequest<'_>,
        resync: Option<Resynchronisation>,
        charge: AddressCharge,
    ) -> Result<PendingChallenge, UbRefusal> {
        let impi = request.impi;
        if request.has_token(ub::DIGEST_TOKEN) {
            self.require_digest_allowed(request.connection)?;
            let answer = self.vectors.sip_digest(impi).await?;
            let challenge = digest_challenge(answer.vector);
            return Ok(self.pending(challenge, &answer.profile, charge));
        }

        let answer = if resync.is_none() && self.lab_faults.should_send(impi, FaultKind::StaleSqn) {
            self.vectors.stale_vector(impi).await?
        } else {
            self.vectors.vector(impi, resync).await?
        };
        let challenge = match answer.vector {
            VectorMaterial::Aka(vector) => self.aka_challenge(impi, vector, &answer.profile),
            VectorMaterial::Gsm(triplet) => {
                self.require_gsm_allowed(request.connection)?;
                gsm_challenge(&triplet)
            }
        };
        Ok(self.pending(challenge, &answer.profile, charge))
    }

    fn require_digest_allowed(&self, connection: &ConnectionInfo) -> Result<(), UbRefusal> {
        if !self.schemes.contains(&config::OptionalScheme::Digest) {
            return Err(UbRefusal::Scheme("\"digest\" is not in bsf.schemes"));
        }
        exported_secret(connection)?;
        Ok(())
    }

    fn require_gsm_allowed(&self, connection: &ConnectionInfo) -> Result<(), UbRefusal> {
        if !self.schemes.contains(&config::OptionalScheme::Gsm) {
            let cause = "the card is a SIM, and \"2g\" is not in bsf.schemes";
            return Err(UbRefusal::Scheme(cause));
        }
        require_encryption(connection)
    }

    fn aka_challenge(
        &self,
        impi: &Impi,
        vector: Vector,
        profile: &SubscriberProfile,
    ) -> SchemeChallenge {
        let (scheme, mut vector) = if profile.guss.gba_u {
            (Scheme::GbaU, vector.for_gba_u(gba_u_hash(profile)))
        } else {
            (Scheme::GbaMe, vector)
        };
        if self.lab_faults.should_send(impi, FaultKind::BadMac) {
            let [.., last_of_mac] = &mut vector.autn.0;
            *last_of_mac ^= 1;
        }
        let outputs = &vector.outputs;
        SchemeChallenge {
            scheme,
            rand: vector.rand,
            nonce: ub::nonce(&vector.rand, &vector.autn),
            secret: ChallengeSecret::Card {
                password: outputs.res.expose().to_vec().into(),
                ks: Ks::from_aka(&outputs.ck, &outputs.ik),
            },
        }
    }

    fn pending(
        &self,
        challenge: SchemeChallenge,
        profile: &SubscriberProfile,
        charge: AddressCharge,
    ) -> PendingChallenge {
        PendingChallenge {
            scheme: challenge.scheme,
            rand: challenge.rand,
            nonce: challenge.nonce,
            secret: challenge.secret,
            generation: profile.generation,
            key_lifetime: profile.guss.lifetime.unwrap_or(self.key_lifetime),
            charge,
        }
    }
}

/// The hash with which this subscriber's card expects the MAC to be masked.
fn gba_u_hash(profile: &SubscriberProfile) -> GbaUHash {
    if profile.sha256 {
        GbaUHash::Sha256
    } else {
        GbaUHash::Sha1
    }
}

fn gsm_challenge(triplet: &Triplet) -> SchemeChallenge {
    let rand = triplet.rand();
    let no_autn = [0; size_of::<Autn>()];
    let ks_input = rand::random();
    SchemeChallenge {
        scheme: Scheme::Gsm,
        rand,
        nonce: BASE64_STANDARD.encode([rand.0, no_autn, ks_input].concat()),
        secret: ChallengeSecret::Card {
            password: triplet.password(),
            ks: triplet.ks(&ks_input),
        },
    }
}

fn digest_challenge(SipDigest { realm, ha1 }: SipDigest) -> SchemeChallenge {
    let rand = Rand(rand::random());
    SchemeChallenge {
        scheme: Scheme::Digest,
        rand,
        nonce: BASE64_STANDARD.encode(rand.0),
        secret: ChallengeSecret::Sip { realm, ha1 },
    }
}

impl PendingChallenge {
    /// The Digest algorithm that the challenge names.
    pub(super) fn algorithm(&self) -> Algorithm {
        match self.secret {
            ChallengeSecret::Card { .. } => Algorithm::AkaV1Md5,
            ChallengeSecret::Sip { .. } => Algorithm::Md5,
        }
    }

    /// The Digest password of an answer that comes on this connection.
    ///
    /// That need not be the connection on which the challenge left, so it is checked again here.
    pub(super) fn password(
        &self,
        inputs: Inputs,
        connection: &ConnectionInfo,
    ) -> Result<Zeroizing<Vec<u8>>, UbRefusal> {
        if self.scheme == Scheme::Gsm {
            require_encryption(connection)?;
        }
        match &self.secret {
            ChallengeSecret::Card { password, .. } => Ok(password.clone()),
            ChallengeSecret::Sip { ha1, .. } => {
                Ok(ha1.password(inputs, exported_secret(connection)?))
            }
        }
    }

    /// The key that follows from the right `response` on this connection.
    pub(super) fn key(
        &self,
        inputs: Inputs,
        connection: &ConnectionInfo,
        response: &HexDigest,
    ) -> Result<BootstrapKey, UbRefusal> {
        match &self.secret {
            ChallengeSecret::Card { ks, .. } => Ok(BootstrapKey {
                ks: ks.clone(),
                salt: self.rand.0.into(),
            }),
            ChallengeSecret::Sip { ha1, .. } => Ok(BootstrapKey {
                ks: ha1.ks(inputs, exported_secret(connection)?, response),
                salt: inputs.salt(&self.rand),
            }),
        }
    }
}

/// The octets exported from TLS, which bind GBA_Digest to its connection.
fn exported_secret(connection: &ConnectionInfo) -> Result<&[u8; 48], UbRefusal> {
    let tls = connection.tls.as_ref();
    tls.and_then(|tls| tls.exported.as_deref())
        .ok_or(UbRefusal::Scheme("GBA_Digest runs only inside TLS"))
}

/// 2G GBA needs encryption, or a listener could break the short Kc (TS 33.220 I.5.2).
fn require_encryption(connection: &ConnectionInfo) -> Result<(), UbRefusal> {
    match &connection.tls {
        Some(tls) if tls.is_encrypted => Ok(()),
        _ => Err(UbRefusal::Scheme(
            "2G GBA runs only inside TLS with encryption",
        )),
    }
}
