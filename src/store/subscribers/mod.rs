//! What commands write: subscribers, their keys and their settings. On SQLite this is
//! `subscribers.db`.
//!
//! Only `crate::subscribers` calls the functions that write, since it draws the consequences of
//! each change.
//!
//! | File | Job |
//! |---|---|
//! | `record`, `guss` | A subscriber and their stored GUSS, as the rest of the program sees them |
//! | `row` | The same as a row of the table, with the keys sealed |
//! | `db` | [`SubscriberDb`], the connection, and its transactions |
//! | `read`, `write` | Finding subscribers, and changing one |
//! | `bulk` | Adding many, for an import |
//! | `doubles` | Numbers and IMPIs that more than one subscriber holds |
//! | `reviews` | Reminders to deal with certificates after a change |

mod bulk;
mod db;
mod doubles;
mod guss;
mod read;
mod record;
mod reviews;
mod row;
mod write;

pub(crate) use self::{
    bulk::{Bulk, EntryMention, Mention},
    db::SubscriberDb,
    guss::{IdentitySource, StoredGuss},
    record::StoredSubscriber,
    reviews::{Loss, Review},
};
pub(super) use self::{db::WRITERS_LOCK, row::SEALED_CREDENTIALS};
