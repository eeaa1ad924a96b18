//! Reads a client's Digest credentials (TS 33.222 5.3.0 step 5), and checks them as far as that can
//! be done without the key.

use http::{header, request::Parts};
use simgate_net::message;
use simgate_proto::{
    digest::{Algorithm, Credentials, Qop},
    identity::Btid,
    kdf::KeyType,
};

use crate::naf::{policy::Policy, refusal::UaRefusal};

const SCHEME_NAME: &str = "Digest";

/// Credentials of another scheme, or with an empty nonce, count as none.
pub(super) fn read(head: &Parts) -> Result<Credentials<'_>, UaRefusal> {
    let header = message::only(&head.headers, &header::AUTHORIZATION)
        .map_err(|_| UaRefusal::Malformed("Authorization is repeated or not text"))?;
    let Some(header) = header.filter(|header| is_digest(header)) else {
        return Err(UaRefusal::NoCredentials);
    };
    let credentials = Credentials::parse(header)?;
    if credentials.nonce.is_empty() {
        return Err(UaRefusal::NoCredentials);
    }
    Ok(credentials)
}

fn is_digest(header: &str) -> bool {
    let scheme = header.get(..SCHEME_NAME.len());
    scheme.is_some_and(|scheme| scheme.eq_ignore_ascii_case(SCHEME_NAME))
}

/// The digest covers `uri=` and not the request's target, so the two must agree.
///
/// `uri_names` lets some queries be left out, as handsets do. The portal does not allow that.
pub(super) fn check_uri(policy: &Policy, head: &Parts, uri: &str) -> Result<(), UaRefusal> {
    let lacks_query = policy.is_portal && head.uri.query().is_some() && !uri.contains('?');
    if lacks_query || !message::uri_names(uri, &head.uri, policy.host.as_str()) {
        return Err(UaRefusal::UriMismatch);
    }
    Ok(())
}

pub(super) fn btid(credentials: &Credentials<'_>) -> Result<Btid, UaRefusal> {
    let btid = credentials.username.parse();
    btid.map_err(|_| UaRefusal::NotAsOffered("the user name is no B-TID"))
}

/// The kind of key that the credentials' realm names, if `policy` could have offered that realm:
/// it must name our own host, and a kind of key that the application takes.
pub(super) fn key_type_in_realm(policy: &Policy, credentials: &Credentials<'_>) -> Option<KeyType> {
    let (prefix, host) = credentials.realm.split_once('@')?;
    let names_our_host = host.eq_ignore_ascii_case(policy.host.as_str());
    if !names_our_host {
        return None;
    }
    KeyType::from_prefix(prefix).filter(|key_type| policy.takes_key(*key_type))
}

/// Checks that the client kept to the realm, algorithm and protection of our challenge.
pub(super) fn check_as_offered(
    policy: &Policy,
    credentials: &Credentials<'_>,
) -> Result<(), UaRefusal> {
    if key_type_in_realm(policy, credentials).is_none() {
        return Err(UaRefusal::NotAsOffered("another realm"));
    }
    if credentials.algorithm.unwrap_or(Algorithm::Md5) != policy.algorithm {
        return Err(UaRefusal::NotAsOffered("another algorithm"));
    }
    if policy.qop == Qop::AuthInt && credentials.qop != Some(Qop::AuthInt) {
        return Err(UaRefusal::NotAsOffered("qop is lower than auth-int"));
    }
    Ok(())
}
