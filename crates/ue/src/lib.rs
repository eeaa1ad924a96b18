//! The client: a card that bootstraps with a BSF and signs in to HTTP services.
//!
//! ```no_run
//! use simgate_ue::{Card, Client};
//!
//! # async fn fetch() -> Result<(), Box<dyn std::error::Error>> {
//! let mut client = Client::new(Card::open("sim.toml")?);
//! let request = http::Request::get("https://app.example.org/").body(Vec::new())?;
//! println!("{}", client.request(request).await?.status());
//! # Ok(())
//! # }
//! ```

pub mod browse;
mod card;
mod enrol;
mod error;
mod psk;
mod sim_file;
mod slots;
mod soft;
mod transport;
mod ua;
mod ub;
mod uicc;

use std::{fmt, net::IpAddr, time::Duration};

pub use card::{Bootstrap, Card};
pub use enrol::Enrolment;
pub use error::{Error, ErrorKind};
use http::Uri;
use openssl::x509::X509;
pub use sim_file::{SimFile, SimLabel};
use simgate_proto::kdf::KeyType;
pub use transport::Transport;
pub use uicc::UiccOptions;
#[cfg(fuzzing)]
pub use uicc::fuzz;

/// One card's client for Ub and Ua.
#[must_use]
pub struct Client {
    card: Card,
    bsf: Option<Uri>,
    transport: Transport,
    session: Option<ua::Session>,
    needs_rspauth: bool,
    key_type: KeyType,
    offers_psk: bool,
    /// The portal has its own Ua identifier, and must prove each reply whole.
    is_at_portal: bool,
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("card", &self.card)
            .finish_non_exhaustive()
    }
}

impl Client {
    /// A client that finds the BSF from the card's IMSI or IMPI and trusts the system's authorities.
    pub fn new(card: Card) -> Self {
        Self {
            key_type: card.usual_key(),
            offers_psk: false,
            is_at_portal: false,
            card,
            bsf: None,
            transport: Transport::default(),
            session: None,
            needs_rspauth: true,
        }
    }

    pub fn over(mut self, transport: Transport) -> Self {
        self.transport = transport;
        self
    }

    /// Signs in with this kind of key. A software SIM with GBA_U has [`KeyType::Uicc`] besides its usual one.
    pub fn key_type(mut self, kind: KeyType) -> Self {
        self.key_type = kind;
        self
    }

    /// Offers the key as a TLS pre-shared key too, and falls back to Digest if the server does not take it.
    pub fn offer_psk(mut self) -> Self {
        self.offers_psk = true;
        self
    }

    /// Uses the BSF at this URL.
    pub fn bsf(mut self, url: Uri) -> Self {
        self.bsf = Some(url);
        self
    }

    /// Connects to `address` for this host and port, without asking DNS.
    pub fn resolve(mut self, host: &str, port: u16, address: IpAddr) -> Self {
        self.transport
            .addresses
            .insert((host.to_ascii_lowercase(), port), address);
        self
    }

    /// Trusts the certificates in this PEM text, in place of the system's authorities.
    pub fn trust(mut self, pem: &[u8]) -> Result<Self, Error> {
        let roots = X509::stack_from_pem(pem).unwrap_or_default();
        if roots.is_empty() {
            return Err(Error::new(
                ErrorKind::Input,
                "there is no certificate in PEM form to trust",
            ));
        }
        self.transport.trust(roots);
        Ok(self)
    }

    /// Limits each connection attempt and each exchange. The default is 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.transport.timeout = timeout;
        self
    }

    /// Limits a reply's body, which is held in memory to check `rspauth`. The default is 256 MiB.
    pub fn body_limit(mut self, bytes: usize) -> Self {
        self.transport.body_limit = bytes;
        self
    }

    /// Accepts a NAF's success without `rspauth` over plain HTTP, where nothing else proves who answered.
    pub fn allow_missing_rspauth(mut self) -> Self {
        self.needs_rspauth = false;
        self
    }

    /// Gives `observer` each line of the exchange, without secrets.
    pub fn trace(mut self, observer: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.transport.observer = Some(Box::new(observer));
        self
    }
}
