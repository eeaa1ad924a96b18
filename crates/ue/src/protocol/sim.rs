//! A software SIM's answer to the BSF's challenge, worked out in memory.
//!
//! There is one way for each kind of credential: AKA (TS 33.102 6.3.3), 2G GBA (TS 33.220 Annex I)
//! and GBA_Digest (TS 33.220 Annex M). A real card gives its answer in the same form.

use base64::{Engine, prelude::BASE64_STANDARD};
use simgate_common::credential::Credential;
use simgate_proto::{
    ParseError,
    aka::{Algorithm, Autn, Auts, GbaUHash, MacFailure, Rand, Sqn},
    digest::HexDigest,
    gsm::Triplet,
    kdf::Ks,
    sip_digest::{Inputs, SipHa1},
    ub,
};
use zeroize::Zeroizing;

/// The secret that GBA_Digest exports from the TLS connection to the BSF.
pub type ExportedSecret = Zeroizing<[u8; 48]>;

/// The secrets and settings of a software SIM.
pub struct SoftwareSim<'a> {
    /// The long-term secret.
    pub credential: &'a Credential,
    /// Makes it a GBA_U card.
    pub gba_u: Option<GbaUHash>,
    /// Used only with SIP credentials.
    pub digest_inputs: Inputs,
}

/// A card's memory of the sequence numbers that it has accepted.
pub trait SqnHistory {
    /// Records `sqn` if it is fresh, and says whether it was.
    fn accept_if_fresh(&mut self, sqn: Sqn) -> bool;

    /// The highest that was accepted, which AUTS reports to the network.
    fn highest(&self) -> Sqn;
}

/// A card's answer to a challenge.
pub struct SimAnswer {
    /// The challenge's RAND. Under GBA_Digest, its nonce.
    pub rand: Rand,
    /// What the card made of it.
    pub verdict: SimVerdict,
}

/// What a card makes of a challenge that it has no reason to think forged.
pub enum SimVerdict {
    /// The bootstrap can go on.
    Accepted {
        /// The Digest password on Ub.
        password: Zeroizing<Vec<u8>>,
        /// The key, should the BSF accept that password.
        ks: PendingKs,
    },
    /// The sequence number is not fresh, and the network must resynchronise.
    OutOfStep(Auts),
}

/// Ks while a bootstrap is under way.
pub enum PendingKs {
    /// The card has given it out.
    Known(Ks),
    /// A real GBA_U card never gives it out.
    OnCard,
    /// Under GBA_Digest it depends on the Digest `response`, which is yet to be computed.
    FromResponse {
        /// The SIP credentials.
        ha1: SipHa1,
        /// How values enter the KDF.
        inputs: Inputs,
        /// From the connection on which the response is sent.
        exported: ExportedSecret,
    },
}

impl PendingKs {
    /// Ks for the answer with this `response`. `None` if the card keeps it.
    pub(super) fn resolve(self, response: &HexDigest) -> Option<Ks> {
        match self {
            Self::Known(ks) => Some(ks),
            Self::OnCard => None,
            Self::FromResponse {
                ha1,
                inputs,
                exported,
            } => Some(ha1.ks(inputs, &exported, response)),
        }
    }
}

/// Why a SIM has no answer to a challenge.
#[derive(Debug, thiserror::Error)]
pub enum SimError {
    /// The nonce does not hold RAND and AUTN.
    #[error("the BSF's challenge: {0}")]
    NotAkaNonce(ParseError),
    /// The nonce does not hold the Ks-input.
    #[error("the BSF's challenge is not one of 2G GBA")]
    NotGsmNonce,
    /// The nonce is not of the length that GBA_Digest has.
    #[error("the BSF's nonce is not base64 of 16 octets")]
    NotDigestNonce,
    /// SIP credentials are of use only for GBA_Digest, and that needs a secret from TLS.
    #[error("SIP credentials cannot answer AKA")]
    NoExportedSecret,
    /// The network has not proved that it knows the card's key.
    #[error("the card refused AUTN: {0}, or else in the use of GBA_U")]
    WrongAutn(MacFailure),
}

impl SoftwareSim<'_> {
    /// Answers a challenge's nonce. `exported` is from the connection that will carry the answer.
    pub fn answer(
        &self,
        nonce: &str,
        sqns: &mut impl SqnHistory,
        exported: Option<&ExportedSecret>,
    ) -> Result<SimAnswer, SimError> {
        match self.credential {
            Credential::Aka(algorithm) => self.answer_aka(algorithm, nonce, sqns),
            Credential::Gsm(algorithm) => answer_gsm(algorithm, nonce),
            Credential::Sip(ha1) => {
                let exported = exported.ok_or(SimError::NoExportedSecret)?;
                self.answer_digest(ha1, nonce, exported)
            }
        }
    }

    fn answer_aka(
        &self,
        algorithm: &Algorithm,
        nonce: &str,
        sqns: &mut impl SqnHistory,
    ) -> Result<SimAnswer, SimError> {
        let (rand, autn) = parse_aka_nonce(nonce)?;
        let opened = match self.gba_u {
            Some(hash) => algorithm.open_gba_u(&rand, &autn, hash),
            None => algorithm.open_autn(&rand, &autn),
        };
        let (sqn, outputs) = opened.map_err(SimError::WrongAutn)?;

        let verdict = if sqns.accept_if_fresh(sqn) {
            SimVerdict::Accepted {
                password: outputs.res.expose().to_vec().into(),
                ks: PendingKs::Known(Ks::from_aka(&outputs.ck, &outputs.ik)),
            }
        } else {
            SimVerdict::OutOfStep(algorithm.auts(&rand, sqns.highest()))
        };
        Ok(SimAnswer { rand, verdict })
    }

    fn answer_digest(
        &self,
        ha1: &SipHa1,
        nonce: &str,
        exported: &ExportedSecret,
    ) -> Result<SimAnswer, SimError> {
        let octets = BASE64_STANDARD.decode(nonce).unwrap_or_default();
        let rand = Rand(octets.try_into().map_err(|_| SimError::NotDigestNonce)?);
        let verdict = SimVerdict::Accepted {
            password: ha1.password(self.digest_inputs, exported),
            ks: PendingKs::FromResponse {
                ha1: ha1.clone(),
                inputs: self.digest_inputs,
                exported: exported.clone(),
            },
        };
        Ok(SimAnswer { rand, verdict })
    }
}

/// The nonce of 2G GBA is that of AKA with the Ks-input after it. A 2G SIM does not check AUTN.
fn answer_gsm(algorithm: &Algorithm, nonce: &str) -> Result<SimAnswer, SimError> {
    let (rand, _) = parse_aka_nonce(nonce)?;
    let octets = BASE64_STANDARD.decode(nonce).unwrap_or_default();
    let ([_rand, _autn, ks_input, ..], _) = octets.as_chunks() else {
        return Err(SimError::NotGsmNonce);
    };
    let triplet = Triplet::new(algorithm, rand);
    let verdict = SimVerdict::Accepted {
        password: triplet.password(),
        ks: PendingKs::Known(triplet.ks(ks_input)),
    };
    Ok(SimAnswer { rand, verdict })
}

pub(crate) fn parse_aka_nonce(nonce: &str) -> Result<(Rand, Autn), SimError> {
    ub::parse_nonce(nonce).map_err(SimError::NotAkaNonce)
}
