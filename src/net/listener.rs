//! Accepts connections, within limits, and takes each as far as its first request.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    time::{Instant, timeout_at},
};

use super::{
    Handler, Link, network, proxy_protocol, server,
    tls::{self, Acceptor},
};
use crate::config::Limits;

/// Counts open connections, in all and by address.
pub(crate) struct Admission {
    limits: Limits,
    open: Mutex<(usize, HashMap<IpAddr, usize>)>,
}

/// A connection's place in the count, given back when dropped.
pub(super) struct Permit {
    admission: Arc<Admission>,
    network: Option<IpAddr>,
}

impl Admission {
    pub(crate) fn new(limits: &Limits) -> Arc<Self> {
        Arc::new(Self { limits: limits.clone(), open: Mutex::default() })
    }

    pub(super) fn counting(in_all: usize, each_address: usize) -> Arc<Self> {
        let [connections, connections_per_address] =
            [in_all, each_address].map(|count| std::num::NonZeroUsize::MIN.saturating_add(count - 1));
        Self::new(&Limits { connections, connections_per_address, ..Limits::default() })
    }

    pub(super) fn admit_from(self: &Arc<Self>, address: IpAddr) -> Result<Permit> {
        let mut permit = self.admit()?;
        permit.assign(address).map(|()| permit)
    }

    fn admit(self: &Arc<Self>) -> Result<Permit> {
        let (total, _) = &mut *self.open.lock();
        ensure!(*total < self.limits.connections.get(), "limits.connections is reached");
        *total += 1;
        Ok(Permit { admission: self.clone(), network: None })
    }
}

impl Permit {
    fn assign(&mut self, client: IpAddr) -> Result<()> {
        let (_, by_network) = &mut *self.admission.open.lock();
        let count = by_network.entry(network(client)).or_default();
        ensure!(
            *count < self.admission.limits.connections_per_address.get(),
            "limits.connections_per_address is reached"
        );
        *count += 1;
        self.network = Some(network(client));
        Ok(())
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let (total, by_network) = &mut *self.admission.open.lock();
        *total -= 1;
        if let Some(network) = self.network
            && let Some(count) = by_network.remove(&network).filter(|count| *count > 1)
        {
            by_network.insert(network, count - 1);
        }
    }
}

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().with_context(|| format!("cannot listen on {address}"))
}

pub(super) async fn accept(listener: &TcpListener) -> (TcpStream, IpAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, peer)) => return (socket, peer.ip().to_canonical()),
            Err(error) => {
                // Most likely out of descriptors; trying again at once would only spin.
                tracing::error!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

pub(crate) struct Listener {
    socket: TcpListener,
    admission: Arc<Admission>,
    pub tls: Option<Arc<Acceptor>>,

    /// Whether handlers get the secret that GBA_Digest takes from TLS.
    pub exports: bool,
    /// Peers that must open with the PROXY protocol.
    pub balancers: Vec<IpNet>,
    /// The longest that a handler may keep a client waiting.
    pub patience: Duration,
}

impl Listener {
    pub(crate) fn bind(address: SocketAddr, admission: Arc<Admission>) -> Result<Self> {
        let socket = listen(address)?;
        Ok(Self {
            socket,
            admission,
            tls: None,

            exports: false,
            balancers: Vec::new(),
            patience: Duration::ZERO,
        })
    }

    pub(crate) fn address(&self) -> Result<SocketAddr> {
        Ok(self.socket.local_addr()?)
    }

    pub(crate) async fn run<H: Handler>(self, handler: Arc<H>) {
        let this = Arc::new(self);
        loop {
            let ((socket, peer), this, handler) = (accept(&this.socket).await, this.clone(), handler.clone());
            tokio::spawn(async move {
                if let Err(cause) = this.connection(socket, peer, handler).await {
                    tracing::info!(client = %peer, "connection refused: {cause:#}");
                }
            });
        }
    }

    async fn connection<H: Handler>(
        &self,
        mut socket: TcpStream,
        peer: IpAddr,
        handler: Arc<H>,
    ) -> Result<()> {
        let (mut permit, limits) = (self.admission.admit()?, &self.admission.limits);
        let deadline = Instant::now() + limits.header_timeout;
        let mut client = peer;
        if self.balancers.iter().any(|network| network.contains(&peer)) {
            let header = timeout_at(deadline, proxy_protocol::read(&mut socket)).await;
            client = header.ok().context("the PROXY header stalled")??.unwrap_or(peer).to_canonical();
        }
        permit.assign(client)?;
        socket.set_nodelay(true)?;
        let terms = |http2| server::Terms { limits, patience: self.patience, http2, permit };
        // Boxed, so that a connection's task holds the state of one protocol and not of all.
        let Some(acceptor) = &self.tls else {
            return Box::pin(server::serve(socket, Link::new(client, None), terms(false), handler)).await;
        };
        let handshake =
            Box::pin(async { acceptor.accept(socket, handler.hosts().as_deref().zip(Some(client))).await });
        let handshake = timeout_at(deadline, handshake).await.ok();
        let (stream, mut tls) =
            handshake.context("the TLS handshake stalled")?.context("the TLS handshake failed")?;
        if self.exports {
            tls.exported = Some(tls::export(stream.ssl())?);
        }
        let terms = terms(stream.ssl().selected_alpn_protocol() == Some(b"h2"));
        Box::pin(server::serve(stream, Link::new(client, Some(tls)), terms, handler)).await
    }
}
