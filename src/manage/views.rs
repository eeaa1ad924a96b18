//! Subscribers as an operator sees them, in `--json` and in the admin API. No view holds a key.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use simgate_proto::guss::Uss;

use crate::{
    store::StoredSubscriber,
    subscribers::{Registry, ServiceEdit},
};

/// One subscriber, with the SQN that challenges have reached and the GUSS that is in use.
#[derive(Serialize)]
pub(crate) struct SubscriberView {
    pub imsi: String,
    pub impi: String,
    pub msisdn: Option<String>,
    /// It is `none` for a profile, whose keys another HSS holds.
    pub algorithm: &'static str,
    pub amf: String,
    pub sqn: u64,
    pub barred: bool,
    /// Whether a GUSS is stored. If not, the default one is in use.
    pub guss: bool,
    pub services: Vec<ServiceView>,
}

/// One USS. The console also sends this back, when the operator has edited it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ServiceView {
    pub id: String,
    pub naf_group: Option<String>,
    pub identities: Vec<String>,
    pub flags: Vec<u32>,
}

impl From<Uss> for ServiceView {
    fn from(uss: Uss) -> Self {
        Self {
            id: uss.id.to_string(),
            naf_group: uss.naf_group,
            identities: uss.identities.iter().map(ToString::to_string).collect(),
            flags: uss.flags,
        }
    }
}

impl ServiceView {
    /// Checks a view that was sent back.
    pub(crate) fn parse(self) -> Result<ServiceEdit> {
        let mut identities = Vec::new();
        for identity in &self.identities {
            identities.push(identity.parse()?);
        }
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
        let algorithm = match &subscriber.keys {
            Some(keys) => keys.packed()?.algorithm,
            None => "none",
        };
        let sqn = self.state.sqn(&subscriber.imsi, subscriber.sqn)?;
        let services = self.home_network.guss(subscriber).services;
        Ok(SubscriberView {
            imsi: subscriber.imsi.to_string(),
            impi: subscriber.impi.to_string(),
            msisdn: subscriber.msisdn.as_ref().map(ToString::to_string),
            algorithm,
            amf: hex::encode(subscriber.amf.0),
            sqn: sqn.value(),
            barred: subscriber.barred,
            guss: subscriber.guss.is_some(),
            services: services.into_iter().map(ServiceView::from).collect(),
        })
    }
}
