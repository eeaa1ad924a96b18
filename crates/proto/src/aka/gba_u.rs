//! The altered vector of GBA_U, which only the card itself can use (TS 33.220 5.3.2).

use sha2::Digest;

use super::{Algorithm, Autn, Ik, MacFailure, Outputs, Rand, Sqn, Vector};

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
    /// Undoes itself.
    fn mask(self, mut autn: Autn, ik: &Ik) -> Autn {
        let hash = match self {
            Self::Sha1 => sha1::Sha1::digest(ik.expose()).to_vec(),
            Self::Sha256 => sha2::Sha256::digest(ik.expose()).to_vec(),
        };
        autn.0[8..]
            .iter_mut()
            .zip(hash)
            .for_each(|(octet, mask)| *octet ^= mask);
        autn
    }
}

fn flip(mut outputs: Outputs) -> Outputs {
    outputs
        .res
        .0
        .last_mut()
        .into_iter()
        .for_each(|last| *last ^= 1);
    outputs
}

impl Vector {
    /// The BSF's side: masks the MAC and flips the last bit of XRES.
    #[must_use]
    pub fn for_gba_u(self, hash: GbaUHash) -> Self {
        Self {
            rand: self.rand,
            autn: hash.mask(self.autn, &self.outputs.ik),
            outputs: flip(self.outputs),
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
        let autn = hash.mask(*autn, &self.run(rand).outputs().ik);
        self.open_autn(rand, &autn)
            .map(|(sqn, outputs)| (sqn, flip(outputs)))
    }
}
