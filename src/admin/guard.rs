//! Who may use the admin listener.

use std::{io::ErrorKind, net::IpAddr};

use anyhow::{Context, Result, ensure};
use http::{StatusCode, header, request::Parts};
use openssl::sha::sha256;
use simgate_proto::identity::Fqdn;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::api::Problem;
use crate::config::Config;
use simgate_common::files;
use simgate_net::{ConnectionInfo, message};

pub(crate) struct Guard {
    token_hash: [u8; 32],
    hosts: Vec<Fqdn>,
}

impl Guard {
    /// Creates it if there is none.
    pub(crate) fn token(config: &Config) -> Result<Zeroizing<String>> {
        let path = config.admin_token();
        if !path.exists() {
            let new = Zeroizing::new(hex::encode(rand::random::<[u8; 32]>()) + "\n");
            match files::create_folder(files::folder_of(&path))
                .and_then(|()| files::create(&path, new.as_bytes()))
            {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                outcome => outcome
                    .with_context(|| format!("cannot create the admin token {}", path.display()))?,
            }
        }
        let text = std::fs::read_to_string(&path).map(Zeroizing::new);
        let token = Zeroizing::new(
            text.with_context(|| format!("cannot read the admin token {}", path.display()))?
                .trim()
                .to_owned(),
        );
        ensure!(
            token.len() >= 16,
            "the admin token in {} must have at least 16 characters",
            path.display()
        );
        Ok(token)
    }

    pub(crate) fn new(config: &Config, hosts: &[Fqdn]) -> Result<Self> {
        Ok(Self {
            token_hash: sha256(Self::token(config)?.as_bytes()),
            hosts: hosts.into(),
        })
    }

    /// A name that someone else's DNS can point here is refused, and so is any request from another site's page.
    pub(super) fn check_place(&self, head: &Parts, link: &ConnectionInfo) -> Result<(), Problem> {
        let (host, authority) = (
            message::host(head).unwrap_or_default(),
            message::authority(head).unwrap_or_default(),
        );
        let is_listed = |name: &Fqdn| name.as_str().eq_ignore_ascii_case(host);
        if host != "localhost"
            && host.trim_matches(['[', ']']).parse::<IpAddr>().is_err()
            && !self.hosts.iter().any(is_listed)
        {
            return Err(Problem(
                StatusCode::MISDIRECTED_REQUEST,
                "use an IP address or localhost, or list this name in admin.hosts".into(),
            ));
        }
        // A proxy in front may have ended TLS.
        let schemes = if link.tls.is_some() {
            &["https"][..]
        } else {
            &["http", "https"]
        };
        let is_own = |origin: &http::HeaderValue| {
            schemes
                .iter()
                .any(|scheme| *origin == format!("{scheme}://{authority}"))
        };
        match head.headers.get_all(header::ORIGIN).iter().all(is_own) {
            true => Ok(()),
            false => Err(Problem(
                StatusCode::FORBIDDEN,
                "the request comes from another site".into(),
            )),
        }
    }

    /// It travels in a header and never in a cookie, so a browser never adds it by itself.
    pub(super) fn check_token(&self, head: &Parts) -> Result<(), Problem> {
        let given = message::only(&head.headers, &header::AUTHORIZATION)
            .ok()
            .flatten()
            .and_then(|value| value.split_once(' '));
        match given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer")) {
            Some((_, token))
                if bool::from(sha256(token.trim().as_bytes()).ct_eq(&self.token_hash)) =>
            {
                Ok(())
            }
            _ => Err(Problem(
                StatusCode::UNAUTHORIZED,
                "the admin token is missing or wrong".into(),
            )),
        }
    }
}
