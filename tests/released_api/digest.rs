//! `simgate_proto::digest`, as released.
#![allow(clippy::extra_unused_lifetimes, reason = "the bodies use them")]

use std::{
    borrow::Cow,
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
};

use simgate_proto::{
    ParseError,
    digest::{
        Algorithm, AuthenticationInfo, Challenge, Credentials, Exchange, Ha1, HexDigest, Qop,
    },
};
use zeroize::{Zeroize, ZeroizeOnDrop};

use crate::assertions::{AutoTraits, any, implements};

fn exchange<'a>() {
    implements!(Exchange<'_>: AutoTraits + Debug + Clone + Copy);
    let _: fn(Exchange<'a>) -> &'a str = |it| it.nonce;
    let _: fn(Exchange<'a>) -> &'a str = |it| it.nc;
    let _: fn(Exchange<'a>) -> &'a str = |it| it.cnonce;
    let _: fn(Exchange<'a>) -> Qop = |it| it.qop;
    let _: fn(Exchange<'a>) -> &'a str = |it| it.uri;
    let _ = Exchange {
        nonce: any(),
        nc: any(),
        cnonce: any(),
        qop: any(),
        uri: any(),
    };
}

fn ha1() {
    implements!(Ha1: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + Debug);
    let _: fn(Algorithm, &str, &str, &[u8]) -> Ha1 = Ha1::new;
    let _: fn(&Ha1, &Exchange<'_>, &str, &[u8]) -> HexDigest = Ha1::response;
    let _: fn(&Ha1, &Exchange<'_>, &[u8]) -> HexDigest = Ha1::rspauth;
}

fn hex_digest() {
    implements!(HexDigest: AutoTraits + Debug + Clone + Zeroize);
    let _: fn(&HexDigest) -> &str = HexDigest::as_str;
    let _: fn(&HexDigest, &str) -> bool = HexDigest::matches;
}

fn authentication_info<'a>() {
    implements!(AuthenticationInfo<'_>: AutoTraits + Debug + Clone + PartialEq + Eq);
    let _: fn(AuthenticationInfo<'a>) -> Option<Cow<'a, str>> = |it| it.rspauth;
    let _: fn(AuthenticationInfo<'a>) -> Option<Cow<'a, str>> = |it| it.nextnonce;
    let _: fn(&'a str) -> Result<AuthenticationInfo<'a>, ParseError> = AuthenticationInfo::parse;
    let _: fn(&Exchange<'_>, &HexDigest) -> String = AuthenticationInfo::header;
}

fn challenge<'a>() {
    implements!(Challenge<'_>: AutoTraits + Debug + Clone + PartialEq + Eq + Display);
    let _: fn(Challenge<'a>) -> Cow<'a, str> = |it| it.realm;
    let _: fn(Challenge<'a>) -> Cow<'a, str> = |it| it.nonce;
    let _: fn(Challenge<'a>) -> Algorithm = |it| it.algorithm;
    let _: fn(Challenge<'a>) -> Qop = |it| it.qop;
    let _: fn(Challenge<'a>) -> Option<Cow<'a, str>> = |it| it.opaque;
    let _: fn(Challenge<'a>) -> bool = |it| it.stale;
    let _: fn(&'a str, &'a str, Algorithm, Qop) -> Challenge<'a> = Challenge::new;
    let _: fn(&'a str) -> Result<Challenge<'a>, ParseError> = Challenge::parse;
}

fn credentials<'a>() {
    implements!(Credentials<'_>: AutoTraits + Debug + Clone + PartialEq + Eq + Default + Display);
    let _: fn(Credentials<'a>) -> Cow<'a, str> = |it| it.username;
    let _: fn(Credentials<'a>) -> Cow<'a, str> = |it| it.realm;
    let _: fn(Credentials<'a>) -> Cow<'a, str> = |it| it.nonce;
    let _: fn(Credentials<'a>) -> Cow<'a, str> = |it| it.uri;
    let _: fn(Credentials<'a>) -> Cow<'a, str> = |it| it.response;
    let _: fn(Credentials<'a>) -> Option<Algorithm> = |it| it.algorithm;
    let _: fn(Credentials<'a>) -> Option<Qop> = |it| it.qop;
    let _: fn(Credentials<'a>) -> Option<Cow<'a, str>> = |it| it.nc;
    let _: fn(Credentials<'a>) -> Option<Cow<'a, str>> = |it| it.cnonce;
    let _: fn(Credentials<'a>) -> Option<Cow<'a, str>> = |it| it.opaque;
    let _: fn(Credentials<'a>) -> Option<Cow<'a, str>> = |it| it.auts;
    let _: fn(&'a str, &'a str, &'a str) -> Credentials<'a> = Credentials::opening;
    let _: fn(&'a str, &'a Challenge<'_>, &Exchange<'a>, &'a HexDigest) -> Credentials<'a> =
        Credentials::answer;
    let _: fn(&'a str) -> Result<Credentials<'a>, ParseError> = Credentials::parse;
    let _: for<'s> fn(&'s Credentials<'a>) -> Result<(Exchange<'s>, u32), ParseError> =
        Credentials::exchange;
}

fn algorithm() {
    implements!(Algorithm: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Hash + Display);
    implements!(Algorithm: FromStr<Err = ParseError>);
    let _: Algorithm = Algorithm::Md5;
    let _: Algorithm = Algorithm::Md5Sess;
    let _: Algorithm = Algorithm::Sha256;
    let _: Algorithm = Algorithm::AkaV1Md5;
}

fn qop() {
    implements!(Qop: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Display);
    implements!(Qop: FromStr<Err = ParseError>);
    let _: Qop = Qop::Auth;
    let _: Qop = Qop::AuthInt;
    match any() {
        Qop::Auth | Qop::AuthInt => {}
    }
}
