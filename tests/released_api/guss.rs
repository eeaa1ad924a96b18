//! `simgate_proto::guss`, as released.

use std::{
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
    time::Duration,
};

use simgate_proto::{
    ParseError, UnixTime,
    guss::{Guss, KeyChoice, ServiceId, Uss},
    identity::PublicId,
};

use crate::assertions::{AutoTraits, implements};

fn service_id() {
    implements!(ServiceId: AutoTraits + Debug + Clone + PartialEq + Eq + Hash + From<u32>);
    implements!(ServiceId: FromStr<Err = ParseError> + Display);
}

fn key_choice() {
    implements!(KeyChoice: AutoTraits + Debug + Clone + Copy + PartialEq + Eq);
    let _: KeyChoice = KeyChoice::Me;
    let _: KeyChoice = KeyChoice::Uicc;
    let _: KeyChoice = KeyChoice::MeOrUicc;
}

fn uss() {
    implements!(Uss: AutoTraits + Debug + Clone + PartialEq + Eq);
    let _: fn(Uss) -> ServiceId = |it| it.id;
    let _: fn(Uss) -> u32 = |it| it.service_type;
    let _: fn(Uss) -> Option<String> = |it| it.naf_group;
    let _: fn(Uss) -> Vec<PublicId> = |it| it.identities;
    let _: fn(Uss) -> Vec<u32> = |it| it.flags;
    let _: fn(Uss) -> Option<KeyChoice> = |it| it.key_choice;
    let _: fn(ServiceId, Vec<PublicId>) -> Uss = Uss::new;
    let _: fn(&str) -> Result<Vec<Uss>, ParseError> = Uss::parse_list;
    let _: fn(&[Uss]) -> String = Uss::list_to_xml;
}

fn guss() {
    implements!(Guss: AutoTraits + Debug + Clone + PartialEq + Eq + Default);
    let _: fn(Guss) -> Option<String> = |it| it.id;
    let _: fn(Guss) -> bool = |it| it.gba_u;
    let _: fn(Guss) -> Option<Duration> = |it| it.lifetime;
    let _: fn(Guss) -> Vec<Uss> = |it| it.services;
    let _: fn(Guss) -> Option<UnixTime> = |it| it.timestamp;
    let _: fn(&str) -> Result<Guss, ParseError> = Guss::parse;
    let _: for<'s> fn(&'s Guss, &ServiceId, Option<&str>) -> Option<&'s Uss> = Guss::select;
    let _: fn(&Guss) -> String = Guss::to_xml;
}
