//! The formats that are text. All of them are streamed, so a file may have any length.
//!
//! | File | Job |
//! |---|---|
//! | `csv` | CSV with any usual separator |
//! | `splitter` | Splits one row of CSV into its cells |
//! | `vendor` | SIM vendors' `.out` batches |
//! | `open5gs` | Open5GS's subscribers, as JSON |
//! | `reader` | Encodings and line endings |

pub(crate) mod csv;
pub(crate) mod open5gs;
mod reader;
mod splitter;
mod vendor;

pub(crate) use reader::TextReader;
