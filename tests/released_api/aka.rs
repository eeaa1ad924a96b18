//! `simgate_proto::aka`, as released.

use std::{
    error::Error as StdError,
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
};

use simgate_proto::{
    ParseError,
    aka::{
        Algorithm, Amf, Autn, Auts, Ck, GbaUHash, Ik, IndBits, K, MacFailure, Op, Opc, Outputs,
        Rand, Res, Sqn, Tuak, Vector,
    },
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::assertions::{AutoTraits, implements};

fn gba_u_hash() {
    implements!(GbaUHash: AutoTraits + Debug + Clone + Copy + PartialEq + Eq);
    let _: GbaUHash = GbaUHash::Sha1;
    let _: GbaUHash = GbaUHash::Sha256;
}

fn ind_bits() {
    implements!(IndBits: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Default);
    let _: fn(u8) -> Result<IndBits, ParseError> = IndBits::new;
    let _: fn(IndBits) -> u16 = IndBits::slots;
}

fn sqn() {
    implements!(Sqn: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + PartialOrd + Ord);
    implements!(Sqn: Default);
    let _: fn(u64) -> Result<Sqn, ParseError> = Sqn::new;
    let _: fn(Sqn) -> u64 = Sqn::value;
    let _: fn(Sqn, IndBits) -> u64 = Sqn::seq;
    let _: fn(Sqn, IndBits) -> u16 = Sqn::ind;
    let _: fn(Sqn, IndBits, u16) -> Option<Sqn> = Sqn::next;
}

fn tuak() {
    implements!(Tuak: AutoTraits + Clone + Debug + PartialEq + Eq);
    let _: fn(&[u8], &[u8], u8, u8) -> Result<Tuak, ParseError> = Tuak::new;
    let _: fn(&[u8], &[u8], u8, u8) -> Result<Tuak, ParseError> = Tuak::from_top;
    let _: fn(&Tuak) -> Zeroizing<Vec<u8>> = Tuak::expose;
}

fn k() {
    implements!(K: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(K: Debug + PartialEq + Eq);
    let _: fn([u8; 16]) -> K = K::new;
    let _: fn(&K) -> &[u8; 16] = K::expose;
}

fn op() {
    implements!(Op: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(Op: Debug + PartialEq + Eq);
    let _: fn([u8; 16]) -> Op = Op::new;
    let _: fn(&Op) -> &[u8; 16] = Op::expose;
}

fn opc() {
    implements!(Opc: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(Opc: Debug + PartialEq + Eq);
    let _: fn([u8; 16]) -> Opc = Opc::new;
    let _: fn(&Opc) -> &[u8; 16] = Opc::expose;
    let _: fn(&K, &Op) -> Opc = Opc::derive;
}

fn ck() {
    implements!(Ck: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(Ck: Debug + PartialEq + Eq);
    let _: fn([u8; 16]) -> Ck = Ck::new;
    let _: fn(&Ck) -> &[u8; 16] = Ck::expose;
}

fn ik() {
    implements!(Ik: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(Ik: Debug + PartialEq + Eq);
    let _: fn([u8; 16]) -> Ik = Ik::new;
    let _: fn(&Ik) -> &[u8; 16] = Ik::expose;
}

fn rand() {
    implements!(Rand: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Hash);
    let _: fn(Rand) -> [u8; 16] = |it| it.0;
    let _: fn([u8; 16]) -> Rand = Rand;
}

fn autn() {
    implements!(Autn: AutoTraits + Debug + Clone + Copy + PartialEq + Eq);
    let _: fn(Autn) -> [u8; 16] = |it| it.0;
    let _: fn([u8; 16]) -> Autn = Autn;
}

fn auts() {
    implements!(Auts: AutoTraits + Debug + Clone + Copy + PartialEq + Eq);
    let _: fn(Auts) -> [u8; 14] = |it| it.0;
    let _: fn([u8; 14]) -> Auts = Auts;
}

fn amf() {
    implements!(Amf: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Default);
    implements!(Amf: FromStr<Err = ParseError>);
    let _: fn(Amf) -> [u8; 2] = |it| it.0;
    let _: fn([u8; 2]) -> Amf = Amf;
}

fn res() {
    implements!(Res: AutoTraits + Clone + Debug);
    let _: fn(&[u8]) -> Result<Res, ParseError> = Res::new;
    let _: fn(&Res) -> &[u8] = Res::expose;
}

fn outputs() {
    implements!(Outputs: AutoTraits + Debug + Clone);
    let _: fn(Outputs) -> Res = |it| it.res;
    let _: fn(Outputs) -> Ck = |it| it.ck;
    let _: fn(Outputs) -> Ik = |it| it.ik;
    let _: fn(Res, Ck, Ik) -> Outputs = Outputs::new;
}

fn vector() {
    implements!(Vector: AutoTraits + Debug + Clone);
    let _: fn(Vector) -> Rand = |it| it.rand;
    let _: fn(Vector) -> Autn = |it| it.autn;
    let _: fn(Vector) -> Outputs = |it| it.outputs;
    let _: fn(Vector, GbaUHash) -> Vector = Vector::for_gba_u;
    let _: fn(Rand, Autn, Outputs) -> Vector = Vector::new;
}

fn mac_failure() {
    implements!(MacFailure: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + StdError);
    implements!(MacFailure: Display);
    let _: MacFailure = MacFailure;
}

fn algorithm() {
    implements!(Algorithm: AutoTraits + Debug + Clone + PartialEq + Eq);
    let _: fn(K, Opc) -> Algorithm = Algorithm::Milenage;
    let _: fn(K) -> Algorithm = Algorithm::Xor;
    let _: fn(Tuak) -> Algorithm = Algorithm::Tuak;
    let _: fn(&Algorithm, &Rand, &Autn, GbaUHash) -> Result<(Sqn, Outputs), MacFailure> =
        Algorithm::open_gba_u;
    let _: fn(&Algorithm, Rand, Sqn, Amf) -> Vector = Algorithm::vector;
    let _: fn(&Algorithm, &Rand, &Autn) -> Result<(Sqn, Outputs), MacFailure> =
        Algorithm::open_autn;
    let _: fn(&Algorithm, &Rand, Sqn) -> Auts = Algorithm::auts;
    let _: fn(&Algorithm, &Rand, &Auts) -> Result<Sqn, MacFailure> = Algorithm::open_auts;
}
