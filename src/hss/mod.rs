//! The built-in HSS: makes vectors for the subscribers in the store.
//!
//! | File | Job |
//! |---|---|
//! | `vectors` | [`Hss`], which makes a vector of the kind that a subscriber's keys allow |
//! | `sqn` | Chooses the sequence number of each AKA vector, and resynchronises with a card |
//! | `zh` | [`ZhServer`], which gives those vectors to a BSF on another node |

mod sqn;
mod vectors;
mod zh;

pub(crate) use vectors::Hss;
pub(crate) use zh::ZhServer;
