//! Keeps stored secrets useless to whoever has the store but not the master key.
//!
//! Subscribers' keys, each Ks, the keys of CAs and the pseudonym secret are sealed: encrypted and
//! authenticated with XChaCha20-Poly1305. A sealed value is a random nonce of 24 octets, then the
//! ciphertext, then the tag. The cipher's key is an HMAC-SHA-256 of a label under the master key.
//!
//! Each value is also bound to some fields of its record, such as the IMSI and the IMPI, which go
//! in as associated data. So someone who can write to the store cannot move one subscriber's key
//! into another's row, or make a bootstrap last longer. The value would no longer open.
//!
//! A value does not say which master key sealed it. During a rotation there are two, and both are
//! tried. `store::rotation` has the steps.
//!
//! - `master_key` reads and writes the key's file.
//! - `sealer` seals and opens.
//! - `column` describes a table's sealed column, so that a rotation can reseal it.

mod column;
mod master_key;
mod sealer;

pub(super) use self::{
    column::SealedColumn,
    master_key::{KeyFile, MasterKey, SecondKey, random_key},
    sealer::Sealer,
};
