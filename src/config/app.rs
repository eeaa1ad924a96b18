//! `[[proxy.app]]`: one application behind the proxy.

use std::{path::PathBuf, str::FromStr, time::Duration};

use serde::Deserialize;
use simgate_net::Origin;
use simgate_proto::{
    digest::{Algorithm, Qop},
    guss::ServiceId,
    identity::{Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::{
    check::Check,
    values::{
        MIB, duration, host_name, key_types, optional_duration, optional_service, origins, parsed,
        parsed_list, seconds, size,
    },
};

const TLS_RSA_WITH_AES_128_CBC_SHA: [u8; 2] = [0x00, 0x2f];

/// One `[[proxy.app]]` table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct App {
    // Which requests are for it.
    /// The name that clients use.
    #[serde(deserialize_with = "host_name")]
    pub host: Fqdn,
    /// The start of its paths. Among the applications of one host, the longest match wins.
    #[serde(default, deserialize_with = "parsed")]
    pub path: Prefix,
    /// What pseudonyms are tied to. [`Self::name`] has the default.
    pub name: Option<String>,
    /// Whether it is kept off the http listeners.
    #[serde(default)]
    pub tls_only: bool,

    // How clients sign in.
    /// The ways to sign in that it accepts.
    #[serde(default = "default_auth")]
    pub auth: Vec<Auth>,
    /// The kinds of key that it accepts.
    #[serde(default = "default_keys", deserialize_with = "key_types")]
    pub keys: Vec<KeyType>,
    /// Whether `"me"` includes keys from 2G GBA.
    #[serde(default)]
    pub allow_2g: bool,
    /// Digest's quality of protection. `auth-int` also covers the bodies of request and reply.
    #[serde(default = "default_qop", deserialize_with = "parsed")]
    pub qop: Qop,
    /// Digest's hash.
    #[serde(default = "default_algorithm", deserialize_with = "parsed")]
    pub algorithm: Algorithm,
    /// The Ua protocol identifiers to try when the key for the true one does not verify.
    #[serde(default = "App::default_fallbacks", deserialize_with = "parsed_list")]
    pub fallback_protocols: Vec<UaProtocol>,
    /// The most octets of a body that is held in memory, for `auth-int` or a check.
    #[serde(default = "App::default_body_limit", deserialize_with = "size")]
    pub body_limit: usize,
    /// The age of a bootstrap beyond which the client is asked for a new one.
    #[serde(default, deserialize_with = "optional_duration")]
    pub max_age: Option<Duration>,

    // Who may enter, and what the application is told of them.
    /// The USS that a subscriber must hold. Without it, any subscriber may enter.
    #[serde(default, deserialize_with = "optional_service")]
    pub service: Option<ServiceId>,
    /// The flags that this USS must have.
    #[serde(default)]
    pub require_flags: Vec<u32>,
    /// Which identity the application is given.
    #[serde(default)]
    pub assert: Assert,
    /// Whether the USS's flags are passed on.
    #[serde(default)]
    pub flags: bool,
    /// The places in a request where a client may name only itself.
    #[serde(default, deserialize_with = "parsed_list")]
    pub check: Vec<Check>,

    // Where requests go.
    /// The application's servers, which are taken in turn.
    #[serde(deserialize_with = "origins")]
    pub upstream: Vec<Origin>,
    /// The longest silence from the application.
    #[serde(default = "seconds::<30>", deserialize_with = "duration")]
    pub timeout: Duration,
    /// The time allowed for connecting, and for a health check's reply.
    #[serde(default = "seconds::<3>", deserialize_with = "duration")]
    pub connect_timeout: Duration,
    /// A path that is fetched from each upstream, to see whether it is healthy.
    pub health_path: Option<String>,
    /// A path or an https URL for a browser that cannot sign in with a SIM.
    pub web_fallback: Option<String>,
    /// How often an upstream is checked, or tried again while it is out.
    #[serde(default = "seconds::<5>", deserialize_with = "duration")]
    pub health_interval: Duration,
    /// Which requests may use an idle connection to an upstream.
    #[serde(default)]
    pub upstream_reuse: Reuse,
    /// The authorities to trust for an https upstream, in place of the system's.
    pub upstream_ca: Option<PathBuf>,
    /// The name that an upstream's certificate must have, if not the host of its URL.
    pub upstream_name: Option<String>,
    /// A client certificate to show to the upstream.
    pub upstream_chain: Option<PathBuf>,
    /// The private key of that certificate.
    pub upstream_key: Option<PathBuf>,
}

pub(super) fn default_auth() -> Vec<Auth> {
    vec![Auth::Digest]
}

pub(super) fn default_keys() -> Vec<KeyType> {
    vec![KeyType::Me]
}

fn default_qop() -> Qop {
    Qop::Auth
}

fn default_algorithm() -> Algorithm {
    Algorithm::Md5
}

impl App {
    /// Many handsets derive their key for one fixed cipher suite, whichever was negotiated.
    pub(crate) fn default_fallbacks() -> Vec<UaProtocol> {
        vec![UaProtocol::tls(TLS_RSA_WITH_AES_128_CBC_SHA)]
    }

    pub(crate) fn default_body_limit() -> usize {
        MIB as usize
    }

    /// What pseudonyms are tied to: the key `name`, or else the host and the path.
    pub(crate) fn name(&self) -> String {
        match &self.name {
            Some(name) => name.clone(),
            None => format!("{}/{}", self.host, self.path.0.join("/")),
        }
    }
}

/// The whole segments that a path must start with.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Prefix(pub Vec<String>);

impl FromStr for Prefix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let segments = || text.split('/').filter(|segment| !segment.is_empty());
        let has_dot_segment = segments().any(|segment| segment == "." || segment == "..");
        let has_special_character = text.contains(['?', '#', '%', ';', '\\', '*']);
        if !text.starts_with('/') || has_dot_segment || has_special_character {
            return Err(
                "a path is a plain prefix that starts with /, with no dot segment and none of \
                 ? # % ; \\ *",
            );
        }
        Ok(Self(segments().map(String::from).collect()))
    }
}

/// A way for a client to sign in on Ua.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Auth {
    /// HTTP Digest, with a GBA key as the password.
    Digest,
    /// TLS, with a GBA key as the pre-shared key.
    Psk,
    /// TLS, with a subscriber's certificate.
    Certificate,
    /// A token that a browser derives from a GBA key.
    Web,
}

/// The identity that the proxy asserts to an application.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Assert {
    #[default]
    None,
    Impi,
    /// The public identities of the USS.
    Public,
    /// A name for the subscriber that only this application gets.
    Pseudonym,
    Btid,
}

/// Which requests may use an idle connection to an upstream.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Reuse {
    /// Only those that can be repeated. Any other gets a new connection.
    #[default]
    Safe,
    /// All. One that cannot be repeated then fails if the upstream closes at that moment.
    Always,
}
