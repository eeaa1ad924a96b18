//! The algorithm of test cards (TS 34.108 8.1.2).
//!
//! Every output is cut from one block, the exclusive or of K and RAND. It keeps nothing secret.

use zeroize::Zeroizing;

use super::{
    functions::{Functions, Macs},
    keys::{Ck, Ik, K},
    octets::{octets_from, xor},
    sqn::Sqn,
    vector::{Amf, Outputs, Rand, Res},
};

// The octet of the block at which each output begins.
const CK_START: usize = 1;
const IK_START: usize = 2;
const AK_START: usize = 3;

/// The test algorithm for one K and one RAND.
pub(super) struct XorFunctions {
    block: Zeroizing<[u8; 16]>,
}

impl XorFunctions {
    pub(super) fn new(k: &K, rand: &Rand) -> Self {
        Self {
            block: xor(rand.0, k.expose()).into(),
        }
    }
}

impl Functions for XorFunctions {
    fn macs(&self, sqn: Sqn, amf: Amf) -> Macs {
        let mac = xor(sqn.with_amf(amf), &*self.block);
        Macs {
            mac_a: mac,
            mac_s: mac,
        }
    }

    fn outputs(&self) -> Outputs {
        Outputs {
            res: Res(self.block.to_vec().into()),
            ck: Ck::new(octets_from(&self.block, CK_START)),
            ik: Ik::new(octets_from(&self.block, IK_START)),
        }
    }

    fn ak(&self) -> [u8; 6] {
        octets_from(&self.block, AK_START)
    }

    fn resync_ak(&self) -> [u8; 6] {
        self.ak()
    }
}
