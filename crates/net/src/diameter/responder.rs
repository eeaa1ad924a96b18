//! Accepts the calls of peers: reads the CER, finds who sent it, and decides between the new
//! connection and any other with that peer (RFC 6733 5.6.4).

use std::{io, net::IpAddr, num::NonZeroUsize, sync::Arc, time::Duration};

use simgate_common::text::causes;
use simgate_proto::{diameter::Message, identity::Fqdn};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{error::Elapsed, timeout},
};

use super::{
    capabilities::{OPENING_TIMEOUT, PeerEvidence},
    dictionary::{CAPABILITIES_EXCHANGE, DEVICE_WATCHDOG},
    dispatch::Applications,
    framing::{FramingError, MessageReader, PeerStream, ReceivedMessage},
    peer::PeerEntry,
    result_code::Rejection,
    stack::Stack,
    task::{self, OpenedStream},
};
use crate::{
    admission::Admission, observer::LOG_TARGET, settings::Limits, socket, tls::HandshakeError,
};

// These count only calls that are not admitted yet, which anyone can make.
const MOST_OPENING: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
const MOST_OPENING_PER_ADDRESS: NonZeroUsize = NonZeroUsize::new(32).unwrap();

/// For the whole of a call's opening, which may have to wait for our own dialling to end.
const ANSWER_TIMEOUT: Duration = OPENING_TIMEOUT.saturating_mul(3);

/// How long an open connection has to show that it is alive, when its peer calls again.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// Why a call was refused.
#[derive(Debug, thiserror::Error)]
enum CallError {
    #[error("too many calls are being opened")]
    TooMany,
    #[error("there is no [diameter.tls]")]
    NoTlsSettings,
    #[error("it showed no certificate")]
    NoCertificate,
    #[error("no CER came in time")]
    SlowCer,
    #[error("its first message is no CER")]
    NoCer,
    #[error("{0} already has a live connection")]
    AlreadyOpen(Fqdn),
    #[error("{0} won the election, so our own call stands")]
    LostElection(Fqdn),
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error(transparent)]
    TimedOut(#[from] Elapsed),
    #[error(transparent)]
    Handshake(#[from] HandshakeError),
    #[error(transparent)]
    Framing(#[from] FramingError),
    #[error(transparent)]
    Socket(#[from] io::Error),
}

/// A connection that has just been accepted.
struct IncomingCall {
    socket: TcpStream,
    address: IpAddr,
    uses_tls: bool,
}

/// A call whose first message has come.
struct Greeting {
    stream: Box<dyn PeerStream>,
    reader: MessageReader,
    evidence: PeerEvidence,
    first: ReceivedMessage,
}

impl Stack {
    /// Accepts peers on a socket, with TLS or without, and gives their requests to `applications`.
    /// Dropping the future ends their connections.
    pub async fn listen(
        self: Arc<Self>,
        listener: TcpListener,
        uses_tls: bool,
        applications: Applications,
    ) {
        let admission = Admission::new(&Limits {
            connections: MOST_OPENING,
            connections_per_address: MOST_OPENING_PER_ADDRESS,
            ..Limits::default()
        });
        let mut connections = JoinSet::new();
        loop {
            let (socket, address) = socket::accept(&listener).await;
            // Forgets those that have ended.
            while connections.try_join_next().is_some() {}

            let call = IncomingCall {
                socket,
                address,
                uses_tls,
            };
            let stack = self.clone();
            let admission = admission.clone();
            let applications = applications.clone();
            connections.spawn(async move {
                match stack.answer_within_limits(call, &admission).await {
                    Ok(opened) => task::run(&stack, opened, &applications).await,
                    Err(error) => {
                        let cause = causes(&error);
                        tracing::info!(
                            target: LOG_TARGET,
                            client = %address,
                            "Diameter connection refused: {cause}"
                        );
                    }
                }
            });
        }
    }

    async fn answer_within_limits(
        &self,
        call: IncomingCall,
        admission: &Arc<Admission>,
    ) -> Result<OpenedStream, CallError> {
        let _permit = admission
            .admit_from(call.address)
            .map_err(|_| CallError::TooMany)?;
        timeout(ANSWER_TIMEOUT, self.answer_call(call)).await?
    }

    /// Takes a call as far as the CEA that would welcome it. That is sent only once the connection
    /// is the peer's one.
    async fn answer_call(&self, call: IncomingCall) -> Result<OpenedStream, CallError> {
        call.socket.set_nodelay(true)?;
        let local = call.socket.local_addr()?.ip();
        let greeting = timeout(OPENING_TIMEOUT, self.read_greeting(call)).await;
        let Greeting {
            mut stream,
            reader,
            evidence,
            first,
        } = greeting.map_err(|_| CallError::SlowCer)??;
        if !first.is_request() || first.message.command != CAPABILITIES_EXCHANGE {
            return Err(CallError::NoCer);
        }

        let cer = first.message;
        let verdict = match first.fault {
            Some(fault) => Err(fault.into()),
            None => self.admit(&cer, &evidence),
        };
        let admitted = match verdict {
            Ok(admitted) => admitted,
            Err(rejection) => {
                let refusal = self.refusing_cea(&cer, &rejection, local);
                stream.write_all(&refusal.encode()).await?;
                return Err(rejection.into());
            }
        };
        self.resolve_duplicate(&self.peers[admitted.index]).await?;
        Ok(OpenedStream {
            peer_index: admitted.index,
            stream,
            reader,
            shared_applications: admitted.applications,
            unsent_cea: Some(self.answer(&cer, Ok(self.capabilities(local)))),
        })
    }

    async fn read_greeting(&self, call: IncomingCall) -> Result<Greeting, CallError> {
        let mut stream: Box<dyn PeerStream>;
        let evidence;
        if call.uses_tls {
            let tls = self.tls.as_ref().ok_or(CallError::NoTlsSettings)?;
            let (secured, info) = tls.acceptor.load_full().accept(call.socket, None).await?;
            let certificates = info.client.ok_or(CallError::NoCertificate)?;
            stream = Box::new(secured);
            evidence = PeerEvidence::Certificate(certificates.names());
        } else {
            stream = Box::new(call.socket);
            evidence = PeerEvidence::Address(call.address);
        }
        let mut reader = MessageReader::default();
        let first = reader.next(&mut stream).await?;
        Ok(Greeting {
            stream,
            reader,
            evidence,
            first,
        })
    }

    /// A CEA states our capabilities even when it refuses, unless it is a protocol error.
    fn refusing_cea(&self, cer: &Message, rejection: &Rejection, local: IpAddr) -> Message {
        let mut cea = self.answer(cer, Err(rejection));
        if !rejection.code.is_protocol_error() {
            cea.avps.extend(self.capabilities(local));
        }
        cea
    }

    /// Decides between a peer's call and any other connection with it. Fails if the call loses.
    async fn resolve_duplicate(&self, peer: &PeerEntry) -> Result<(), CallError> {
        if let Some(old) = peer.connection() {
            // After a crash, a peer calls while its old connection still looks open to us.
            let probe = self.base_request(DEVICE_WATCHDOG, Vec::new());
            if let Ok(Some(_)) = timeout(PROBE_TIMEOUT, old.ask(probe)).await {
                return Err(CallError::AlreadyOpen(peer.host().clone()));
            }
            old.close.notify_one();
            peer.close(&old);
        } else if self.host.as_str() < peer.host().as_str() {
            // When both dial, the greater name keeps the connection that it accepted. That is the
            // one that we dialled, so this call counts only if ours fails.
            peer.wait_while_dialling().await;
            if peer.connection().is_some() {
                return Err(CallError::LostElection(peer.host().clone()));
            }
        }
        Ok(())
    }
}
