//! Small things that several of simgate's crates need.
//!
//! This crate is internal to simgate. Its interface may change in any release.

pub mod clock;
pub mod credential;
pub mod entry;
pub mod files;
pub mod redact;
pub mod table;
pub mod text;
pub mod toml_file;

/// The future that an `async` method of a trait object returns.
pub type BoxFuture<'a, T> = std::pin::Pin<Box<dyn Future<Output = T> + Send + 'a>>;
