//! `simgate_proto::diameter`, as released.

use std::{
    error::Error as StdError,
    fmt::{Debug, Display},
};

use simgate_proto::{
    ParseError, UnixTime,
    diameter::{Avp, Avps, Fault, Kind, Message},
};
use zeroize::Zeroizing;

use crate::assertions::{AutoTraits, any, implements, is_sendable_iterator};

fn avp() {
    implements!(Avp: AutoTraits + Clone + PartialEq + Eq + Debug);
    let _: fn(&Avp) -> Kind = Avp::kind;
    let _: fn(&Avp, Kind) -> bool = Avp::is;
    let _: fn(&Avp) -> &[u8] = Avp::octets;
    let _: fn(&Avp) -> Fault = Avp::invalid;
    let _: fn(&Avp) -> Result<[u8; 7], Fault> = Avp::array::<7>;
    let _: fn(&Avp) -> Result<u32, Fault> = Avp::number;
    let _: fn(&Avp) -> Result<UnixTime, Fault> = Avp::time;
    let _: fn(&Avp) -> Result<u8, Fault> = Avp::text::<u8>;
    let _: fn(&Avp) -> Result<Vec<Avp>, Fault> = Avp::members;
}

fn avps() {
    implements!([Avp]: Avps);
    implements!(Vec<Avp>: Avps);
    is_sendable_iterator::<&Avp>(Avps::every(any::<&[Avp]>(), any::<Kind>()));
    let _: fn(&[Avp], Kind) -> Result<Option<&Avp>, Fault> = Avps::optional;
    let _: fn(&[Avp], Kind) -> Result<&Avp, Fault> = Avps::required;
    let _: fn(&[Avp], &[Kind]) -> Result<(), Fault> = Avps::refuse_unknown;
}

fn fault() {
    implements!(Fault: AutoTraits + Debug + Clone + PartialEq + Eq + StdError + Display);
    let _: fn(Fault) -> u32 = |it| it.code;
    let _: fn(Fault) -> Avp = |it| it.avp;
}

fn kind() {
    implements!(Kind: AutoTraits + Debug + Clone + Copy + PartialEq + Eq);
    let _: fn(Kind) -> u32 = |it| it.code;
    let _: fn(Kind) -> u32 = |it| it.vendor;
    let _: fn(Kind) -> bool = |it| it.mandatory;
    let _: fn(Kind, Vec<u8>) -> Avp = Kind::octets;
    let _: Avp = Kind::octets(any(), any::<&str>());
    let _: fn(Kind, u32) -> Avp = Kind::number;
    let _: fn(Kind, UnixTime) -> Avp = Kind::time;
    let _: fn(Kind, &[Avp]) -> Avp = Kind::group;
    let _ = Kind {
        code: any(),
        vendor: any(),
        mandatory: any(),
    };
}

fn message() {
    implements!(Message: AutoTraits + Debug + Clone + PartialEq + Eq);
    let _: fn(Message) -> u8 = |it| it.flags;
    let _: fn(Message) -> u32 = |it| it.command;
    let _: fn(Message) -> u32 = |it| it.application;
    let _: fn(Message) -> u32 = |it| it.hop_by_hop;
    let _: fn(Message) -> u32 = |it| it.end_to_end;
    let _: fn(Message) -> Vec<Avp> = |it| it.avps;
    const _: u8 = Message::REQUEST;
    const _: u8 = Message::PROXIABLE;
    const _: u8 = Message::ERROR;
    const _: u8 = Message::RETRANSMITTED;
    let _: fn([u8; 4]) -> Result<usize, ParseError> = Message::length;
    let _: fn(&[u8]) -> Result<(Message, Option<Fault>), ParseError> = Message::decode;
    let _: fn(&Message) -> Zeroizing<Vec<u8>> = Message::encode;
    let _ = Message {
        flags: any(),
        command: any(),
        application: any(),
        hop_by_hop: any(),
        end_to_end: any(),
        avps: any(),
    };
}
