//! Imports the subscribers of a file, all of them or none.
//!
//! `simgate_simfile` reads the file and checks each row by itself. What is done here needs the
//! store or the home network: a row is compared with the stored subscriber and with the rows before
//! it, and is then stored through `crate::subscribers`.
//!
//! | File | Job |
//! |---|---|
//! | `transaction` | One import from start to end, and whether it commits |
//! | `importer` | Takes the records in batches, and adds, updates or refuses each |
//! | `merge` | What subscriber a record makes, alone or on top of a stored one |
//! | `repeats` | Rows that name the same IMSI |
//! | `outcome` | What the operator is told: a summary, or the file's faults |

mod importer;
mod merge;
mod outcome;
mod repeats;
mod transaction;

pub(crate) use outcome::ImportSummary;
pub(crate) use simgate_simfile::{Input, Options};
pub(crate) use transaction::{explain_failure, run};
