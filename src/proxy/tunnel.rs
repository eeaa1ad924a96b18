//! WebSocket upgrades. No other protocol may switch, since one like h2c would carry unchecked requests.

use http::{HeaderMap, Method, Response, header, request::Parts};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;

use crate::net::{Body, message};

pub(super) struct Tunnel(OnUpgrade);

pub(super) fn announce(headers: &mut HeaderMap) {
    message::set(headers, header::CONNECTION, "Upgrade");
    message::set(headers, header::UPGRADE, "websocket");
}

impl Tunnel {
    pub(super) fn requested(head: &mut Parts) -> Option<Self> {
        let lists = |name, word: &[u8]| {
            message::items(&head.headers, name).any(|item| item.eq_ignore_ascii_case(word))
        };
        let is_asked = lists(&header::UPGRADE, b"websocket") && lists(&header::CONNECTION, b"upgrade");
        head.extensions.remove().filter(|_| is_asked && head.method == Method::GET).map(Self)
    }

    /// Joins both sides once `response` has gone out, until either closes or `lapse` comes.
    pub(super) fn open(
        self,
        response: &mut Response<Body>,
        lapse: impl Future<Output = ()> + Send + 'static,
    ) {
        announce(response.headers_mut());
        let application = hyper::upgrade::on(response);
        let join = async {
            if let (Ok(client), Ok(application)) = tokio::join!(self.0, application) {
                let _ =
                    tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(application))
                        .await;
            }
        };
        tokio::spawn(async {
            tokio::select! {
                () = join => {}
                () = lapse => {}
            }
        });
    }
}
