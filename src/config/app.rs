//! One `[[proxy.app]]` table.

use std::{path::PathBuf, str::FromStr, time::Duration};

use http::HeaderName;
use serde::Deserialize;
use simgate_net::Origin;
use simgate_proto::{
    digest::{Algorithm, Qop},
    guss::ServiceId,
    identity::{Fqdn, UaProtocol},
    kdf::KeyType,
};

use super::values::{
    duration, host_name, origins, seconds, service, size, some_duration, text, texts,
};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct App {
    #[serde(deserialize_with = "host_name")]
    pub host: Fqdn,
    #[serde(default, deserialize_with = "text")]
    pub path: Prefix,
    pub name: Option<String>,
    #[serde(default)]
    pub tls_only: bool,

    #[serde(default = "digest")]
    pub auth: Vec<Auth>,
    #[serde(default = "me", deserialize_with = "super::values::key_types")]
    pub keys: Vec<KeyType>,
    #[serde(default)]
    pub allow_2g: bool,
    #[serde(default = "auth", deserialize_with = "text")]
    pub qop: Qop,
    #[serde(default = "md5", deserialize_with = "text")]
    pub algorithm: Algorithm,
    #[serde(default = "App::default_fallbacks", deserialize_with = "texts")]
    pub fallback_protocols: Vec<UaProtocol>,
    #[serde(default = "App::default_body_limit", deserialize_with = "size")]
    pub body_limit: usize,
    #[serde(default, deserialize_with = "some_duration")]
    pub max_age: Option<Duration>,

    #[serde(default, deserialize_with = "service")]
    pub service: Option<ServiceId>,
    #[serde(default)]
    pub require_flags: Vec<u32>,
    #[serde(default)]
    pub assert: Assert,
    #[serde(default)]
    pub flags: bool,
    #[serde(default, deserialize_with = "texts")]
    pub check: Vec<Check>,

    #[serde(deserialize_with = "origins")]
    pub upstream: Vec<Origin>,
    #[serde(default = "seconds::<30>", deserialize_with = "duration")]
    pub timeout: Duration,
    #[serde(default = "seconds::<3>", deserialize_with = "duration")]
    pub connect_timeout: Duration,
    pub health_path: Option<String>,
    pub web_fallback: Option<String>,
    #[serde(default = "seconds::<5>", deserialize_with = "duration")]
    pub health_interval: Duration,
    #[serde(default)]
    pub upstream_reuse: Reuse,
    pub upstream_ca: Option<PathBuf>,
    pub upstream_name: Option<String>,
    pub upstream_chain: Option<PathBuf>,
    pub upstream_key: Option<PathBuf>,
}

pub(super) fn digest() -> Vec<Auth> {
    vec![Auth::Digest]
}

pub(super) fn me() -> Vec<KeyType> {
    vec![KeyType::Me]
}

fn auth() -> Qop {
    Qop::Auth
}

fn md5() -> Algorithm {
    Algorithm::Md5
}

impl App {
    /// Many handsets derive with TLS_RSA_WITH_AES_128_CBC_SHA, whatever was negotiated.
    pub(crate) fn default_fallbacks() -> Vec<UaProtocol> {
        vec![UaProtocol::tls([0x00, 0x2f])]
    }

    pub(crate) fn default_body_limit() -> usize {
        1 << 20
    }

    /// What pseudonyms are tied to.
    pub(crate) fn name(&self) -> String {
        self.name
            .clone()
            .unwrap_or_else(|| format!("{}/{}", self.host, self.path.0.join("/")))
    }

    pub(super) fn warning(&self) -> Option<String> {
        let name = self.name();
        let is_xcap = format!("{name} {} {:?}", self.host, self.path.0)
            .to_ascii_lowercase()
            .contains("xcap");
        if is_xcap && self.assert == Assert::None && !self.check.contains(&Check::XcapUser) {
            return Some(format!(
                "{name} looks like XCAP but neither checks the path's user nor asserts an identity, so any SIM can \
                 change anyone's settings; set service = 2, assert = \"public\" and \
                 check = [\"intended-identity\", \"xcap-user\"]"
            ));
        }
        let has_user_in_target = self
            .check
            .iter()
            .any(|check| *check != Check::IntendedIdentity);
        (self.assert == Assert::Pseudonym && has_user_in_target).then(|| {
            format!(
                "{name} gets pseudonyms, but the identities it has checked reach it in the clear"
            )
        })
    }
}

/// The segments that a path must start with.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Prefix(pub Vec<String>);

impl FromStr for Prefix {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, &'static str> {
        let segments: Vec<String> = text
            .split('/')
            .filter(|segment| !segment.is_empty())
            .map(String::from)
            .collect();
        let has_dots = segments
            .iter()
            .any(|segment| segment == "." || segment == "..");
        if !text.starts_with('/') || has_dots || text.contains(['?', '#', '%', ';', '\\', '*']) {
            return Err(
                "a path is a plain prefix that starts with /, with no dot segment and none of ? # % ; \\ *",
            );
        }
        Ok(Self(segments))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Auth {
    Digest,
    Psk,
    Certificate,
    Web,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Assert {
    #[default]
    None,
    Impi,
    Public,
    Pseudonym,
    Btid,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Reuse {
    #[default]
    Safe,
    Always,
}

/// A place where the client may name a user (TS 33.222 6.5.2.4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Check {
    IntendedIdentity,
    XcapUser,
    Header(HeaderName),
    /// Local names from the root down. The last may be `@attribute`.
    Xml(Vec<String>),
    /// The steps of a JSON pointer.
    Json(Vec<String>),
    Form(String),
}

impl FromStr for Check {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, &'static str> {
        let steps = |place: &str| -> Option<Vec<String>> {
            let steps: Vec<String> = place
                .strip_prefix('/')?
                .split('/')
                .map(String::from)
                .collect();
            steps.iter().all(|step| !step.is_empty()).then_some(steps)
        };
        let is_xml_path = |steps: &Vec<String>| {
            let is_name = |name: &str| {
                name.chars()
                    .all(|c| c.is_alphanumeric() || "-_.".contains(c))
            };
            let last = steps.len() - 1;
            steps
                .iter()
                .enumerate()
                .all(|(index, step)| match step.strip_prefix('@') {
                    Some(name) => index == last && last > 0 && is_name(name),
                    None => is_name(step),
                })
        };
        let unescape = |steps: Vec<String>| {
            steps
                .iter()
                .map(|step| step.replace("~1", "/").replace("~0", "~"))
                .collect()
        };
        let check = match text.split_once(':') {
            None if text == "intended-identity" => Some(Self::IntendedIdentity),
            None if text == "xcap-user" => Some(Self::XcapUser),
            Some(("header", name)) => name.parse().ok().map(Self::Header),
            Some(("xml", place)) => steps(place).filter(is_xml_path).map(Self::Xml),
            Some(("json", place)) => steps(place).map(unescape).map(Self::Json),
            Some(("form", name)) if !name.is_empty() => Some(Self::Form(name.into())),
            _ => None,
        };
        check.ok_or(
            "a check is intended-identity, xcap-user, header:NAME, form:NAME, json:/key/key, \
             or xml:/root/element with an optional /@attribute",
        )
    }
}
