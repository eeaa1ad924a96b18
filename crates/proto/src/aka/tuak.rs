//! TS 35.231, with a 64-bit MAC and 128-bit CK and IK, which is what AKA carries.

use zeroize::Zeroizing;

use super::{Amf, Ck, Functions, Ik, Outputs, Rand, Res, Sqn};
use crate::{ParseError, error::fail};

/// One subscriber's TUAK keys and parameters.
#[derive(Clone)]
pub struct Tuak {
    k: Zeroizing<Vec<u8>>,
    topc: Zeroizing<[u8; 32]>,
    res_octets: u8,
    iterations: u8,
}

impl std::fmt::Debug for Tuak {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Tuak(redacted)")
    }
}

impl PartialEq for Tuak {
    fn eq(&self, other: &Self) -> bool {
        subtle::ConstantTimeEq::ct_eq(&self.expose()[..], &other.expose()[..]).into()
    }
}

impl Eq for Tuak {}

impl Tuak {
    /// K has 16 or 32 octets, TOPc 32, and RES 4, 8 or 16. Cards almost always run Keccak once.
    pub fn new(k: &[u8], topc: &[u8], res_octets: u8, iterations: u8) -> Result<Self, ParseError> {
        let (16 | 32, Ok(topc), 4 | 8 | 16, 1..) =
            (k.len(), <[u8; 32]>::try_from(topc), res_octets, iterations)
        else {
            return fail(
                "TUAK needs a K of 32 or 64 hex digits, a TOP or TOPc of 64, and a RES of 32, 64 or 128 bits",
            );
        };
        Ok(Self {
            k: k.to_vec().into(),
            topc: topc.into(),
            res_octets,
            iterations,
        })
    }

    /// As [`new`](Self::new), from the operator's TOP.
    pub fn from_top(
        k: &[u8],
        top: &[u8],
        res_octets: u8,
        iterations: u8,
    ) -> Result<Self, ParseError> {
        let mut tuak = Self::new(k, top, res_octets, iterations)?;
        tuak.topc = field(&*tuak.permute(0, &Rand([0; 16]), [0; 8]), 0).into();
        Ok(tuak)
    }

    /// The RES length, the iterations, TOPc and K, in that order. Keep them out of logs.
    pub fn expose(&self) -> Zeroizing<Vec<u8>> {
        [&[self.res_octets, self.iterations], &self.topc[..], &self.k]
            .concat()
            .into()
    }

    /// Each field enters the state, and leaves it, with its octets reversed.
    fn permute(&self, instance: u8, rand: &Rand, sqn_amf: [u8; 8]) -> Zeroizing<[u8; 200]> {
        let mut state = Zeroizing::new([0; 200]);
        let fields: [&[u8]; 6] = [
            &*self.topc,
            &[instance | u8::from(self.k.len() == 32)],
            b"TUAK1.0",
            &rand.0,
            &sqn_amf,
            &self.k,
        ];
        state
            .iter_mut()
            .zip(fields.iter().flat_map(|field| field.iter().rev()))
            .for_each(|(place, octet)| *place = *octet);
        (state[96], state[135]) = (0x1f, 0x80);
        let mut lanes = Zeroizing::new(std::array::from_fn::<_, 25, _>(|i| {
            u64::from_le_bytes(state.as_chunks().0[i])
        }));
        keccak::Keccak::new().with_f1600(|f| (0..self.iterations).for_each(|_| f(&mut lanes)));
        state.copy_from_slice(lanes.map(u64::to_le_bytes).as_flattened());
        state
    }
}

fn field<const N: usize>(state: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|i| state[start + N - 1 - i])
}

pub(super) struct Run(pub Tuak, pub Rand);

impl Run {
    fn f2345(&self) -> Zeroizing<[u8; 200]> {
        self.0
            .permute(0x40 | (self.0.res_octets / 8) << 3, &self.1, [0; 8])
    }
}

impl Functions for Run {
    fn macs(&self, sqn: Sqn, amf: Amf) -> ([u8; 8], [u8; 8]) {
        [0x08, 0x88]
            .map(|instance| field(&*self.0.permute(instance, &self.1, sqn.with_amf(amf)), 0))
            .into()
    }

    fn outputs(&self) -> Outputs {
        let state = self.f2345();
        let res = Res(state[..self.0.res_octets.into()]
            .iter()
            .rev()
            .copied()
            .collect::<Vec<_>>()
            .into());
        Outputs {
            res,
            ck: Ck::new(field(&*state, 32)),
            ik: Ik::new(field(&*state, 64)),
        }
    }

    fn ak(&self) -> [u8; 6] {
        field(&*self.f2345(), 96)
    }

    fn resync_ak(&self) -> [u8; 6] {
        field(&*self.0.permute(0xc0, &self.1, [0; 8]), 96)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(k: &str, top: &str, rand: &str, res_octets: u8, iterations: u8) -> Run {
        let [k, top, rand] = [k, top, rand].map(|text| hex::decode(text).unwrap());
        Run(
            Tuak::from_top(&k, &top, res_octets, iterations).unwrap(),
            Rand(rand.try_into().unwrap()),
        )
    }

    fn outputs(run: &Run) -> String {
        let out = run.outputs();
        [
            out.res.expose(),
            out.ck.expose(),
            out.ik.expose(),
            &run.ak(),
            &run.resync_ak(),
        ]
        .map(hex::encode)
        .join(" ")
    }

    /// The parts of TS 35.232's sets 1, 2, 5 and 6 that have lengths AKA can carry.
    #[test]
    fn the_published_tuak_sets_reproduce() {
        let macs = |run: &Run, sqn, amf| {
            <[_; 2]>::from(run.macs(Sqn::new(sqn).unwrap(), Amf(amf))).map(hex::encode)
        };
        let first = run(&"ab".repeat(16), &"55".repeat(32), &"42".repeat(16), 4, 1);
        assert_eq!(
            hex::encode(*first.0.topc),
            "bd04d9530e87513c5d837ac2ad954623a8e2330c115305a73eb45d1f40cccbff"
        );
        assert_eq!(
            macs(&first, 0x1111_1111_1111, [0xff; 2]),
            ["f9a54e6aeaa8618d", "e94b4dc6c7297df3"]
        );
        assert_eq!(
            outputs(&first),
            "657acd64 d71a1e5c6caffe986a26f783e5c78be1 be849fa2564f869aecee6f62d4337e72 719f1e9b9054 e7af6b3d0e38"
        );

        let (k, top): (Vec<u8>, Vec<u8>) = ((0xe0..=0xff).rev().collect(), (0x80..0xa0).collect());
        let second = run(
            &hex::encode(k),
            &hex::encode(top),
            &"0123456789abcdef".repeat(2),
            8,
            1,
        );
        assert_eq!(
            outputs(&second),
            "e9d749dc4eea0035 a4cb6f6529ab17f8337f27baa8234d47 2274155ccf4199d5e2abcbf621907f90 480a9345cc1e f84eb338848c"
        );

        let k = "1574ca56881d05c189c82880f789c9cd4244955f4426aa2b69c29f15770e5aa5";
        let top = "e59f6eb10ea406813f4991b0b9e02f181edf4c7e17b480f66d34da35ee88c95e";
        let [fifth, sixth] =
            [1, 2].map(|iterations| run(k, top, "c570aac68cde651fb1e3088322498bef", 8, iterations));
        assert_eq!(
            macs(&fifth, 0xc89b_b71f_3a41, [0x29, 0x7d]),
            ["d7340dad02b4cb01", "c6021e2e66accb15"]
        );
        assert_eq!(
            hex::encode(*sixth.0.topc),
            "b04a66f26c62fcd6c82de22a179ab65506ecf47f56245cd149966cfa9cec7a51"
        );
    }
}
