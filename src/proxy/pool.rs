//! One upstream server: its idle connections, and whether it seems to be up.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use hyper::client::conn::http1::SendRequest;
use parking_lot::Mutex;
use tokio::net::TcpStream;

use simgate_net::{Body, Origin, Watcher};

const MOST_IDLE: usize = 256;
const LONGEST_IDLE: Duration = Duration::from_secs(60);

pub(super) struct Server {
    pub origin: Origin,
    up: AtomicBool,
    /// The latest comes last and is used first, so that spare ones age out.
    idle: Mutex<Vec<(SendRequest<Body>, Instant)>>,
    /// The same, for those that hyper has never had.
    sockets: Mutex<Vec<(TcpStream, Instant)>>,
}

/// What a server sends unasked would be taken for the next client's answer. It costs no system call if there is nothing.
fn is_silent(socket: &TcpStream) -> bool {
    socket
        .try_read(&mut [0])
        .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
}

impl Server {
    pub(super) fn new(origin: Origin) -> Self {
        Self {
            origin,
            up: true.into(),
            idle: Mutex::default(),
            sockets: Mutex::default(),
        }
    }

    pub(super) fn is_up(&self) -> bool {
        self.up.load(Ordering::Relaxed)
    }

    pub(super) fn report(&self, fault: Option<&str>) {
        match (self.up.swap(fault.is_none(), Ordering::Relaxed), fault) {
            (true, Some(fault)) => tracing::warn!("upstream {} is down: {fault}", self.origin),
            (false, None) => tracing::info!("upstream {} is up again", self.origin),
            _ => {}
        }
    }

    pub(super) fn take(&self) -> Option<SendRequest<Body>> {
        let mut idle = self.idle.lock();
        std::iter::from_fn(|| idle.pop())
            .map(|(sender, _)| sender)
            .find(SendRequest::is_ready)
    }

    fn put(&self, sender: SendRequest<Body>) {
        let mut idle = self.idle.lock();
        if idle.len() < MOST_IDLE {
            idle.push((sender, Instant::now()));
        }
    }

    pub(super) fn take_socket(&self) -> Option<TcpStream> {
        let mut sockets = self.sockets.lock();
        std::iter::from_fn(|| sockets.pop())
            .map(|(socket, _)| socket)
            .find(is_silent)
    }

    pub(super) fn put_socket(&self, socket: TcpStream) {
        let mut sockets = self.sockets.lock();
        if sockets.len() < MOST_IDLE {
            sockets.push((socket, Instant::now()));
        }
    }

    pub(super) fn sweep(&self) {
        self.sockets
            .lock()
            .retain(|(socket, since)| is_silent(socket) && since.elapsed() < LONGEST_IDLE);
        self.idle
            .lock()
            .retain(|(sender, since)| !sender.is_closed() && since.elapsed() < LONGEST_IDLE);
    }
}

/// Gives a connection back once its reply has been read to the end.
pub(super) struct Lease(pub Option<(Arc<Server>, SendRequest<Body>)>);

impl Watcher for Lease {
    fn finished(&mut self) {
        let Some((server, mut sender)) = self.0.take() else {
            return;
        };
        if sender.is_ready() {
            return server.put(sender);
        }
        tokio::spawn(async move {
            if sender.ready().await.is_ok() {
                server.put(sender);
            }
        });
    }
}
