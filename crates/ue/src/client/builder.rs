//! The client's state, and the methods that set it up.

use std::{fmt, net::IpAddr, time::Duration};

use http::Uri;
use simgate_proto::kdf::KeyType;

use super::session::UaSession;
use crate::{card::Card, error::Error, transport::Transport};

/// One card's client for Ub and Ua.
///
/// [`request`](Self::request) is all that most programs need: it bootstraps and signs in whenever a
/// server asks. [`key`](Self::key) gives the key to a program that speaks to the server itself.
///
/// A client sends one request at a time, and keeps its connection to the last server. Its methods
/// must run on a tokio runtime with I/O and time enabled.
///
/// ```no_run
/// use std::time::Duration;
///
/// use simgate_ue::{Card, Client};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let client = Client::new(Card::open("sim.toml")?)
///     .bsf("http://bsf.example.org:8080/".parse()?)
///     .trust(&std::fs::read("ca.pem")?)?
///     .timeout(Duration::from_secs(5));
/// # Ok(())
/// # }
/// ```
#[must_use]
pub struct Client {
    pub(crate) card: Card,
    pub(crate) transport: Transport,
    /// `None` for the BSF that the card's identity names.
    pub(super) bsf: Option<Uri>,
    pub(crate) key_type: KeyType,
    pub(super) offers_psk: bool,
    pub(super) allows_missing_rspauth: bool,
    /// A PKI portal has its own Ua protocol identifier, and must prove each reply whole.
    pub(crate) is_for_portal: bool,
    pub(super) session: Option<UaSession>,
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("card", &self.card)
            .finish_non_exhaustive()
    }
}

impl Client {
    /// A client that finds the BSF from the card's IMSI or IMPI, and trusts the system's
    /// authorities.
    pub fn new(card: Card) -> Self {
        Self {
            key_type: card.scheme().usual_key_type(),
            card,
            transport: Transport::default(),
            bsf: None,
            offers_psk: false,
            allows_missing_rspauth: false,
            is_for_portal: false,
            session: None,
        }
    }

    /// Replaces all the settings for connections at once. Only the `simgate` binary uses this.
    #[doc(hidden)]
    pub fn with_transport(mut self, transport: Transport) -> Self {
        self.transport = transport;
        self
    }

    /// Signs in with this kind of key.
    ///
    /// A software SIM with GBA_U has [`KeyType::Uicc`] besides its usual one.
    pub fn key_type(mut self, kind: KeyType) -> Self {
        self.key_type = kind;
        self
    }

    /// Offers the key as a TLS pre-shared key too, and falls back to Digest if the server does not
    /// take it.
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
        self.transport.resolve(host, port, address);
        self
    }

    /// Trusts the certificates in this PEM text, in place of the system's authorities.
    ///
    /// Each call adds to those before it. Text without any certificate is an error.
    pub fn trust(mut self, pem: &[u8]) -> Result<Self, Error> {
        self.transport.trust(pem)?;
        Ok(self)
    }

    /// Limits each connection attempt and each exchange. The default is 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.transport.set_timeout(timeout);
        self
    }

    /// Limits a reply's body, which is held in memory to check `rspauth`. The default is 256 MiB.
    pub fn body_limit(mut self, bytes: usize) -> Self {
        self.transport.set_body_limit(bytes);
        self
    }

    /// Accepts a NAF's success without `rspauth` over plain HTTP, where nothing else proves who
    /// answered.
    pub fn allow_missing_rspauth(mut self) -> Self {
        self.allows_missing_rspauth = true;
        self
    }

    /// Gives `observer` each line of the exchange, without secrets.
    pub fn trace(mut self, observer: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.transport.set_trace(observer);
        self
    }
}
