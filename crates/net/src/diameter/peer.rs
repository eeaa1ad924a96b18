//! One peer, and the state machine that keeps one connection with it (RFC 6733 5.6).
//!
//! | From | To | When |
//! |---|---|---|
//! | `Closed` | `Dialling` | The peer has an address, and our pause is over |
//! | `Dialling` | `Closed` | Our call fails |
//! | `Closed`, `Dialling` | `Open` | Its CEA accepts our call, or we admit its CER |
//! | `Open` | `Closed` | The connection ends, or fails a probe when the peer calls again |
//!
//! The RFC has more states, for each step of an opening and a closing. Here those are places in an
//! async function, in `initiator`, `responder` and `task`, and only what other tasks must see is
//! kept as a state.
//!
//! Our dialling and any number of incoming calls can race. So each change names the state that it
//! starts from, and does nothing in any other. The first connection to reach `Open` stays, and a
//! later one is dropped. `responder` holds the election that makes both sides keep the same one.

use std::sync::Arc;

use parking_lot::Mutex;
use simgate_proto::identity::Fqdn;
use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

use super::{connection::PeerConnection, settings::Peer};

enum PeerState {
    Closed,
    Dialling,
    Open(Arc<PeerConnection>),
}

/// A peer's entry in the node's table of peers: its settings, and its connection if it has one.
pub(super) struct PeerEntry {
    pub settings: Peer,
    state: watch::Sender<PeerState>,
    dial_not_before: Mutex<Instant>,
}

impl PeerEntry {
    pub(super) fn new(settings: Peer) -> Self {
        Self {
            settings,
            state: watch::Sender::new(PeerState::Closed),
            dial_not_before: Mutex::new(Instant::now()),
        }
    }

    pub(super) fn host(&self) -> &Fqdn {
        &self.settings.host
    }

    pub(super) fn connection(&self) -> Option<Arc<PeerConnection>> {
        match &*self.state.borrow() {
            PeerState::Open(connection) => Some(connection.clone()),
            PeerState::Closed | PeerState::Dialling => None,
        }
    }

    /// Its connection, if a request of this application may be sent on it now.
    pub(super) fn serving(&self, application: u32) -> Option<Arc<PeerConnection>> {
        self.connection()
            .filter(|connection| connection.serves(application))
    }

    /// Waits until the peer is closed and may be dialled, and then moves it to `Dialling`.
    pub(super) async fn begin_dialling(&self) {
        let is_closed = |state: &PeerState| matches!(state, PeerState::Closed);
        loop {
            self.wait_until(is_closed).await;
            let not_before = *self.dial_not_before.lock();
            sleep_until(not_before).await;
            if self.change_if(is_closed, PeerState::Dialling) {
                return;
            }
        }
    }

    /// Moves from `Dialling` to `Closed`. Returns false if the peer's own call got in meanwhile.
    pub(super) fn abandon_dialling(&self) -> bool {
        self.change_if(
            |state| matches!(state, PeerState::Dialling),
            PeerState::Closed,
        )
    }

    pub(super) async fn wait_while_dialling(&self) {
        self.wait_until(|state| !matches!(state, PeerState::Dialling))
            .await;
    }

    /// Moves to `Open`. Returns false if another connection is open already.
    pub(super) fn open(&self, connection: &Arc<PeerConnection>) -> bool {
        let has_none = |state: &PeerState| !matches!(state, PeerState::Open(_));
        self.change_if(has_none, PeerState::Open(connection.clone()))
    }

    /// Moves to `Closed`, unless another connection has taken this one's place.
    pub(super) fn close(&self, connection: &Arc<PeerConnection>) {
        let is_current = |state: &PeerState| match state {
            PeerState::Open(current) => Arc::ptr_eq(current, connection),
            PeerState::Closed | PeerState::Dialling => false,
        };
        self.change_if(is_current, PeerState::Closed);
    }

    pub(super) fn postpone_dialling(&self, until: Instant) {
        *self.dial_not_before.lock() = until;
    }

    fn change_if(&self, holds: impl FnOnce(&PeerState) -> bool, next: PeerState) -> bool {
        self.state.send_if_modified(|state| {
            let may_change = holds(state);
            if may_change {
                *state = next;
            }
            may_change
        })
    }

    async fn wait_until(&self, holds: fn(&PeerState) -> bool) {
        let _ = self.state.subscribe().wait_for(holds).await;
    }
}
