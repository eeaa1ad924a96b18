//! What one application demands, and the one place that authorises a subscriber against it.

use std::time::Duration;

use simgate_proto::{
    digest::{Algorithm, Qop},
    guss::{KeyChoice, ServiceId},
    identity::{Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::{Subscriber, UaRefusal};
use crate::{
    config::{self, Auth},
    source::keys::Scheme,
};
use simgate_common::clock;

#[derive(Debug, Clone)]
pub(crate) struct Policy {
    pub host: Fqdn,
    pub auth: Vec<Auth>,
    /// The portal has its own Ua identifier, no leniency, and serves CA certificates without a USS.
    pub is_portal: bool,
    pub web_fallback: Option<String>,
    pub keys: Vec<KeyType>,
    pub allow_2g: bool,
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
            auth: vec![Auth::Digest],
            is_portal: false,
            web_fallback: None,
            keys: vec![KeyType::Me],
            allow_2g: false,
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
            auth: app.auth.clone(),
            web_fallback: app.web_fallback.clone(),
            keys: app.keys.clone(),
            allow_2g: app.allow_2g,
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

    pub(crate) fn of_portal(portal: &config::Portal) -> Self {
        Self {
            auth: portal.auth.clone(),
            is_portal: true,
            keys: portal.keys.clone(),
            allow_2g: portal.allow_2g,
            qop: Qop::AuthInt,
            body_limit: 64 << 10,
            service: Some(crate::subscribers::HomeNetwork::PORTAL_SERVICE.into()),
            ..Self::new(portal.host.clone())
        }
    }

    pub(crate) fn takes(&self, auth: Auth) -> bool {
        self.auth.contains(&auth)
    }

    /// The key to ask a client for (TS 33.222 5.3.0 step 3): AKA's before GBA_Digest's. A client that names no
    /// mode is challenged all the same.
    pub(super) fn mode(&self, headers: &http::HeaderMap) -> Option<KeyType> {
        let offered = || {
            headers
                .get_all(http::header::USER_AGENT)
                .iter()
                .flat_map(|agent| KeyType::offered(agent.as_bytes()))
        };
        let is_silent = offered().next().is_none();
        let order = if is_silent {
            [KeyType::Me, KeyType::Uicc, KeyType::Digest]
        } else {
            [KeyType::Uicc, KeyType::Me, KeyType::Digest]
        };
        order.into_iter().find(|kind| {
            self.keys.contains(kind) && (is_silent || offered().any(|offer| offer == *kind))
        })
    }

    /// TS 33.222 6.5.1. Without a service, any participant of GBA may enter.
    pub(crate) fn authorise(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        if subscriber.0.scheme == Scheme::Gsm && !self.allow_2g {
            return Err(UaRefusal::Forbidden(
                "the key is from 2G GBA, and the application lacks `allow_2g`",
            ));
        }
        if let Some(service) = self
            .service
            .as_ref()
            .filter(|_| !self.is_portal || subscriber.has_uss())
        {
            let uss = subscriber
                .0
                .settings
                .as_ref()
                .ok_or_else(|| UaRefusal::NoUss(service.clone()))?;
            let is_allowed = match uss.key_choice {
                None | Some(KeyChoice::MeOrUicc) => true,
                Some(KeyChoice::Me) => subscriber.1 != KeyType::Uicc,
                Some(_) => subscriber.1 == KeyType::Uicc,
            };
            if !is_allowed {
                return Err(UaRefusal::KeyNotAllowed);
            }
        }
        if let Some(flag) = self
            .flags
            .iter()
            .find(|flag| !subscriber.flags().contains(flag))
        {
            return Err(UaRefusal::MissingFlag(*flag));
        }
        match (self.max_age, subscriber.bootstrapped()) {
            (Some(_), None) => Err(UaRefusal::Forbidden(
                "max_age is set, but the BSF does not say how old the key is",
            )),
            (Some(age), Some(then)) if clock::now().since(then) > age => Err(UaRefusal::TooOld),
            _ => Ok(()),
        }
    }
}
