//! From rows of cells to named rows, for whatever is a table: CSV, a vendor's batch or a sheet.
//!
//! A format only splits its file into cells, and pushes each row into a [`TableReader`].
//!
//! | File | Job |
//! |---|---|
//! | `reader` | Tells headers, remarks and subscribers' rows apart |
//! | `header` | The layout that a header's titles give |
//! | `pysim`, `srsran` | The layouts of two tools that write no header |
//! | `layout` | Which cell of a row holds which column |

mod header;
mod layout;
mod pysim;
mod reader;
mod srsran;

pub(crate) use reader::TableReader;
