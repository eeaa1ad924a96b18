//! Accepts connections, and takes each as far as its first request.
//!
//! A connection gets a task of its own. There it is counted against the limits, gives its PROXY
//! header if it comes from a load balancer, does its TLS handshake, and goes on to `server`. The
//! header and the handshake together have `header_timeout` to finish.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use arc_swap::ArcSwap;
use ipnet::IpNet;
use openssl::error::ErrorStack;
use tokio::{
    net::{TcpListener, TcpStream},
    time::{Instant, timeout_at},
};

use crate::{
    admission::{Admission, LimitReached, Permit},
    handler::{ConnectionInfo, Handler},
    observer::{ConnectionFault, LogOnly, Observer, TransportEvent},
    proxy_protocol::{self, ProxyHeaderError},
    server::{ClientFault, HttpVersion, ServeContext, hyper_path, short_path},
    socket::{self, ListenError},
    tls::{self, AcceptedStream, Acceptor, HandshakeError, HostsAndClient, TlsInfo},
};

/// Why a connection ended before, or between, its requests.
#[derive(Debug, thiserror::Error)]
enum ConnectionError {
    #[error(transparent)]
    Limit(#[from] LimitReached),
    #[error("the PROXY header stalled")]
    ProxyHeaderStalled,
    #[error(transparent)]
    ProxyHeader(#[from] ProxyHeaderError),
    #[error(transparent)]
    Socket(io::Error),
    #[error("the TLS handshake stalled")]
    HandshakeStalled,
    #[error("the TLS handshake failed")]
    Handshake(#[from] HandshakeError),
    #[error(transparent)]
    Exporter(ErrorStack),
    #[error(transparent)]
    Http(#[from] ClientFault),
}

impl ConnectionError {
    /// The heading under which it is counted. What has none of its own counts as bad HTTP.
    fn fault(&self) -> ConnectionFault {
        use ProxyHeaderError::{Malformed, Missing, NoCrLf, Read, Version1, Version2};

        match self {
            Self::Limit(_) => ConnectionFault::Limit,
            Self::ProxyHeaderStalled | Self::ProxyHeader(Missing | Malformed | NoCrLf) => {
                ConnectionFault::ProxyHeader
            }
            Self::HandshakeStalled | Self::Handshake(_) => ConnectionFault::Handshake,
            Self::ProxyHeader(Read(_) | Version1(_) | Version2(_))
            | Self::Socket(_)
            | Self::Exporter(_)
            | Self::Http(_) => ConnectionFault::BadHttp,
        }
    }
}

/// A bound address that serves HTTP. Set its public fields, and then [`run`](Self::run) it.
pub struct Listener {
    socket: TcpListener,
    admission: Arc<Admission>,
    /// Makes it speak TLS. A reload stores a new acceptor here, for new connections.
    pub tls: Option<Arc<ArcSwap<Acceptor>>>,
    /// Whether handlers get the secret that GBA_Digest takes from TLS.
    pub exports: bool,
    /// Peers that must open with the PROXY protocol.
    pub balancers: Vec<IpNet>,
    /// Hears of each connection that is refused.
    pub observer: Arc<dyn Observer>,
}

impl Listener {
    /// Binds a listener for plain HTTP, whose connections count in `admission`.
    pub fn bind(address: SocketAddr, admission: Arc<Admission>) -> Result<Self, ListenError> {
        Ok(Self {
            socket: socket::listen(address)?,
            admission,
            tls: None,
            exports: false,
            balancers: Vec::new(),
            observer: Arc::new(LogOnly),
        })
    }

    /// The bound address, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Accepts connections until the future is dropped. Those that are open then carry on.
    pub async fn run<H: Handler>(self, handler: Arc<H>) {
        let listener = Arc::new(self);
        loop {
            let (socket, peer) = socket::accept(&listener.socket).await;
            let listener = listener.clone();
            let handler = handler.clone();
            tokio::spawn(async move {
                if let Err(error) = listener.serve(socket, peer, handler).await {
                    listener
                        .observer
                        .observe(TransportEvent::ConnectionRefused {
                            client: peer,
                            fault: error.fault(),
                            cause: &error,
                        });
                }
            });
        }
    }

    /// Serves one connection to its end.
    ///
    /// The handshake and each kind of HTTP are boxed, so that a connection's task holds the state
    /// of the one that it is in and not of all.
    async fn serve<H: Handler>(
        &self,
        mut socket: TcpStream,
        peer: IpAddr,
        handler: Arc<H>,
    ) -> Result<(), ConnectionError> {
        let mut permit = self.admission.admit()?;
        let deadline = Instant::now() + self.admission.limits().header_timeout;
        let client = if self.is_balancer(peer) {
            let named = timeout_at(deadline, proxy_protocol::read(&mut socket))
                .await
                .map_err(|_| ConnectionError::ProxyHeaderStalled)??;
            named.unwrap_or(peer).to_canonical()
        } else {
            peer
        };
        permit.assign(client)?;
        socket.set_nodelay(true).map_err(ConnectionError::Socket)?;

        let Some(acceptor) = &self.tls else {
            let info = ConnectionInfo::new(client, None);
            let context = self.serve_context(permit, &*handler);
            Box::pin(short_path::serve(socket, info, context, handler)).await?;
            return Ok(());
        };

        let handshake_permit = self.admission.admit_handshake()?;
        let handshake = Box::pin(self.handshake(acceptor, socket, client, &*handler));
        let (stream, tls) = timeout_at(deadline, handshake)
            .await
            .map_err(|_| ConnectionError::HandshakeStalled)??;
        drop(handshake_permit);

        let info = ConnectionInfo::new(client, Some(tls));
        let context = self.serve_context(permit, &*handler);
        if stream.ssl().selected_alpn_protocol() == Some(b"h2") {
            let version = HttpVersion::Http2;
            Box::pin(hyper_path::serve(stream, version, info, context, handler)).await?;
        } else {
            Box::pin(short_path::serve(stream, info, context, handler)).await?;
        }
        Ok(())
    }

    fn is_balancer(&self, peer: IpAddr) -> bool {
        self.balancers.iter().any(|network| network.contains(&peer))
    }

    async fn handshake(
        &self,
        acceptor: &ArcSwap<Acceptor>,
        socket: TcpStream,
        client: IpAddr,
        handler: &impl Handler,
    ) -> Result<(AcceptedStream<TcpStream>, TlsInfo), ConnectionError> {
        let acceptor = acceptor.load_full();
        let hosts = handler.hosts();
        let parties = hosts
            .as_deref()
            .map(|hosts| HostsAndClient { hosts, client });
        let (stream, mut tls) = acceptor.accept(socket, parties).await?;
        if self.exports {
            let secret = tls::export(stream.ssl()).map_err(ConnectionError::Exporter)?;
            tls.exported = Some(secret);
        }
        Ok((stream, tls))
    }

    /// The wait for the first request begins with this call.
    fn serve_context(&self, permit: Permit, handler: &impl Handler) -> ServeContext<'_> {
        ServeContext {
            admission: &self.admission,
            response_timeout: handler.response_timeout(),
            head_since: Instant::now(),
            permit,
        }
    }
}
