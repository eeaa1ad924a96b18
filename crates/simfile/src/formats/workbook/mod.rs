//! Spreadsheets' own files. Every sheet that has a header is read.
//!
//! A workbook cannot be streamed, and a small one can stand for a great many cells. So each reader
//! bounds what it unpacks or lays out before it does so.
//!
//! | File | Job |
//! |---|---|
//! | `zipped` | Bounds an archive's unpacked size, and tells `.xlsx` from `.ods` |
//! | `xlsx`, `xls`, `ods` | The cells of each format |
//! | `excel` | What the two formats that calamine reads have in common |
//! | `sheets` | Gathers cells into the rows of a table |
//! | `faults` | What is said of a workbook that cannot be read |

mod excel;
mod faults;
mod ods;
mod sheets;
pub(crate) mod xls;
mod xlsx;
pub(crate) mod zipped;

pub(crate) use faults::CURE_FOR_SIZE;
