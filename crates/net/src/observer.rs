//! What the transports tell whoever runs them. They keep no counts of their own.

use std::{error::Error, fmt::Display, net::IpAddr, time::Duration};

use simgate_common::text::causes;

/// The `tracing` target of the transports' own log lines, by which a program that embeds simgate
/// can filter them.
pub const LOG_TARGET: &str = "simgate::net";

/// The stage at which a connection was refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ConnectionFault {
    /// A limit on connections or handshakes was reached.
    Limit,
    /// The PROXY protocol's header was wrong or late.
    ProxyHeader,
    /// The TLS handshake failed or stalled.
    Handshake,
    /// What came was not HTTP, or came too slowly.
    BadHttp,
}

/// One Diameter request, with its answer.
#[derive(Debug, Clone, Copy)]
pub struct DiameterExchange {
    /// The application id.
    pub application: u32,
    /// The time from the request to its answer.
    pub took: Duration,
    /// A fixed word for what went wrong, which a peer cannot choose. `None` for a success.
    pub failure: Option<&'static str>,
}

/// Something that happened below the roles.
#[derive(Clone, Copy)]
pub enum TransportEvent<'a> {
    /// A connection ended before, or between, its requests.
    ConnectionRefused {
        /// The socket's peer. Behind a load balancer, that is the balancer.
        client: IpAddr,
        /// The heading to count it under.
        fault: ConnectionFault,
        /// What went wrong, to be printed with its sources.
        cause: &'a dyn Error,
    },
    /// We turn a peer's request away.
    DiameterRefused {
        /// The peer's name.
        peer: &'a str,
        /// The application's name.
        application: &'a str,
        /// The result, and the reason for it.
        cause: &'a dyn Display,
    },
    /// We answered a peer.
    DiameterServed(DiameterExchange),
    /// We asked a peer.
    DiameterAsked(DiameterExchange),
}

/// Hears of each [`TransportEvent`], on the task where it happens.
pub trait Observer: Send + Sync {
    /// Takes note of an event. The connection waits meanwhile, so this must not block.
    fn observe(&self, event: TransportEvent<'_>);
}

/// For a listener that belongs to no node. It logs refused connections, and counts nothing.
pub struct LogOnly;

impl Observer for LogOnly {
    fn observe(&self, event: TransportEvent<'_>) {
        if let TransportEvent::ConnectionRefused { client, cause, .. } = event {
            let cause = causes(cause);
            tracing::info!(target: LOG_TARGET, %client, "connection refused: {cause}");
        }
    }
}
