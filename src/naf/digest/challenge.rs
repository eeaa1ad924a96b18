//! The challenge that asks a client for its GBA key (TS 33.222 5.3.0 step 3).

use http::{HeaderMap, Response, StatusCode, header};
use simgate_net::{Body, message};
use simgate_proto::{digest::Challenge, kdf::KeyType};

use crate::naf::{policy::Policy, refusal::UaRefusal};

/// The 401 for `refusal`. Its realm is the prefix of the chosen GBA mode, `@`, and the NAF's FQDN.
pub(in crate::naf) fn challenge(
    policy: &Policy,
    request_headers: &HeaderMap,
    nonce: &str,
    refusal: &UaRefusal,
) -> Response<Body> {
    let mode = policy.choose_mode(request_headers).unwrap_or(KeyType::Me);
    let realm = format!("{}@{}", mode.realm_prefix(), policy.host);
    let mut challenge = Challenge::new(&realm, nonce, policy.algorithm, policy.qop);
    challenge.opaque = Some("simgate".into());
    // `stale` tells the client that its key was right, and that it needs only the new nonce.
    challenge.stale = matches!(refusal, UaRefusal::StaleNonce);

    let mut response = message::empty(StatusCode::UNAUTHORIZED);
    message::set(
        response.headers_mut(),
        header::WWW_AUTHENTICATE,
        challenge.to_string(),
    );
    response
}
