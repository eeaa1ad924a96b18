//! The tables, and the migrations that create and change them.
//!
//! A store records how many migrations it has had. Opening it runs the missing ones, and a store
//! from a newer release is refused untouched.
//!
//! - `migrations` has the text of each, written once for both engines.
//! - `sqlite` runs them on the two files.
//! - `postgres` translates them, and runs them on one database.
//! - `version` refuses what is too new.

mod migrations;
mod postgres;
mod sqlite;
mod version;

pub(super) use self::{
    postgres::{migrate_postgres, postgres_version},
    sqlite::{STATE, SUBSCRIBERS, Schema},
};
