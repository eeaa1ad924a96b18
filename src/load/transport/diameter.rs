//! One Diameter connection over TCP (RFC 6733), on which all the workers ask their questions on Zn.
//!
//! One task writes and one reads. A worker queues its request, and waits until the reader finds the
//! answer with the same hop-by-hop id. The connection is never opened again: once it has closed,
//! every question fails.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use simgate_common::clock;
use simgate_net::diameter::{ResultCode, dictionary};
use simgate_proto::{
    diameter::{Avp, Avps, Message},
    identity::Fqdn,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    net::tcp::{OwnedReadHalf, OwnedWriteHalf},
    sync::{mpsc, oneshot},
};
use zeroize::Zeroizing;

use super::dial;

const MAX_MESSAGE: usize = 128 << 10;
const READ_BUFFER_SIZE: usize = 64 << 10;
const QUEUE_LENGTH: usize = 1024;
const MAX_MESSAGES_PER_WRITE: usize = 256;

const DIAMETER_SUCCESS: u32 = 2001;

// An address in an AVP begins with its family.
const FAMILY_IPV4: [u8; 2] = [0, 1];
const FAMILY_IPV6: [u8; 2] = [0, 2];

const CLOSED: &str = "the Diameter connection has closed";

/// An open connection to a BSF, on which we are a NAF.
pub(crate) struct ZnConnection {
    /// Our Origin-Host and Origin-Realm.
    origin: [Avp; 2],
    destination_realm: Avp,
    /// The start of each Session-Id.
    session_prefix: String,
    /// Serves as the hop-by-hop id, the end-to-end id and the end of the Session-Id.
    next_id: AtomicU32,
    outbox: mpsc::Sender<Message>,
    awaited: Arc<AwaitedAnswers>,
}

impl ZnConnection {
    /// Connects, and exchanges capabilities under the name `origin_host`.
    pub(crate) async fn open(address: SocketAddr, origin_host: &Fqdn) -> Result<Self> {
        let (reader, mut writer) = dial::tcp(address).await?.into_split();
        let mut reader = BufReader::with_capacity(READ_BUFFER_SIZE, reader);
        let origin = origin_avps(origin_host.as_str());
        let first_id = rand::random::<u32>();

        let request = capabilities_request(first_id, &origin, writer.local_addr()?.ip());
        writer.write_all(&request.encode()).await?;
        let answer = receive(&mut reader).await?;
        let outcome = ResultCode::of(&answer)?;
        ensure!(
            outcome.is_success(),
            "the BSF does not take {origin_host} as a Diameter peer: {outcome}"
        );
        let server_realm = answer.avps.required(dictionary::ORIGIN_REALM)?;

        let (outbox, queue) = mpsc::channel(QUEUE_LENGTH);
        let awaited = Arc::new(AwaitedAnswers::new());
        tokio::spawn(write_all(writer, queue));
        tokio::spawn(read_all(
            reader,
            awaited.clone(),
            outbox.clone(),
            origin.clone(),
        ));
        Ok(Self {
            origin,
            destination_realm: dictionary::DESTINATION_REALM.octets(server_realm.octets()),
            session_prefix: format!("{origin_host};{}", clock::now().seconds()),
            next_id: AtomicU32::new(first_id.wrapping_add(1)),
            outbox,
            awaited,
        })
    }

    /// Sends a Bootstrapping-Info-Request with this content. Gives the answer's AVPs if it is a
    /// success.
    pub(crate) async fn ask(&self, content: Vec<Avp>) -> Result<Vec<Avp>> {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let session = dictionary::SESSION_ID.octets(format!("{};{id}", self.session_prefix));
        let request = self.request(id, &session, content);

        let mut pending = self.awaited.register(id).context(CLOSED)?;
        self.outbox.send(request).await.ok().context(CLOSED)?;
        let answer = (&mut pending.answer).await.ok().context(CLOSED)?;

        let outcome = ResultCode::of(&answer)?;
        ensure!(outcome == ResultCode::SUCCESS, "the BSF answered {outcome}");
        let answered_session = answer.avps.required(dictionary::SESSION_ID)?;
        ensure!(
            answered_session.octets() == session.octets(),
            "the BSF's answer names another session"
        );
        Ok(answer.avps)
    }

    fn request(&self, id: u32, session: &Avp, content: Vec<Avp>) -> Message {
        let common = [session.clone(), dictionary::application_id(dictionary::ZN)];
        let avps = common
            .into_iter()
            .chain(self.origin.clone())
            .chain([self.destination_realm.clone()])
            .chain(content);
        Message {
            flags: Message::REQUEST | Message::PROXIABLE,
            command: dictionary::BOOTSTRAPPING_INFO,
            application: dictionary::ZN,
            hop_by_hop: id,
            end_to_end: id,
            avps: avps.collect(),
        }
    }
}

/// Who is waiting for which answer.
struct AwaitedAnswers {
    /// By hop-by-hop id. `None` once the connection has closed.
    waiters: Mutex<Option<HashMap<u32, oneshot::Sender<Message>>>>,
}

/// One worker's wait. Dropping it, as a time-out does, forgets the request.
struct PendingAnswer<'a> {
    awaited: &'a AwaitedAnswers,
    id: u32,
    answer: oneshot::Receiver<Message>,
}

impl AwaitedAnswers {
    fn new() -> Self {
        Self {
            waiters: Mutex::new(Some(HashMap::new())),
        }
    }

    /// `None` if the connection has closed.
    fn register(&self, id: u32) -> Option<PendingAnswer<'_>> {
        let (waiter, answer) = oneshot::channel();
        self.waiters.lock().as_mut()?.insert(id, waiter);
        Some(PendingAnswer {
            awaited: self,
            id,
            answer,
        })
    }

    fn remove(&self, id: u32) -> Option<oneshot::Sender<Message>> {
        self.waiters.lock().as_mut()?.remove(&id)
    }

    /// Fails all who are waiting, and all who come later.
    fn close(&self) {
        *self.waiters.lock() = None;
    }
}

impl Drop for PendingAnswer<'_> {
    fn drop(&mut self) {
        self.awaited.remove(self.id);
    }
}

/// Hands each answer to its worker, and answers the server's watchdog.
async fn read_all(
    mut reader: BufReader<OwnedReadHalf>,
    awaited: Arc<AwaitedAnswers>,
    outbox: mpsc::Sender<Message>,
    origin: [Avp; 2],
) {
    while let Ok(message) = receive(&mut reader).await {
        let is_answer = message.flags & Message::REQUEST == 0;
        if is_answer {
            if let Some(waiter) = awaited.remove(message.hop_by_hop) {
                let _ = waiter.send(message);
            }
        } else if message.command == dictionary::DEVICE_WATCHDOG {
            let _ = outbox.try_send(watchdog_answer(message, &origin));
        }
    }
    awaited.close();
}

/// Writes the messages that have queued up together, to save system calls.
async fn write_all(mut writer: OwnedWriteHalf, mut queue: mpsc::Receiver<Message>) -> Result<()> {
    let mut messages = Vec::new();
    let mut bytes = Vec::new();
    while queue.recv_many(&mut messages, MAX_MESSAGES_PER_WRITE).await > 0 {
        bytes.clear();
        for message in messages.drain(..) {
            bytes.extend_from_slice(&message.encode());
        }
        writer.write_all(&bytes).await?;
    }
    Ok(())
}

async fn receive(reader: &mut BufReader<OwnedReadHalf>) -> Result<Message> {
    let version_and_length = reader.read_u32().await.context(CLOSED)?.to_be_bytes();
    let length = Message::length(version_and_length)?;
    ensure!(length <= MAX_MESSAGE, "a Diameter message is over 128 KiB");

    let mut bytes = Zeroizing::new(vec![0; length]);
    let (start, rest) = bytes.split_at_mut(version_and_length.len());
    start.copy_from_slice(&version_and_length);
    reader.read_exact(rest).await.context(CLOSED)?;
    match Message::decode(&bytes)? {
        (message, None) => Ok(message),
        (_, Some(fault)) => Err(fault.into()),
    }
}

/// The realm is the host's name without its first label.
fn origin_avps(host: &str) -> [Avp; 2] {
    let realm = host.split_once('.').map_or(host, |(_, realm)| realm);
    [
        dictionary::ORIGIN_HOST.octets(host),
        dictionary::ORIGIN_REALM.octets(realm),
    ]
}

fn capabilities_request(id: u32, origin: &[Avp], local_address: IpAddr) -> Message {
    let address = match local_address {
        IpAddr::V4(address) => [&FAMILY_IPV4[..], &address.octets()].concat(),
        IpAddr::V6(address) => [&FAMILY_IPV6[..], &address.octets()].concat(),
    };
    let mut avps = origin.to_vec();
    avps.extend([
        dictionary::HOST_IP_ADDRESS.octets(address),
        dictionary::VENDOR_ID.number(0),
        dictionary::PRODUCT_NAME.octets("simgate"),
        dictionary::application_id(dictionary::ZN),
    ]);
    Message {
        flags: Message::REQUEST,
        command: dictionary::CAPABILITIES_EXCHANGE,
        application: dictionary::BASE_PROTOCOL,
        hop_by_hop: id,
        end_to_end: id,
        avps,
    }
}

fn watchdog_answer(request: Message, origin: &[Avp]) -> Message {
    let mut avps = vec![dictionary::RESULT_CODE.number(DIAMETER_SUCCESS)];
    avps.extend_from_slice(origin);
    Message {
        flags: 0,
        avps,
        ..request
    }
}
