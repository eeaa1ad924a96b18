//! What the server writes. On SQLite this is `state.db`.
//!
//! With Redis, the tables of `bootstraps` and `remote` are not used. `store::sessions` chooses.
//!
//! | File | Job |
//! |---|---|
//! | `db` | [`StateDb`], the connection |
//! | `sqn` | Each card's sequence number |
//! | `bootstraps` | Each Ks, and the TMPIs |
//! | `remote` | What an HSS on Zh last said of a subscriber |
//! | `authorities` | The portal's CAs |
//! | `issuances` | The record of all that the portal has handed out |
//! | `revocations` | Revoking certificates, and telling an outside CA of it |

mod authorities;
mod bootstraps;
mod db;
mod issuances;
mod remote;
mod revocations;
mod sqn;

pub(super) use self::{
    authorities::SEALED_AUTHORITIES,
    bootstraps::{KEYS_PER_SUBSCRIBER, SEALED_BOOTSTRAPS},
    db::CERTIFICATES_REVISION,
    issuances::read_issuance,
};
pub(crate) use self::{
    authorities::{Authority, AuthorityOrigin},
    bootstraps::StoredBootstrap,
    db::StateDb,
    issuances::{Grant, Issuance, IssuanceCursor, Selection, Usage},
    remote::{GussChange, RemoteProfile},
};
