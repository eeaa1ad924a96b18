//! Authentication and Key Agreement (TS 33.102 6.3), for the network and for the card.
//!
//! Both hold the subscriber's key, as an [`Algorithm`]. The network makes a [`Vector`] and sends
//! its RAND and AUTN. The card checks AUTN and answers with RES, after which both know CK and IK.
//! If the card finds the [`Sqn`] in AUTN too old, it answers with [`Auts`] instead.

// `algorithm` has those steps, over the values in `keys`, `vector` and `sqn`. It calls the trait in
// `functions`, which `milenage`, `tuak` and `xor` implement. `gba_u` alters the steps for GBA_U.
mod algorithm;
mod functions;
mod gba_u;
mod keys;
mod milenage;
mod octets;
mod sqn;
mod tuak;
mod vector;
mod xor;

pub use algorithm::{Algorithm, MacFailure};
pub use gba_u::GbaUHash;
pub use keys::{Ck, Ik, K, Op, Opc};
pub use sqn::{IndBits, Sqn};
pub use tuak::Tuak;
pub use vector::{Amf, Autn, Auts, Outputs, Rand, Res, Vector};
