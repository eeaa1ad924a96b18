//! TS 34.108 8.1.2.

use zeroize::Zeroizing;

use super::{Amf, Ck, Functions, Ik, K, Outputs, Rand, Res, Sqn, part, xor};

pub(super) struct Run(Zeroizing<[u8; 16]>);

impl Run {
    pub(super) fn new(k: &K, rand: &Rand) -> Self {
        Self(xor(rand.0, k.expose()).into())
    }
}

impl Functions for Run {
    fn macs(&self, sqn: Sqn, amf: Amf) -> ([u8; 8], [u8; 8]) {
        let mac = xor(sqn.with_amf(amf), &*self.0);
        (mac, mac)
    }

    fn outputs(&self) -> Outputs {
        Outputs {
            res: Res(self.0.to_vec().into()),
            ck: Ck::new(part(&self.0, 1)),
            ik: Ik::new(part(&self.0, 2)),
        }
    }

    fn ak(&self) -> [u8; 6] {
        part(&self.0, 3)
    }

    fn resync_ak(&self) -> [u8; 6] {
        self.ak()
    }
}
