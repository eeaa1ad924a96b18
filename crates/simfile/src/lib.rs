//! Reads subscribers from SIM vendors' files and from other systems' exports.
//!
//! This crate is internal to simgate, and its interface may change in any release. It knows nothing
//! of a node or its store: [`read`] takes the bytes of a file, and gives back a [`Record`] for each
//! sound row and a [`Fault`] for each thing that is wrong.
//!
//! ```text
//! bytes ─▶ detect ─▶ formats ─▶ table ─▶ NamedRow ─▶ record ─▶ Record, or faults
//!                       └───────────────────▲
//! ```
//!
//! A `NamedRow` is the boundary between the two halves. What comes before it only finds out which
//! text belongs to which [`Column`]. What comes after it alone decides what that text means, so
//! every format gets the same checks and the same messages.
//!
//! Each line of this table imports only from itself and from the lines below it.
//!
//! | Place | Job |
//! |---|---|
//! | `detect`, `input` | Open the input, and choose a reader by its first bytes |
//! | `formats` | The readers, for text, workbooks and databases |
//! | `table` | From rows of cells under a header to named rows |
//! | `collector` | Takes named rows, faults and warnings from a reader, and hands them on |
//! | `record` | From a named row to a record, or to all that is wrong with the row |
//! | `named_row` | One subscriber's fields, as text |
//! | `options`, `transport_keys` | What the operator says about the file |
//! | `titles` | Which title means which column |
//! | `column`, `cell`, `fault`, `limits` | The terms that all of these share |
//!
//! # Adding a format
//!
//! 1. Write a reader under `formats`. It gives the format's name to the `Collector`. If the format
//!    is a table with a header, it then pushes each row of cells into a `TableReader`. Otherwise it
//!    builds each `NamedRow` itself, as `formats/text/open5gs.rs` does.
//! 2. Let `detect.rs` recognise the format by its content. A file's name is never looked at.
//! 3. Stream the file, or keep to `limits.rs`, and never let a message quote the file.
//!
//! Less will often do. Another title for a column is one word in `titles.rs`, and a CSV file with
//! fixed columns and no header is one function like that of `table/pysim.rs`.

mod cell;
mod collector;
mod column;
mod detect;
mod fault;
mod formats;
mod input;
mod limits;
mod named_row;
mod options;
mod record;
mod table;
mod titles;
mod transport_keys;

pub use collector::{ByteProgress, FileSummary, Progress};
pub use column::{Column, SqnBase};
pub use detect::read;
pub use fault::{Fault, Place};
pub use input::Input;
pub use options::Options;
pub use record::Record;
pub use transport_keys::TransportKeys;
