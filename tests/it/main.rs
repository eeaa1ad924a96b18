//! Drives the real binary over loopback sockets. Tests that need an outside program are `#[ignore]`d.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "test helpers fail by panicking")]

mod cards;
mod client;
mod commands;
mod diameter;
mod docs;
mod faults;
mod identities;
mod kamailio;
mod load;
mod other_vendors;
mod outside;
mod proxying;
mod psk;
mod schemes;
mod seams;
mod support;
mod tls;
mod ua;
mod ub;
mod zh;
mod zn;
