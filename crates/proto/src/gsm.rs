//! 2G GBA (TS 33.220 Annex I).

use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::{
    aka::{Algorithm, Rand},
    kdf::{Ks, derive},
};

/// What a SIM and its network compute from RAND.
#[derive(Clone, ZeroizeOnDrop)]
pub struct Triplet {
    #[zeroize(skip)]
    rand: Rand,
    sres: [u8; 4],
    kc: [u8; 8],
}

impl Triplet {
    /// Converts by c2 and c3 of TS 33.102 6.8.1.2. On Milenage, that is GSM-Milenage (TS 55.205).
    pub fn new(algorithm: &Algorithm, rand: Rand) -> Self {
        let (out, mut triplet) = (
            algorithm.outputs(&rand),
            Self {
                rand,
                sres: [0; 4],
                kc: [0; 8],
            },
        );
        out.res
            .expose()
            .iter()
            .enumerate()
            .for_each(|(i, octet)| triplet.sres[i % 4] ^= octet);
        out.ck
            .expose()
            .iter()
            .chain(out.ik.expose())
            .enumerate()
            .for_each(|(i, octet)| triplet.kc[i % 8] ^= octet);
        triplet
    }

    /// The challenge.
    pub fn rand(&self) -> Rand {
        self.rand
    }

    fn derive(&self, parameters: &[&[u8]]) -> Zeroizing<[u8; 32]> {
        derive(
            &Zeroizing::new([&self.kc[..], &self.kc, &self.rand.0].concat()),
            parameters,
        )
        .into()
    }

    /// The Digest password on Ub (I.5.2 step 2).
    pub fn password(&self) -> Zeroizing<Vec<u8>> {
        self.derive(&[b"3gpp-gba-res", &self.sres])[..16]
            .to_vec()
            .into()
    }

    /// Ks, from the BSF's random Ks-input (I.5.2 step 7).
    pub fn ks(&self, input: &[u8; 16]) -> Ks {
        Ks::new(*self.derive(&[input, b"3gpp-gba-ks", &self.sres]))
    }
}
