//! Opens connections to an application's servers, within its `connect_timeout`.

use std::time::Duration;

use anyhow::{Result, bail};
use hyper::client::conn::http1::SendRequest;
use openssl::ssl::SslConnector;
use simgate_net::{
    Body, Origin,
    certificate::{self, CertifiedKey},
    client,
};
use tokio::{net::TcpStream, time::timeout};

use crate::config;

/// How to connect to the servers of one application.
pub(super) struct UpstreamConnector {
    /// `None` if no server uses TLS.
    tls: Option<SslConnector>,
    /// The name that the servers' certificates must have, if not the host in their URLs.
    tls_name: Option<String>,
    pub timeout: Duration,
}

impl UpstreamConnector {
    /// The files are read even where no server uses TLS, so a fault in them is always reported.
    pub(super) fn new(app: &config::App) -> Result<Self> {
        let roots = match &app.upstream_ca {
            Some(path) => certificate::read(path)?,
            None => Vec::new(),
        };
        let identity = match (&app.upstream_chain, &app.upstream_key) {
            (Some(chain), Some(key)) => Some(CertifiedKey::load(chain, key)?),
            _ => None,
        };
        let mut tls = None;
        if app.upstream.iter().any(|origin| origin.tls) {
            tls = Some(client::connector(&roots, identity.as_ref())?);
        }
        Ok(Self {
            tls,
            tls_name: app.upstream_name.clone(),
            timeout: app.connect_timeout,
        })
    }

    /// Opens a connection that hyper drives, with TLS if `origin` asks for it.
    pub(super) async fn connect(&self, origin: &Origin) -> Result<SendRequest<Body>> {
        let name = self.tls_name.as_deref().unwrap_or(&origin.host);
        let tls = match &self.tls {
            Some(connector) if origin.tls => Some((connector, name)),
            _ => None,
        };
        let connecting = client::connect(&origin.host, origin.port, tls);
        let Ok(connection) = timeout(self.timeout, connecting).await else {
            bail!("connecting to {origin} timed out");
        };
        Ok(connection?.sender)
    }

    /// Opens a bare socket, for the direct path.
    pub(super) async fn dial(&self, origin: &Origin) -> Result<TcpStream> {
        let dialling = client::dial(&origin.host, origin.port);
        let Ok(socket) = timeout(self.timeout, dialling).await else {
            bail!("connecting to {origin} timed out");
        };
        Ok(socket?)
    }
}
