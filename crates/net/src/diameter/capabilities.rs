//! The exchange that opens a connection, and who is admitted by it (RFC 6733 5.3).

use std::{net::IpAddr, time::Duration};

use simgate_proto::{
    diameter::{Avp, Avps, Fault, Message},
    identity::Fqdn,
};

use super::{
    dictionary::{
        ACCT_APPLICATION_ID, AUTH_APPLICATION_ID, HOST_IP_ADDRESS, INBAND_SECURITY_ID, ORIGIN_HOST,
        ORIGIN_STATE_ID, PRODUCT_NAME, RELAY, SUPPORTED_VENDOR_ID, VENDOR_3GPP, VENDOR_ID,
        VENDOR_SPECIFIC_APPLICATION_ID, application_id,
    },
    result_code::{Rejection, ResultCode},
    stack::Stack,
};
use crate::certificate::CertifiedNames;

/// For connecting, TLS and the capabilities together.
pub(super) const OPENING_TIMEOUT: Duration = Duration::from_secs(5);

// The address families that start an AVP of the type Address.
const IPV4_FAMILY: &[u8] = &[0, 1];
const IPV6_FAMILY: &[u8] = &[0, 2];

const NO_VENDOR: u32 = 0;
const NO_INBAND_SECURITY: u32 = 0;

/// What vouches for a peer that dialled us.
pub(super) enum PeerEvidence {
    Address(IpAddr),
    Certificate(CertifiedNames),
}

/// The sender of a CER that is acceptable.
pub(super) struct AdmittedPeer {
    pub index: usize,
    /// The applications that both sides have.
    pub applications: Vec<u32>,
}

impl Stack {
    /// The content of our CER or CEA, on a connection with this local address.
    pub(super) fn capabilities(&self, local: IpAddr) -> Vec<Avp> {
        let address = match local.to_canonical() {
            IpAddr::V4(address) => [IPV4_FAMILY, &address.octets()].concat(),
            IpAddr::V6(address) => [IPV6_FAMILY, &address.octets()].concat(),
        };
        let mut avps = vec![
            HOST_IP_ADDRESS.octets(address),
            VENDOR_ID.number(NO_VENDOR),
            PRODUCT_NAME.octets("simgate"),
            ORIGIN_STATE_ID.number(self.started),
            SUPPORTED_VENDOR_ID.number(VENDOR_3GPP),
        ];
        avps.extend(self.advertised.iter().copied().map(application_id));
        avps
    }

    /// The applications in a peer's CER or CEA that are of use to us. There must be one.
    pub(super) fn shared_applications(&self, message: &Message) -> Result<Vec<u32>, Rejection> {
        let mut applications = advertised_applications(message)?;
        applications.retain(|id| *id == RELAY || self.advertised.contains(id));
        if applications.is_empty() {
            return Err(Rejection::new(
                ResultCode::NO_COMMON_APPLICATION,
                "it advertises no application that this node has",
            ));
        }
        Ok(applications)
    }

    /// Finds which peer sent a CER. The name that it claims counts only with evidence.
    pub(super) fn admit(
        &self,
        cer: &Message,
        evidence: &PeerEvidence,
    ) -> Result<AdmittedPeer, Rejection> {
        let host: Fqdn = cer.avps.required(ORIGIN_HOST)?.text()?;
        let unknown = |cause| Rejection::new(ResultCode::UNKNOWN_PEER, format!("{host} {cause}"));
        let Some(index) = self.peer_index(&host) else {
            return Err(unknown("is no [[diameter.peer]]"));
        };
        match evidence {
            PeerEvidence::Certificate(names) => {
                if !names.include(host.as_str()) {
                    return Err(unknown("is not in its certificate"));
                }
            }
            PeerEvidence::Address(address) => {
                let networks = &self.peers[index].settings.from;
                if !networks.iter().any(|network| network.contains(address)) {
                    return Err(unknown(
                        "came without TLS from an address that is not in its `from`",
                    ));
                }
                refuse_inband_tls(cer)?;
            }
        }
        Ok(AdmittedPeer {
            index,
            applications: self.shared_applications(cer)?,
        })
    }
}

/// An application may be named at the top of a message, or in a group with its vendor.
fn advertised_applications(message: &Message) -> Result<Vec<u32>, Fault> {
    let mut in_groups = Vec::new();
    for group in message.avps.every(VENDOR_SPECIFIC_APPLICATION_ID) {
        in_groups.extend(group.members()?);
    }
    in_groups
        .iter()
        .chain(&message.avps)
        .filter(|avp| avp.is(AUTH_APPLICATION_ID) || avp.is(ACCT_APPLICATION_ID))
        .map(Avp::number)
        .collect()
}

/// Fails if the peer will go on only by starting TLS after the exchange.
fn refuse_inband_tls(cer: &Message) -> Result<(), Rejection> {
    let offers = cer.avps.every(INBAND_SECURITY_ID).map(Avp::number);
    let offers = offers.collect::<Result<Vec<u32>, Fault>>()?;
    if offers.is_empty() || offers.contains(&NO_INBAND_SECURITY) {
        return Ok(());
    }
    Err(Rejection::new(
        ResultCode::NO_COMMON_SECURITY,
        "it wants TLS in band; have it dial a tls:// listener",
    ))
}
