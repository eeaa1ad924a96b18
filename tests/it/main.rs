//! Drives the real binary over loopback sockets. Tests that need an outside program are `#[ignore]`d.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "test helpers fail by panicking"
)]

mod admin;
mod cards;
mod client;
mod cluster;
mod commands;
mod console;
mod contracts;
mod diagnosis;
mod diameter;
mod docs;
mod fault_run;
mod faults;
mod guards;
mod identities;
mod import;
mod kamailio;
mod load;
mod mutual;
mod operation;
mod other_vendors;
mod outside;
mod outside_pki;
mod ownership;
mod portal;
mod proxying;
mod psk;
mod recording;
mod released;
mod schemes;
mod shares;
mod stored;
mod support;
mod tls;
mod ua;
mod ub;
mod web;
mod zh;
mod zn;
