//! What the commands and the admin API share, beyond single changes to a subscriber.
//!
//! Whatever changes a subscriber does so through `crate::subscribers`. Every call here blocks.
//!
//! | Place | Job |
//! |---|---|
//! | `import` | Stores the subscribers of a file, all or none |
//! | `export` | Writes all subscribers as CSV |
//! | `views` | A subscriber as the operator sees them |
//! | `certificates` | Finding, showing and revoking what the portal has issued |

pub(crate) mod certificates;
pub(crate) mod export;
pub(crate) mod import;
pub(crate) mod views;
