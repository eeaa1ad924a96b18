//! 2G GBA (TS 33.220 Annex I).
//!
//! A 2G SIM yields only a short response, SRES, and a short key, Kc. The password on Ub and Ks are
//! both derived from these.

use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::{
    aka::{Algorithm, Rand},
    kdf::{Ks, derive},
};

/// How much of the KDF's output is the password on Ub.
const PASSWORD_OCTETS: usize = 16;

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
        let outputs = algorithm.outputs(&rand);
        let mut triplet = Self {
            rand,
            sres: [0; 4],
            kc: [0; 8],
        };
        fold_into(&mut triplet.sres, outputs.res.expose());
        fold_into(&mut triplet.kc, outputs.ck.expose());
        fold_into(&mut triplet.kc, outputs.ik.expose());
        triplet
    }

    /// The challenge.
    pub fn rand(&self) -> Rand {
        self.rand
    }

    /// The Digest password on Ub (I.5.2 step 2).
    pub fn password(&self) -> Zeroizing<Vec<u8>> {
        let derived = self.derive(&[b"3gpp-gba-res", &self.sres]);
        Zeroizing::new(derived[..PASSWORD_OCTETS].to_vec())
    }

    /// Ks, from the BSF's random Ks-input (I.5.2 step 7).
    pub fn ks(&self, input: &[u8; 16]) -> Ks {
        Ks::new(*self.derive(&[input, b"3gpp-gba-ks", &self.sres]))
    }

    /// Runs the KDF with Kc, Kc again and RAND as its key.
    fn derive(&self, parameters: &[&[u8]]) -> Zeroizing<[u8; 32]> {
        let key = Zeroizing::new([&self.kc[..], &self.kc, &self.rand.0].concat());
        derive(&key, parameters).into()
    }
}

/// Cuts `octets` into pieces as long as `sum`, and adds each to it by exclusive or.
fn fold_into<const N: usize>(sum: &mut [u8; N], octets: &[u8]) {
    for (index, octet) in octets.iter().enumerate() {
        sum[index % N] ^= octet;
    }
}
