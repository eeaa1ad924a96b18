//! The address of an HTTP server: a URL's scheme, host and port.

use std::{fmt, str::FromStr};

use http::Uri;

const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;

/// Why a URL does not name a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum OriginError {
    /// The text is no URL at all.
    #[error("expected a URL such as \"http://127.0.0.1:9000\"")]
    NotAUrl,
    /// It has no scheme, or another one.
    #[error("a URL must start with http:// or https://")]
    Scheme,
    /// Its host is empty, or has a user name before it.
    #[error("a URL needs a host, and cannot hold a user name")]
    Host,
    /// Something other than a port follows its host.
    #[error("a port must be a number up to 65535")]
    Port,
    /// It has a path or a query, where only a server was asked for.
    #[error("this URL cannot have a path, since request targets pass on unchanged")]
    Path,
}

/// Where to reach an HTTP server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    /// Whether the scheme is `https`.
    pub tls: bool,
    /// A name or an address, in lower case and without brackets.
    pub host: String,
    /// The URL's port, or else that of its scheme.
    pub port: u16,
}

impl Origin {
    /// The server that a URL names. A path or a query is ignored here, while parsing refuses one.
    pub fn of(uri: &Uri) -> Result<Self, OriginError> {
        let tls = match uri.scheme_str() {
            Some("http") => false,
            Some("https") => true,
            _ => return Err(OriginError::Scheme),
        };
        let authority = uri.authority().ok_or(OriginError::Scheme)?;
        let host = authority.host();
        if host.is_empty() || authority.as_str().contains('@') {
            return Err(OriginError::Host);
        }
        let port = match authority.port_u16() {
            Some(port) => port,
            None if authority.as_str() != host => return Err(OriginError::Port),
            None if tls => HTTPS_PORT,
            None => HTTP_PORT,
        };
        let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
        Ok(Self { tls, host, port })
    }

    /// Writes it as a URL with this scheme.
    pub(crate) fn fmt_with_scheme(&self, scheme: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        let is_ipv6 = host.contains(':');
        if is_ipv6 {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}

impl FromStr for Origin {
    type Err = OriginError;

    fn from_str(text: &str) -> Result<Self, OriginError> {
        let uri: Uri = text.parse().map_err(|_| OriginError::NotAUrl)?;
        let origin = Self::of(&uri)?;
        if uri.path() != "/" || uri.query().is_some() {
            return Err(OriginError::Path);
        }
        Ok(origin)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "https" } else { "http" };
        self.fmt_with_scheme(scheme, f)
    }
}
