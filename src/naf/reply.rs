//! Turns a refusal into its record and its reply, for our own listeners and the tower layer alike.

use http::{HeaderMap, Response, StatusCode, header};
use simgate_net::{Body, message};

use super::{
    authenticator::Authenticator, connection::Connection, digest, policy::Policy,
    refusal::UaRefusal,
};
use crate::observe::{Event, Exchange, RefusalReport};

impl Authenticator {
    /// Records a refusal and makes its reply, which for a 401 is a Digest challenge.
    ///
    /// `policy` is known once the request has been routed.
    pub(super) fn refuse(
        &self,
        refusal: &UaRefusal,
        policy: Option<&Policy>,
        request_headers: &HeaderMap,
        connection: &Connection,
        exchange: &mut Exchange<'_>,
    ) -> Response<Body> {
        if let Some(policy) = policy
            && refusal.status() == StatusCode::UNAUTHORIZED
        {
            // Without a nonce there can be no challenge, and that becomes the reason.
            let Some(nonce) = self.replay_guard.issue_nonce(&policy.host, connection) else {
                let refusal = UaRefusal::without_redis();
                record(&refusal, Some(policy), exchange);
                return plain_reply(&refusal);
            };
            record(refusal, Some(policy), exchange);
            return digest::challenge(policy, request_headers, &nonce, refusal);
        }
        record(refusal, policy, exchange);
        plain_reply(refusal)
    }
}

fn record(refusal: &UaRefusal, policy: Option<&Policy>, exchange: &mut Exchange<'_>) {
    exchange.record(Event::UaRefused {
        refusal: RefusalReport {
            status: refusal.status(),
            label: refusal.label(),
            cause: refusal,
        },
        host: policy.map(|policy| policy.host.as_str()),
        is_first_challenge: matches!(refusal, UaRefusal::NoCredentials),
    });
}

/// A reply with no challenge. It does not tell the client the reason.
fn plain_reply(refusal: &UaRefusal) -> Response<Body> {
    let mut response = message::plain(refusal.status());
    if matches!(refusal, UaRefusal::OverShare) {
        message::set(response.headers_mut(), header::RETRY_AFTER, "1");
    }
    if refusal.closes_connection() {
        message::set(response.headers_mut(), header::CONNECTION, "close");
    }
    response
}
