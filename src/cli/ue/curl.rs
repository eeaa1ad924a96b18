//! The values of `--resolve`, `-H`, `-d` and `-X`, which are written as for curl.

use std::{net::IpAddr, path::Path};

use anyhow::{Context, Result};
use http::{HeaderName, HeaderValue, Method};

use crate::cli::input;

/// A value of `--resolve`: the address to connect to for one host and port.
#[derive(Clone)]
pub(crate) struct ResolveFlag {
    pub host: String,
    pub port: u16,
    pub address: IpAddr,
}

impl ResolveFlag {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        Self::split(text).context("expected something like example.org:443:127.0.0.1")
    }

    fn split(text: &str) -> Option<Self> {
        let (host, rest) = text.split_once(':')?;
        let (port, address) = rest.split_once(':')?;
        Some(Self {
            host: host.into(),
            port: port.parse().ok()?,
            address: address.trim_matches(['[', ']']).parse().ok()?,
        })
    }
}

/// A value of `-H`.
#[derive(Clone)]
pub(crate) struct HeaderFlag {
    pub name: HeaderName,
    pub value: HeaderValue,
}

impl HeaderFlag {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let (name, value) = text.split_once(':').context("expected \"Name: value\"")?;
        Ok(Self {
            name: name.parse()?,
            value: value.trim().parse()?,
        })
    }
}

/// The body that a value of `-d` stands for: the text itself, or the file that it names after `@`.
pub(crate) fn read_data(data: &str) -> Result<Vec<u8>> {
    match data.strip_prefix('@') {
        Some(path) => input::bytes(Path::new(path)),
        None => Ok(data.into()),
    }
}

/// The method of `-X`, or else GET, or POST if there is a `-d`.
pub(crate) fn method(given: Option<&Method>, data: Option<&str>) -> Method {
    match (given, data) {
        (Some(method), _) => method.clone(),
        (None, Some(_)) => Method::POST,
        (None, None) => Method::GET,
    }
}
