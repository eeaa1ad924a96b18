//! What the handset holds after a bootstrap (TS 33.220 4.5.2).

use simgate_common::clock;
use simgate_proto::{UnixTime, identity::Btid, kdf::Ks};

/// The outcome of a run on Ub: a key that the card now shares with the BSF.
///
/// The key itself, Ks, is never given out. [`Client::key`](crate::Client::key) derives one from it
/// for each server.
#[derive(Debug, Clone)]
pub struct Bootstrap {
    pub(crate) btid: Btid,
    pub(crate) expires: UnixTime,
    /// RAND, or what stands in for it.
    pub(crate) salt: Vec<u8>,
    /// `None` if a real card keeps it.
    pub(crate) ks: Option<Ks>,
}

impl Bootstrap {
    /// The key's name, which is the user name on Ua.
    pub fn btid(&self) -> &Btid {
        &self.btid
    }

    /// When the key expires.
    pub fn expires(&self) -> UnixTime {
        self.expires
    }

    pub(crate) fn is_live(&self) -> bool {
        self.expires > clock::now()
    }
}
