//! Small things that several of simgate's crates need.
//!
//! | Modules | Job |
//! |---|---|
//! | [`credential`], [`entry`] | A subscriber's secrets and other fields, as people write them |
//! | [`table`], [`rate`] | Bounds on the memory that requests take, and on how often they come |
//! | [`redact`], [`text`] | Making what came from outside fit for a log or a terminal |
//! | [`files`], [`toml_file`] | Writing files that hold secrets, and reading TOML |
//! | [`clock`] | The time of day |
//!
//! This crate is internal to simgate. Its interface may change in any release.

pub mod clock;
pub mod credential;
pub mod entry;
pub mod files;
pub mod rate;
pub mod redact;
pub mod table;
pub mod text;
pub mod toml_file;

use std::pin::Pin;

/// The future that an `async` method of a trait object returns.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
