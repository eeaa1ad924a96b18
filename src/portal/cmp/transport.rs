//! Carries CMP messages to the CA over HTTP (RFC 6712).

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use http::{Request, Uri, header, uri};
use openssl::ssl::SslConnector;
use simgate_net::{
    Body, Origin, certificate,
    client::{self, ClientConnection},
    message,
    pki::{Der, tag},
};
use tokio::time::timeout;

use crate::config;

const MAX_ANSWER_SIZE: usize = 256 << 10;

/// Where the CA takes messages.
pub(super) struct CmpEndpoint {
    url: Uri,
    origin: Origin,
    tls: Option<SslConnector>,
    /// The longest that one round trip may take.
    timeout: Duration,
}

impl CmpEndpoint {
    /// `origin` is that of the URL in `config`.
    pub(super) fn load(config: &config::Cmp, origin: Origin) -> Result<Self> {
        let roots = match &config.tls_ca {
            Some(path) => certificate::read(path)?,
            None => Vec::new(),
        };
        let mut tls = None;
        if origin.tls {
            tls = Some(client::connector(&roots, None)?);
        }
        Ok(Self {
            url: config.url.clone(),
            origin,
            tls,
            timeout: config.timeout,
        })
    }

    /// Sends one message and gives the answer. It uses `connection` if that is still open, and
    /// leaves there the one that it used.
    pub(super) async fn round_trip(
        &self,
        connection: &mut Option<ClientConnection>,
        message: Der,
    ) -> Result<Der> {
        let round_trip = async {
            let open = self.reuse_or_connect(connection.take()).await?;
            self.post(connection.insert(open), message).await
        };
        match timeout(self.timeout, round_trip).await {
            Ok(answer) => answer,
            Err(_elapsed) => bail!("it does not answer"),
        }
    }

    async fn reuse_or_connect(&self, kept: Option<ClientConnection>) -> Result<ClientConnection> {
        if let Some(mut connection) = kept
            && connection.sender.ready().await.is_ok()
        {
            return Ok(connection);
        }
        let host = self.origin.host.as_str();
        let tls = self.tls.as_ref().map(|connector| (connector, host));
        Ok(client::connect(host, self.origin.port, tls).await?)
    }

    async fn post(&self, connection: &mut ClientConnection, content: Der) -> Result<Der> {
        let authority = self.url.authority().map_or("", uri::Authority::as_str);
        let request = Request::post(message::target(&self.url))
            .header(header::HOST, authority)
            .header(header::CONTENT_TYPE, "application/pkixcmp")
            .header(header::CONNECTION, "keep-alive")
            .body(Body::whole(content.into_bytes()))?;
        let response = connection.sender.send_request(request).await?;
        let status = response.status();
        let mut body = Body::incoming(response.into_body(), self.timeout);
        let answer = body.buffer(MAX_ANSWER_SIZE).await?;
        // A CMP message under an error status says more than the status does.
        let looks_like_cmp = answer.first() == Some(&tag::SEQUENCE);
        ensure!(
            status.is_success() || looks_like_cmp,
            "it answered {status}"
        );
        Ok(Der(answer.into()))
    }
}
