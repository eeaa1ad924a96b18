//! Decides what a NAF on another node may have (TS 33.220 4.4.6).
//!
//! Zn and Nbsp both decide here, by the NAF's `[[bsf.naf]]` entry. The request is judged before
//! its B-TID is looked up, so that a NAF learns nothing of B-TIDs by asking for what it may not.

use simgate_proto::{
    guss::ServiceId,
    identity::{Btid, Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::{keys::KeyQuery, state::Bsf};
use crate::{
    config::NafPolicy,
    source::keys::{KeyAnswer, KeyError, Scheme},
};

/// A request for a key as it came over Zn or Nbsp. Nothing in it has been authorised yet.
pub(super) struct RemoteKeyRequest {
    pub btid: Btid,
    /// The host in NAF_Id as the NAF spelled it, since that spelling enters the key.
    pub fqdn: String,
    pub protocol: UaProtocol,
    pub wants_uicc_key: bool,
    pub services: Vec<ServiceId>,
}

impl Bsf {
    /// Answers a request with as much as the NAF's policy allows.
    ///
    /// `is_requester` tells whether the transport has authenticated the NAF under a given name.
    pub(super) async fn release(
        &self,
        request: &RemoteKeyRequest,
        is_requester: impl Fn(&Fqdn) -> bool,
    ) -> Result<KeyAnswer, KeyError> {
        let policies = self.nafs.load_full();
        let Some(policy) = policies.iter().find(|policy| is_requester(&policy.peer)) else {
            return refuse("the NAF has no [[bsf.naf]] entry");
        };
        check_request(policy, request)?;

        let services = services_to_look_up(policy, request);
        let query = KeyQuery {
            btid: &request.btid,
            naf_id: &[request.fqdn.as_bytes(), &request.protocol.0].concat(),
            wants_uicc_key: request.wants_uicc_key && policy.keys.contains(&KeyType::Uicc),
            services: &services,
            naf_group: policy.group.as_deref(),
        };
        let mut answer = self.derive_keys(&query).await?;

        restrict_keys(policy, &mut answer)?;
        if policy.require_uss {
            // A NAF that names services needs a USS for each. One that names none needs any one.
            let names_none = request.services.is_empty();
            let needed = if names_none { 1 } else { services.len() };
            if answer.uss.len() < needed {
                let peer = &policy.peer;
                return refuse(format!("the subscriber lacks a USS that {peer} requires"));
            }
        }
        restrict_subscriber_data(policy, request, &mut answer);
        Ok(answer)
    }
}

/// Refuses a request for a host or a service that is not this NAF's.
fn check_request(policy: &NafPolicy, request: &RemoteKeyRequest) -> Result<(), KeyError> {
    let peer = &policy.peer;
    let Ok(host) = request.fqdn.parse::<Fqdn>() else {
        return refuse("NAF_Id holds no host name");
    };
    if !policy.hosts.contains(&host) {
        return refuse(format!("{host} is not among the `hosts` of {peer}"));
    }
    // That key would be the subscriber's TMPI.
    if request.protocol == UaProtocol::TMPI {
        return refuse("no key is derived for the TMPI's identifier");
    }
    for service in &request.services {
        if !policy.services.contains(service) {
            return refuse(format!("{service} is not among the `services` of {peer}"));
        }
    }
    Ok(())
}

/// The services whose USSs are looked up, which are usually those that the NAF names.
fn services_to_look_up(policy: &NafPolicy, request: &RemoteKeyRequest) -> Vec<ServiceId> {
    // A NAF must not escape a demand for a USS by naming no service.
    if policy.require_uss && request.services.is_empty() {
        return policy.services.clone();
    }
    let is_named = |service: &&ServiceId| request.services.contains(service);
    policy.services.iter().filter(is_named).cloned().collect()
}

/// Takes out a key of a kind that the NAF may not have, and refuses if none is left.
fn restrict_keys(policy: &NafPolicy, answer: &mut KeyAnswer) -> Result<(), KeyError> {
    let peer = &policy.peer;
    if answer.scheme == Scheme::Gsm && !policy.allow_2g {
        return refuse(format!(
            "the key is from 2G GBA, and {peer} lacks `allow_2g`"
        ));
    }
    if !policy.keys.contains(&answer.scheme.handset_key_type()) {
        answer.key = None;
    }
    if answer.key.is_none() && answer.uicc_key.is_none() {
        return refuse(format!(
            "this kind of key is not among the `keys` of {peer}"
        ));
    }
    Ok(())
}

/// Takes out what the NAF did not ask for, or may not know, of the subscriber.
fn restrict_subscriber_data(
    policy: &NafPolicy,
    request: &RemoteKeyRequest,
    answer: &mut KeyAnswer,
) {
    answer.uss.retain(|uss| request.services.contains(&uss.id));
    for uss in &mut answer.uss {
        uss.naf_group = None;
    }
    if !policy.impi {
        answer.impi = None;
    }
}

fn refuse<T>(cause: impl Into<String>) -> Result<T, KeyError> {
    Err(KeyError::Refused(cause.into()))
}
