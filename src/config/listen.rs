//! The address of an HTTP listener, such as `"http://0.0.0.0:8080"` or `"https://[::]:443"`.

use std::{fmt, net::SocketAddr, str::FromStr};

use simgate_net::Origin;

/// One value of a `listen` key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Listen {
    pub tls: bool,
    pub address: SocketAddr,
}

/// Whether at least one of these listeners is https.
pub(super) fn any_https(listeners: &[Listen]) -> bool {
    listeners.iter().any(|listen| listen.tls)
}

impl FromStr for Listen {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let origin: Origin = text.parse()?;
        let Ok(ip) = origin.host.parse() else {
            anyhow::bail!("a listener needs an IP address, such as 0.0.0.0 or [::]");
        };
        Ok(Self {
            tls: origin.tls,
            address: SocketAddr::new(ip, origin.port),
        })
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "https" } else { "http" };
        write!(f, "{scheme}://{}", self.address)
    }
}
