//! `simgate_proto::ub`, as released.

use std::fmt::Debug;

use simgate_proto::{
    ParseError, UnixTime,
    aka::{Autn, Auts, Rand},
    identity::Btid,
    ub::{self, BootstrappingInfo},
};

use crate::assertions::{AutoTraits, implements};

fn free_items() {
    const _: &str = ub::CONTENT_TYPE;
    let _: fn(&Rand, &Autn) -> String = ub::nonce;
    let _: fn(&str) -> Result<(Rand, Autn), ParseError> = ub::parse_nonce;
    let _: fn(&[u8], &str) -> bool = ub::has_token;
    const _: &str = ub::TMPI_TOKEN;
    const _: &str = ub::DIGEST_TOKEN;
    let _: fn(&Auts) -> String = ub::auts;
    let _: fn(&str) -> Result<Auts, ParseError> = ub::parse_auts;
}

fn bootstrapping_info() {
    implements!(BootstrappingInfo: AutoTraits + Debug + Clone + PartialEq + Eq);
    let _: fn(BootstrappingInfo) -> Btid = |it| it.btid;
    let _: fn(BootstrappingInfo) -> UnixTime = |it| it.expires;
    let _: fn(Btid, UnixTime) -> BootstrappingInfo = BootstrappingInfo::new;
    let _: fn(&str) -> Result<BootstrappingInfo, ParseError> = BootstrappingInfo::parse;
    let _: fn(&BootstrappingInfo) -> String = BootstrappingInfo::to_xml;
}
