//! The way to PostgreSQL, from the URL in `store.database`.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use postgres_openssl::MakeTlsConnector;
use simgate_common::text;
use simgate_net::{certificate, client};
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use crate::config;

/// After a failure to connect, others fail at once for this long, so that queues drain.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// What all connections to one PostgreSQL database have in common.
pub(crate) struct PostgresServer {
    pub(super) settings: tokio_postgres::Config,
    pub(super) tls: MakeTlsConnector,
    /// The time allowed for connecting, and for one call on behalf of a request.
    pub(super) timeout: Duration,
    last_failure: Mutex<Option<FailedAttempt>>,
}

struct FailedAttempt {
    at: Instant,
    cause: String,
}

impl PostgresServer {
    pub(crate) fn new(url: &str, store: &config::Store) -> Result<Self> {
        let settings = parse_settings(url, store)?;
        let roots = match &store.ca {
            Some(path) => certificate::read(path)?,
            None => Vec::new(),
        };
        Ok(Self {
            settings,
            tls: MakeTlsConnector::new(client::connector(&roots, None)?),
            timeout: store.timeout,
            last_failure: Mutex::default(),
        })
    }

    /// Why connecting failed, if that was too short a time ago to try again.
    pub(super) fn recent_failure(&self) -> Option<String> {
        let last_failure = self.last_failure.lock();
        let failure = last_failure.as_ref()?;
        (failure.at.elapsed() < RETRY_PAUSE).then(|| failure.cause.clone())
    }

    pub(super) fn note_failure(&self, cause: String) {
        let at = Instant::now();
        *self.last_failure.lock() = Some(FailedAttempt { at, cause });
    }
}

fn parse_settings(url: &str, store: &config::Store) -> Result<tokio_postgres::Config> {
    // Our connector always verifies the certificate, which is what these two modes ask for.
    let url = url
        .replace("sslmode=verify-full", "sslmode=require")
        .replace("sslmode=verify-ca", "sslmode=require");
    let mut settings: tokio_postgres::Config = url
        .parse()
        .map_err(|error| anyhow!("store.database: {}", text::causes(&error)))?;

    // Where the URL leaves TLS open, `store.ca` decides.
    if settings.get_ssl_mode() == SslMode::Prefer {
        let mode = match store.ca {
            Some(_) => SslMode::Require,
            None => SslMode::Disable,
        };
        settings.ssl_mode(mode);
    }

    // Of several hosts we want the primary, and there must be time to try them all.
    settings.target_session_attrs(TargetSessionAttrs::ReadWrite);
    if settings.get_connect_timeout().is_none() {
        let hosts = settings.get_hosts().len().max(1) as u32;
        settings.connect_timeout(store.timeout / hosts);
    }
    Ok(settings)
}
