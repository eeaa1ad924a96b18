//! TLS on OpenSSL. A server's handshake is by a certificate that SNI chooses (TS 33.222 5.3), or by
//! a pre-shared key from GBA (TS 33.222 5.4).
//!
//! The ClientHello is read here before OpenSSL sees it. It decides which kind of handshake follows
//! and in which OpenSSL context, and it explains a failure in the log. Start at `acceptor`.
//!
//! | TS 33.222 | Rule | Decided in |
//! |---|---|---|
//! | 5.3.1, 5.4.1 | Which versions and suites are allowed | `profile`: `SUITES` and `apply` |
//! | 5.4.1 | The suites for a pre-shared key under TLS 1.3 | `psk_context` |
//! | 5.3.1.5, 5.4.1.4 | A session lasts at most 24 hours | `contexts` |
//! | 5.4.0 | The key is derived for the SNI host, and the suite | `psk`: `plan` |
//! | 5.4.1.4 | A session is not resumed once its key has ended | `psk`: `resumable_psk` |
//! | 5.4.1.4 | A connection ends with its key | `ConnectionInfo::key_expiry`, heeded in `server` |
//!
//! | File | Job |
//! |---|---|
//! | `acceptor` | [`Acceptor`] runs a server's handshake |
//! | `policy` | [`HandshakePolicy`]: what the hosts behind a listener want of it |
//! | `info` | [`TlsInfo`]: what it established |
//! | `psk` | The handshake with a pre-shared key, which must be fetched without blocking |
//! | `psk_context` | OpenSSL's side of that: the callback, and the one key that it may give |
//! | `contexts` | Makes OpenSSL's contexts, one for each purpose, and renews them daily |
//! | `profile` | The versions and suites that each profile takes |
//! | `peek`, `hello`, `wire` | Read the client's plaintext messages ahead of OpenSSL |
//! | `exporter` | The secrets that tie GBA_Digest and browsers' tokens to a connection |
//! | `connector` | A client's settings |
//! | `mutual` | Both sides' settings, for TLS between nodes |
//! | `reason` | Puts OpenSSL's errors into words |

mod acceptor;
pub(crate) mod connector;
mod contexts;
mod exporter;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod hello;
mod info;
mod mutual;
mod peek;
mod policy;
mod profile;
mod psk;
mod psk_context;
mod reason;
mod wire;

pub(crate) use acceptor::HandshakeError;
pub use acceptor::{Acceptor, AcceptorError};
pub use contexts::ContextError;
pub use exporter::{ChannelBinding, ExportedSecret, export};
pub use info::{ClientChain, Psk, TlsInfo};
pub use mutual::MutualTlsContext;
pub(crate) use peek::AcceptedStream;
pub(crate) use policy::HostsAndClient;
pub use policy::{ClientCertificates, HandshakePolicy, PskClaim};
pub use profile::suite_codes;
pub use psk_context::HintError;
pub use reason::reason;
