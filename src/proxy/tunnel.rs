//! WebSocket upgrades, after which the proxy only copies octets between client and application.
//!
//! No other protocol may be switched to, since one like h2c would carry unchecked requests.

use http::{Method, Response, header, request::Parts};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use simgate_net::Body;

use super::{headers, recheck::Recheck};

/// A WebSocket that a client has asked for, and the application has yet to accept.
pub(super) struct Tunnel {
    client: OnUpgrade,
    /// Boxed, so that other requests do not carry its size.
    recheck: Box<Recheck>,
}

/// Takes the client's side of a tunnel out of a request. `None` unless it asks for a WebSocket.
pub(super) fn take_requested(head: &mut Parts) -> Option<OnUpgrade> {
    let client = head.extensions.remove::<OnUpgrade>()?;
    let asks_for_websocket = head.method == Method::GET
        && headers::has_token(&head.headers, &header::UPGRADE, b"websocket")
        && headers::has_token(&head.headers, &header::CONNECTION, b"upgrade");
    asks_for_websocket.then_some(client)
}

impl Tunnel {
    pub(super) fn new(client: OnUpgrade, recheck: Recheck) -> Self {
        Self {
            client,
            recheck: Box::new(recheck),
        }
    }

    /// Joins both sides once `response` has gone out. They stay joined until either closes, or the
    /// request would be refused.
    pub(super) fn open(self, response: &mut Response<Body>) {
        let Self { client, recheck } = self;
        headers::set_websocket_upgrade(response.headers_mut());
        let application = hyper::upgrade::on(response);
        tokio::spawn(async {
            tokio::select! {
                () = copy_both_ways(client, application) => {}
                () = recheck.until_refused() => {}
            }
        });
    }
}

async fn copy_both_ways(client: OnUpgrade, application: OnUpgrade) {
    let (Ok(client), Ok(application)) = tokio::join!(client, application) else {
        return;
    };
    let mut client = TokioIo::new(client);
    let mut application = TokioIo::new(application);
    // A broken connection ends the tunnel just as a closed one does.
    let _ = tokio::io::copy_bidirectional(&mut client, &mut application).await;
}
