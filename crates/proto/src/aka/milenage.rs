//! TS 35.206 4.1.

use aes::{
    Aes128,
    cipher::{BlockCipherEncrypt, KeyInit},
};
use zeroize::Zeroizing;

use super::{Amf, Ck, Functions, Ik, K, Op, Opc, Outputs, Rand, Res, Sqn, part, xor};

fn encrypt(cipher: &Aes128, block: [u8; 16]) -> [u8; 16] {
    let mut block = block.into();
    cipher.encrypt_block(&mut block);
    block.into()
}

pub(super) fn opc(k: &K, op: &Op) -> Opc {
    Opc::new(xor(
        encrypt(&Aes128::new(k.expose().into()), *op.expose()),
        op.expose(),
    ))
}

pub(super) struct Run {
    cipher: Aes128,
    opc: Opc,
    temp: Zeroizing<[u8; 16]>,
}

impl Run {
    pub(super) fn new(k: &K, opc: &Opc, rand: &Rand) -> Self {
        let cipher = Aes128::new(k.expose().into());
        let temp = encrypt(&cipher, xor(rand.0, opc.expose())).into();
        Self {
            cipher,
            opc: opc.clone(),
            temp,
        }
    }

    /// OUT2 to OUT5, from a rotation in octets and the constant's last octet.
    fn out(&self, rotation: usize, constant: u8) -> [u8; 16] {
        let mut block: [u8; 16] = part(&xor(*self.temp, self.opc.expose()), rotation);
        block[15] ^= constant;
        xor(encrypt(&self.cipher, block), self.opc.expose())
    }
}

impl Functions for Run {
    fn macs(&self, sqn: Sqn, amf: Amf) -> ([u8; 8], [u8; 8]) {
        let half = sqn.with_amf(amf);
        let input: [u8; 16] = std::array::from_fn(|i| half[i % 8]);
        let rotated: [u8; 16] = part(&xor(input, self.opc.expose()), 8);
        let out = xor(
            encrypt(&self.cipher, xor(rotated, &*self.temp)),
            self.opc.expose(),
        );
        (part(&out, 0), part(&out, 8))
    }

    fn outputs(&self) -> Outputs {
        let res = Res(self.out(0, 1)[8..].to_vec().into());
        Outputs {
            res,
            ck: Ck::new(self.out(4, 2)),
            ik: Ik::new(self.out(8, 4)),
        }
    }

    fn ak(&self) -> [u8; 6] {
        part(&self.out(0, 1), 0)
    }

    fn resync_ak(&self) -> [u8; 6] {
        part(&self.out(12, 8), 0)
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
            let field: Vec<&str> = line.split(' ').collect();
            let k: K = field[0].parse().unwrap();
            let rand = Rand(hex::decode(field[1]).unwrap().try_into().unwrap());
            let sqn = Sqn::new(u64::from_str_radix(field[2], 16).unwrap()).unwrap();
            let opc = Opc::derive(&k, &field[4].parse().unwrap());
            let run = Run::new(&k, &opc, &rand);
            let ((f1, f1_star), out) = (run.macs(sqn, field[3].parse().unwrap()), run.outputs());
            let (ck, ik) = (out.ck.expose(), out.ik.expose());
            let ours: [&[u8]; 8] = [
                opc.expose(),
                &f1,
                &f1_star,
                out.res.expose(),
                ck,
                ik,
                &run.ak(),
                &run.resync_ak(),
            ];
            assert_eq!(ours.map(hex::encode), field[5..]);
        }
    }
}
