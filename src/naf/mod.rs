//! SIM sign-in for your own server: a tower layer that gives each handler the authenticated [`Subscriber`].
//!
//! ```no_run
//! use axum::{Extension, Router, routing::get};
//! use simgate::naf::{Naf, Subscriber};
//!
//! # async fn serve() -> Result<(), Box<dyn std::error::Error>> {
//! let naf = Naf::start("simgate.toml").await?;
//! let hello = async |Extension(subscriber): Extension<Subscriber>| format!("{:?}", subscriber.identities());
//! let app: Router = Router::new().route("/", get(hello)).layer(naf.layer("app.example.org".parse()?).service(2));
//! # Ok(())
//! # }
//! ```

mod authenticator;
mod certificate;
mod diagnose;
mod digest;
mod hosts;
mod key;
mod keys;
mod layer;
mod nbsp;
mod nonce;
mod policy;
mod psk;
mod refusal;
mod replay;
mod request;
mod share;
mod sign_in;
mod subscriber;
mod throttle;
mod trusted_ca;
mod web;
mod zn;

pub(crate) use authenticator::Authenticator;
use digest::Proof;
pub(crate) use hosts::HostPolicies;
pub use layer::{Connection, Naf, NafLayer, NafService, StartError};
pub(crate) use nbsp::NbspClient;
pub(crate) use policy::Policy;
pub(crate) use refusal::UaRefusal;
pub(crate) use request::UaRequest;
pub(crate) use sign_in::SignIn;
pub use subscriber::Subscriber;
pub(crate) use trusted_ca::TrustedCa;
pub(crate) use zn::ZnClient;

pub use simgate_net::{Body, BodyError};
