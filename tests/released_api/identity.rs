//! `simgate_proto::identity`, as released.

use std::{
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
};

use simgate_proto::{
    ParseError,
    aka::Rand,
    identity::{Btid, Fqdn, Impi, Imsi, Msisdn, NafId, Plmn, PublicId, UaProtocol},
};

use crate::assertions::{AutoTraits, any, implements};

fn btid() {
    implements!(Btid: AutoTraits + Debug + Clone + PartialEq + Eq + Hash + Display);
    implements!(Btid: FromStr<Err = ParseError>);
    let _: fn(&Btid) -> &str = Btid::as_str;
    let _: fn(&Rand, &Fqdn) -> Btid = Btid::new;
    let _: fn(&Btid) -> Vec<u8> = Btid::bsf_id;
    let _: fn(&Btid) -> &str = Btid::domain;
}

fn fqdn() {
    implements!(Fqdn: AutoTraits + Debug + Clone + PartialEq + Eq + Hash + Display);
    implements!(Fqdn: FromStr<Err = ParseError>);
    let _: fn(&Fqdn) -> &str = Fqdn::as_str;
}

fn naf_id() {
    implements!(NafId: AutoTraits + Debug + Clone + PartialEq + Eq + Hash);
    let _: fn(NafId) -> Fqdn = |it| it.fqdn;
    let _: fn(NafId) -> UaProtocol = |it| it.protocol;
    let _: fn(&NafId) -> Vec<u8> = NafId::to_bytes;
    let _ = NafId {
        fqdn: any(),
        protocol: any(),
    };
}

fn ua_protocol() {
    implements!(UaProtocol: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Hash + Display);
    implements!(UaProtocol: FromStr<Err = ParseError>);
    let _: fn(UaProtocol) -> [u8; 5] = |it| it.0;
    const _: UaProtocol = UaProtocol::PORTAL;
    const _: UaProtocol = UaProtocol::HTTP_DIGEST;
    const _: UaProtocol = UaProtocol::TLS13_PSK;
    const _: UaProtocol = UaProtocol::TMPI;
    let _: fn([u8; 2]) -> UaProtocol = UaProtocol::tls;
    let _: fn([u8; 2]) -> UaProtocol = UaProtocol::browser;
    let _: fn(UaProtocol) -> bool = UaProtocol::is_browser;
    let _: fn([u8; 5]) -> UaProtocol = UaProtocol;
    const _: UaProtocol = UaProtocol::tls([0; 2]);
    const _: UaProtocol = UaProtocol::browser([0; 2]);
    let _ = matches!(any(), UaProtocol::PORTAL);
}

fn public_id() {
    implements!(PublicId: AutoTraits + Debug + Clone + PartialEq + Eq + Display);
    implements!(PublicId: FromStr<Err = ParseError>);
    let _: fn(&PublicId) -> &str = PublicId::as_str;
    let _: fn(&PublicId, &PublicId) -> bool = PublicId::matches;
}

fn impi() {
    implements!(Impi: AutoTraits + Debug + Clone + PartialEq + Eq + Hash + Display);
    implements!(Impi: FromStr<Err = ParseError>);
    let _: fn(&Impi) -> &str = Impi::as_str;
    let _: fn(&Impi) -> bool = Impi::is_temporary;
    let _: fn(&Impi) -> &str = Impi::domain;
    let _: fn(&Impi) -> Result<Fqdn, ParseError> = Impi::bsf_name;
}

fn imsi() {
    implements!(Imsi: AutoTraits + Debug + Clone + PartialEq + Eq + Hash + PartialOrd + Ord);
    implements!(Imsi: Display + FromStr<Err = ParseError>);
    let _: fn(&Imsi) -> &str = Imsi::as_str;
}

fn msisdn() {
    implements!(Msisdn: AutoTraits + Debug + Clone + PartialEq + Eq + Hash + Display);
    implements!(Msisdn: FromStr<Err = ParseError>);
    let _: fn(&Msisdn) -> &str = Msisdn::as_str;
}

fn plmn() {
    implements!(Plmn: AutoTraits + Debug + Clone + PartialEq + Eq);
    let _: fn(&str, &str) -> Result<Plmn, ParseError> = Plmn::new;
    let _: fn(&Imsi, usize) -> Result<Plmn, ParseError> = Plmn::of;
    let _: fn(&Plmn, &Imsi) -> bool = Plmn::issued;
    let _: fn(&Plmn) -> Fqdn = Plmn::home_domain;
    let _: fn(&Plmn) -> Fqdn = Plmn::bsf_name;
    let _: fn(&Plmn) -> Fqdn = Plmn::xcap_name;
    let _: fn(&Plmn, &Imsi) -> Impi = Plmn::impi;
}
