//! What an algorithm must supply to AKA: the functions f1 to f5* of TS 33.102 6.3.

use super::{
    sqn::Sqn,
    vector::{Amf, Outputs},
};

/// The functions f1 to f5*, for one subscriber's keys and one RAND.
pub(super) trait Functions {
    /// f1 and f1*.
    fn macs(&self, sqn: Sqn, amf: Amf) -> Macs;

    /// f2, f3 and f4, which give RES, CK and IK.
    fn outputs(&self) -> Outputs;

    /// f5: the anonymity key, which conceals the SQN in AUTN.
    fn ak(&self) -> [u8; 6];

    /// f5*: the anonymity key that conceals the SQN in AUTS.
    fn resync_ak(&self) -> [u8; 6];
}

/// The two message authentication codes over an SQN and an AMF.
pub(super) struct Macs {
    /// From f1. The network puts it in AUTN.
    pub mac_a: [u8; 8],
    /// From f1*. The card puts it in AUTS.
    pub mac_s: [u8; 8],
}
