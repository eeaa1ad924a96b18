//! TUAK, the functions f1 to f5* built on the Keccak permutation (TS 35.231).
//!
//! Each function writes its inputs into Keccak's state, permutes that, and reads its results from
//! fixed places. The octet INSTANCE tells the functions and their lengths apart. Here the MAC has
//! 64 bits, and CK and IK have 128, which is what AKA carries.

use std::fmt;

use keccak::Keccak;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{
    functions::{Functions, Macs},
    keys::{Ck, Ik},
    sqn::Sqn,
    vector::{Amf, Outputs, Rand, Res},
};
use crate::error::{ParseError, fail};

const STATE_OCTETS: usize = 200;
const STATE_LANES: usize = 25;
type KeccakState = Zeroizing<[u8; STATE_OCTETS]>;

const ALGORITHM_NAME: &[u8] = b"TUAK1.0";
const LONG_K_OCTETS: usize = 32;

// The top two bits of INSTANCE name the function.
const INSTANCE_TOPC: u8 = 0x00;
const INSTANCE_F1: u8 = 0x00;
const INSTANCE_F1_STAR: u8 = 0x80;
const INSTANCE_F2_TO_F5: u8 = 0x40;
const INSTANCE_F5_STAR: u8 = 0xc0;
// Further bits give the length of the MAC or of RES. None is set for 32 bits.
const INSTANCE_64_BITS: u8 = 0x08;
const INSTANCE_128_BITS: u8 = 0x10;
const INSTANCE_LONG_K: u8 = 0x01;

// The padding that follows the inputs has two octets that are not zero.
const PADDING_START: usize = 96;
const PADDING_FIRST_OCTET: u8 = 0x1f;
const PADDING_END: usize = 135;
const PADDING_LAST_OCTET: u8 = 0x80;

// Where the results lie in the permuted state. TOPc, the MACs and RES are at its start.
const CK_START: usize = 32;
const IK_START: usize = 64;
const AK_START: usize = 96;

/// Takes the place of SQN and AMF in the functions that do not use them.
const NO_SQN_AMF: [u8; 8] = [0; 8];

/// One subscriber's TUAK keys and parameters.
#[derive(Clone)]
pub struct Tuak {
    k: Zeroizing<Vec<u8>>,
    topc: Zeroizing<[u8; 32]>,
    res_octets: u8,
    /// How often each function applies the permutation.
    iterations: u8,
}

impl fmt::Debug for Tuak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tuak(redacted)")
    }
}

impl PartialEq for Tuak {
    fn eq(&self, other: &Self) -> bool {
        self.expose().ct_eq(&other.expose()).into()
    }
}

impl Eq for Tuak {}

impl Tuak {
    /// K has 16 or 32 octets, TOPc 32, and RES 4, 8 or 16. Cards almost always run Keccak once.
    pub fn new(k: &[u8], topc: &[u8], res_octets: u8, iterations: u8) -> Result<Self, ParseError> {
        let are_lengths_valid = matches!(k.len(), 16 | 32) && matches!(res_octets, 4 | 8 | 16);
        match <[u8; 32]>::try_from(topc) {
            Ok(topc) if are_lengths_valid && iterations > 0 => Ok(Self {
                k: k.to_vec().into(),
                topc: topc.into(),
                res_octets,
                iterations,
            }),
            _ => fail(
                "TUAK needs a K of 32 or 64 hex digits, a TOP or TOPc of 64, \
                 and a RES of 32, 64 or 128 bits",
            ),
        }
    }

    /// As [`new`](Self::new), from the operator's TOP.
    pub fn from_top(
        k: &[u8],
        top: &[u8],
        res_octets: u8,
        iterations: u8,
    ) -> Result<Self, ParseError> {
        // TOPc is made like any other result, with TOP in the place where TOPc later goes.
        let mut tuak = Self::new(k, top, res_octets, iterations)?;
        let state = tuak.permute(INSTANCE_TOPC, &Rand([0; 16]), NO_SQN_AMF);
        tuak.topc = read_result(&state, 0).into();
        Ok(tuak)
    }

    /// The RES length, the iterations, TOPc and K, in that order. Keep them out of logs.
    pub fn expose(&self) -> Zeroizing<Vec<u8>> {
        [&[self.res_octets, self.iterations], &self.topc[..], &self.k]
            .concat()
            .into()
    }

    /// The state after one function, from which its results are read.
    fn permute(&self, instance: u8, rand: &Rand, sqn_amf: [u8; 8]) -> KeccakState {
        let mut state = self.initial_state(instance, rand, sqn_amf);

        // Keccak works on words of 64 bits, which it calls lanes.
        let mut lanes = Zeroizing::new([0; STATE_LANES]);
        let (words, _) = state.as_chunks();
        for (lane, word) in lanes.iter_mut().zip(words) {
            *lane = u64::from_le_bytes(*word);
        }
        Keccak::new().with_f1600(|permutation| {
            for _ in 0..self.iterations {
                permutation(&mut lanes);
            }
        });
        state.copy_from_slice(lanes.map(u64::to_le_bytes).as_flattened());
        state
    }

    /// The inputs one after another, each with its octets reversed, and then the padding.
    fn initial_state(&self, mut instance: u8, rand: &Rand, sqn_amf: [u8; 8]) -> KeccakState {
        if self.k.len() == LONG_K_OCTETS {
            instance |= INSTANCE_LONG_K;
        }
        let inputs: [&[u8]; 6] = [
            &*self.topc,
            &[instance],
            ALGORITHM_NAME,
            &rand.0,
            &sqn_amf,
            &self.k,
        ];
        let octets = inputs.iter().flat_map(|input| input.iter().rev());

        let mut state = Zeroizing::new([0; STATE_OCTETS]);
        for (place, octet) in state.iter_mut().zip(octets) {
            *place = *octet;
        }
        state[PADDING_START] = PADDING_FIRST_OCTET;
        state[PADDING_END] = PADDING_LAST_OCTET;
        state
    }
}

/// Reads a result of `N` octets, which lie in the state in reverse.
fn read_result<const N: usize>(state: &KeccakState, start: usize) -> [u8; N] {
    std::array::from_fn(|index| state[start + N - 1 - index])
}

/// TUAK for one subscriber's keys and one RAND.
pub(super) struct TuakFunctions {
    keys: Tuak,
    rand: Rand,
}

impl TuakFunctions {
    pub(super) fn new(keys: Tuak, rand: Rand) -> Self {
        Self { keys, rand }
    }

    /// f1 or f1*, according to `function`.
    fn mac(&self, function: u8, sqn: Sqn, amf: Amf) -> [u8; 8] {
        let instance = function | INSTANCE_64_BITS;
        let state = self.keys.permute(instance, &self.rand, sqn.with_amf(amf));
        read_result(&state, 0)
    }

    /// The one state that holds RES, CK, IK and AK.
    fn f2_to_f5(&self) -> KeccakState {
        let res_length = match self.keys.res_octets {
            8 => INSTANCE_64_BITS,
            16 => INSTANCE_128_BITS,
            _ => 0,
        };
        let instance = INSTANCE_F2_TO_F5 | res_length;
        self.keys.permute(instance, &self.rand, NO_SQN_AMF)
    }
}

impl Functions for TuakFunctions {
    fn macs(&self, sqn: Sqn, amf: Amf) -> Macs {
        Macs {
            mac_a: self.mac(INSTANCE_F1, sqn, amf),
            mac_s: self.mac(INSTANCE_F1_STAR, sqn, amf),
        }
    }

    fn outputs(&self) -> Outputs {
        let state = self.f2_to_f5();
        let mut res = Zeroizing::new(state[..self.keys.res_octets.into()].to_vec());
        res.reverse();
        Outputs {
            res: Res(res),
            ck: Ck::new(read_result(&state, CK_START)),
            ik: Ik::new(read_result(&state, IK_START)),
        }
    }

    fn ak(&self) -> [u8; 6] {
        read_result(&self.f2_to_f5(), AK_START)
    }

    fn resync_ak(&self) -> [u8; 6] {
        let state = self.keys.permute(INSTANCE_F5_STAR, &self.rand, NO_SQN_AMF);
        read_result(&state, AK_START)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn functions(k: &str, top: &str, rand: &str, res_octets: u8, iterations: u8) -> TuakFunctions {
        let k = hex::decode(k).unwrap();
        let top = hex::decode(top).unwrap();
        let rand = Rand(hex::decode(rand).unwrap().try_into().unwrap());
        let keys = Tuak::from_top(&k, &top, res_octets, iterations).unwrap();
        TuakFunctions::new(keys, rand)
    }

    /// MAC-A and MAC-S, in hex.
    fn macs(functions: &TuakFunctions, sqn: u64, amf: [u8; 2]) -> [String; 2] {
        let macs = functions.macs(Sqn::new(sqn).unwrap(), Amf(amf));
        [hex::encode(macs.mac_a), hex::encode(macs.mac_s)]
    }

    /// RES, CK, IK, AK and AK*, in hex.
    fn outputs(functions: &TuakFunctions) -> String {
        let outputs = functions.outputs();
        let results = [
            outputs.res.expose(),
            outputs.ck.expose(),
            outputs.ik.expose(),
            &functions.ak(),
            &functions.resync_ak(),
        ];
        results.map(hex::encode).join(" ")
    }

    /// The parts of TS 35.232's sets 1, 2, 5 and 6 that have lengths AKA can carry.
    #[test]
    fn the_published_tuak_sets_reproduce() {
        let first = functions(&"ab".repeat(16), &"55".repeat(32), &"42".repeat(16), 4, 1);
        assert_eq!(
            hex::encode(*first.keys.topc),
            "bd04d9530e87513c5d837ac2ad954623a8e2330c115305a73eb45d1f40cccbff"
        );
        assert_eq!(
            macs(&first, 0x1111_1111_1111, [0xff; 2]),
            ["f9a54e6aeaa8618d", "e94b4dc6c7297df3"]
        );
        assert_eq!(
            outputs(&first),
            "657acd64 d71a1e5c6caffe986a26f783e5c78be1 be849fa2564f869aecee6f62d4337e72 \
             719f1e9b9054 e7af6b3d0e38"
        );

        let k = hex::encode(Vec::from_iter((0xe0..=0xff).rev()));
        let top = hex::encode(Vec::from_iter(0x80..0xa0));
        let second = functions(&k, &top, &"0123456789abcdef".repeat(2), 8, 1);
        assert_eq!(
            outputs(&second),
            "e9d749dc4eea0035 a4cb6f6529ab17f8337f27baa8234d47 2274155ccf4199d5e2abcbf621907f90 \
             480a9345cc1e f84eb338848c"
        );

        let k = "1574ca56881d05c189c82880f789c9cd4244955f4426aa2b69c29f15770e5aa5";
        let top = "e59f6eb10ea406813f4991b0b9e02f181edf4c7e17b480f66d34da35ee88c95e";
        let rand = "c570aac68cde651fb1e3088322498bef";
        let fifth = functions(k, top, rand, 8, 1);
        assert_eq!(
            macs(&fifth, 0xc89b_b71f_3a41, [0x29, 0x7d]),
            ["d7340dad02b4cb01", "c6021e2e66accb15"]
        );

        let sixth = functions(k, top, rand, 8, 2);
        assert_eq!(
            hex::encode(*sixth.keys.topc),
            "b04a66f26c62fcd6c82de22a179ab65506ecf47f56245cd149966cfa9cec7a51"
        );
    }
}
