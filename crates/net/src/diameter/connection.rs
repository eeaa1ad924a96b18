//! One open connection: its frames, its requests in flight, and its watchdog.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use simgate_proto::diameter::{Avps, Fault, Message};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{Notify, Semaphore, mpsc, oneshot},
    time::timeout,
};
use zeroize::Zeroizing;

use super::{Applications, Outcome, Rejection, Stack, dictionary::*};

/// Twice the largest GUSS.
const LARGEST_ANSWER: usize = 128 << 10;
const LARGEST_REQUEST: usize = 32 << 10;
const MOST_AVPS: usize = 256;

/// With the sizes above, these bound what one peer can make us hold, even if it stops reading.
const QUEUED: usize = 256;
const SERVING: usize = 512;
const AWAITED: usize = 4096;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

/// Cuts a stream into messages. A read may be abandoned without losing bytes.
#[derive(Default)]
pub(super) struct Frames {
    buffer: Zeroizing<Vec<u8>>,
    start: usize,
}

impl Frames {
    pub(super) async fn next(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
    ) -> Result<(Message, Option<Fault>)> {
        loop {
            let unread = &self.buffer[self.start..];
            if let Some(length) = unread
                .first_chunk()
                .map(|head| Message::length(*head))
                .transpose()?
            {
                let is_request = unread
                    .get(4)
                    .is_some_and(|flags| flags & Message::REQUEST != 0);
                ensure!(
                    length
                        <= if is_request {
                            LARGEST_REQUEST
                        } else {
                            LARGEST_ANSWER
                        },
                    "it sent a message of {length} octets"
                );
                if let Some(bytes) = unread.get(..length) {
                    self.start += length;
                    let (message, fault) = Message::decode(bytes)?;
                    ensure!(
                        message.avps.len() <= MOST_AVPS,
                        "it sent a message of {} AVPs",
                        message.avps.len()
                    );
                    return Ok((message, fault));
                }
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.buffer.reserve(16 << 10);
            ensure!(
                stream.read_buf(&mut *self.buffer).await? > 0,
                "it closed the connection"
            );
        }
    }
}

pub(super) struct Connection {
    /// What the peer advertised.
    applications: Vec<u32>,
    outgoing: mpsc::Sender<Message>,
    /// By hop-by-hop id, with the end-to-end id that the answer must have too. `None` once closed.
    awaited: Mutex<Option<HashMap<u32, Waiter>>>,
    hop_by_hop: AtomicU32,
    /// Set while the watchdog doubts the peer, or it is leaving.
    suspect: AtomicBool,
    pub close: Notify,
}

type Waiter = (u32, oneshot::Sender<Message>);

/// Forgets a request when its caller does, so that a late answer is a stray.
struct Awaiting<'a>(&'a Connection, u32);

impl Drop for Awaiting<'_> {
    fn drop(&mut self) {
        self.0
            .awaited
            .lock()
            .as_mut()
            .map(|awaited| awaited.remove(&self.1));
    }
}

/// The peer said goodbye.
pub(super) struct Farewell {
    pub may_redial: bool,
}

impl Connection {
    /// `welcome` is the CEA, which must leave before any request.
    pub(super) fn new(
        applications: Vec<u32>,
        welcome: Option<Message>,
    ) -> (Arc<Self>, mpsc::Receiver<Message>) {
        let (outgoing, queue) = mpsc::channel(QUEUED);
        let _ = welcome.map(|welcome| outgoing.try_send(welcome));
        let (awaited, hop_by_hop) = (Some(HashMap::new()).into(), rand::random::<u32>().into());
        (
            Arc::new(Self {
                applications,
                outgoing,
                awaited,
                hop_by_hop,
                suspect: false.into(),
                close: Notify::new(),
            }),
            queue,
        )
    }

    pub(super) fn serves(&self, application: u32) -> bool {
        !self.suspect.load(Ordering::Relaxed)
            && self
                .applications
                .iter()
                .any(|id| [application, RELAY].contains(id))
    }

    /// `None` if the connection is full or fails first.
    pub(super) async fn ask(&self, mut request: Message) -> Option<Message> {
        let (sender, answer) = oneshot::channel();
        request.hop_by_hop = self.hop_by_hop.fetch_add(1, Ordering::Relaxed);
        let _awaiting = Awaiting(self, request.hop_by_hop);
        let waiter = (request.end_to_end, sender);
        self.awaited
            .lock()
            .as_mut()
            .filter(|awaited| awaited.len() < AWAITED)?
            .insert(request.hop_by_hop, waiter);
        self.outgoing.send(request).await.ok()?;
        answer.await.ok()
    }

    fn deliver(&self, answer: Message) {
        let mut awaited = self.awaited.lock();
        let Some(awaited) = awaited.as_mut() else {
            return;
        };
        if awaited
            .get(&answer.hop_by_hop)
            .is_some_and(|(end_to_end, _)| *end_to_end == answer.end_to_end)
            && let Some((_, sender)) = awaited.remove(&answer.hop_by_hop)
        {
            let _ = sender.send(answer);
        }
    }

    /// Sends the requests in flight elsewhere (RFC 6733 5.5.4).
    fn fail_over(&self) {
        self.suspect.store(true, Ordering::Relaxed);
        self.awaited.lock().iter_mut().for_each(HashMap::clear);
    }

    pub(super) fn closed(&self) {
        self.suspect.store(true, Ordering::Relaxed);
        self.awaited.lock().take();
    }
}

/// An open connection with all that running it takes.
pub(super) struct Session {
    pub stack: Arc<Stack>,
    pub applications: Applications,
    pub peer: usize,
    pub connection: Arc<Connection>,
}

impl Session {
    pub(super) async fn run(
        self,
        stream: Box<dyn Duplex>,
        frames: Frames,
        queue: mpsc::Receiver<Message>,
    ) -> Result<Farewell> {
        let (this, (reader, writer)) = (Arc::new(self), tokio::io::split(stream));
        tokio::select! {
            end = this.read(reader, frames) => end,
            Err(error) = write(writer, queue, this.stack.watchdog) => Err(error),
            () = this.connection.close.notified() => bail!("we closed the connection"),
        }
    }

    async fn read(
        self: &Arc<Self>,
        mut reader: impl AsyncRead + Unpin,
        mut frames: Frames,
    ) -> Result<Farewell> {
        let (connection, stack) = (&self.connection, &self.stack);
        let (serving, mut silences) = (Arc::new(Semaphore::new(SERVING)), 0);
        loop {
            // RFC 3539 3.4.1
            let period = stack.watchdog.mul_f64(rand::random_range(0.94..1.06));
            let Ok(frame) = timeout(period, frames.next(&mut reader)).await else {
                silences += 1;
                match silences {
                    1 => {
                        let hop_by_hop = connection.hop_by_hop.fetch_add(1, Ordering::Relaxed);
                        let _ = connection.outgoing.try_send(Message {
                            hop_by_hop,
                            ..stack.base_request(DEVICE_WATCHDOG, Vec::new())
                        });
                    }
                    2 => connection.fail_over(),
                    _ => bail!("it does not answer the watchdog"),
                }
                continue;
            };
            let (message, fault) = frame?;
            if std::mem::take(&mut silences) > 1 {
                connection.suspect.store(false, Ordering::Relaxed);
            }
            if message.flags & Message::REQUEST == 0 {
                // Half an answer must not pass for a whole one.
                connection.deliver(if fault.is_some() {
                    Message {
                        avps: Vec::new(),
                        ..message
                    }
                } else {
                    message
                });
                continue;
            }
            let answer = match (message.application, message.command, fault) {
                (_, _, Some(fault)) => self.reject(&message, &fault.into()),
                (0, DEVICE_WATCHDOG, _) => stack.answer(&message, Ok(Vec::new())),
                (0, CAPABILITIES_EXCHANGE, _) => bail!("it sent a second CER"),
                (0, DISCONNECT_PEER, _) => return Ok(self.part(&message, reader, frames).await),
                _ => match serving.clone().try_acquire_owned() {
                    Err(_) => self.reject(
                        &message,
                        &Rejection::new(
                            Outcome::TOO_BUSY,
                            "too many of its requests are being served",
                        ),
                    ),
                    Ok(permit) => {
                        let this = self.clone();
                        tokio::spawn(async move {
                            let _ = this
                                .connection
                                .outgoing
                                .send(this.serve(&message).await)
                                .await;
                            drop(permit);
                        });
                        continue;
                    }
                },
            };
            // While the queue is full we read nothing, which is what holds a flooding peer back.
            let _ = connection.outgoing.send(answer).await;
        }
    }

    /// Answers a DPR, and takes what answers still come until the peer closes (RFC 6733 5.4).
    async fn part(
        &self,
        request: &Message,
        mut reader: impl AsyncRead + Unpin,
        mut frames: Frames,
    ) -> Farewell {
        self.connection.suspect.store(true, Ordering::Relaxed);
        let _ = self
            .connection
            .outgoing
            .send(self.stack.answer(request, Ok(Vec::new())))
            .await;
        let linger = async {
            while let Ok((answer, None)) = frames.next(&mut reader).await {
                if answer.flags & Message::REQUEST == 0 {
                    self.connection.deliver(answer);
                }
            }
        };
        let _ = timeout(Duration::from_secs(1), linger).await;
        let cause = request
            .avps
            .required(DISCONNECT_CAUSE)
            .and_then(|cause| cause.number());
        Farewell {
            may_redial: !matches!(cause, Ok(1 | 2)),
        }
    }
}

async fn write(
    mut writer: impl AsyncWrite + Unpin,
    mut queue: mpsc::Receiver<Message>,
    patience: Duration,
) -> Result<()> {
    let mut messages = Vec::new();
    while queue.recv_many(&mut messages, 64).await > 0 {
        let mut bytes = Zeroizing::new(Vec::new());
        messages
            .drain(..)
            .for_each(|message| bytes.extend_from_slice(&message.encode()));
        timeout(patience, writer.write_all(&bytes))
            .await
            .ok()
            .context("it stopped reading")??;
    }
    Ok(())
}
