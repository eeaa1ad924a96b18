//! What one application demands, and the one place that authorises a subscriber against it.

use std::time::Duration;

use simgate_proto::{
    digest::{Algorithm, Qop},
    guss::{KeyChoice, ServiceId},
    identity::{Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::{Refusal, Subscriber};
use crate::{clock, config};

#[derive(Debug, Clone)]
pub(crate) struct Policy {
    pub host: Fqdn,
    pub realm: String,
    pub qop: Qop,
    pub algorithm: Algorithm,
    pub fallbacks: Vec<UaProtocol>,
    pub body_limit: usize,
    pub max_age: Option<Duration>,
    pub service: Option<ServiceId>,
    pub flags: Vec<u32>,
}

impl Policy {
    pub(super) fn new(host: Fqdn) -> Self {
        Self {
            realm: format!("{}@{host}", KeyType::Me.realm_prefix()),
            host,
            qop: Qop::Auth,
            algorithm: Algorithm::Md5,
            fallbacks: Vec::new(),
            body_limit: config::App::default_body_limit(),
            max_age: None,
            service: None,
            flags: Vec::new(),
        }
    }

    pub(crate) fn of(app: &config::App) -> Self {
        Self {
            qop: app.qop,
            algorithm: app.algorithm,
            fallbacks: app.fallback_protocols.clone(),
            body_limit: app.body_limit,
            max_age: app.max_age,
            service: app.service.clone(),
            flags: app.require_flags.clone(),
            ..Self::new(app.host.clone())
        }
    }

    /// TS 33.222 6.5.1. Without a service, any participant of GBA may enter.
    pub(crate) fn authorise(&self, subscriber: &Subscriber) -> Result<(), Refusal> {
        if let Some(service) = &self.service {
            let uss = subscriber.0.answer.uss.first().ok_or_else(|| Refusal::NoUss(service.clone()))?;
            if !matches!(uss.key_choice, None | Some(KeyChoice::Me | KeyChoice::MeOrUicc)) {
                return Err(Refusal::KeyNotAllowed);
            }
        }
        if let Some(flag) = self.flags.iter().find(|flag| !subscriber.flags().contains(flag)) {
            return Err(Refusal::MissingFlag(*flag));
        }
        match (self.max_age, subscriber.bootstrapped()) {
            (Some(_), None) => {
                Err(Refusal::Forbidden("max_age is set, but the BSF does not say how old the key is"))
            }
            (Some(age), Some(then)) if clock::now().since(then) > age => Err(Refusal::TooOld),
            _ => Ok(()),
        }
    }
}
