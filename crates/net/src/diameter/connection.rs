//! The handle to an open connection, by which any task can ask the peer and await its answer.
//!
//! The stream itself belongs to `task`, which empties the queue here and delivers the answers.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
};

use parking_lot::Mutex;
use simgate_proto::diameter::Message;
use tokio::sync::{Notify, mpsc, oneshot};

use super::dictionary::RELAY;

// With the sizes in `framing`, these bound what one peer can make us hold, even if it stops
// reading.
const MOST_QUEUED: usize = 256;
const MOST_PENDING: usize = 4096;

/// One open connection with a peer.
pub(super) struct PeerConnection {
    /// What the peer advertised.
    applications: Vec<u32>,
    outgoing: mpsc::Sender<Message>,
    /// Our requests that await an answer, by hop-by-hop id. `None` once closed.
    pending: Mutex<Option<HashMap<u32, PendingRequest>>>,
    next_hop_by_hop: AtomicU32,
    /// Set while the watchdog doubts the peer, or it is leaving. It then gets no new requests.
    is_suspect: AtomicBool,
    /// Tells the connection's task to end.
    pub close: Notify,
}

struct PendingRequest {
    /// The id that the answer must have too.
    end_to_end: u32,
    answer: oneshot::Sender<Message>,
}

/// Forgets a request when its caller does, so that a late answer is a stray.
struct PendingGuard<'a> {
    connection: &'a PeerConnection,
    hop_by_hop: u32,
}

impl Drop for PendingGuard<'_> {
    fn drop(&mut self) {
        if let Some(pending) = self.connection.pending.lock().as_mut() {
            pending.remove(&self.hop_by_hop);
        }
    }
}

impl PeerConnection {
    /// The handle, and the queue of messages to write. `cea` is our answer if the peer dialled,
    /// which must leave before any request.
    pub(super) fn new(
        applications: Vec<u32>,
        cea: Option<Message>,
    ) -> (Arc<Self>, mpsc::Receiver<Message>) {
        let (outgoing, queue) = mpsc::channel(MOST_QUEUED);
        if let Some(cea) = cea {
            let _ = outgoing.try_send(cea);
        }
        let connection = Self {
            applications,
            outgoing,
            pending: Mutex::new(Some(HashMap::new())),
            next_hop_by_hop: AtomicU32::new(rand::random()),
            is_suspect: AtomicBool::new(false),
            close: Notify::new(),
        };
        (Arc::new(connection), queue)
    }

    /// Whether a request of this application may be sent now.
    pub(super) fn serves(&self, application: u32) -> bool {
        let is_advertised =
            self.applications.contains(&application) || self.applications.contains(&RELAY);
        is_advertised && !self.is_suspect.load(Ordering::Relaxed)
    }

    /// Sends a request and awaits its answer. `None` if the connection is full or fails first.
    pub(super) async fn ask(&self, mut request: Message) -> Option<Message> {
        request.hop_by_hop = self.new_hop_by_hop_id();
        let _guard = PendingGuard {
            connection: self,
            hop_by_hop: request.hop_by_hop,
        };
        let answer = self.add_pending(&request)?;
        self.outgoing.send(request).await.ok()?;
        answer.await.ok()
    }

    fn add_pending(&self, request: &Message) -> Option<oneshot::Receiver<Message>> {
        let (sender, receiver) = oneshot::channel();
        let mut pending = self.pending.lock();
        let pending = pending.as_mut()?;
        if pending.len() >= MOST_PENDING {
            return None;
        }
        let entry = PendingRequest {
            end_to_end: request.end_to_end,
            answer: sender,
        };
        pending.insert(request.hop_by_hop, entry);
        Some(receiver)
    }

    /// Sends a request whose answer nobody awaits, unless the queue is full.
    pub(super) fn probe(&self, mut request: Message) {
        request.hop_by_hop = self.new_hop_by_hop_id();
        let _ = self.outgoing.try_send(request);
    }

    /// Queues an answer of ours, waiting for room if need be.
    pub(super) async fn send_answer(&self, answer: Message) {
        let _ = self.outgoing.send(answer).await;
    }

    /// Gives a peer's answer to whoever awaits it. A stray is dropped.
    pub(super) fn deliver(&self, answer: Message) {
        if let Some(pending) = self.pending.lock().as_mut()
            && let Entry::Occupied(request) = pending.entry(answer.hop_by_hop)
            && request.get().end_to_end == answer.end_to_end
        {
            let _ = request.remove().answer.send(answer);
        }
    }

    pub(super) fn mark_suspect(&self) {
        self.is_suspect.store(true, Ordering::Relaxed);
    }

    pub(super) fn mark_healthy(&self) {
        self.is_suspect.store(false, Ordering::Relaxed);
    }

    /// Fails the requests in flight, so that their callers send them elsewhere (RFC 6733 5.5.4).
    pub(super) fn fail_over(&self) {
        self.mark_suspect();
        if let Some(pending) = self.pending.lock().as_mut() {
            pending.clear();
        }
    }

    /// Fails the requests in flight, and all later ones.
    pub(super) fn mark_closed(&self) {
        self.mark_suspect();
        *self.pending.lock() = None;
    }

    fn new_hop_by_hop_id(&self) -> u32 {
        self.next_hop_by_hop.fetch_add(1, Ordering::Relaxed)
    }
}
