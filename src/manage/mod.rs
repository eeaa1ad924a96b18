//! What the command line and the admin API share beyond single changes: import, export, and records as an operator
//! sees them. Whatever changes a subscriber does so through `crate::subscribers`.
//!
//! Every call blocks.

pub(crate) mod certificates;
pub(crate) mod export;
pub(crate) mod import;
pub(crate) mod views;
