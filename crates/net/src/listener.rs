//! Accepts connections, within limits, and takes each as far as its first request.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use arc_swap::ArcSwap;
use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    sync::{Notify, Semaphore},
    time::{Instant, timeout_at},
};

use super::{
    ConnectionInfo, Handler, http1, network, proxy_protocol, server,
    tls::{self, Acceptor},
};
use crate::{
    observer::{ConnectionFault, Event, LogOnly, Observer},
    settings::Limits,
};

/// Counts open connections, in all and by address.
pub struct Admission {
    pub(super) limits: Limits,
    open: Mutex<(usize, HashMap<IpAddr, usize>)>,
    handshakes: Semaphore,
    is_draining: AtomicBool,
    pub(super) drain_begins: Notify,
}

/// A connection's place in the count, given back when dropped.
pub(super) struct Permit {
    admission: Arc<Admission>,
    network: Option<IpAddr>,
}

impl Admission {
    pub fn new(limits: &Limits) -> Arc<Self> {
        // A quarter of the descriptors is kept for the store, peers and upstreams.
        let most = rustix::process::getrlimit(rustix::process::Resource::Nofile)
            .current
            .map(|most| (most / 4 * 3).saturating_sub(32) as usize);
        let connections = most
            .and_then(std::num::NonZeroUsize::new)
            .map_or(limits.connections, |most| most.min(limits.connections));
        let handshakes = Semaphore::new(limits.handshakes.get().min(Semaphore::MAX_PERMITS));
        Arc::new(Self {
            limits: Limits {
                connections,
                ..limits.clone()
            },
            open: Mutex::default(),
            handshakes,
            is_draining: false.into(),
            drain_begins: Notify::new(),
        })
    }

    pub fn count(&self) -> usize {
        self.open.lock().0
    }

    pub(super) fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Acquire)
    }

    /// Has each connection close once its requests are answered.
    pub fn drain(&self) {
        self.is_draining.store(true, Ordering::Release);
        self.drain_begins.notify_waiters();
    }

    pub(super) fn counting(in_all: usize, each_address: usize) -> Arc<Self> {
        let [connections, connections_per_address] = [in_all, each_address]
            .map(|count| std::num::NonZeroUsize::MIN.saturating_add(count - 1));
        Self::new(&Limits {
            connections,
            connections_per_address,
            ..Limits::default()
        })
    }

    pub(super) fn admit_from(self: &Arc<Self>, address: IpAddr) -> Result<Permit> {
        let mut permit = self.admit()?;
        permit.assign(address).map(|()| permit)
    }

    fn admit(self: &Arc<Self>) -> Result<Permit> {
        let (total, _) = &mut *self.open.lock();
        ensure!(
            *total < self.limits.connections.get(),
            "limits.connections is reached, or three quarters of the file descriptors"
        );
        *total += 1;
        Ok(Permit {
            admission: self.clone(),
            network: None,
        })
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

/// An address could not be bound.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}")]
pub struct ListenError {
    address: SocketAddr,
    source: std::io::Error,
}

pub fn listen(address: SocketAddr) -> Result<TcpListener, ListenError> {
    let bind = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().map_err(|source| ListenError { address, source })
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

fn label(cause: &anyhow::Error) -> ConnectionFault {
    let text = cause.to_string();
    [
        ("limits.conn", ConnectionFault::Limit),
        ("limits.hand", ConnectionFault::Limit),
        ("TLS", ConnectionFault::Handshake),
        ("PROXY", ConnectionFault::ProxyHeader),
    ]
    .iter()
    .find(|(word, _)| text.contains(word))
    .map_or(ConnectionFault::BadHttp, |(_, label)| *label)
}

pub struct Listener {
    socket: TcpListener,
    admission: Arc<Admission>,
    pub tls: Option<Arc<ArcSwap<Acceptor>>>,

    /// Whether handlers get the secret that GBA_Digest takes from TLS.
    pub exports: bool,
    /// Peers that must open with the PROXY protocol.
    pub balancers: Vec<IpNet>,
    /// Hears of each connection that is refused.
    pub observer: Arc<dyn Observer>,
}

impl Listener {
    pub fn bind(address: SocketAddr, admission: Arc<Admission>) -> Result<Self, ListenError> {
        let socket = listen(address)?;
        Ok(Self {
            socket,
            admission,
            tls: None,
            exports: false,
            balancers: Vec::new(),
            observer: Arc::new(LogOnly),
        })
    }

    pub fn address(&self) -> std::io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub async fn run<H: Handler>(self, handler: Arc<H>) {
        let this = Arc::new(self);
        loop {
            let ((socket, peer), this, handler) =
                (accept(&this.socket).await, this.clone(), handler.clone());
            tokio::spawn(async move {
                if let Err(cause) = this.connection(socket, peer, handler).await {
                    this.observer.observe(Event::ConnectionRefused {
                        client: peer,
                        fault: label(&cause),
                        cause: cause.as_ref(),
                    });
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
            client = header
                .ok()
                .context("the PROXY header stalled")??
                .unwrap_or(peer)
                .to_canonical();
        }
        permit.assign(client)?;
        socket.set_nodelay(true)?;
        let (admission, response_timeout) = (&*self.admission, handler.response_timeout());
        let terms = |http2| server::Terms {
            admission,
            response_timeout,
            http2,
            head_since: Instant::now(),
            permit,
        };
        // Boxed, so that a connection's task holds the state of one protocol and not of all.
        let Some(acceptor) = &self.tls else {
            return Box::pin(http1::server::serve(
                socket,
                ConnectionInfo::new(client, None),
                terms(false),
                handler,
            ))
            .await;
        };
        let turn = self
            .admission
            .handshakes
            .try_acquire()
            .ok()
            .context("limits.handshakes is reached")?;
        let handshake = Box::pin(async {
            acceptor
                .load_full()
                .accept(socket, handler.hosts().as_deref().zip(Some(client)))
                .await
        });
        let handshake = timeout_at(deadline, handshake).await.ok();
        let (stream, mut tls) = handshake
            .context("the TLS handshake stalled")?
            .context("the TLS handshake failed")?;
        drop(turn);
        if self.exports {
            tls.exported = Some(tls::export(stream.ssl())?);
        }
        let (terms, link) = (
            terms(stream.ssl().selected_alpn_protocol() == Some(b"h2")),
            ConnectionInfo::new(client, Some(tls)),
        );
        match terms.http2 {
            true => Box::pin(server::serve(stream, link, terms, handler)).await,
            false => Box::pin(http1::server::serve(stream, link, terms, handler)).await,
        }
    }
}
