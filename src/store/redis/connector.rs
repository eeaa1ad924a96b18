//! Finds the Redis primary, through Sentinel if need be, and connects to it.
//!
//! The socket and its TLS are made here and then handed to the `redis` crate.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use openssl::ssl::SslConnector;
use redis::{AsyncConnectionConfig, RedisConnectionInfo, aio::MultiplexedConnection};
use simgate_net::{certificate, client};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    task::AbortHandle,
    time::timeout,
};

use super::url::{Discovery, RedisUrl, ServerAddress, anonymous_login};
use crate::config;

const NO_ALPN: &[u8] = b"";

/// All that is needed to reach the primary.
pub(super) struct RedisConnector {
    discovery: Discovery,
    login: RedisConnectionInfo,
    sentinel_login: RedisConnectionInfo,
    /// For Redis and the sentinels alike.
    tls: Option<SslConnector>,
    /// The time allowed for finding the primary, for connecting, and for each call.
    timeout: Duration,
}

/// One open connection. Dropping it closes the socket.
pub(super) struct RedisConnection {
    pub address: ServerAddress,
    multiplexed: MultiplexedConnection,
    /// The task that reads and writes the socket.
    traffic: AbortHandle,
}

impl RedisConnection {
    /// A handle for one call. Any number of calls may be under way at once.
    pub(super) fn handle(&self) -> MultiplexedConnection {
        self.multiplexed.clone()
    }
}

impl Drop for RedisConnection {
    fn drop(&mut self) {
        self.traffic.abort();
    }
}

impl RedisConnector {
    pub(super) fn new(url: &str, store: &config::Store) -> Result<Self> {
        let url = RedisUrl::parse(url)?;
        let sentinel_login = match &store.sentinel_password {
            Some(password) => anonymous_login().set_password(password.expose()),
            None => anonymous_login(),
        };
        let roots = match &store.ca {
            Some(path) => certificate::read(path)?,
            None => Vec::new(),
        };
        let tls = if url.uses_tls {
            Some(client::connector(&roots, None)?)
        } else {
            None
        };
        Ok(Self {
            discovery: url.discovery,
            login: url.login,
            sentinel_login,
            tls,
            timeout: store.timeout,
        })
    }

    pub(super) async fn connect_to_primary(&self) -> Result<RedisConnection> {
        let primary = self.find_primary().await?;
        match timeout(self.timeout, self.connect(&primary, &self.login)).await {
            Ok(connected) => connected,
            Err(_) => bail!("connecting timed out"),
        }
    }

    /// Where the primary is now.
    pub(super) async fn find_primary(&self) -> Result<ServerAddress> {
        match &self.discovery {
            Discovery::Direct(address) => Ok(address.clone()),
            Discovery::Sentinel {
                sentinels,
                primary_name,
            } => self.ask_sentinels(sentinels, primary_name).await,
        }
    }

    /// Asks one after another, each for its share of the time, and takes the first answer.
    async fn ask_sentinels(
        &self,
        sentinels: &[ServerAddress],
        primary_name: &str,
    ) -> Result<ServerAddress> {
        let mut last_error = anyhow!("there is no sentinel");
        for sentinel in sentinels {
            let share = self.timeout / sentinels.len() as u32;
            match timeout(share, self.ask_sentinel(sentinel, primary_name)).await {
                Ok(Ok(primary)) => return Ok(primary),
                Ok(Err(error)) => last_error = error,
                Err(_) => last_error = anyhow!("it does not answer"),
            }
        }
        Err(last_error.context("no sentinel names the primary"))
    }

    async fn ask_sentinel(
        &self,
        sentinel: &ServerAddress,
        primary_name: &str,
    ) -> Result<ServerAddress> {
        let connection = self.connect(sentinel, &self.sentinel_login).await?;
        let mut question = redis::cmd("SENTINEL");
        question.arg("get-master-addr-by-name").arg(primary_name);
        let answer: Option<(String, u16)> = question.query_async(&mut connection.handle()).await?;
        let (host, port) =
            answer.with_context(|| format!("it knows no primary named {primary_name}"))?;
        Ok(ServerAddress { host, port })
    }

    async fn connect(
        &self,
        address: &ServerAddress,
        login: &RedisConnectionInfo,
    ) -> Result<RedisConnection> {
        let socket = client::dial(&address.host, address.port).await?;
        let Some(tls) = &self.tls else {
            return self.log_in(socket, address, login).await;
        };
        let stream = client::secure(socket, tls, &address.host, NO_ALPN).await?;
        self.log_in(stream, address, login).await
    }

    async fn log_in(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        address: &ServerAddress,
        login: &RedisConnectionInfo,
    ) -> Result<RedisConnection> {
        let settings = AsyncConnectionConfig::new().set_response_timeout(Some(self.timeout));
        let (multiplexed, traffic) =
            MultiplexedConnection::new_with_config(login, stream, settings).await?;
        Ok(RedisConnection {
            address: address.clone(),
            multiplexed,
            traffic: tokio::spawn(traffic).abort_handle(),
        })
    }
}
