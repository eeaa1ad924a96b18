//! Signs in to HTTP services with a SIM, by the 3GPP Generic Bootstrapping Architecture (GBA).
//!
//! A [`Card`] and the operator's bootstrapping server, the BSF, share a long-term secret. From it
//! they agree on a short-lived key, in an exchange that is called a bootstrap (TS 33.220). A
//! service, which GBA calls a NAF, gets from the BSF a key that is derived for its own host name.
//! The [`Client`] derives the same key, and signs in with it by HTTP Digest or as a TLS pre-shared
//! key (TS 33.222).
//!
//! ```text
//!          Ub: bootstrap
//! Client ─────────────────▶ BSF
//!    │                       ▲
//!    │ Ua: request           │ Zn: the key for this host
//!    └────────────────────▶ NAF
//! ```
//!
//! # A request
//!
//! ```no_run
//! use simgate_ue::{Card, Client};
//!
//! # async fn fetch() -> Result<(), Box<dyn std::error::Error>> {
//! let mut client = Client::new(Card::open("sim.toml")?);
//! let request = http::Request::get("https://app.example.org/").body(Vec::new())?;
//! let reply = client.request(request).await?;
//! println!("{}", reply.status());
//! # Ok(())
//! # }
//! ```
//!
//! The client bootstraps when a server first asks for a key, and again when that key has expired or
//! is refused. It checks that the BSF knows the card's secret, and that the NAF knows the key or
//! has a trusted certificate. It speaks HTTP/1.1 and runs on tokio, and its requests and replies
//! are those of the crate [`http`].
//!
//! # Cards
//!
//! | To use | Call |
//! |---|---|
//! | A software SIM in a file, for AKA, 2G GBA or GBA_Digest | [`Card::open`] |
//! | A software SIM whose keys the program holds | [`Card::new`] |
//! | The USIM or ISIM in a modem | [`Card::modem`], with [`UiccOptions`] |
//! | The USIM or ISIM in a PC/SC reader | `Card::reader`, with the feature `pcsc` |
//!
//! The types for identities and keys are in [`proto`]:
//!
//! ```
//! use simgate_ue::{Card, proto::aka::Algorithm};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let impi = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org".parse()?;
//! let k = "000102030405060708090a0b0c0d0e0f".parse()?;
//! let opc = "101112131415161718191a1b1c1d1e1f".parse()?;
//! let card = Card::new(impi, Algorithm::Milenage(k, opc))?;
//! assert_eq!(card.impi().domain(), "ims.mnc001.mcc001.3gppnetwork.org");
//! # Ok(())
//! # }
//! ```
//!
//! # Features
//!
//! - `vendored-openssl`, on by default, builds OpenSSL from source. Without it, the system's
//!   OpenSSL 3 is linked.
//! - `pcsc` adds `Card::reader`, and links libpcsclite.

// The public types.
mod bootstrap;
mod card;
mod client;
mod error;

// What a card is made of.
mod identity;
mod sim_file;
mod sqn_array;
mod state_file;
mod uicc;

// What the client is made of: logic without sockets, and sockets without logic.
mod protocol;
mod request;
mod trace;
mod transport;

// What the `simgate` binary builds on the client.
mod browse;
mod enrol;
#[doc(hidden)]
pub mod internal;

pub use bootstrap::Bootstrap;
pub use card::Card;
pub use client::Client;
pub use error::{Error, ErrorKind};
/// The algorithms and identities that this crate's methods take and give.
pub use simgate_proto as proto;
pub use uicc::UiccOptions;
#[cfg(fuzzing)]
pub use uicc::fuzz;
