//! Authentication and Key Agreement (TS 33.102 6.3), for the network and for the card.

mod gba_u;
mod milenage;
mod sqn;
mod tuak;
mod xor;

pub use gba_u::GbaUHash;
pub use sqn::{IndBits, Sqn};
use subtle::ConstantTimeEq;
pub use tuak::Tuak;
use zeroize::Zeroizing;

use crate::{
    ParseError,
    error::{fail, from_hex},
};

secret!(
    /// The subscriber's long-term key.
    K, 16, "K"
);
secret!(
    /// The operator's Milenage constant.
    Op, 16, "OP"
);
secret!(
    /// OP as bound to one subscriber's K.
    Opc, 16, "OPc"
);
secret!(
    /// The cipher key of one run.
    Ck, 16, "CK"
);
secret!(
    /// The integrity key of one run.
    Ik, 16, "IK"
);

impl Opc {
    /// Binds OP to a subscriber (TS 35.206 4.1).
    pub fn derive(k: &K, op: &Op) -> Self {
        milenage::opc(k, op)
    }
}

/// The network's random challenge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rand(pub [u8; 16]);

/// The network's proof: concealed SQN, AMF and MAC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Autn(pub [u8; 16]);

/// The card's request to resynchronise: its concealed SQN and MAC-S.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Auts(pub [u8; 14]);

/// The authentication management field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Amf(pub [u8; 2]);

impl std::str::FromStr for Amf {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        from_hex("AMF", text).map(Self)
    }
}

/// The card's response, 4 to 16 octets. On Ub it is the Digest password.
#[derive(Clone)]
pub struct Res(Zeroizing<Vec<u8>>);

impl Res {
    /// Takes the raw octets.
    pub fn new(bytes: &[u8]) -> Result<Self, ParseError> {
        match bytes.len() {
            4..=16 => Ok(Self(bytes.to_vec().into())),
            length => fail(format!("RES must be 4 to 16 octets, not {length}")),
        }
    }

    /// The raw octets. Keep them out of logs.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl std::fmt::Debug for Res {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Res(redacted)")
    }
}

/// What both ends compute from RAND.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Outputs {
    /// RES on the card, XRES in the network.
    pub res: Res,
    /// The cipher key.
    pub ck: Ck,
    /// The integrity key.
    pub ik: Ik,
}

impl Outputs {
    /// Joins outputs that a card or an HSS computed.
    pub fn new(res: Res, ck: Ck, ik: Ik) -> Self {
        Self { res, ck, ik }
    }
}

/// An authentication vector.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Vector {
    /// The challenge.
    pub rand: Rand,
    /// The network's proof.
    pub autn: Autn,
    /// XRES, CK and IK.
    pub outputs: Outputs,
}

impl Vector {
    /// Joins the parts that an HSS sent.
    pub fn new(rand: Rand, autn: Autn, outputs: Outputs) -> Self {
        Self {
            rand,
            autn,
            outputs,
        }
    }
}

/// AUTN or AUTS was not made with these keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the MAC is wrong: the card and the network most likely differ in K or OP/OPc")]
pub struct MacFailure;

/// An algorithm together with one subscriber's keys.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Milenage with the default constants (TS 35.206).
    Milenage(K, Opc),
    /// The test algorithm of TS 34.108 8.1.2, with a 16-octet RES. It gives K away to any listener.
    Xor(K),
    /// TUAK (TS 35.231).
    Tuak(Tuak),
}

/// The functions f1 to f5* for one RAND.
trait Functions {
    /// f1 and f1*.
    fn macs(&self, sqn: Sqn, amf: Amf) -> ([u8; 8], [u8; 8]);
    /// f2, f3 and f4.
    fn outputs(&self) -> Outputs;
    /// f5.
    fn ak(&self) -> [u8; 6];
    /// f5*.
    fn resync_ak(&self) -> [u8; 6];
}

impl Algorithm {
    fn run(&self, rand: &Rand) -> Box<dyn Functions> {
        match self {
            Self::Milenage(k, opc) => Box::new(milenage::Run::new(k, opc, rand)),
            Self::Tuak(tuak) => Box::new(tuak::Run(tuak.clone(), *rand)),
            Self::Xor(k) => Box::new(xor::Run::new(k, rand)),
        }
    }

    pub(crate) fn outputs(&self, rand: &Rand) -> Outputs {
        self.run(rand).outputs()
    }

    /// The network's side: makes a vector.
    pub fn vector(&self, rand: Rand, sqn: Sqn, amf: Amf) -> Vector {
        let run = self.run(&rand);
        let mut autn = [0; 16];
        autn[..6].copy_from_slice(&xor(sqn.to_bytes(), &run.ak()));
        autn[6..8].copy_from_slice(&amf.0);
        autn[8..].copy_from_slice(&run.macs(sqn, amf).0);
        Vector {
            rand,
            autn: Autn(autn),
            outputs: run.outputs(),
        }
    }

    /// The card's side: checks the MAC, and returns the SQN for the caller to judge its freshness.
    pub fn open_autn(&self, rand: &Rand, autn: &Autn) -> Result<(Sqn, Outputs), MacFailure> {
        let run = self.run(rand);
        let sqn = Sqn::from_bytes(xor(run.ak(), &autn.0));
        let mac = run.macs(sqn, Amf([autn.0[6], autn.0[7]])).0;
        bool::from(mac.ct_eq(&autn.0[8..]))
            .then(|| (sqn, run.outputs()))
            .ok_or(MacFailure)
    }

    /// The card's side: reports the highest SQN it has accepted.
    pub fn auts(&self, rand: &Rand, highest: Sqn) -> Auts {
        let run = self.run(rand);
        let mut auts = [0; 14];
        auts[..6].copy_from_slice(&xor(highest.to_bytes(), &run.resync_ak()));
        // TS 33.102 6.3.3: MAC-S is made with an AMF of zero.
        auts[6..].copy_from_slice(&run.macs(highest, Amf::default()).1);
        Auts(auts)
    }

    /// The network's side: checks MAC-S and returns the card's SQN.
    pub fn open_auts(&self, rand: &Rand, auts: &Auts) -> Result<Sqn, MacFailure> {
        let sqn = Sqn::from_bytes(xor(self.run(rand).resync_ak(), &auts.0));
        bool::from(self.auts(rand, sqn).0.ct_eq(&auts.0))
            .then_some(sqn)
            .ok_or(MacFailure)
    }
}

fn xor<const N: usize>(mut left: [u8; N], right: &[u8]) -> [u8; N] {
    left.iter_mut().zip(right).for_each(|(l, r)| *l ^= r);
    left
}

fn part<const N: usize>(block: &[u8; 16], start: usize) -> [u8; N] {
    std::array::from_fn(|i| block[(start + i) % 16])
}
