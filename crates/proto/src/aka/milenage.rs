//! Milenage, the functions f1 to f5* built on AES-128 (TS 35.206 4.1).
//!
//! RAND is encrypted into a block called TEMP. Five further blocks, OUT1 to OUT5, are made from
//! that, and the results are cut from them. The rotations and constants are the default ones.

use aes::{
    Aes128,
    cipher::{BlockCipherEncrypt, KeyInit},
};
use zeroize::Zeroizing;

use super::{
    functions::{Functions, Macs},
    keys::{Ck, Ik, K, Op, Opc},
    octets::{octets_from, xor},
    sqn::Sqn,
    vector::{Amf, Outputs, Rand, Res},
};

type Block = [u8; 16];

const HALF_BLOCK: usize = 8;

/// What sets one of OUT2 to OUT5 apart from the others.
struct OutParameters {
    /// The rotation r, in octets.
    rotation: usize,
    /// The last octet of the constant c. The others are zero.
    constant: u8,
}

/// The rotation r1, in octets. The constant c1 is zero.
const OUT1_ROTATION: usize = 8;
const OUT2: OutParameters = OutParameters {
    rotation: 0,
    constant: 1,
};
const OUT3: OutParameters = OutParameters {
    rotation: 4,
    constant: 2,
};
const OUT4: OutParameters = OutParameters {
    rotation: 8,
    constant: 4,
};
const OUT5: OutParameters = OutParameters {
    rotation: 12,
    constant: 8,
};

fn encrypt(cipher: &Aes128, block: Block) -> Block {
    let mut block = block.into();
    cipher.encrypt_block(&mut block);
    block.into()
}

impl Opc {
    /// Binds OP to a subscriber (TS 35.206 4.1).
    pub fn derive(k: &K, op: &Op) -> Self {
        let cipher = Aes128::new(k.expose().into());
        let encrypted = encrypt(&cipher, *op.expose());
        Self::new(xor(encrypted, op.expose()))
    }
}

/// Milenage for one subscriber's keys and one RAND.
pub(super) struct MilenageFunctions {
    cipher: Aes128,
    opc: Opc,
    temp: Zeroizing<Block>,
}

impl MilenageFunctions {
    pub(super) fn new(k: &K, opc: &Opc, rand: &Rand) -> Self {
        let cipher = Aes128::new(k.expose().into());
        let temp = encrypt(&cipher, xor(rand.0, opc.expose())).into();
        Self {
            cipher,
            opc: opc.clone(),
            temp,
        }
    }

    fn xor_opc(&self, block: Block) -> Block {
        xor(block, self.opc.expose())
    }

    /// OUT1, the only block that depends on SQN and AMF.
    fn out1(&self, sqn: Sqn, amf: Amf) -> Block {
        let half = sqn.with_amf(amf);
        let in1: Block = std::array::from_fn(|index| half[index % HALF_BLOCK]);
        let rotated: Block = octets_from(&self.xor_opc(in1), OUT1_ROTATION);
        let encrypted = encrypt(&self.cipher, xor(rotated, &*self.temp));
        self.xor_opc(encrypted)
    }

    /// One of OUT2 to OUT5.
    fn out(&self, parameters: OutParameters) -> Block {
        let mut block: Block = octets_from(&self.xor_opc(*self.temp), parameters.rotation);
        let [.., last] = &mut block;
        *last ^= parameters.constant;
        self.xor_opc(encrypt(&self.cipher, block))
    }
}

impl Functions for MilenageFunctions {
    fn macs(&self, sqn: Sqn, amf: Amf) -> Macs {
        let out1 = self.out1(sqn, amf);
        Macs {
            mac_a: octets_from(&out1, 0),
            mac_s: octets_from(&out1, HALF_BLOCK),
        }
    }

    fn outputs(&self) -> Outputs {
        Outputs {
            res: Res(self.out(OUT2)[HALF_BLOCK..].to_vec().into()),
            ck: Ck::new(self.out(OUT3)),
            ik: Ik::new(self.out(OUT4)),
        }
    }

    fn ak(&self) -> [u8; 6] {
        octets_from(&self.out(OUT2), 0)
    }

    fn resync_ak(&self) -> [u8; 6] {
        octets_from(&self.out(OUT5), 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// TS 35.207 sets 1 to 6: K, RAND, SQN, AMF, OP, then OPc, f1, f1*, RES, CK, IK, AK and AK*.
    const SETS: &str = include_str!("../../tests/data/milenage.txt");

    #[test]
    fn the_six_published_sets_reproduce() {
        assert_eq!(SETS.lines().count(), 6);
        for line in SETS.lines() {
            let fields: Vec<&str> = line.split(' ').collect();
            let [k, rand, sqn, amf, op, published @ ..] = fields.as_slice() else {
                panic!("a set is too short: {line}");
            };
            let k: K = k.parse().unwrap();
            let rand = Rand(hex::decode(rand).unwrap().try_into().unwrap());
            let sqn = Sqn::new(u64::from_str_radix(sqn, 16).unwrap()).unwrap();
            let opc = Opc::derive(&k, &op.parse().unwrap());

            let functions = MilenageFunctions::new(&k, &opc, &rand);
            let macs = functions.macs(sqn, amf.parse().unwrap());
            let outputs = functions.outputs();
            let ours: [&[u8]; 8] = [
                opc.expose(),
                &macs.mac_a,
                &macs.mac_s,
                outputs.res.expose(),
                outputs.ck.expose(),
                outputs.ik.expose(),
                &functions.ak(),
                &functions.resync_ak(),
            ];
            assert_eq!(ours.map(hex::encode), published);
        }
    }
}
