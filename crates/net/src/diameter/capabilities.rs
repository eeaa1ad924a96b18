//! The exchange that opens a connection, and who is admitted by it (RFC 6733 5.3).

use std::net::IpAddr;

use simgate_proto::{
    diameter::{Avp, Avps, Fault, Message},
    identity::Fqdn,
};

use super::{Outcome, Rejection, Stack, dictionary::*};
use crate::certificate::CertifiedNames;

/// What vouches for a peer that dialled us.
pub(super) enum Evidence {
    Address(IpAddr),
    Certificate(CertifiedNames),
}

impl Stack {
    pub(super) fn capabilities(&self, local: IpAddr) -> Vec<Avp> {
        let address = match local.to_canonical() {
            IpAddr::V4(address) => [&[0, 1], &address.octets()[..]].concat(),
            IpAddr::V6(address) => [&[0, 2], &address.octets()[..]].concat(),
        };
        let mut avps = vec![
            HOST_IP_ADDRESS.octets(address),
            VENDOR_ID.number(0),
            PRODUCT_NAME.octets("simgate"),
            ORIGIN_STATE_ID.number(self.started),
            SUPPORTED_VENDOR_ID.number(VENDOR_3GPP),
        ];
        avps.extend(self.advertised.iter().copied().map(application_id));
        avps
    }

    /// The applications that the peer advertises, if any is of use.
    pub(super) fn shared_applications(&self, message: &Message) -> Result<Vec<u32>, Rejection> {
        let groups = message
            .avps
            .every(VENDOR_SPECIFIC_APPLICATION_ID)
            .map(Avp::members);
        let groups = groups.collect::<Result<Vec<_>, Fault>>()?;
        let ids = groups.iter().flatten().chain(&message.avps);
        let ids = ids
            .filter(|avp| avp.is(AUTH_APPLICATION_ID) || avp.is(ACCT_APPLICATION_ID))
            .map(Avp::number);
        let mut ids = ids.collect::<Result<Vec<_>, Fault>>()?;
        ids.retain(|id| *id == RELAY || self.advertised.contains(id));
        if ids.is_empty() {
            return Err(Rejection::new(
                Outcome::NO_COMMON_APPLICATION,
                "it advertises no application that this node has",
            ));
        }
        Ok(ids)
    }

    /// Finds which peer sent a CER. The name that it claims counts only with evidence.
    pub(super) fn admit(
        &self,
        request: &Message,
        evidence: &Evidence,
    ) -> Result<(usize, Vec<u32>), Rejection> {
        let host: Fqdn = request.avps.required(ORIGIN_HOST)?.text()?;
        let unknown = |cause| Rejection::new(Outcome::UNKNOWN_PEER, format!("{host} {cause}"));
        let index = self
            .peers
            .iter()
            .position(|peer| peer.config.host == host)
            .ok_or_else(|| unknown("is no [[diameter.peer]]"))?;
        match evidence {
            Evidence::Certificate(names) if !names.include(host.as_str()) => {
                return Err(unknown("is not in its certificate"));
            }
            Evidence::Certificate(_) => {}
            Evidence::Address(address)
                if !self.peers[index]
                    .config
                    .from
                    .iter()
                    .any(|network| network.contains(address)) =>
            {
                return Err(unknown(
                    "came without TLS from an address that is not in its `from`",
                ));
            }
            Evidence::Address(_) => {
                let offers: Vec<u32> = request
                    .avps
                    .every(INBAND_SECURITY_ID)
                    .map(Avp::number)
                    .collect::<Result<_, _>>()?;
                if !offers.is_empty() && !offers.contains(&0) {
                    return Err(Rejection::new(
                        Outcome::NO_COMMON_SECURITY,
                        "it wants TLS in band; have it dial a tls:// listener",
                    ));
                }
            }
        }
        Ok((index, self.shared_applications(request)?))
    }
}
