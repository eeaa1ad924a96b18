//! Uses every item of the Rust API that release 0.1.0 (commit `d2c142e`) made public, with its
//! exact type. The test is that this compiles: nothing here is run.
//!
//! If it stops compiling, then so may a user's program, and the fault is in the change. Add lines
//! when a release adds items, and never alter one to make it pass.
//!
//! There is a file for each public module, and in it a function for each type. A function is
//! checked by coercing it to a pointer of the released type, and a field by moving it out.
#![allow(dead_code, reason = "the functions are only compiled")]
#![allow(clippy::type_complexity, reason = "signatures are spelled out")]
#![deny(unexpected_cfgs)]

mod aka;
mod assertions;
mod diameter;
mod digest;
mod gsm;
mod guss;
mod identity;
mod kdf;
mod naf;
mod root;
mod sip_digest;
mod ub;
mod ue;

use std::process::ExitCode;

/// To name a feature that the package lacks is an error, by `unexpected_cfgs`.
const FEATURES: [bool; 2] = [cfg!(feature = "pcsc"), cfg!(feature = "vendored-openssl")];

fn command_line() {
    let _: fn() -> ExitCode = simgate::command_line;
}

/// `simgate::proto` is the whole crate `simgate-proto`, and so has the very same types.
fn proto() {
    use simgate::proto::{aka, diameter, digest, gsm, guss, identity, kdf, sip_digest, ub};

    let _: fn(simgate::proto::ParseError) -> simgate_proto::ParseError = |it| it;
    let _: fn(simgate::proto::UnixTime) -> simgate_proto::UnixTime = |it| it;
    let _: fn(aka::K) -> simgate_proto::aka::K = |it| it;
    let _: fn(diameter::Avp) -> simgate_proto::diameter::Avp = |it| it;
    let _: fn(digest::Ha1) -> simgate_proto::digest::Ha1 = |it| it;
    let _: fn(gsm::Triplet) -> simgate_proto::gsm::Triplet = |it| it;
    let _: fn(guss::Guss) -> simgate_proto::guss::Guss = |it| it;
    let _: fn(identity::Impi) -> simgate_proto::identity::Impi = |it| it;
    let _: fn(kdf::Ks) -> simgate_proto::kdf::Ks = |it| it;
    let _: fn(sip_digest::Inputs) -> simgate_proto::sip_digest::Inputs = |it| it;
    let _: fn(ub::BootstrappingInfo) -> simgate_proto::ub::BootstrappingInfo = |it| it;
}
