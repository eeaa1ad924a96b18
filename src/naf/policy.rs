//! What one application demands of its clients, and the one place that authorises a subscriber
//! against it (TS 33.222 6.5.1).

use std::time::Duration;

use http::{HeaderMap, header};
use simgate_common::clock;
use simgate_proto::{
    digest::{Algorithm, Qop},
    guss::{KeyChoice, ServiceId},
    identity::{Btid, Fqdn, NafId, UaProtocol},
    kdf::KeyType,
};

use super::{refusal::UaRefusal, subscriber::Subscriber};
use crate::{
    config::{self, Auth},
    source::keys::{KeyRequest, Scheme},
    subscribers::HomeNetwork,
};

const PORTAL_BODY_LIMIT: usize = 64 * 1024;

/// The order in which to choose among the modes that a client offers. AKA's must come before
/// GBA_Digest's (TS 33.222 5.3.0 step 3). That the card's key comes first is our own choice.
const MODES_IF_OFFERED: [KeyType; 3] = [KeyType::Uicc, KeyType::Me, KeyType::Digest];

/// The order for a client that offers none.
const MODES_IF_NONE_OFFERED: [KeyType; 3] = [KeyType::Me, KeyType::Uicc, KeyType::Digest];

/// The rules for signing in to one application of the proxy, to the portal, or to a tower layer.
#[derive(Debug, Clone)]
pub(crate) struct Policy {
    /// The NAF's FQDN, which keys are derived for.
    pub host: Fqdn,
    /// The schemes that a client may use.
    pub auth: Vec<Auth>,
    /// The portal has its own Ua identifier, is not lenient with `uri=`, and serves CA certificates
    /// without a USS.
    pub is_portal: bool,
    /// Where the sign-in page leads a browser that cannot use GBA.
    pub web_fallback: Option<String>,
    /// The GBA modes that are acceptable, each named by its kind of key.
    pub key_types: Vec<KeyType>,
    pub allow_2g: bool,
    pub qop: Qop,
    pub algorithm: Algorithm,
    /// The Ua identifiers to try when a digest does not fit the right one.
    pub fallback_protocols: Vec<UaProtocol>,
    /// The largest body that is held in memory, as auth-int needs.
    pub body_limit: usize,
    /// How long ago the subscriber may have bootstrapped.
    pub max_age: Option<Duration>,
    /// The service whose USS the subscriber must have.
    pub service: Option<ServiceId>,
    /// The flags that this USS must have.
    pub required_flags: Vec<u32>,
}

impl Policy {
    /// Admits any subscriber, by Digest with the handset's key.
    pub(super) fn new(host: Fqdn) -> Self {
        Self {
            host,
            auth: vec![Auth::Digest],
            is_portal: false,
            web_fallback: None,
            key_types: vec![KeyType::Me],
            allow_2g: false,
            qop: Qop::Auth,
            algorithm: Algorithm::Md5,
            fallback_protocols: Vec::new(),
            body_limit: config::App::default_body_limit(),
            max_age: None,
            service: None,
            required_flags: Vec::new(),
        }
    }

    pub(crate) fn of_app(app: &config::App) -> Self {
        Self {
            host: app.host.clone(),
            auth: app.auth.clone(),
            is_portal: false,
            web_fallback: app.web_fallback.clone(),
            key_types: app.keys.clone(),
            allow_2g: app.allow_2g,
            qop: app.qop,
            algorithm: app.algorithm,
            fallback_protocols: app.fallback_protocols.clone(),
            body_limit: app.body_limit,
            max_age: app.max_age,
            service: app.service.clone(),
            required_flags: app.require_flags.clone(),
        }
    }

    pub(crate) fn of_portal(portal: &config::Portal) -> Self {
        Self {
            auth: portal.auth.clone(),
            is_portal: true,
            key_types: portal.keys.clone(),
            allow_2g: portal.allow_2g,
            qop: Qop::AuthInt,
            body_limit: PORTAL_BODY_LIMIT,
            service: Some(HomeNetwork::PORTAL_SERVICE.into()),
            ..Self::new(portal.host.clone())
        }
    }

    pub(crate) fn takes(&self, auth: Auth) -> bool {
        self.auth.contains(&auth)
    }

    pub(super) fn takes_key(&self, key_type: KeyType) -> bool {
        self.key_types.contains(&key_type)
    }

    /// Chooses the GBA mode to ask a client for (TS 33.222 5.3.0 step 3).
    ///
    /// `None` if no mode that the client offers is acceptable. A client that offers no mode at all
    /// is challenged all the same.
    pub(super) fn choose_mode(&self, headers: &HeaderMap) -> Option<KeyType> {
        if offered_modes(headers).next().is_none() {
            return MODES_IF_NONE_OFFERED
                .into_iter()
                .find(|mode| self.takes_key(*mode));
        }
        let is_offered = |mode| offered_modes(headers).any(|offered| offered == mode);
        MODES_IF_OFFERED
            .into_iter()
            .find(|mode| self.takes_key(*mode) && is_offered(*mode))
    }

    /// What to ask the BSF for, when a client of this application names `btid`.
    pub(super) fn key_request(
        &self,
        btid: Btid,
        protocol: UaProtocol,
        key_type: KeyType,
    ) -> KeyRequest {
        KeyRequest {
            btid,
            naf: NafId {
                fqdn: self.host.clone(),
                protocol,
            },
            service: self.service.clone(),
            wants_uicc_key: key_type == KeyType::Uicc,
        }
    }

    /// Decides whether an authenticated subscriber may enter (TS 33.222 6.5.1).
    pub(crate) fn authorise(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        self.check_scheme(subscriber)?;
        self.check_uss(subscriber)?;
        self.check_flags(subscriber)?;
        self.check_age(subscriber)
    }

    fn check_scheme(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        if subscriber.bootstrap.scheme == Scheme::Gsm && !self.allow_2g {
            return Err(UaRefusal::Forbidden(
                "the key is from 2G GBA, and the application lacks `allow_2g`",
            ));
        }
        Ok(())
    }

    /// Without a service, any participant of GBA may enter (TS 33.222 6.5.1.1). With one, only a
    /// subscriber who has its USS (6.5.1.2).
    fn check_uss(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        let Some(service) = &self.service else {
            return Ok(());
        };
        match &subscriber.bootstrap.uss {
            Some(uss) => check_key_choice(uss.key_choice, subscriber.key_type()),
            // Anyone may fetch the CA's certificate. The portal asks for the USS at enrolment.
            None if self.is_portal => Ok(()),
            None => Err(UaRefusal::NoUss(service.clone())),
        }
    }

    /// The flags are the part of a USS that authorises (TS 33.222 6.5.1.2).
    fn check_flags(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        for flag in &self.required_flags {
            if !subscriber.flags().contains(flag) {
                return Err(UaRefusal::MissingFlag(*flag));
            }
        }
        Ok(())
    }

    /// Asks for re-authentication (TS 33.222 5.3.0) once the bootstrap is too old.
    fn check_age(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        let Some(max_age) = self.max_age else {
            return Ok(());
        };
        let bootstrapped = subscriber.bootstrapped().ok_or(UaRefusal::Forbidden(
            "max_age is set, but the BSF does not say how old the key is",
        ))?;
        if clock::now().since(bootstrapped) > max_age {
            return Err(UaRefusal::TooOld);
        }
        Ok(())
    }
}

/// A USS may demand the card's key, Ks_int_NAF, and then no other is accepted (TS 33.222 5.3.0 step
/// 6, and 5.4.0 step 4). It may also rule that key out.
///
/// This narrows the kinds of key that the application takes, and adds none. TS 33.222 5.2.2 has the
/// USS overrule them; `docs/conformance.md` lists the difference.
fn check_key_choice(choice: Option<KeyChoice>, used: KeyType) -> Result<(), UaRefusal> {
    let is_allowed = match choice {
        None | Some(KeyChoice::MeOrUicc) => true,
        Some(KeyChoice::Me) => used != KeyType::Uicc,
        // The card's key, or a choice that this code does not know.
        Some(_) => used == KeyType::Uicc,
    };
    if !is_allowed {
        return Err(UaRefusal::KeyNotAllowed);
    }
    Ok(())
}

/// The GBA modes that a client names by product tokens in `User-Agent` (TS 33.222 5.3.0 step 2).
pub(super) fn offered_modes(headers: &HeaderMap) -> impl Iterator<Item = KeyType> {
    let agents = headers.get_all(header::USER_AGENT).into_iter();
    agents.flat_map(|agent| KeyType::offered(agent.as_bytes()))
}
