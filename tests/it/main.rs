//! Drives the real binary over loopback sockets. Tests that need an outside program are `#[ignore]`d.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "test helpers fail by panicking")]

mod client;
mod commands;
mod docs;
mod faults;
mod identities;
mod kamailio;
mod outside;
mod proxying;
mod support;
mod tls;
mod ua;
mod ub;
