//! Who may use the admin listener.
//!
//! The token travels in a header and never in a cookie, so a browser never adds it by itself. The
//! checks of host and origin keep other sites' pages from reaching the listener through the
//! operator's browser.

use std::{
    io::{self, ErrorKind},
    net::IpAddr,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use http::{HeaderValue, StatusCode, header, request::Parts};
use openssl::sha::sha256;
use simgate_common::files;
use simgate_net::{ConnectionInfo, message};
use simgate_proto::identity::Fqdn;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::problem::Problem;
use crate::config::Config;

const SHORTEST_TOKEN: usize = 16;

/// The checks on a request to the admin listener.
pub(crate) struct Guard {
    /// Hashes are compared, so that the time taken does not even tell the token's length.
    token_hash: [u8; 32],
    /// The names in `admin.hosts`.
    hosts: Vec<Fqdn>,
}

impl Guard {
    pub(crate) fn new(config: &Config, hosts: &[Fqdn]) -> Result<Self> {
        let token = Self::token(config)?;
        Ok(Self {
            token_hash: sha256(token.as_bytes()),
            hosts: hosts.into(),
        })
    }

    /// Reads the admin token, after creating one if there is none.
    pub(crate) fn token(config: &Config) -> Result<Zeroizing<String>> {
        let path = config.admin_token();
        if !path.exists() {
            create_token(&path)
                .with_context(|| format!("cannot create the admin token {}", path.display()))?;
        }
        let text = std::fs::read_to_string(&path)
            .map(Zeroizing::new)
            .with_context(|| format!("cannot read the admin token {}", path.display()))?;
        let token = Zeroizing::new(text.trim().to_owned());
        ensure!(
            token.len() >= SHORTEST_TOKEN,
            "the admin token in {} must have at least {SHORTEST_TOKEN} characters",
            path.display()
        );
        Ok(token)
    }

    /// Refuses a name that someone else's DNS could point here.
    pub(super) fn check_host(&self, head: &Parts) -> Result<(), Problem> {
        let host = message::host(head).unwrap_or_default();
        let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        let is_listed = self
            .hosts
            .iter()
            .any(|name| name.as_str().eq_ignore_ascii_case(host));
        if host == "localhost" || is_address || is_listed {
            return Ok(());
        }
        Err(Problem::new(
            StatusCode::MISDIRECTED_REQUEST,
            "use an IP address or localhost, or list this name in admin.hosts",
        ))
    }

    /// Refuses a request from another site's page.
    pub(super) fn check_origin(
        &self,
        head: &Parts,
        connection: &ConnectionInfo,
    ) -> Result<(), Problem> {
        let authority = message::authority(head).unwrap_or_default();
        let is_own = |origin: &HeaderValue| {
            // Even on a plain connection the page may be on https: a proxy may have ended TLS.
            *origin == format!("https://{authority}")
                || (connection.tls.is_none() && *origin == format!("http://{authority}"))
        };
        if head.headers.get_all(header::ORIGIN).iter().all(is_own) {
            return Ok(());
        }
        Err(Problem::new(
            StatusCode::FORBIDDEN,
            "the request comes from another site",
        ))
    }

    pub(super) fn check_token(&self, head: &Parts) -> Result<(), Problem> {
        if let Some(token) = bearer_token(head)
            && bool::from(sha256(token.as_bytes()).ct_eq(&self.token_hash))
        {
            return Ok(());
        }
        Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "the admin token is missing or wrong",
        ))
    }
}

fn create_token(path: &Path) -> io::Result<()> {
    let token = Zeroizing::new(hex::encode(rand::random::<[u8; 32]>()) + "\n");
    let created = files::create_folder(files::folder_of(path))
        .and_then(|()| files::create(path, token.as_bytes()));
    match created {
        // Another process was quicker, and its token is as good.
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        outcome => outcome,
    }
}

fn bearer_token(head: &Parts) -> Option<&str> {
    let value = message::only(&head.headers, &header::AUTHORIZATION).ok()??;
    let (scheme, token) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("Bearer").then(|| token.trim())
}
