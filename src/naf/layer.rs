//! The NAF as a tower layer: the handle that a program starts, and the settings of one layer.
//!
//! [`Naf::start`] is in `node`, since it starts roles. `service` handles the requests.

use std::{any::Any, fmt, sync::Arc, time::Duration};

use simgate_proto::{digest::Qop, guss::ServiceId, identity::Fqdn, kdf::KeyType};

use super::{authenticator::Authenticator, policy::Policy};

/// Why a [`Naf`] could not start.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(crate) String);

/// A source of keys, from which layers are made.
///
/// Its roles stop listening once it and its layers are dropped.
#[derive(Clone)]
pub struct Naf {
    pub(crate) authenticator: Arc<Authenticator>,
    /// How long a request's body may pause.
    pub(crate) stall_timeout: Duration,
    /// Keeps the node running. Its type is hidden, since `node` depends on this module.
    pub(crate) _running: Arc<dyn Any + Send + Sync>,
}

impl fmt::Debug for Naf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Naf").finish_non_exhaustive()
    }
}

impl Naf {
    /// A layer that admits any subscriber to the service that clients reach as `host`.
    pub fn layer(&self, host: Fqdn) -> NafLayer {
        NafLayer {
            naf: self.clone(),
            policy: Arc::new(Policy::new(host)),
        }
    }
}

/// Wraps a service so that only authenticated requests reach it, each with its
/// [`Subscriber`](super::Subscriber).
///
/// Digest covers the request target, so put it outside anything that rewrites that, such as axum's
/// `nest`.
#[derive(Debug, Clone)]
#[must_use]
pub struct NafLayer {
    pub(super) naf: Naf,
    pub(super) policy: Arc<Policy>,
}

impl NafLayer {
    /// Admits only holders of a USS for this service, whose identities and flags handlers then get.
    pub fn service(mut self, service: impl Into<ServiceId>) -> Self {
        self.policy_mut().service = Some(service.into());
        self
    }

    /// Admits only subscribers whose USS has this flag. It needs a [`service`](Self::service).
    pub fn require_flag(mut self, flag: u32) -> Self {
        self.policy_mut().required_flags.push(flag);
        self
    }

    /// Takes these kinds of key, in place of the handset's alone.
    pub fn keys(mut self, keys: &[KeyType]) -> Self {
        self.policy_mut().key_types = keys.into();
        self
    }

    /// Takes keys from 2G GBA too.
    pub fn allow_2g(mut self) -> Self {
        self.policy_mut().allow_2g = true;
        self
    }

    /// Uses `qop=auth-int`, which covers both bodies and so limits each to `body_limit` bytes.
    pub fn auth_int(mut self, body_limit: usize) -> Self {
        let policy = self.policy_mut();
        policy.qop = Qop::AuthInt;
        policy.body_limit = body_limit;
        self
    }

    /// Asks for a new bootstrap once the last is older than this.
    pub fn max_age(mut self, age: Duration) -> Self {
        self.policy_mut().max_age = Some(age);
        self
    }

    fn policy_mut(&mut self) -> &mut Policy {
        Arc::make_mut(&mut self.policy)
    }
}
