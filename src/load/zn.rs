//! Asks for the handsets' keys as a NAF would, on one Diameter connection (TS 29.109 5.2).

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
};

use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use simgate_proto::{
    diameter::{Avp, Avps, Message},
    identity::{NafId, UaProtocol},
    kdf::KeyType,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader},
    net::tcp::{OwnedReadHalf, OwnedWriteHalf},
    sync::{mpsc, oneshot},
};

use super::{Plan, ZnPlan, dial, handset::Handset};
use simgate_common::clock;
use simgate_net::diameter::{Outcome, dictionary::*};

const LONGEST_ANSWER: usize = 128 << 10;
const CLOSED: &str = "the Diameter connection has closed";

/// By hop-by-hop id. `None` once the connection has closed.
type Waiting = Arc<Mutex<Option<HashMap<u32, oneshot::Sender<Message>>>>>;

pub(super) struct Zn {
    origin: [Avp; 2],
    destination: Avp,
    /// The start of each Session-Id.
    session: String,
    next_id: AtomicU32,
    outbox: mpsc::Sender<Message>,
    waiting: Waiting,
}

/// Forgets a request when it ends, which may be by a time-out.
struct Registration<'a>(&'a Waiting, u32);

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.0
            .lock()
            .as_mut()
            .map(|waiting| waiting.remove(&self.1));
    }
}

async fn receive(socket: &mut (impl AsyncRead + Unpin)) -> Result<Message> {
    let first = socket.read_u32().await.context(CLOSED)?.to_be_bytes();
    let length = Message::length(first)?;
    ensure!(
        length <= LONGEST_ANSWER,
        "a Diameter message is over 128 KiB"
    );
    let mut bytes = zeroize::Zeroizing::new(vec![0; length]);
    bytes[..4].copy_from_slice(&first);
    socket.read_exact(&mut bytes[4..]).await.context(CLOSED)?;
    match Message::decode(&bytes)? {
        (message, None) => Ok(message),
        (_, Some(fault)) => Err(fault.into()),
    }
}

async fn read_all(
    mut socket: BufReader<OwnedReadHalf>,
    waiting: Waiting,
    outbox: mpsc::Sender<Message>,
    origin: [Avp; 2],
) {
    while let Ok(message) = receive(&mut socket).await {
        if message.flags & Message::REQUEST == 0 {
            let waiter = waiting
                .lock()
                .as_mut()
                .and_then(|waiting| waiting.remove(&message.hop_by_hop));
            waiter.map(|waiter| waiter.send(message));
        } else if message.command == DEVICE_WATCHDOG {
            let avps = [RESULT_CODE.number(2001)]
                .into_iter()
                .chain(origin.clone())
                .collect();
            let _ = outbox.try_send(Message {
                flags: 0,
                avps,
                ..message
            });
        }
    }
    *waiting.lock() = None;
}

async fn write_all(mut socket: OwnedWriteHalf, mut outbox: mpsc::Receiver<Message>) -> Result<()> {
    let (mut messages, mut bytes) = (Vec::new(), Vec::new());
    while outbox.recv_many(&mut messages, 256).await > 0 {
        bytes.clear();
        messages
            .drain(..)
            .for_each(|message| bytes.extend_from_slice(&message.encode()));
        socket.write_all(&bytes).await?;
    }
    Ok(())
}

impl Zn {
    pub(super) async fn open(plan: &ZnPlan) -> Result<Self> {
        let (reader, mut writer) = dial::tcp(plan.address).await?.into_split();
        let (mut reader, peer) = (
            BufReader::with_capacity(64 << 10, reader),
            plan.peer.as_str(),
        );
        let origin = [
            ORIGIN_HOST.octets(peer),
            ORIGIN_REALM.octets(peer.split_once('.').map_or(peer, |(_, realm)| realm)),
        ];
        let address = match writer.local_addr()?.ip() {
            IpAddr::V4(address) => [&[0, 1], &address.octets()[..]].concat(),
            IpAddr::V6(address) => [&[0, 2], &address.octets()[..]].concat(),
        };
        let about = [
            HOST_IP_ADDRESS.octets(address),
            VENDOR_ID.number(0),
            PRODUCT_NAME.octets("simgate"),
            application_id(ZN),
        ];
        let (id, avps) = (rand::random::<u32>(), [&origin[..], &about].concat());
        let greeting = Message {
            flags: Message::REQUEST,
            command: CAPABILITIES_EXCHANGE,
            application: 0,
            hop_by_hop: id,
            end_to_end: id,
            avps,
        };
        writer.write_all(&greeting.encode()).await?;
        let answer = receive(&mut reader).await?;
        let outcome = Outcome::of(&answer)?;
        ensure!(
            outcome.is_success(),
            "the BSF does not take {peer} as a Diameter peer: {outcome}"
        );

        let ((outbox, queue), waiting) = (
            mpsc::channel(1024),
            Arc::new(Mutex::new(Some(HashMap::new()))),
        );
        tokio::spawn(write_all(writer, queue));
        tokio::spawn(read_all(
            reader,
            waiting.clone(),
            outbox.clone(),
            origin.clone(),
        ));
        Ok(Self {
            origin,
            destination: DESTINATION_REALM.octets(answer.avps.required(ORIGIN_REALM)?.octets()),
            session: format!("{peer};{}", clock::now().seconds()),
            next_id: id.wrapping_add(1).into(),
            outbox,
            waiting,
        })
    }

    async fn ask(&self, content: impl Iterator<Item = Avp>) -> Result<Message> {
        let (id, (waiter, answer)) = (
            self.next_id.fetch_add(1, Ordering::Relaxed),
            oneshot::channel(),
        );
        let session = SESSION_ID.octets(format!("{};{id}", self.session));
        let mut avps = vec![session.clone(), application_id(ZN)];
        avps.extend(
            self.origin
                .iter()
                .chain([&self.destination])
                .cloned()
                .chain(content),
        );
        self.waiting
            .lock()
            .as_mut()
            .context(CLOSED)?
            .insert(id, waiter);
        let _registration = Registration(&self.waiting, id);
        let flags = Message::REQUEST | Message::PROXIABLE;
        let request = Message {
            flags,
            command: BOOTSTRAPPING_INFO,
            application: ZN,
            hop_by_hop: id,
            end_to_end: id,
            avps,
        };
        self.outbox.send(request).await.ok().context(CLOSED)?;
        let answer = answer.await.ok().context(CLOSED)?;
        match Outcome::of(&answer)? {
            Outcome::SUCCESS => {}
            outcome => bail!("the BSF answered {outcome}"),
        }
        ensure!(
            answer.avps.required(SESSION_ID)?.octets() == session.octets(),
            "the BSF's answer names another session"
        );
        Ok(answer)
    }

    pub(super) async fn request(&self, plan: &Plan, zn: &ZnPlan, handset: &Handset) -> Result<()> {
        let (key, naf) = (
            handset.key()?,
            NafId {
                fqdn: zn.host.clone(),
                protocol: UaProtocol::HTTP_DIGEST,
            },
        );
        let is_uicc = key.kind == KeyType::Uicc;
        let content = [
            zn.service
                .as_ref()
                .map(|id| GAA_SERVICE_IDENTIFIER.octets(id.to_string())),
            Some(TRANSACTION_IDENTIFIER.octets(key.btid.as_str())),
            Some(NAF_ID.octets(naf.to_bytes())),
            is_uicc.then(|| GBA_U_AWARENESS_INDICATOR.number(1)),
        ];
        let answer = self.ask(content.into_iter().flatten()).await?;
        let given = answer.avps.required(if is_uicc {
            UICC_KEY_MATERIAL
        } else {
            ME_KEY_MATERIAL
        })?;
        ensure!(
            given.octets() == handset.naf_key(plan, &naf.fqdn, naf.protocol)?.expose(),
            "the BSF's key is not the handset's"
        );
        Ok(())
    }
}
