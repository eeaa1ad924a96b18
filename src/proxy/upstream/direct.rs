//! The direct path: a repeatable request to a server without TLS, written and read on the client's
//! own task.
//!
//! It relies on [`http1`], which reads a response that is short and has a plain length. Any other
//! response is handed to hyper, with the connection and the octets that have been read so far.

use std::{error::Error, io, time::Duration};

use bytes::Bytes;
use http::{Request, Response, header};
use simgate_common::text;
use simgate_net::{
    Body, client,
    http1::{self, Parsed, Rewind},
};
use tokio::{
    io::AsyncWriteExt,
    net::TcpStream,
    time::{error::Elapsed, timeout},
};

use super::{server::UpstreamServer, streamed::StreamedResponse};
use crate::{naf::UaRefusal, proxy::headers};

/// How a server's response has arrived.
pub(super) enum Received {
    /// All of it has been read, and the connection is back in its pool or closed.
    Whole(Response<Body>),
    /// It is long or unusual, so hyper has the connection from now on.
    Streamed(StreamedResponse),
}

/// Writes `request` to `socket`, and reads the response. `idle_timeout` is the longest silence.
pub(super) async fn exchange(
    server: &UpstreamServer,
    mut socket: TcpStream,
    request: &[u8],
    idle_timeout: Duration,
) -> Result<Received, UaRefusal> {
    let write_and_read = async {
        socket.write_all(request).await?;
        http1::more(&mut socket).await
    };
    let mut unread = require_octets(timeout(idle_timeout, write_and_read).await)?;
    loop {
        match http1::response(&unread) {
            Parsed::Whole(response) => {
                if !headers::has_token(response.headers(), &header::CONNECTION, b"close") {
                    server.idle_sockets.put(socket);
                }
                return Ok(Received::Whole(response));
            }
            Parsed::ForHyper => {
                let connection = Rewind::client(socket, unread);
                let streamed = Box::pin(hand_over_to_hyper(connection, idle_timeout)).await?;
                return Ok(Received::Streamed(streamed));
            }
            Parsed::Unfinished => {}
        }
        let more = require_octets(timeout(idle_timeout, http1::more(&mut socket)).await)?;
        unread = [unread, more].concat().into();
    }
}

/// The octets that a read gave, while a response is still owed.
fn require_octets(read: Result<io::Result<Bytes>, Elapsed>) -> Result<Bytes, UaRefusal> {
    match read {
        Ok(Ok(octets)) if octets.is_empty() => Err(UaRefusal::BadGateway(
            "it closed the connection before its answer was complete".into(),
        )),
        Ok(Ok(octets)) => Ok(octets),
        Ok(Err(error)) => Err(bad_gateway(error)),
        Err(_elapsed) => Err(UaRefusal::GatewayTimeout),
    }
}

/// Has hyper read a response to a request that it did not send.
///
/// hyper reads a response only after it has written a request. So it is given an empty one, which
/// [`Rewind`] keeps from reaching the server.
async fn hand_over_to_hyper(
    connection: Rewind<TcpStream>,
    idle_timeout: Duration,
) -> Result<StreamedResponse, UaRefusal> {
    let connection = client::start(connection).await.map_err(bad_gateway)?;
    let mut sender = connection.sender;
    let placeholder = Request::new(Body::empty());
    let response = timeout(idle_timeout, sender.send_request(placeholder))
        .await
        .map_err(|_elapsed| UaRefusal::GatewayTimeout)?
        .map_err(bad_gateway)?;
    Ok(StreamedResponse { response, sender })
}

fn bad_gateway(cause: impl Error) -> UaRefusal {
    UaRefusal::BadGateway(text::causes(&cause))
}
