//! A repeatable request to a plain upstream, written and read on the client's own task.

use std::{sync::Arc, time::Duration};

use http::{Request, Response, header};
use hyper::client::conn::http1::SendRequest;
use tokio::{io::AsyncWriteExt, net::TcpStream, time::timeout};

use super::pool::Server;
use crate::naf::UaRefusal;
use simgate_common::text;
use simgate_net::{
    Body, client,
    http1::{self, Parsed, Rewind},
    message,
};

pub(super) enum Outcome {
    Whole(Response<Body>),
    /// The answer is long or unusual, so hyper has the connection from now on.
    Streaming(Response<hyper::body::Incoming>, SendRequest<Body>),
}

fn broken(cause: &dyn std::error::Error) -> UaRefusal {
    UaRefusal::BadGateway(text::causes(cause))
}

/// `patience` is the longest silence.
pub(super) async fn exchange(
    server: &Arc<Server>,
    mut socket: TcpStream,
    request: &[u8],
    patience: Duration,
) -> Result<Outcome, UaRefusal> {
    let first = async {
        socket.write_all(request).await?;
        http1::more(&mut socket).await
    };
    let mut arrival = timeout(patience, first).await;
    let mut unread = bytes::Bytes::new();
    loop {
        let bytes = arrival
            .map_err(|_| UaRefusal::GatewayTimeout)?
            .map_err(|error| broken(&error))?;
        if bytes.is_empty() {
            return Err(UaRefusal::BadGateway(
                "it closed the connection before its answer was complete".into(),
            ));
        }
        unread = if unread.is_empty() {
            bytes
        } else {
            [unread, bytes].concat().into()
        };
        match http1::response(&unread) {
            Parsed::Unfinished => arrival = timeout(patience, http1::more(&mut socket)).await,
            Parsed::ForHyper => {
                return Box::pin(hand_over(Rewind::client(socket, unread), patience)).await;
            }
            Parsed::Whole(response) => {
                if !message::items(response.headers(), &header::CONNECTION)
                    .any(|item| item.eq_ignore_ascii_case(b"close"))
                {
                    server.put_socket(socket);
                }
                return Ok(Outcome::Whole(response));
            }
        }
    }
}

async fn hand_over(
    connection: Rewind<TcpStream>,
    patience: Duration,
) -> Result<Outcome, UaRefusal> {
    let mut sender = client::start(connection, None)
        .await
        .map_err(|error| broken(&error))?
        .sender;
    let response = timeout(patience, sender.send_request(Request::new(Body::empty())))
        .await
        .map_err(|_| UaRefusal::GatewayTimeout)?;
    Ok(Outcome::Streaming(
        response.map_err(|error| broken(&error))?,
        sender,
    ))
}
