//! What a remote NAF may have (TS 33.220 4.4.6). Zn and Nbsp both decide here.

use simgate_proto::{
    guss::ServiceId,
    identity::{Btid, Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::Bsf;
use crate::{
    config::NafPolicy,
    source::keys::{KeyAnswer, KeyError, Scheme},
};

pub(super) struct Ask {
    pub btid: Btid,
    /// As the NAF spelled it, since that spelling enters the key.
    pub fqdn: String,
    pub protocol: UaProtocol,
    pub wants_uicc_key: bool,
    pub services: Vec<ServiceId>,
}

fn allow(holds: bool, cause: impl FnOnce() -> String) -> Result<(), KeyError> {
    if holds {
        Ok(())
    } else {
        Err(KeyError::Refused(cause()))
    }
}

impl Bsf {
    /// Policy comes before the look-up, so that a NAF learns nothing of B-TIDs by asking for what it may not.
    pub(super) async fn release(
        &self,
        is_asking: impl Fn(&Fqdn) -> bool,
        ask: &Ask,
    ) -> Result<KeyAnswer, KeyError> {
        let nafs = self.nafs.load_full();
        let policy = nafs.iter().find(|policy| is_asking(&policy.peer));
        let NafPolicy {
            peer,
            hosts,
            services,
            group,
            keys,
            allow_2g,
            impi,
            require_uss,
        } = policy.ok_or_else(|| KeyError::Refused("the NAF has no [[bsf.naf]] entry".into()))?;
        let host: Fqdn = ask
            .fqdn
            .parse()
            .map_err(|_| KeyError::Refused("NAF_Id holds no host name".into()))?;
        allow(hosts.contains(&host), || {
            format!("{host} is not among the `hosts` of {peer}")
        })?;
        // That key would be the subscriber's TMPI.
        allow(ask.protocol != UaProtocol::TMPI, || {
            "no key is derived for the TMPI's identifier".into()
        })?;
        for service in &ask.services {
            allow(services.contains(service), || {
                format!("{service} is not among the `services` of {peer}")
            })?;
        }

        // A NAF must not escape a demand for a USS by naming no service.
        let wanted = services.iter().filter(|service| {
            ask.services.contains(service) || *require_uss && ask.services.is_empty()
        });
        let wanted: Vec<ServiceId> = wanted.cloned().collect();
        let naf_id = [ask.fqdn.as_bytes(), &ask.protocol.0].concat();
        let wants_uicc_key = ask.wants_uicc_key && keys.contains(&KeyType::Uicc);
        let mut answer = self
            .derive(
                &ask.btid,
                &naf_id,
                wants_uicc_key,
                &wanted,
                group.as_deref(),
            )
            .await?;
        allow(answer.scheme != Scheme::Gsm || *allow_2g, || {
            format!("the key is from 2G GBA, and {peer} lacks `allow_2g`")
        })?;
        let kind = if answer.scheme == Scheme::Digest {
            KeyType::Digest
        } else {
            KeyType::Me
        };
        answer.key.take_if(|_| !keys.contains(&kind));
        allow(answer.key.is_some() || answer.uicc_key.is_some(), || {
            format!("this kind of key is not among the `keys` of {peer}")
        })?;
        let needed = if ask.services.is_empty() {
            1
        } else {
            wanted.len()
        };
        allow(!require_uss || answer.uss.len() >= needed, || {
            format!("the subscriber lacks a USS that {peer} requires")
        })?;
        answer.uss.retain(|uss| ask.services.contains(&uss.id));
        answer.uss.iter_mut().for_each(|uss| uss.naf_group = None);
        answer.impi.take_if(|_| !impi);
        Ok(answer)
    }
}
