//! Finds the Redis primary, and connects to it.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use openssl::ssl::SslConnector;
use percent_encoding::percent_decode_str;
use redis::{AsyncConnectionConfig, RedisConnectionInfo, aio::MultiplexedConnection};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    task::AbortHandle,
};

use crate::config;
use simgate_net::{certificate, client};

pub(super) type Place = (String, u16);

pub(super) struct Address {
    /// The server, or else the sentinels.
    places: Vec<Place>,
    /// The primary's name under Sentinel, and how to sign in there.
    service: Option<(String, RedisConnectionInfo)>,
    login: RedisConnectionInfo,
    tls: Option<SslConnector>,
    timeout: Duration,
}

pub(super) struct Link {
    pub connection: MultiplexedConnection,
    pub place: Place,
    traffic: AbortHandle,
}

impl Drop for Link {
    fn drop(&mut self) {
        self.traffic.abort();
    }
}

impl Address {
    /// No error quotes the URL, which may hold a password.
    pub(super) fn new(url: &str, store: &config::Store) -> Result<Self> {
        const FORMS: &str = "store.sessions must look like redis://[user:password@]host[:port][/database], or \
            redis+sentinel://[user:password@]host[:port],host[:port]/name[/database]; rediss is the same over TLS";
        let (scheme, rest) = url.split_once("://").context(FORMS)?;
        let (scheme, is_sentinel) = scheme
            .strip_suffix("+sentinel")
            .map_or((scheme, false), |scheme| (scheme, true));
        let (secret, rest) = rest
            .rsplit_once('@')
            .map_or((None, rest), |(secret, rest)| (Some(secret), rest));
        let mut path = rest.trim_end_matches('/').split('/');
        let place = |text: &str| {
            let authority: http::uri::Authority = text.parse().ok()?;
            let default = (authority.as_str() == authority.host()).then_some(if is_sentinel {
                26379
            } else {
                6379
            });
            Some((
                authority.host().trim_matches(['[', ']']).to_owned(),
                authority.port_u16().or(default)?,
            ))
        };
        let places: Vec<Place> = path
            .next()
            .and_then(|hosts| hosts.split(',').map(place).collect())
            .context(FORMS)?;
        let name = is_sentinel
            .then(|| path.next().context(FORMS))
            .transpose()?;
        let database = path
            .next()
            .map_or(Ok(0), str::parse::<u16>)
            .ok()
            .context(FORMS)?;
        ensure!(
            ["redis", "rediss"].contains(&scheme)
                && path.next().is_none()
                && (is_sentinel || places.len() == 1),
            FORMS
        );

        let plain = || RedisConnectionInfo::default().set_skip_set_lib_name();
        let (mut login, decode) = (plain().set_db(database.into()), |text| {
            percent_decode_str(text).decode_utf8_lossy()
        });
        if let Some((user, password)) =
            secret.map(|secret| secret.split_once(':').unwrap_or(("", secret)))
        {
            login = login.set_password(decode(password));
            login = if user.is_empty() {
                login
            } else {
                login.set_username(decode(user))
            };
        }
        let sentinel = store
            .sentinel_password
            .as_ref()
            .map_or_else(plain, |password| plain().set_password(password.expose()));
        let roots = store
            .ca
            .as_deref()
            .map(certificate::read)
            .transpose()?
            .unwrap_or_default();
        let tls = (scheme == "rediss")
            .then(|| client::connector(&roots, None))
            .transpose()?;
        Ok(Self {
            places,
            service: name.map(|name| (name.into(), sentinel)),
            login,
            tls,
            timeout: store.timeout,
        })
    }

    async fn start(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        login: &RedisConnectionInfo,
        place: &Place,
    ) -> Result<Link> {
        let settings = AsyncConnectionConfig::new().set_response_timeout(Some(self.timeout));
        let (connection, traffic) =
            MultiplexedConnection::new_with_config(login, stream, settings).await?;
        Ok(Link {
            connection,
            place: place.clone(),
            traffic: tokio::spawn(traffic).abort_handle(),
        })
    }

    async fn dial(&self, place: &Place, login: &RedisConnectionInfo) -> Result<Link> {
        let socket = client::dial(&place.0, place.1).await?;
        match &self.tls {
            Some(connector) => {
                self.start(
                    client::secure(socket, connector, &place.0, b"").await?,
                    login,
                    place,
                )
                .await
            }
            None => self.start(socket, login, place).await,
        }
    }

    pub(super) async fn connect(&self, place: &Place) -> Result<Link> {
        tokio::time::timeout(self.timeout, self.dial(place, &self.login))
            .await
            .ok()
            .context("connecting timed out")?
    }

    pub(super) async fn primary(&self) -> Result<Place> {
        let Some((name, login)) = &self.service else {
            return Ok(self.places[0].clone());
        };
        let mut fault = anyhow!("there is no sentinel");
        for sentinel in &self.places {
            let ask = async {
                let mut link = self.dial(sentinel, login).await?;
                let mut question = redis::cmd("SENTINEL");
                let answer: Option<Place> = question
                    .arg("get-master-addr-by-name")
                    .arg(name)
                    .query_async(&mut link.connection)
                    .await?;
                answer.with_context(|| format!("it knows no primary named {name}"))
            };
            match tokio::time::timeout(self.timeout / self.places.len() as u32, ask).await {
                Ok(Ok(place)) => return Ok(place),
                Ok(Err(error)) => fault = error,
                Err(_) => fault = anyhow!("it does not answer"),
            }
        }
        Err(fault.context("no sentinel names the primary"))
    }
}
