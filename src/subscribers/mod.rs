//! The one owner of subscribers.
//!
//! Every change, from a command, an import or the admin API, goes through [`Changes::apply`]. It
//! compares the subscriber before and after, and draws the consequences: keys end, and certificates
//! are revoked. What another HSS says of a subscriber comes in through [`HssAnswers`], and meets
//! the same rules for certificates.
//!
//! There are two ways in. A command or the admin API holds a [`Registry`], whose calls block and
//! can write. The roles of a running node hold a [`Directory`], whose calls are async and only
//! read.
//!
//! | File | Job |
//! |---|---|
//! | `home_network` | The IMPI, the identities and the default GUSS that a subscriber is given |
//! | `identity_sources` | Which identities follow the number, and which were written out |
//! | `written_identities` | The written ones, and the telephone numbers that they name |
//! | `holder` | Who is behind an IMPI, and which of its keys still hold |
//! | `certificates`, `reviews` | Which certificates still hold, and the revoking of the others |
//! | `registry`, `change` | The store as a command holds it, and the one way to change it |
//! | `edits` | The operator's single changes |
//! | `warnings` | What is allowed, but may be a slip |
//! | `audit`, `older_records` | What a store needs when a node starts, or after an upgrade |
//! | `directory`, `certificate_records` | The stored records as a running node sees them |
//! | `hss_answers` | What follows from the answers of another HSS |

mod audit;
mod certificate_records;
mod certificates;
mod change;
mod directory;
mod edits;
mod holder;
mod home_network;
mod hss_answers;
mod identity_sources;
mod older_records;
mod registry;
mod reviews;
mod warnings;
mod written_identities;

pub(crate) use certificate_records::{CertificateRecords, RecordsRevision};
pub(crate) use change::{Changes, Consequences, RefusedChange, RevocationPending};
pub(crate) use directory::Directory;
pub(crate) use edits::{GussEdit, IdentitiesEdit, IfStored, ServiceEdit};
pub(crate) use holder::Holder;
pub(crate) use home_network::{FULL_IMSI_DIGITS, HomeNetwork, MNC_LENGTHS};
pub(crate) use hss_answers::HssAnswers;
pub(crate) use registry::{NotFound, Registry};
pub(crate) use warnings::MOST_NAMED;
