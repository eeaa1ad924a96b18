//! WebSocket upgrades. No other protocol may switch, since one like h2c would carry unchecked requests.

use http::{HeaderMap, Method, Response, header, request::Parts};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;

use super::recheck::Recheck;
use simgate_net::{Body, message};

/// A WebSocket that a client has asked for, and the application has yet to accept.
pub(super) struct Tunnel {
    pub client: OnUpgrade,
    /// Boxed, so that other requests do not carry its size.
    pub recheck: Box<Recheck>,
}

pub(super) fn announce(headers: &mut HeaderMap) {
    message::set(headers, header::CONNECTION, "Upgrade");
    message::set(headers, header::UPGRADE, "websocket");
}

/// The client's side of a tunnel, if the request asks for a WebSocket.
pub(super) fn requested(head: &mut Parts) -> Option<OnUpgrade> {
    let lists = |name, word: &[u8]| {
        message::items(&head.headers, name).any(|item| item.eq_ignore_ascii_case(word))
    };
    let is_asked = lists(&header::UPGRADE, b"websocket") && lists(&header::CONNECTION, b"upgrade");
    head.extensions
        .remove()
        .filter(|_| is_asked && head.method == Method::GET)
}

impl Tunnel {
    /// Joins both sides once `response` has gone out, until either closes or the request would be refused.
    pub(super) fn open(self, response: &mut Response<Body>) {
        let Self { client, recheck } = self;
        announce(response.headers_mut());
        let application = hyper::upgrade::on(response);
        let join = async {
            if let (Ok(client), Ok(application)) = tokio::join!(client, application) {
                let _ = tokio::io::copy_bidirectional(
                    &mut TokioIo::new(client),
                    &mut TokioIo::new(application),
                )
                .await;
            }
        };
        tokio::spawn(async {
            tokio::select! {
                () = join => {}
                () = recheck.until_refused() => {}
            }
        });
    }
}
