//! Parses the URL in `store.sessions`, which names one server or a set of sentinels.

use std::fmt;

use anyhow::{Context, Result};
use http::uri::Authority;
use percent_encoding::percent_decode_str;
use redis::RedisConnectionInfo;

const REDIS_PORT: u16 = 6379;
const SENTINEL_PORT: u16 = 26379;

/// The one error for any fault in the URL. It must not quote the URL, which may hold a password.
const EXPECTED_FORMS: &str = "store.sessions must look like \
    redis://[user:password@]host[:port][/database], or \
    redis+sentinel://[user:password@]host[:port],host[:port]/name[/database]; \
    rediss is the same over TLS";

/// Where a Redis server or a sentinel listens.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct ServerAddress {
    /// A name or an IP address, with no brackets.
    pub host: String,
    pub port: u16,
}

impl fmt::Display for ServerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// How the primary is found.
pub(super) enum Discovery {
    /// It is always at this address.
    Direct(ServerAddress),
    /// Any of the sentinels is asked for the primary of this name.
    Sentinel {
        sentinels: Vec<ServerAddress>,
        primary_name: String,
    },
}

/// All that the URL says.
pub(super) struct RedisUrl {
    pub discovery: Discovery,
    pub uses_tls: bool,
    /// The user, the password and the number of the database, for Redis itself.
    pub login: RedisConnectionInfo,
}

impl RedisUrl {
    pub(super) fn parse(url: &str) -> Result<Self> {
        parse_url(url).context(EXPECTED_FORMS)
    }
}

fn parse_url(url: &str) -> Option<RedisUrl> {
    let (scheme, rest) = url.split_once("://")?;
    let (credentials, rest) = match rest.rsplit_once('@') {
        Some((credentials, rest)) => (Some(credentials), rest),
        None => (None, rest),
    };
    let mut segments = rest.trim_end_matches('/').split('/');
    let hosts = segments.next()?;
    let discovery = match scheme {
        "redis" | "rediss" if !hosts.contains(',') => {
            Discovery::Direct(parse_address(hosts, REDIS_PORT)?)
        }
        "redis+sentinel" | "rediss+sentinel" => Discovery::Sentinel {
            sentinels: parse_sentinels(hosts)?,
            primary_name: segments.next()?.into(),
        },
        _ => return None,
    };
    let database: u16 = match segments.next() {
        Some(number) => number.parse().ok()?,
        None => 0,
    };
    if segments.next().is_some() {
        return None;
    }

    let mut login = anonymous_login().set_db(database.into());
    if let Some(credentials) = credentials {
        login = with_credentials(login, credentials);
    }
    Some(RedisUrl {
        discovery,
        uses_tls: scheme.starts_with("rediss"),
        login,
    })
}

fn parse_sentinels(hosts: &str) -> Option<Vec<ServerAddress>> {
    hosts
        .split(',')
        .map(|host| parse_address(host, SENTINEL_PORT))
        .collect()
}

fn parse_address(text: &str, default_port: u16) -> Option<ServerAddress> {
    let authority: Authority = text.parse().ok()?;
    // A port that is there but is no valid number must not turn into the default.
    let is_host_alone = authority.as_str() == authority.host();
    let port = if is_host_alone {
        default_port
    } else {
        authority.port_u16()?
    };
    let host = authority.host().trim_matches(['[', ']']).to_owned();
    Some(ServerAddress { host, port })
}

/// Settings that send no password, and do not announce our library's name.
pub(super) fn anonymous_login() -> RedisConnectionInfo {
    RedisConnectionInfo::default().set_skip_set_lib_name()
}

/// `credentials` is `user:password`, `:password` or a password alone, with percent escapes.
fn with_credentials(login: RedisConnectionInfo, credentials: &str) -> RedisConnectionInfo {
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    let (user, password) = credentials.split_once(':').unwrap_or(("", credentials));
    let login = login.set_password(decode(password));
    if user.is_empty() {
        login
    } else {
        login.set_username(decode(user))
    }
}
