//! What each way of bootstrapping puts in its challenge, and expects back.

use base64::{Engine, prelude::BASE64_STANDARD};
use simgate_proto::{
    aka::{Auts, GbaUHash, Rand, Vector},
    digest::HexDigest,
    gsm::Triplet,
    identity::Impi,
    kdf::Ks,
    sip_digest::{Inputs, SipHa1},
    ub,
};
use zeroize::Zeroizing;

use super::{Bsf, challenges::AwaitingAnswer, refusal::UbRefusal};
use crate::{
    config::{self, Fault},
    source::{
        keys::Scheme,
        vectors::{SubscriberProfile, VectorMaterial},
    },
};
use simgate_net::ConnectionInfo;

pub(super) enum Secret {
    Card {
        password: Zeroizing<Vec<u8>>,
        ks: Ks,
    },
    /// Both follow only from the connection on which the answer comes.
    Sip { realm: String, ha1: SipHa1 },
}

fn exported(link: &ConnectionInfo) -> Result<&[u8; 48], UbRefusal> {
    link.tls
        .as_ref()
        .and_then(|tls| tls.exported.as_deref())
        .ok_or(UbRefusal::Scheme("GBA_Digest runs only inside TLS"))
}

/// TS 33.220 I.5.2: without encryption, a listener could break the short Kc.
fn require_encryption(link: &ConnectionInfo) -> Result<(), UbRefusal> {
    let is_encrypted = link.tls.as_ref().is_some_and(|tls| tls.is_encrypted);
    if is_encrypted {
        Ok(())
    } else {
        Err(UbRefusal::Scheme(
            "2G GBA runs only inside TLS with encryption",
        ))
    }
}

impl AwaitingAnswer {
    pub(super) fn password(
        &self,
        inputs: Inputs,
        link: &ConnectionInfo,
    ) -> Result<Zeroizing<Vec<u8>>, UbRefusal> {
        if self.scheme == Scheme::Gsm {
            require_encryption(link)?;
        }
        match &self.secret {
            Secret::Card { password, .. } => Ok(password.clone()),
            Secret::Sip { ha1, .. } => Ok(ha1.password(inputs, exported(link)?)),
        }
    }

    /// Ks, and what enters each key derived from it beside the IMPI.
    pub(super) fn key(
        &self,
        inputs: Inputs,
        link: &ConnectionInfo,
        response: &HexDigest,
    ) -> Result<(Ks, Vec<u8>), UbRefusal> {
        match &self.secret {
            Secret::Card { ks, .. } => Ok((ks.clone(), self.rand.0.into())),
            Secret::Sip { ha1, .. } => Ok((
                ha1.ks(inputs, exported(link)?, response),
                inputs.salt(&self.rand),
            )),
        }
    }
}

impl Bsf {
    pub(super) fn has_fault(&self, impi: &Impi, fault: Fault) -> bool {
        let has = self
            .faults
            .iter()
            .any(|entry| entry.impi == *impi && entry.send == fault);
        if has {
            tracing::warn!(
                impi = impi.as_str(),
                "sending a deliberate fault: {fault:?}"
            );
        }
        has
    }

    fn pending(
        &self,
        scheme: Scheme,
        rand: Rand,
        nonce: String,
        secret: Secret,
        profile: &SubscriberProfile,
    ) -> AwaitingAnswer {
        let key_lifetime = profile.guss.lifetime.unwrap_or(self.key_lifetime);
        AwaitingAnswer {
            scheme,
            rand,
            nonce,
            secret,
            generation: profile.generation,
            key_lifetime,
            is_charged: false,
        }
    }

    /// The HSS decides between AKA and 2G, and the GUSS between GBA_ME and GBA_U. The client has no say.
    pub(super) async fn card_challenge(
        &self,
        impi: &Impi,
        link: &ConnectionInfo,
        resync: Option<(Rand, Auts)>,
    ) -> Result<AwaitingAnswer, UbRefusal> {
        let (material, profile) = match resync.is_none() && self.has_fault(impi, Fault::StaleSqn) {
            true => self.vectors.stale_vector(impi).await?,
            false => self.vectors.vector(impi, resync).await?,
        };
        match material {
            VectorMaterial::Aka(vector) => Ok(self.aka(impi, vector, &profile)),
            VectorMaterial::Gsm(_) if !self.schemes.contains(&config::Scheme::Gsm) => Err(
                UbRefusal::Scheme("the card is a SIM, and \"2g\" is not in bsf.schemes"),
            ),
            VectorMaterial::Gsm(triplet) => {
                require_encryption(link).map(|()| self.gsm(&triplet, &profile))
            }
        }
    }

    fn aka(&self, impi: &Impi, mut vector: Vector, profile: &SubscriberProfile) -> AwaitingAnswer {
        if profile.guss.gba_u {
            vector = vector.for_gba_u(if profile.sha256 {
                GbaUHash::Sha256
            } else {
                GbaUHash::Sha1
            });
        }
        vector.autn.0[15] ^= u8::from(self.has_fault(impi, Fault::BadMac));
        let (scheme, out) = (
            if profile.guss.gba_u {
                Scheme::GbaU
            } else {
                Scheme::GbaMe
            },
            &vector.outputs,
        );
        let secret = Secret::Card {
            password: out.res.expose().to_vec().into(),
            ks: Ks::from_aka(&out.ck, &out.ik),
        };
        self.pending(
            scheme,
            vector.rand,
            ub::nonce(&vector.rand, &vector.autn),
            secret,
            profile,
        )
    }

    fn gsm(&self, triplet: &Triplet, profile: &SubscriberProfile) -> AwaitingAnswer {
        let input: [u8; 16] = rand::random();
        let nonce = BASE64_STANDARD.encode([triplet.rand().0, [0; 16], input].concat());
        self.pending(
            Scheme::Gsm,
            triplet.rand(),
            nonce,
            Secret::Card {
                password: triplet.password(),
                ks: triplet.ks(&input),
            },
            profile,
        )
    }

    pub(super) async fn digest_challenge(
        &self,
        impi: &Impi,
        link: &ConnectionInfo,
    ) -> Result<AwaitingAnswer, UbRefusal> {
        if !self.schemes.contains(&config::Scheme::Digest) {
            return Err(UbRefusal::Scheme("\"digest\" is not in bsf.schemes"));
        }
        exported(link)?;
        let ((realm, ha1), profile) = self.vectors.sip_digest(impi).await?;
        let nonce = Rand(rand::random());
        Ok(self.pending(
            Scheme::Digest,
            nonce,
            BASE64_STANDARD.encode(nonce.0),
            Secret::Sip { realm, ha1 },
            &profile,
        ))
    }
}
