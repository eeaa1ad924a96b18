//! GBA User Security Settings (TS 29.109 Annex A).
//!
//! The HSS keeps one [`Guss`] for each subscriber, and sends it to the BSF as XML. It holds a
//! [`Uss`] for each service that the subscriber may use. A NAF asks for those by [`ServiceId`], and
//! learns from them who the subscriber is at its service and what they may do there.

mod document;
mod schema;
mod service_id;
mod uss;

pub use document::Guss;
pub use service_id::ServiceId;
pub use uss::{KeyChoice, Uss};
