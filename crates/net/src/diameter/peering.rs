//! Keeps one connection with each peer: dialling, accepting, election and goodbye (RFC 6733 5.4, 5.6).

use std::{net::IpAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    diameter::{Avps, Message},
    identity::Fqdn,
};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use super::{
    Applications, Outcome, Stack,
    capabilities::Evidence,
    connection::{Connection, Duplex, Frames, Session},
    dictionary::*,
};
use crate::{Admission, certificate::CertifiedNames, client};

/// For connecting, TLS and the capabilities together.
const OPENING: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// After a peer has said that it is busy, or does not want us.
const UNWANTED_PAUSE: Duration = Duration::from_secs(300);

#[derive(Clone)]
enum State {
    Closed,
    Dialling,
    Open(Arc<Connection>),
}

pub(super) struct Peer {
    pub config: super::settings::Peer,
    state: watch::Sender<State>,
    /// We do not dial before this.
    unwanted_until: parking_lot::Mutex<Instant>,
}

/// A connection whose capabilities are agreed.
struct Opened {
    stream: Box<dyn Duplex>,
    frames: Frames,
    applications: Vec<u32>,
}

impl Peer {
    pub(super) fn new(config: &super::settings::Peer) -> Self {
        Self {
            config: config.clone(),
            state: watch::Sender::new(State::Closed),
            unwanted_until: Instant::now().into(),
        }
    }

    pub(super) fn connection(&self) -> Option<Arc<Connection>> {
        if let State::Open(connection) = &*self.state.borrow() {
            Some(connection.clone())
        } else {
            None
        }
    }

    pub(super) fn serving(&self, application: u32) -> Option<Arc<Connection>> {
        self.connection()
            .filter(|connection| connection.serves(application))
    }

    fn change(&self, may: impl FnOnce(&State) -> bool, next: State) -> bool {
        self.state
            .send_if_modified(|state| may(state).then(|| *state = next).is_some())
    }

    async fn wait_for(&self, holds: fn(&State) -> bool) {
        let _ = self.state.subscribe().wait_for(holds).await;
    }
}

impl Stack {
    /// Dials the peers that have an address, for as long as `tasks` lives.
    pub fn dial_all(self: &Arc<Self>, applications: &Applications, tasks: &mut JoinSet<()>) {
        for (index, peer) in self.peers.iter().enumerate() {
            if let Some(endpoint) = peer.config.connect.clone() {
                tasks.spawn(
                    self.clone()
                        .keep_dialling(index, endpoint, applications.clone()),
                );
            }
        }
    }

    async fn keep_dialling(
        self: Arc<Self>,
        index: usize,
        endpoint: super::settings::Endpoint,
        applications: Applications,
    ) {
        let (peer, mut pause, mut last_fault) = (&self.peers[index], FIRST_PAUSE, String::new());
        loop {
            peer.wait_for(|state| matches!(state, State::Closed)).await;
            let until = *peer.unwanted_until.lock();
            tokio::time::sleep_until(until).await;
            if !peer.change(|state| matches!(state, State::Closed), State::Dialling) {
                continue;
            }
            let started = Instant::now();
            let opened = timeout(OPENING, self.dial(&peer.config.host, &endpoint.0)).await;
            match opened.unwrap_or_else(|_| Err(anyhow::anyhow!("it did not answer in time"))) {
                Ok(opened) => {
                    last_fault.clear();
                    self.hold(index, opened, None, &applications).await;
                    if started.elapsed() > OPENING {
                        pause = FIRST_PAUSE;
                    }
                }
                Err(error) => {
                    let fault = format!("{error:#}");
                    if peer.change(|state| matches!(state, State::Dialling), State::Closed)
                        && fault != last_fault
                    {
                        tracing::warn!(
                            peer = peer.config.host.as_str(),
                            "cannot open the Diameter link: {fault}"
                        );
                    }
                    last_fault = fault;
                }
            }
            sleep(pause.mul_f64(rand::random_range(0.8..1.2))).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn dial(&self, host: &Fqdn, place: &crate::Origin) -> Result<Opened> {
        let socket = client::dial(&place.host, place.port).await?;
        let local = socket.local_addr()?.ip();
        let mut stream: Box<dyn Duplex> = if place.tls {
            let connector = &self
                .tls
                .as_ref()
                .context("there is no [diameter.tls]")?
                .connector
                .load_full();
            let stream = client::secure(socket, connector, host.as_str(), b"").await?;
            let names = stream
                .ssl()
                .peer_certificate()
                .as_ref()
                .map(CertifiedNames::of);
            ensure!(
                names.is_some_and(|names| names.include(host.as_str())),
                "its certificate has only a wildcard for {host}"
            );
            Box::new(stream)
        } else {
            Box::new(socket)
        };
        let request = Message {
            hop_by_hop: rand::random(),
            ..self.base_request(CAPABILITIES_EXCHANGE, self.capabilities(local))
        };
        stream.write_all(&request.encode()).await?;
        let mut frames = Frames::default();
        let (answer, fault) = frames.next(&mut stream).await?;
        let is_cea = answer.flags & Message::REQUEST == 0
            && answer.command == CAPABILITIES_EXCHANGE
            && fault.is_none();
        ensure!(
            is_cea && answer.hop_by_hop == request.hop_by_hop,
            "its first message is no CEA"
        );
        let outcome = Outcome::of(&answer)?;
        ensure!(outcome == Outcome::SUCCESS, "it refused us with {outcome}");
        let origin: Fqdn = answer.avps.required(ORIGIN_HOST)?.text()?;
        ensure!(origin == *host, "it calls itself {origin}");
        Ok(Opened {
            stream,
            frames,
            applications: self.shared_applications(&answer)?,
        })
    }

    pub async fn listen(
        self: Arc<Self>,
        socket: TcpListener,
        tls: bool,
        applications: Applications,
    ) {
        // Counts only calls that are not admitted yet, which anyone can make.
        let admission = Admission::counting(1024, 32);
        let mut connections = JoinSet::new();
        loop {
            let (socket, address) = crate::accept(&socket).await;
            let (this, applications, admission) =
                (self.clone(), applications.clone(), admission.clone());
            while connections.try_join_next().is_some() {}
            connections.spawn(async move {
                let answered = async {
                    let _permit = admission
                        .admit_from(address)
                        .ok()
                        .context("too many calls are being opened")?;
                    timeout(OPENING * 3, this.answer_call(socket, address, tls)).await?
                };
                match answered.await {
                    Ok((index, opened, welcome)) => {
                        this.hold(index, opened, Some(welcome), &applications).await
                    }
                    Err(error) => {
                        tracing::info!(client = %address, "Diameter connection refused: {error:#}")
                    }
                }
            });
        }
    }

    /// Takes a call as far as the CEA that would welcome it.
    async fn answer_call(
        &self,
        socket: TcpStream,
        address: IpAddr,
        tls: bool,
    ) -> Result<(usize, Opened, Message)> {
        socket.set_nodelay(true)?;
        let (local, mut frames) = (socket.local_addr()?.ip(), Frames::default());
        let greeting = async {
            let (mut stream, evidence): (Box<dyn Duplex>, _) = if tls {
                let (stream, link) = self
                    .tls
                    .as_ref()
                    .context("there is no [diameter.tls]")?
                    .acceptor
                    .load_full()
                    .accept(socket, None)
                    .await?;
                (
                    Box::new(stream),
                    Evidence::Certificate(link.client.context("it showed no certificate")?.names()),
                )
            } else {
                (Box::new(socket), Evidence::Address(address))
            };
            let first = frames.next(&mut stream).await?;
            anyhow::Ok((stream, evidence, first))
        };
        let (mut stream, evidence, (request, fault)) = timeout(OPENING, greeting)
            .await
            .ok()
            .context("no CER came in time")??;
        ensure!(
            request.flags & Message::REQUEST != 0 && request.command == CAPABILITIES_EXCHANGE,
            "its first message is no CER"
        );
        let (index, applications) = match fault.map_or_else(
            || self.admit(&request, &evidence),
            |fault| Err(fault.into()),
        ) {
            Ok(admitted) => admitted,
            Err(rejection) => {
                let mut refusal = self.answer(&request, Err(&rejection));
                if refusal.flags & Message::ERROR == 0 {
                    refusal.avps.extend(self.capabilities(local));
                }
                stream.write_all(&refusal.encode()).await?;
                return Err(rejection.into());
            }
        };
        self.make_way(&self.peers[index]).await?;
        Ok((
            index,
            Opened {
                stream,
                frames,
                applications,
            },
            self.answer(&request, Ok(self.capabilities(local))),
        ))
    }

    /// Decides between a peer's call and any other connection with it.
    async fn make_way(&self, peer: &Peer) -> Result<()> {
        let host = &peer.config.host;
        if let Some(old) = peer.connection() {
            // After a crash, a peer calls while its old connection still looks open to us.
            let probe = timeout(
                Duration::from_secs(2),
                old.ask(self.base_request(DEVICE_WATCHDOG, Vec::new())),
            )
            .await;
            ensure!(
                !matches!(probe, Ok(Some(_))),
                "{host} already has a live connection"
            );
            old.close.notify_one();
            peer.change(
                |state| matches!(state, State::Open(open) if Arc::ptr_eq(open, &old)),
                State::Closed,
            );
        } else if self.host.as_str() < host.as_str() {
            // RFC 6733 5.6.4: when both dial, the greater name keeps the connection that it accepted.
            peer.wait_for(|state| !matches!(state, State::Dialling))
                .await;
            ensure!(
                peer.connection().is_none(),
                "{host} won the election, so our own call stands"
            );
        }
        Ok(())
    }

    /// Runs a connection to its end, unless the peer has another by now.
    async fn hold(
        self: &Arc<Self>,
        index: usize,
        opened: Opened,
        welcome: Option<Message>,
        applications: &Applications,
    ) {
        let (peer, (connection, queue)) = (
            &self.peers[index],
            Connection::new(opened.applications, welcome),
        );
        if !peer.change(
            |state| !matches!(state, State::Open(_)),
            State::Open(connection.clone()),
        ) {
            return;
        }
        let host = peer.config.host.as_str();
        tracing::info!(peer = host, "Diameter link open");
        let session = Session {
            stack: self.clone(),
            applications: applications.clone(),
            peer: index,
            connection: connection.clone(),
        };
        let end = session.run(opened.stream, opened.frames, queue).await;
        connection.closed();
        if end.as_ref().is_ok_and(|farewell| !farewell.may_redial) {
            *peer.unwanted_until.lock() = Instant::now() + UNWANTED_PAUSE;
        }
        peer.change(
            |state| matches!(state, State::Open(open) if Arc::ptr_eq(open, &connection)),
            State::Closed,
        );
        let cause = end
            .as_ref()
            .map_or_else(|error| format!("{error:#}"), |_| "it said goodbye".into());
        tracing::warn!(peer = host, "Diameter link closed: {cause}");
    }

    /// Tells each peer that we are going down, and may be dialled again.
    pub async fn say_goodbye(&self) {
        let mut goodbyes = JoinSet::new();
        for connection in self.peers.iter().filter_map(Peer::connection) {
            let request = self.base_request(DISCONNECT_PEER, vec![DISCONNECT_CAUSE.number(0)]);
            goodbyes.spawn(async move {
                drop(timeout(Duration::from_secs(1), connection.ask(request)).await)
            });
        }
        goodbyes.join_all().await;
    }
}
