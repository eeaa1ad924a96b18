//! `simgate_proto::kdf`, as released.

use std::{fmt::Debug, hash::Hash, str::FromStr};

use simgate_proto::{
    ParseError,
    aka::{Ck, Ik, Rand},
    identity::{Impi, NafId},
    kdf::{KeyType, Ks, KsNaf},
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::assertions::{AutoTraits, any, implements, is_sendable_iterator};

fn ks() {
    implements!(Ks: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(Ks: Debug + PartialEq + Eq);
    let _: fn([u8; 32]) -> Ks = Ks::new;
    let _: fn(&Ks) -> &[u8; 32] = Ks::expose;
    let _: fn(&Ck, &Ik) -> Ks = Ks::from_aka;
    let _: fn(&Ks, &Rand, &Impi, &NafId) -> KsNaf = Ks::naf_key;
    let _: fn(&Ks, KeyType, &[u8], &Impi, &[u8]) -> KsNaf = Ks::derive;
    let _: fn(&Ks, KeyType, &[u8], &str, &[u8]) -> KsNaf = Ks::derive_as;
}

fn ks_naf() {
    implements!(KsNaf: AutoTraits + Clone + Zeroize + ZeroizeOnDrop + FromStr<Err = ParseError>);
    implements!(KsNaf: Debug + PartialEq + Eq);
    let _: fn([u8; 32]) -> KsNaf = KsNaf::new;
    let _: fn(&KsNaf) -> &[u8; 32] = KsNaf::expose;
    let _: fn(&KsNaf) -> Impi = KsNaf::tmpi;
    let _: fn(&KsNaf, &[u8; 48], &[u8]) -> KsNaf = KsNaf::browser_token;
    let _: fn(&KsNaf) -> Zeroizing<String> = KsNaf::password;
}

fn key_type() {
    implements!(KeyType: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + Hash);
    let _: KeyType = KeyType::Me;
    let _: KeyType = KeyType::Uicc;
    let _: KeyType = KeyType::Digest;
    let _: fn(KeyType) -> &'static str = KeyType::product_token;
    let _: fn(KeyType) -> &'static str = KeyType::realm_prefix;
    let _: fn(&str) -> Option<KeyType> = KeyType::from_prefix;
    is_sendable_iterator::<KeyType>(KeyType::offered(any::<&[u8]>()));
}
