//! What GBA adds to HTTP Digest on Ua (TS 33.222 5.3).
//!
//! A NAF asks for a GBA key by its realm, such as `3GPP-bootstrapping@naf.example.org`. The part
//! before `@` names the kind of key, and the part after it the host for which the key is derived.
//! A NAF that takes several kinds may list them in one realm, with semicolons between.

use simgate_proto::{
    digest::{Algorithm, Challenge},
    identity::{Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::reply::HttpReply;

/// A challenge that asks for a GBA key.
pub struct GbaChallenge<'r> {
    /// The challenge, with the realm that the answer must name.
    pub challenge: Challenge<'r>,
    /// The host that the realm names. Nothing has checked it yet.
    pub realm_host: String,
}

impl GbaChallenge<'_> {
    /// The NAF's name, if the realm names the host that the request was sent to.
    ///
    /// Without this check a server could get the answer to another's challenge (TS 33.222 5.3.0
    /// step 4).
    pub fn naf_name(&self, host: &str) -> Option<Fqdn> {
        let named: Fqdn = self.realm_host.parse().ok()?;
        let reached: Fqdn = host.parse().ok()?;
        (named == reached).then_some(named)
    }
}

/// The challenges that a password can answer, which are all but those of AKA.
pub fn password_challenges(reply: &impl HttpReply) -> impl Iterator<Item = Challenge<'_>> {
    reply
        .challenges()
        .filter(|challenge| challenge.algorithm != Algorithm::AkaV1Md5)
}

/// The challenges that ask for this kind of key, in the server's order.
pub fn gba_challenges(
    reply: &impl HttpReply,
    key_type: KeyType,
) -> impl Iterator<Item = GbaChallenge<'_>> {
    password_challenges(reply).flat_map(move |challenge| entries_for(&challenge, key_type))
}

/// Makes a challenge of each entry in the realm that asks for this kind of key.
fn entries_for<'r>(challenge: &Challenge<'r>, key_type: KeyType) -> Vec<GbaChallenge<'r>> {
    let entries = challenge.realm.split(';').map(str::trim);
    let entries: Vec<&str> = entries.filter(|entry| !entry.is_empty()).collect();

    let mut found = Vec::new();
    for entry in &entries {
        let Some((prefix, host)) = entry.split_once('@') else {
            continue;
        };
        if !prefix.eq_ignore_ascii_case(key_type.realm_prefix()) {
            continue;
        }
        let mut challenge = challenge.clone();
        if entries.len() > 1 {
            // From a list, the entry chosen tells the server which key was used.
            challenge.realm = entry.to_string().into();
        }
        found.push(GbaChallenge {
            challenge,
            realm_host: host.into(),
        });
    }
    found
}

/// The Ua protocol identifier of Digest on a connection with this cipher suite, or without TLS.
pub fn digest_protocol(suite: Option<[u8; 2]>) -> UaProtocol {
    suite.map_or(UaProtocol::HTTP_DIGEST, UaProtocol::tls)
}
