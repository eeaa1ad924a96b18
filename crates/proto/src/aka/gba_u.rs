//! The altered vector of GBA_U, which only the card itself can use (TS 33.220 5.3.2).
//!
//! The BSF masks the MAC in AUTN with a hash of IK, and flips the last bit of XRES. Ordinary AKA
//! fails on such a vector, so a handset cannot have the card reveal CK and IK for it.

use sha1::Sha1;
use sha2::{Digest, Sha256};

use super::{
    algorithm::{Algorithm, MacFailure},
    keys::Ik,
    sqn::Sqn,
    vector::{Autn, Outputs, Rand, Vector},
};

/// The hash that masks the MAC. Nothing on Ub tells which is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum GbaUHash {
    /// For cards that know no other.
    Sha1,
    /// Where the HSS says that the card has it.
    Sha256,
}

impl GbaUHash {
    /// Masks the MAC in an AUTN, or unmasks one that is masked.
    fn toggle_mask(self, mut autn: Autn, ik: &Ik) -> Autn {
        let hash = match self {
            Self::Sha1 => Sha1::digest(ik.expose()).to_vec(),
            Self::Sha256 => Sha256::digest(ik.expose()).to_vec(),
        };
        for (octet, mask) in autn.0[Autn::MAC].iter_mut().zip(hash) {
            *octet ^= mask;
        }
        autn
    }
}

fn flip_last_bit_of_res(mut outputs: Outputs) -> Outputs {
    if let Some(last) = outputs.res.0.last_mut() {
        *last ^= 1;
    }
    outputs
}

impl Vector {
    /// The BSF's side: masks the MAC and flips the last bit of XRES.
    #[must_use]
    pub fn for_gba_u(self, hash: GbaUHash) -> Self {
        Self {
            rand: self.rand,
            autn: hash.toggle_mask(self.autn, &self.outputs.ik),
            outputs: flip_last_bit_of_res(self.outputs),
        }
    }
}

impl Algorithm {
    /// The card's side: as [`open_autn`](Self::open_autn), for an altered vector.
    pub fn open_gba_u(
        &self,
        rand: &Rand,
        autn: &Autn,
        hash: GbaUHash,
    ) -> Result<(Sqn, Outputs), MacFailure> {
        let unmasked = hash.toggle_mask(*autn, &self.outputs(rand).ik);
        let (sqn, outputs) = self.open_autn(rand, &unmasked)?;
        Ok((sqn, flip_last_bit_of_res(outputs)))
    }
}
