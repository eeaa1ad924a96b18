//! `simgate_proto::sip_digest`, as released.

use std::{fmt::Debug, str::FromStr};

use simgate_proto::{
    ParseError,
    aka::Rand,
    digest::HexDigest,
    kdf::Ks,
    sip_digest::{self, Inputs, SipHa1},
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::assertions::{AutoTraits, implements};

fn free_items() {
    const _: &str = sip_digest::EXPORTER_LABEL;
}

fn sip_ha1() {
    implements!(SipHa1: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(SipHa1: Debug + PartialEq + Eq);
    let _: fn([u8; 16]) -> SipHa1 = SipHa1::new;
    let _: fn(&SipHa1) -> &[u8; 16] = SipHa1::expose;
    let _: fn(&str, &str, &str) -> SipHa1 = SipHa1::of;
    let _: fn(&SipHa1, Inputs, &[u8; 48]) -> Zeroizing<Vec<u8>> = SipHa1::password;
    let _: fn(&SipHa1, Inputs, &[u8; 48], &HexDigest) -> Ks = SipHa1::ks;
}

fn inputs() {
    implements!(Inputs: AutoTraits + Debug + Clone + Copy + Default + PartialEq + Eq);
    implements!(Inputs: FromStr<Err = ParseError>);
    let _: fn(Inputs, &Rand) -> Vec<u8> = Inputs::salt;
}
