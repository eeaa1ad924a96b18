//! Idle connections to one server, kept for later requests.

use std::{
    io::ErrorKind,
    time::{Duration, Instant},
};

use hyper::client::conn::http1::SendRequest;
use parking_lot::Mutex;
use simgate_net::Body;
use tokio::net::TcpStream;

const MAX_IDLE_CONNECTIONS: usize = 256;
const MAX_IDLE_TIME: Duration = Duration::from_secs(60);

/// A connection that can wait between requests.
pub(super) trait Reusable {
    /// Whether a request can be sent on it now.
    fn can_send(&self) -> bool;
    /// Whether it will never carry a request again.
    fn is_broken(&self) -> bool;
}

impl Reusable for SendRequest<Body> {
    fn can_send(&self) -> bool {
        self.is_ready()
    }

    fn is_broken(&self) -> bool {
        self.is_closed()
    }
}

impl Reusable for TcpStream {
    /// The server must have been silent, since what it sends unasked would be taken for the next
    /// client's answer. Looking costs no system call if there is nothing.
    fn can_send(&self) -> bool {
        self.try_read(&mut [0])
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    fn is_broken(&self) -> bool {
        !self.can_send()
    }
}

/// The idle connections of one kind to one server.
pub(super) struct IdlePool<C> {
    /// The latest comes last and is used first, so that spare ones age out.
    idle: Mutex<Vec<Idle<C>>>,
}

struct Idle<C> {
    connection: C,
    since: Instant,
}

impl<C: Reusable> IdlePool<C> {
    pub(super) fn new() -> Self {
        Self {
            idle: Mutex::default(),
        }
    }

    /// Takes the latest connection that can be used, and closes any later ones.
    pub(super) fn take(&self) -> Option<C> {
        let mut idle = self.idle.lock();
        while let Some(Idle { connection, .. }) = idle.pop() {
            if connection.can_send() {
                return Some(connection);
            }
        }
        None
    }

    /// Keeps a connection, or closes it if the pool is full.
    pub(super) fn put(&self, connection: C) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE_CONNECTIONS {
            let since = Instant::now();
            idle.push(Idle { connection, since });
        }
    }

    /// Closes the connections that are broken or have waited too long.
    pub(super) fn sweep(&self) {
        self.idle
            .lock()
            .retain(|idle| !idle.connection.is_broken() && idle.since.elapsed() < MAX_IDLE_TIME);
    }
}
