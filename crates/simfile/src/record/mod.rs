//! From a named row of any format to one subscriber, or to all that is wrong with the row.
//!
//! | File | Job |
//! |---|---|
//! | `check` | The [`Record`], and the order in which a row's fields are checked |
//! | `credential` | The keys: which columns an algorithm needs, decryption, and OP against OPc |
//! | `checker` | Gathers a row's faults, so that one does not hide the next |
//! | `parse`, `sqn` | From the text of one cell to its value |

mod check;
mod checker;
mod credential;
pub(crate) mod parse;
mod sqn;

pub use check::Record;
pub(crate) use check::check;
pub(crate) use sqn::SqnParser;
