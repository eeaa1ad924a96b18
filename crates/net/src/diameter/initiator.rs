//! Dials each peer that has an address, sends it a CER, and dials again whenever it is closed.

use std::{io, ops::Range, sync::Arc, time::Duration};

use simgate_common::text::causes;
use simgate_proto::{
    diameter::{Avps, Fault, Message},
    identity::Fqdn,
};
use tokio::{
    io::AsyncWriteExt,
    net::TcpStream,
    task::JoinSet,
    time::{Instant, sleep, timeout},
};
use tokio_openssl::SslStream;

use super::{
    capabilities::OPENING_TIMEOUT,
    dictionary::{CAPABILITIES_EXCHANGE, ORIGIN_HOST},
    dispatch::Applications,
    framing::{FramingError, MessageReader, PeerStream, ReceivedMessage},
    result_code::{Rejection, ResultCode},
    settings::Endpoint,
    stack::Stack,
    task::{self, OpenedStream},
};
use crate::{
    certificate::CertifiedNames,
    client::{self, ConnectError, NO_ALPN},
    observer::LOG_TARGET,
    origin::Origin,
};

// The pause between attempts doubles from the first to the longest, and each is varied a little.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const PAUSE_JITTER: Range<f64> = 0.8..1.2;

/// Why dialling a peer gave no connection.
#[derive(Debug, thiserror::Error)]
enum DialError {
    #[error("it did not answer in time")]
    TimedOut,
    #[error("there is no [diameter.tls]")]
    NoTlsSettings,
    #[error("its certificate has only a wildcard for {0}")]
    Wildcard(Fqdn),
    #[error("its first message is no CEA")]
    NoCea,
    #[error("it refused us with {0}")]
    Refused(ResultCode),
    #[error("it calls itself {0}")]
    OtherHost(Fqdn),
    #[error(transparent)]
    Connect(#[from] ConnectError),
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Framing(#[from] FramingError),
    #[error(transparent)]
    MalformedCea(#[from] Fault),
    #[error(transparent)]
    Capabilities(#[from] Rejection),
}

impl Stack {
    /// Dials the peers that have an address, for as long as `tasks` lives. Their requests go to
    /// `applications`.
    pub fn dial_all(self: &Arc<Self>, applications: &Applications, tasks: &mut JoinSet<()>) {
        for (index, peer) in self.peers.iter().enumerate() {
            if let Some(endpoint) = peer.settings.connect.clone() {
                let stack = self.clone();
                tasks.spawn(stack.keep_dialling(index, endpoint, applications.clone()));
            }
        }
    }

    async fn keep_dialling(
        self: Arc<Self>,
        peer_index: usize,
        Endpoint(address): Endpoint,
        applications: Applications,
    ) {
        let peer = &self.peers[peer_index];
        let mut pause = FIRST_PAUSE;
        // A peer that stays down for one reason is logged once.
        let mut last_fault = String::new();
        loop {
            peer.begin_dialling().await;
            let started = Instant::now();
            let dialled = timeout(OPENING_TIMEOUT, self.dial(peer_index, &address)).await;
            match dialled.unwrap_or(Err(DialError::TimedOut)) {
                Ok(opened) => {
                    last_fault.clear();
                    task::run(&self, opened, &applications).await;
                    // A connection that ends at once does not earn a quick new attempt.
                    if started.elapsed() > OPENING_TIMEOUT {
                        pause = FIRST_PAUSE;
                    }
                }
                Err(error) => {
                    let fault = causes(&error);
                    if peer.abandon_dialling() && fault != last_fault {
                        let peer = peer.host().as_str();
                        tracing::warn!(
                            target: LOG_TARGET,
                            peer,
                            "cannot open the Diameter link: {fault}"
                        );
                    }
                    last_fault = fault;
                }
            }
            sleep(pause.mul_f64(rand::random_range(PAUSE_JITTER))).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn dial(&self, peer_index: usize, address: &Origin) -> Result<OpenedStream, DialError> {
        let host = self.peers[peer_index].host();
        let socket = client::dial(&address.host, address.port).await?;
        let local = socket.local_addr()?.ip();
        let mut stream: Box<dyn PeerStream> = if address.tls {
            Box::new(self.secure(socket, host).await?)
        } else {
            Box::new(socket)
        };

        let mut cer = self.base_request(CAPABILITIES_EXCHANGE, self.capabilities(local));
        cer.hop_by_hop = rand::random();
        stream.write_all(&cer.encode()).await?;
        let mut reader = MessageReader::default();
        let cea = reader.next(&mut stream).await?;
        check_cea(&cea, &cer, host)?;
        Ok(OpenedStream {
            peer_index,
            stream,
            reader,
            shared_applications: self.shared_applications(&cea.message)?,
            unsent_cea: None,
        })
    }

    /// Does the TLS handshake with a peer, whose certificate must have its very name.
    async fn secure(
        &self,
        socket: TcpStream,
        host: &Fqdn,
    ) -> Result<SslStream<TcpStream>, DialError> {
        let tls = self.tls.as_ref().ok_or(DialError::NoTlsSettings)?;
        let connector = tls.connector.load_full();
        let stream = client::secure(socket, &connector, host.as_str(), NO_ALPN).await?;
        match stream.ssl().peer_certificate() {
            Some(shown) if CertifiedNames::of(&shown).include(host.as_str()) => Ok(stream),
            _ => Err(DialError::Wildcard(host.clone())),
        }
    }
}

/// Checks that a first message answers our CER, accepts it, and is from the peer that we dialled.
fn check_cea(first: &ReceivedMessage, cer: &Message, host: &Fqdn) -> Result<(), DialError> {
    let cea = &first.message;
    let is_cea = !first.is_request() && cea.command == CAPABILITIES_EXCHANGE;
    if !is_cea || first.fault.is_some() || cea.hop_by_hop != cer.hop_by_hop {
        return Err(DialError::NoCea);
    }
    let code = ResultCode::of(cea)?;
    if code != ResultCode::SUCCESS {
        return Err(DialError::Refused(code));
    }
    let origin: Fqdn = cea.avps.required(ORIGIN_HOST)?.text()?;
    if origin != *host {
        return Err(DialError::OtherHost(origin));
    }
    Ok(())
}
