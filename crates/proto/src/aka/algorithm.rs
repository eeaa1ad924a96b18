//! The steps of AKA for the network and for the card (TS 33.102 6.3), whichever algorithm supplies
//! the functions f1 to f5*.

use subtle::ConstantTimeEq;

use super::{
    functions::Functions,
    keys::{K, Opc},
    milenage::MilenageFunctions,
    octets::xor,
    sqn::Sqn,
    tuak::{Tuak, TuakFunctions},
    vector::{Amf, Autn, Auts, Outputs, Rand, Vector},
    xor::XorFunctions,
};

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
    /// The test algorithm of TS 34.108 8.1.2, with a 16-octet RES. It gives K away to any
    /// listener.
    Xor(K),
    /// TUAK (TS 35.231).
    Tuak(Tuak),
}

impl Algorithm {
    /// The network's side: makes a vector.
    pub fn vector(&self, rand: Rand, sqn: Sqn, amf: Amf) -> Vector {
        let functions = self.functions(&rand);
        let concealed_sqn = xor(sqn.to_bytes(), &functions.ak());
        let mac = functions.macs(sqn, amf).mac_a;

        let mut autn = [0; 16];
        autn[Autn::CONCEALED_SQN].copy_from_slice(&concealed_sqn);
        autn[Autn::AMF].copy_from_slice(&amf.0);
        autn[Autn::MAC].copy_from_slice(&mac);
        Vector::new(rand, Autn(autn), functions.outputs())
    }

    /// The card's side: checks the MAC, and returns the SQN for the caller to judge its freshness.
    pub fn open_autn(&self, rand: &Rand, autn: &Autn) -> Result<(Sqn, Outputs), MacFailure> {
        let functions = self.functions(rand);
        let sqn = Sqn::from_bytes(xor(functions.ak(), &autn.0[Autn::CONCEALED_SQN]));
        let mut amf = Amf::default();
        amf.0.copy_from_slice(&autn.0[Autn::AMF]);

        let expected = functions.macs(sqn, amf).mac_a;
        check_mac(&expected, &autn.0[Autn::MAC])?;
        Ok((sqn, functions.outputs()))
    }

    /// The card's side: reports the highest SQN it has accepted.
    pub fn auts(&self, rand: &Rand, highest: Sqn) -> Auts {
        let functions = self.functions(rand);
        let concealed_sqn = xor(highest.to_bytes(), &functions.resync_ak());
        // TS 33.102 6.3.3: MAC-S is made with an AMF of zero.
        let mac_s = functions.macs(highest, Amf::default()).mac_s;

        let mut auts = [0; 14];
        auts[Auts::CONCEALED_SQN].copy_from_slice(&concealed_sqn);
        auts[Auts::MAC_S].copy_from_slice(&mac_s);
        Auts(auts)
    }

    /// The network's side: checks MAC-S and returns the card's SQN.
    pub fn open_auts(&self, rand: &Rand, auts: &Auts) -> Result<Sqn, MacFailure> {
        let ak = self.functions(rand).resync_ak();
        let sqn = Sqn::from_bytes(xor(ak, &auts.0[Auts::CONCEALED_SQN]));
        let expected = self.auts(rand, sqn);
        check_mac(&expected.0, &auts.0)?;
        Ok(sqn)
    }

    /// RES, CK and IK, which depend on RAND alone and so need no AUTN.
    pub(crate) fn outputs(&self, rand: &Rand) -> Outputs {
        self.functions(rand).outputs()
    }

    fn functions(&self, rand: &Rand) -> Box<dyn Functions> {
        match self {
            Self::Milenage(k, opc) => Box::new(MilenageFunctions::new(k, opc, rand)),
            Self::Tuak(tuak) => Box::new(TuakFunctions::new(tuak.clone(), *rand)),
            Self::Xor(k) => Box::new(XorFunctions::new(k, rand)),
        }
    }
}

/// Compares in constant time.
fn check_mac(expected: &[u8], received: &[u8]) -> Result<(), MacFailure> {
    if bool::from(expected.ct_eq(received)) {
        Ok(())
    } else {
        Err(MacFailure)
    }
}
