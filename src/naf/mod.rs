//! SIM sign-in for your own server: a tower layer that gives each handler the authenticated
//! [`Subscriber`].
//!
//! ```no_run
//! use axum::{Extension, Router, routing::get};
//! use simgate::naf::{Naf, Subscriber};
//!
//! async fn hello(Extension(subscriber): Extension<Subscriber>) -> String {
//!     format!("{:?}", subscriber.identities())
//! }
//!
//! # async fn serve() -> Result<(), Box<dyn std::error::Error>> {
//! let naf = Naf::start("simgate.toml").await?;
//! let sign_in = naf.layer("app.example.org".parse()?).service(2);
//! let app: Router = Router::new().route("/", get(hello)).layer(sign_in);
//! # Ok(())
//! # }
//! ```

// This folder is the NAF: the server's side of Ua (TS 33.222). It finds out who sent a request and
// whether they may enter. The proxy and the portal use it through `UaRequest`, and other people's
// servers through the tower layer. To follow one request, start at `UaRequest::sign_in`.
//
// | File | Job |
// |---|---|
// | `request` | One request to the proxy or the portal: chooses the scheme, and makes the reply |
// | `layer`, `service` | The tower layer: its settings, and its handling of a request |
// | `authenticator` | The state that all requests share. Each scheme adds its methods to it |
// | `digest/` | HTTP Digest (5.3) |
// | `psk` | TLS with a pre-shared key (5.4) |
// | `certificate`, `trusted_ca` | Client certificates (5.5), ours and other operators' |
// | `web/` | A browser's token (Annex D) |
// | `hosts` | What each host wants of a TLS handshake |
// | `policy` | What one application demands, and authorisation against it |
// | `subscriber`, `connection` | Who sent a request, and what it came on |
// | `refusal`, `reply`, `drain` | Why a request is turned away, and the reply that says so |
// | `sign_in` | A sign-in that a tunnel keeps, and repeats while it is open |
// | `keys/` | The cache of keys from the BSF |
// | `zn`, `nbsp` | The clients for a BSF on another node |
// | `replay/` | Nonces, and the records that let each digest pass once |
// | `wide_hash` | The short keys of the two largest tables |
//
// Where the rules of TS 33.222 are decided:
//
// | Clause | Rule | Place |
// |---|---|---|
// | 5.2.2, 5.3.0 step 6 | The service's USS may demand Ks_int_NAF | `policy`: `check_key_choice` |
// | 5.3.0 note 0 | Which key a GBA mode refers to | `keys/info`: `key_of_type` |
// | 5.3.0 step 3 | The mode is chosen from `User-Agent`, AKA first | `policy`: `choose_mode` |
// | 5.3.0 step 3 | The realm names the mode and our FQDN | `digest/challenge` |
// | Our own | The answer's realm must do so too | `digest/credentials`: `check_as_offered` |
// | 5.3.0 steps 3, 6 | A wrong mode or key ends the connection | `refusal`: `closes_connection` |
// | 5.3.0 step 5 | The user name is the B-TID | `digest/credentials`: `btid` |
// | 5.3.0 step 6 | The digest is verified with the BSF's key | `digest/authenticate` |
// | 5.3.0 step 6 | No challenge if the BSF is away or refuses | `refusal`: `status` |
// | 5.3.0, its end | Re-authentication | `policy`: `check_age`; the proxy's `reauthenticate` |
// | 5.4.0 step 2 | The PSK identity hint lists each allowed mode | `hosts`: `psk_hint` |
// | 5.4.0 steps 3, 4 | The PSK identity names the key | `psk`: `psk_subscriber` |
// | 5.4.1.4 | An expired key signs no one in | `keys/cache`: `get` |
// | 5.5, Annex B | Which client certificates are good | `certificate`: `check_certificate` |
// | 6.5.1.1, 6.5.1.2 | Any participant, or only holders of a USS | `policy`: `authorise` |
// | D.2.1 step 15 | A token is bound to its TLS connection | `web/token`: `check_token` |
//
// The rules on TLS itself have their table in `crates/net/src/tls/mod.rs`: versions, suites,
// lifetimes, and the host and suite that a pre-shared key is derived for. Those on what an
// application learns, and on the identities in a request (6.5.2), have theirs in `proxy/mod.rs`.

mod authenticator;
mod certificate;
mod connection;
mod digest;
mod drain;
mod hosts;
mod keys;
mod layer;
mod nbsp;
mod policy;
mod psk;
mod refusal;
mod replay;
mod reply;
mod request;
mod service;
mod sign_in;
mod subscriber;
mod trusted_ca;
mod web;
mod wide_hash;
mod zn;

pub use simgate_net::{Body, BodyError};

pub use connection::Connection;
pub use layer::{Naf, NafLayer, StartError};
pub use service::NafService;
pub use subscriber::Subscriber;

pub(crate) use authenticator::Authenticator;
pub(crate) use hosts::HostPolicies;
pub(crate) use nbsp::NbspClient;
pub(crate) use policy::Policy;
pub(crate) use refusal::UaRefusal;
pub(crate) use request::UaRequest;
pub(crate) use sign_in::SignIn;
pub(crate) use trusted_ca::TrustedCa;
pub(crate) use zn::ZnClient;
