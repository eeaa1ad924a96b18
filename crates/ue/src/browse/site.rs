//! The agent's connection to the site.
//!
//! All requests take turns on one connection, since that is what a token signs in.

use bytes::Bytes;
use http::Response;
use simgate_net::{Origin, client::ClientConnection};

use crate::{client::Client, error::Error, request::PreparedRequest};

/// A client that keeps one connection open to one site.
pub(super) struct SiteClient {
    pub client: Client,
    pub origin: Origin,
    connection: Option<ClientConnection>,
}

impl SiteClient {
    pub(super) async fn connect(mut client: Client, origin: Origin) -> Result<Self, Error> {
        let connection = client.transport.connect(&origin).await?;
        Ok(Self {
            client,
            origin,
            connection: Some(connection),
        })
    }

    /// Sends a request as it is. Signing in is left to the page.
    pub(super) async fn send(
        &mut self,
        request: &PreparedRequest,
    ) -> Result<Response<Bytes>, Error> {
        let mut connection = self.take_connection().await?;
        let transport = &self.client.transport;
        let reply = transport.send(&mut connection, request, None).await?;
        self.connection = Some(connection);
        Ok(reply)
    }

    /// The connection that the next request will use, with the client beside it.
    pub(super) async fn connected(&mut self) -> Result<(&ClientConnection, &mut Client), Error> {
        let connection = self.take_connection().await?;
        Ok((self.connection.insert(connection), &mut self.client))
    }

    async fn take_connection(&mut self) -> Result<ClientConnection, Error> {
        let kept = self.connection.take();
        let transport = &mut self.client.transport;
        transport.reuse_or_connect(kept, &self.origin).await
    }
}
