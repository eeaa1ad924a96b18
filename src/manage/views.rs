//! Records as an operator sees them, in `--json` and in the admin API. None holds a key.

use anyhow::Result;
use serde::Serialize;

use crate::{
    store::StoredSubscriber,
    subscribers::{Registry, ServiceEdit},
};

#[derive(Serialize)]
pub(crate) struct SubscriberView {
    pub imsi: String,
    pub impi: String,
    pub msisdn: Option<String>,
    pub algorithm: &'static str,
    pub amf: String,
    pub sqn: u64,
    pub barred: bool,
    /// Whether a GUSS is stored, rather than the default one in use.
    pub guss: bool,
    pub services: Vec<ServiceView>,
}

#[derive(Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ServiceView {
    pub id: String,
    pub naf_group: Option<String>,
    pub identities: Vec<String>,
    pub flags: Vec<u32>,
}

impl ServiceView {
    pub(crate) fn parse(self) -> Result<ServiceEdit> {
        let identities = self
            .identities
            .iter()
            .map(|identity| identity.parse())
            .collect::<Result<_, _>>()?;
        Ok(ServiceEdit {
            id: self.id.parse()?,
            naf_group: self.naf_group,
            identities,
            flags: self.flags,
        })
    }
}

impl Registry {
    pub(crate) fn view(&self, subscriber: &StoredSubscriber) -> Result<SubscriberView> {
        let services = self
            .home
            .guss(subscriber)
            .services
            .into_iter()
            .map(|uss| ServiceView {
                id: uss.id.to_string(),
                naf_group: uss.naf_group,
                identities: uss.identities.iter().map(ToString::to_string).collect(),
                flags: uss.flags,
            });
        Ok(SubscriberView {
            imsi: subscriber.imsi.to_string(),
            impi: subscriber.impi.to_string(),
            msisdn: subscriber.msisdn.as_ref().map(ToString::to_string),
            algorithm: subscriber
                .keys
                .as_ref()
                .map_or(Ok("none"), |keys| keys.pack().map(|(name, _)| name))?,
            amf: hex::encode(subscriber.amf.0),
            sqn: self.state.sqn(&subscriber.imsi, subscriber.sqn)?.value(),
            barred: subscriber.barred,
            guss: subscriber.guss.is_some(),
            services: services.collect(),
        })
    }
}
