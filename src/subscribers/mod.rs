//! The one owner of subscribers.
//!
//! Every change, from a command, an import or the admin API, passes [`Changes::apply`]. It compares the subscriber
//! before and after, and draws the consequences: keys end, and certificates are revoked. What another HSS says of a
//! subscriber comes in through [`HssAnswers`], and meets the same rules for certificates.
//!
//! | File | Job |
//! |---|---|
//! | `home`, `sources` | Which identities a subscriber has, and which of them follow the number |
//! | `holder` | Who is behind an IMPI, and which of its keys still hold |
//! | `certificates`, `reviews` | Which certificates still hold, and the revoking of the others |
//! | `change`, `edits` | The one way to change a subscriber, and the operator's single changes |
//! | `audit` | What a store needs when a node starts |
//! | `directory`, `ledger`, `hss_answers` | All this as a running server sees it |

mod audit;
mod certificate_records;
mod certificates;
mod change;
mod directory;
mod edits;
mod holder;
mod home;
mod hss_answers;
mod registry;
mod reviews;
mod sources;
mod warnings;

pub(crate) use certificate_records::CertificateRecords;
pub(crate) use change::{Changes, Consequences, RefusedChange, Unfinished};
pub(crate) use directory::Directory;
pub(crate) use edits::{GussEdit, Identities, IfStored, ServiceEdit};
pub(crate) use holder::Holder;
pub(crate) use home::HomeNetwork;
pub(crate) use hss_answers::HssAnswers;
pub(crate) use registry::{NotFound, Registry};
pub(crate) use warnings::MOST_NAMED;
