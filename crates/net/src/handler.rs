//! What a role implements to answer HTTP requests, and what it is told about their connection.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use http::{Extensions, Request, Response};
use parking_lot::Mutex;
use simgate_common::clock;
use tokio::time::Instant;

use crate::{
    body::Body,
    tls::{HandshakePolicy, Psk, TlsInfo},
};

/// Answers the requests of a [`Listener`](crate::Listener).
pub trait Handler: Send + Sync + 'static {
    /// The longest that it may keep a client waiting. The client is not blamed for that time.
    fn response_timeout(&self) -> Duration {
        Duration::ZERO
    }

    /// What the hosts behind the listener want of TLS. Without any, each handshake is by the
    /// server's certificate alone.
    fn hosts(&self) -> Option<Arc<dyn HandshakePolicy>> {
        None
    }

    /// Answers one request. A `Connection` header in any response but a 101 asks for the
    /// connection to be closed, under HTTP/2 as well.
    fn handle(
        &self,
        request: Request<Body>,
        connection: &ConnectionInfo,
    ) -> impl Future<Output = Response<Body>> + Send;
}

/// What is known about the connection that a request came on.
pub struct ConnectionInfo {
    /// The peer, or the address that it gave by the PROXY protocol.
    pub client: IpAddr,
    /// The same, printed once for all its requests.
    pub client_text: Box<str>,
    /// What the handshake established, if the connection has TLS.
    pub tls: Option<TlsInfo>,
    /// Tells it from the process's other connections.
    pub number: u64,
    memos: Mutex<Extensions>,
}

impl ConnectionInfo {
    pub(crate) fn new(client: IpAddr, tls: Option<TlsInfo>) -> Self {
        // One for the process, so that no two listeners give out the same number.
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);

        Self {
            client,
            client_text: client.to_string().into(),
            tls,
            number: NEXT_NUMBER.fetch_add(1, Ordering::Relaxed),
            memos: Mutex::default(),
        }
    }

    /// A value that a handler keeps with the connection. There is one of each type, made at its
    /// first use.
    pub fn memo<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.memos.lock().get_or_insert_default::<Arc<T>>().clone()
    }

    /// Whether the connection's certificate or pre-shared key is good for this host. A connection
    /// without TLS serves any.
    pub fn serves(&self, host: &str) -> bool {
        self.tls.as_ref().is_none_or(|tls| tls.names.cover(host))
    }

    /// The pre-shared key that the client proved to hold, if the handshake was by one.
    pub fn psk(&self) -> Option<&Psk> {
        self.tls.as_ref()?.psk.as_ref()
    }

    /// When its pre-shared key expires. The connection must not outlast that.
    pub(crate) fn key_expiry(&self) -> Option<Instant> {
        self.psk().map(|psk| clock::instant(psk.expires).into())
    }
}
