//! The address of an HTTP server.

use std::{
    fmt::{self, Display},
    str::FromStr,
};

use http::Uri;

/// Where to reach an HTTP server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    pub tls: bool,
    /// A name or an address, without brackets.
    pub host: String,
    pub port: u16,
}

impl Origin {
    pub fn of(uri: &Uri) -> Result<Self, &'static str> {
        let (tls, authority) = match (uri.scheme_str(), uri.authority()) {
            (Some(scheme @ ("http" | "https")), Some(authority)) => (scheme == "https", authority),
            _ => return Err("a URL must start with http:// or https://"),
        };
        if authority.host().is_empty() || authority.as_str().contains('@') {
            return Err("a URL needs a host, and cannot hold a user name");
        }
        let port = match authority.port_u16() {
            Some(port) => port,
            None if authority.as_str() == authority.host() => [80, 443][usize::from(tls)],
            None => return Err("a port must be a number up to 65535"),
        };
        Ok(Self {
            tls,
            host: authority
                .host()
                .trim_matches(['[', ']'])
                .to_ascii_lowercase(),
            port,
        })
    }
}

impl FromStr for Origin {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, &'static str> {
        let uri: Uri = text
            .parse()
            .map_err(|_| "expected a URL such as \"http://127.0.0.1:9000\"")?;
        let origin = Self::of(&uri)?;
        if uri.path() != "/" || uri.query().is_some() {
            return Err("this URL cannot have a path, since request targets pass on unchanged");
        }
        Ok(origin)
    }
}

impl Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, Self { host, port, .. }) = (if self.tls { "https" } else { "http" }, self);
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}
