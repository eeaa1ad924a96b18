//! `simgate_proto::gsm`, as released.

use simgate_proto::{
    aka::{Algorithm, Rand},
    gsm::Triplet,
    kdf::Ks,
};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::assertions::{AutoTraits, implements};

fn triplet() {
    implements!(Triplet: AutoTraits + Clone + ZeroizeOnDrop);
    let _: fn(&Algorithm, Rand) -> Triplet = Triplet::new;
    let _: fn(&Triplet) -> Rand = Triplet::rand;
    let _: fn(&Triplet) -> Zeroizing<Vec<u8>> = Triplet::password;
    let _: fn(&Triplet, &[u8; 16]) -> Ks = Triplet::ks;
}
