//! Runs an open connection to its end: reading, writing, the watchdog and the goodbye.
//!
//! The watchdog (RFC 3539 3.4.1) counts periods in which nothing came from the peer. After one it
//! sends a DWR. After two the peer is suspect: it gets no new requests, and those in flight go
//! elsewhere. After three the connection is closed. Any message starts the count again.

use std::{io, ops::Range, sync::Arc, time::Duration};

use simgate_common::text::causes;
use simgate_proto::diameter::{Avp, Avps, Message};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    sync::{Semaphore, mpsc},
    task::JoinSet,
    time::{Instant, timeout},
};
use zeroize::Zeroizing;

use super::{
    connection::PeerConnection,
    dictionary::{
        BASE_PROTOCOL, CAPABILITIES_EXCHANGE, DEVICE_WATCHDOG, DISCONNECT_CAUSE, DISCONNECT_PEER,
    },
    dispatch::{Applications, Dispatcher},
    framing::{FramingError, MessageReader, PeerStream, ReceivedMessage},
    peer::PeerEntry,
    result_code::{Rejection, ResultCode},
    stack::Stack,
};
use crate::observer::LOG_TARGET;

/// How many of one peer's requests are served at a time, which bounds what it can make us hold.
const MOST_SERVED: usize = 512;

const MOST_MESSAGES_PER_WRITE: usize = 64;

const WATCHDOG_JITTER: Range<f64> = 0.94..1.06;

/// How long either side's goodbye may take.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);

/// How long we do not dial a peer that has said that it is busy, or does not want us.
const UNWANTED_PAUSE: Duration = Duration::from_secs(300);

// The values of Disconnect-Cause.
const REBOOTING: u32 = 0;
const BUSY: u32 = 1;
const DO_NOT_WANT_TO_TALK_TO_YOU: u32 = 2;

/// A stream on which capabilities are agreed.
pub(super) struct OpenedStream {
    pub peer_index: usize,
    pub stream: Box<dyn PeerStream>,
    /// It may already hold what followed the CER or the CEA.
    pub reader: MessageReader,
    pub shared_applications: Vec<u32>,
    /// Our answer to the CER, if the peer dialled.
    pub unsent_cea: Option<Message>,
}

/// Why a connection ended without the peer's goodbye.
#[derive(Debug, thiserror::Error)]
enum ConnectionLost {
    #[error("we closed the connection")]
    Replaced,
    #[error("it does not answer the watchdog")]
    Silent,
    #[error("it sent a second CER")]
    SecondCer,
    #[error("it stopped reading")]
    StoppedReading,
    #[error(transparent)]
    Read(#[from] FramingError),
    #[error(transparent)]
    Write(#[from] io::Error),
}

/// What a peer's goodbye says about dialling it again.
enum Redial {
    Welcome,
    Unwanted,
}

/// Makes a stream its peer's connection, and runs it to its end. It is dropped at once if the peer
/// has another by now.
pub(super) async fn run(stack: &Arc<Stack>, opened: OpenedStream, applications: &Applications) {
    let peer = &stack.peers[opened.peer_index];
    let (connection, queue) = PeerConnection::new(opened.shared_applications, opened.unsent_cea);
    if !peer.open(&connection) {
        return;
    }
    let host = peer.host().as_str();
    tracing::info!(target: LOG_TARGET, peer = host, "Diameter link open");

    let task = Arc::new(ConnectionTask {
        dispatcher: Dispatcher {
            stack: stack.clone(),
            applications: applications.clone(),
            peer_index: opened.peer_index,
        },
        connection: connection.clone(),
        serving: Arc::new(Semaphore::new(MOST_SERVED)),
    });
    let (read_half, write_half) = tokio::io::split(opened.stream);
    let end = tokio::select! {
        end = task.read(read_half, opened.reader) => end,
        Err(error) = write(write_half, queue, stack.watchdog) => Err(error),
        () = connection.close.notified() => Err(ConnectionLost::Replaced),
    };

    connection.mark_closed();
    if let Ok(Redial::Unwanted) = end {
        peer.postpone_dialling(Instant::now() + UNWANTED_PAUSE);
    }
    peer.close(&connection);
    let cause = match end {
        Ok(_) => "it said goodbye".into(),
        Err(error) => causes(&error),
    };
    tracing::warn!(target: LOG_TARGET, peer = host, "Diameter link closed: {cause}");
}

/// The reading side of an open connection. The tasks that serve the peer's requests share it.
struct ConnectionTask {
    dispatcher: Dispatcher,
    connection: Arc<PeerConnection>,
    serving: Arc<Semaphore>,
}

impl ConnectionTask {
    async fn read(
        self: &Arc<Self>,
        mut stream: impl AsyncRead + Unpin,
        mut reader: MessageReader,
    ) -> Result<Redial, ConnectionLost> {
        let stack = &self.dispatcher.stack;
        loop {
            let received = self.next_under_watchdog(&mut stream, &mut reader).await?;
            if !received.is_request() {
                self.deliver(received);
                continue;
            }
            let request = received.message;
            let answer = match (received.fault, request.application, request.command) {
                (Some(fault), _, _) => self.dispatcher.reject(&request, &fault.into()),
                (None, BASE_PROTOCOL, DEVICE_WATCHDOG) => stack.answer(&request, Ok(Vec::new())),
                (None, BASE_PROTOCOL, CAPABILITIES_EXCHANGE) => {
                    return Err(ConnectionLost::SecondCer);
                }
                (None, BASE_PROTOCOL, DISCONNECT_PEER) => {
                    return Ok(self.answer_goodbye(&request, stream, reader).await);
                }
                _ => match self.begin_serving(request) {
                    Some(refusal) => refusal,
                    None => continue,
                },
            };
            // While the queue is full we read nothing, which is what holds a flooding peer back.
            self.connection.send_answer(answer).await;
        }
    }

    async fn next_under_watchdog(
        &self,
        stream: &mut (impl AsyncRead + Unpin),
        reader: &mut MessageReader,
    ) -> Result<ReceivedMessage, ConnectionLost> {
        let stack = &self.dispatcher.stack;
        let period = || stack.watchdog.mul_f64(rand::random_range(WATCHDOG_JITTER));

        if let Ok(received) = timeout(period(), reader.next(stream)).await {
            return Ok(received?);
        }
        let dwr = stack.base_request(DEVICE_WATCHDOG, Vec::new());
        self.connection.probe(dwr);

        if let Ok(received) = timeout(period(), reader.next(stream)).await {
            return Ok(received?);
        }
        self.connection.fail_over();

        let received = timeout(period(), reader.next(stream))
            .await
            .map_err(|_| ConnectionLost::Silent)??;
        self.connection.mark_healthy();
        Ok(received)
    }

    fn deliver(&self, mut answer: ReceivedMessage) {
        // Half an answer must not pass for a whole one.
        if answer.fault.is_some() {
            answer.message.avps.clear();
        }
        self.connection.deliver(answer.message);
    }

    /// Serves a request on a task of its own. If too many are being served, it gives the refusal
    /// to send instead.
    fn begin_serving(self: &Arc<Self>, request: Message) -> Option<Message> {
        let Ok(permit) = self.serving.clone().try_acquire_owned() else {
            let cause = "too many of its requests are being served";
            let rejection = Rejection::new(ResultCode::TOO_BUSY, cause);
            return Some(self.dispatcher.reject(&request, &rejection));
        };
        let task = self.clone();
        tokio::spawn(async move {
            let answer = task.dispatcher.serve(&request).await;
            task.connection.send_answer(answer).await;
            drop(permit);
        });
        None
    }

    /// Answers a DPR, and takes what answers still come until the peer closes (RFC 6733 5.4).
    async fn answer_goodbye(
        &self,
        dpr: &Message,
        mut stream: impl AsyncRead + Unpin,
        mut reader: MessageReader,
    ) -> Redial {
        self.connection.mark_suspect();
        let dpa = self.dispatcher.stack.answer(dpr, Ok(Vec::new()));
        self.connection.send_answer(dpa).await;

        let take_last_answers = async {
            while let Ok(received) = reader.next(&mut stream).await
                && received.fault.is_none()
            {
                if !received.is_request() {
                    self.deliver(received);
                }
            }
        };
        let _ = timeout(GOODBYE_TIMEOUT, take_last_answers).await;

        match dpr.avps.required(DISCONNECT_CAUSE).and_then(Avp::number) {
            Ok(BUSY | DO_NOT_WANT_TO_TALK_TO_YOU) => Redial::Unwanted,
            _ => Redial::Welcome,
        }
    }
}

/// Writes what is queued, many messages at a time when there are many.
async fn write(
    mut stream: impl AsyncWrite + Unpin,
    mut queue: mpsc::Receiver<Message>,
    write_timeout: Duration,
) -> Result<(), ConnectionLost> {
    let mut batch = Vec::new();
    while queue.recv_many(&mut batch, MOST_MESSAGES_PER_WRITE).await > 0 {
        let mut bytes = Zeroizing::new(Vec::new());
        for message in batch.drain(..) {
            bytes.extend_from_slice(&message.encode());
        }
        timeout(write_timeout, stream.write_all(&bytes))
            .await
            .map_err(|_| ConnectionLost::StoppedReading)??;
    }
    Ok(())
}

impl Stack {
    /// Tells each peer that we are going down, and may be dialled again.
    pub async fn say_goodbye(&self) {
        let mut goodbyes = JoinSet::new();
        for connection in self.peers.iter().filter_map(PeerEntry::connection) {
            let dpr = self.base_request(DISCONNECT_PEER, vec![DISCONNECT_CAUSE.number(REBOOTING)]);
            goodbyes.spawn(async move {
                let _ = timeout(GOODBYE_TIMEOUT, connection.ask(dpr)).await;
            });
        }
        goodbyes.join_all().await;
    }
}
