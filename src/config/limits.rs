//! `[limits]`: bounds on what clients may make a node hold or wait for.

use std::{
    num::{NonZeroU32, NonZeroUsize},
    time::Duration,
};

use serde::Deserialize;
use simgate_net::settings;

use super::values::{duration, optional_duration, size};

const DEFAULT_TABLE_ENTRIES: NonZeroUsize = NonZeroUsize::new(1_000_000).unwrap();
const DEFAULT_UNANSWERED_PER_ADDRESS: NonZeroU32 = NonZeroU32::new(2000).unwrap();
const DEFAULT_DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

/// The `[limits]` table. Where a key is an `Option`, its user works out the default from others.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Limits {
    /// The most octets in a request's head.
    #[serde(deserialize_with = "size")]
    pub header_size: usize,
    /// The time allowed for a TLS handshake, and for a whole head.
    #[serde(deserialize_with = "duration")]
    pub header_timeout: Duration,
    /// The longest pause in sending a body or taking a reply.
    #[serde(deserialize_with = "duration")]
    pub stall_timeout: Duration,
    /// The longest pause between requests.
    #[serde(deserialize_with = "duration")]
    pub idle_timeout: Duration,
    /// The most connections in all.
    pub connections: NonZeroUsize,
    /// The most connections from one address.
    pub connections_per_address: NonZeroUsize,
    /// The size of each table in memory: challenges, cached keys, nonces in use and counters.
    pub table_entries: NonZeroUsize,
    /// How long a key from a remote BSF is used before it is asked for again.
    #[serde(deserialize_with = "optional_duration")]
    pub key_cache: Option<Duration>,
    /// The most TLS handshakes under way.
    pub handshakes: NonZeroUsize,
    /// How many challenges on Ub one address may leave unanswered, at once and in each minute.
    pub unanswered_per_address: NonZeroU32,
    /// How many nonces on Ua one subscriber may begin to use, at once and in each five minutes.
    pub nonces_per_subscriber: Option<NonZeroU32>,
    /// After SIGTERM, the time for a balancer to see `/readyz` fail.
    #[serde(deserialize_with = "optional_duration")]
    pub drain_notice: Option<Duration>,
    /// After that notice, the time for requests to finish.
    #[serde(deserialize_with = "duration")]
    pub drain_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        let transport = settings::Limits::default();
        Self {
            header_size: transport.header_size,
            header_timeout: transport.header_timeout,
            stall_timeout: transport.stall_timeout,
            idle_timeout: transport.idle_timeout,
            connections: transport.connections,
            connections_per_address: transport.connections_per_address,
            table_entries: DEFAULT_TABLE_ENTRIES,
            key_cache: None,
            handshakes: transport.handshakes,
            unanswered_per_address: DEFAULT_UNANSWERED_PER_ADDRESS,
            nonces_per_subscriber: None,
            drain_notice: None,
            drain_timeout: DEFAULT_DRAIN_TIMEOUT,
        }
    }
}
