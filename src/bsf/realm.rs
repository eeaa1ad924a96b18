//! Chooses the realm of a challenge on Ub.
//!
//! Qualcomm modems refuse a challenge whose realm is not the one that they sent. So we repeat the
//! handset's realm wherever it is plausibly ours.
//!
//! The choice is not stored with the challenge. It is made again for the answer, which must name
//! the realm that comes out.

use simgate_net::message;

use super::{
    pending::{ChallengeSecret, PendingChallenge},
    state::Bsf,
    ub_request::UbRequest,
};

/// The longest domain of an IMPI that is repeated as a realm.
const MAX_DOMAIN_LENGTH: usize = 100;

impl Bsf {
    /// The realm of a challenge, for the request that asks for it or the one that answers it.
    pub(super) fn realm<'a>(
        &'a self,
        request: &'a UbRequest<'_>,
        pending: &'a PendingChallenge,
    ) -> &'a str {
        match &pending.secret {
            ChallengeSecret::Card { .. } => self.realm_for_card(request),
            // H(A1) was made with this realm.
            ChallengeSecret::Sip { realm, .. } => realm,
        }
    }

    fn realm_for_card<'a>(&'a self, request: &'a UbRequest<'_>) -> &'a str {
        let sent = &*request.credentials.realm;
        let is_impi_domain =
            sent.eq_ignore_ascii_case(request.impi.domain()) && sent.len() <= MAX_DOMAIN_LENGTH;
        if is_impi_domain || self.is_our_realm(sent) {
            return sent;
        }
        match message::host(request.head) {
            Ok(host) if self.is_our_realm(host) => host,
            _ => self.name.as_str(),
        }
    }

    /// Whether a realm is one of our names, or one without its `bsf.`, with or without a port.
    fn is_our_realm(&self, realm: &str) -> bool {
        let host = message::without_port(realm);
        let is_host = |name: &str| name.eq_ignore_ascii_case(host);
        self.names.iter().any(|name| {
            let name = name.as_str();
            is_host(name) || name.strip_prefix("bsf.").is_some_and(is_host)
        })
    }
}
