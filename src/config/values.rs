//! The kinds of value that keys take.

use std::{
    fmt::{self, Display},
    net::{IpAddr, SocketAddr},
    str::FromStr,
    time::Duration,
};

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de::Error};
use simgate_net::Origin;
use simgate_proto::{aka::IndBits, guss::ServiceId, identity::Fqdn, kdf::KeyType};

/// With a longer name, a challenge would pass the 256 bytes that some modems read.
const LONGEST_HOST: usize = 100;

/// Parses while the deserializer is at the value, so that an error points at that element of a list.
struct Parsed<T>(T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse()
            .map(Self)
            .map_err(|error| Error::custom(format!("\"{text}\": {error}")))
    }
}

pub(super) fn text<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<T, D::Error> {
    Parsed::deserialize(input).map(|parsed| parsed.0)
}

pub(super) fn texts<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<Vec<T>, D::Error> {
    Ok(Vec::<Parsed<T>>::deserialize(input)?
        .into_iter()
        .map(|parsed| parsed.0)
        .collect())
}

pub(super) fn some_text<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    text(input).map(Some)
}

struct Host(Fqdn);

impl FromStr for Host {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        if text.len() > LONGEST_HOST {
            return Err(format!(
                "handsets cannot read a challenge for a name of over {LONGEST_HOST} characters"
            ));
        }
        text.parse().map(Self).map_err(|error| error.to_string())
    }
}

pub(super) fn host_name<'de, D: Deserializer<'de>>(input: D) -> Result<Fqdn, D::Error> {
    text(input).map(|Host(name)| name)
}

pub(super) fn host_names<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Fqdn>, D::Error> {
    Ok(texts(input)?.into_iter().map(|Host(name)| name).collect())
}

pub(super) fn seconds<const N: u64>() -> Duration {
    Duration::from_secs(N)
}

fn quantity(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let (_, scale) = units.iter().find(|(name, _)| *name == unit.trim_start())?;
    number
        .parse::<u64>()
        .ok()?
        .checked_mul(*scale)
        .filter(|value| *value > 0)
}

pub(crate) fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    quantity(text, &[("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)])
        .filter(|milliseconds| *milliseconds <= 3650 * 86_400_000)
        .map(Duration::from_millis)
        .ok_or(
            "a duration is a number above 0 and a unit, such as \"500ms\", \"30s\", \"5m\", \"1h\" or \"7d\"",
        )
}

pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    parse_duration(
        toml::Value::deserialize(input)?
            .as_str()
            .unwrap_or_default(),
    )
    .map_err(Error::custom)
}

pub(super) fn some_duration<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<Duration>, D::Error> {
    duration(input).map(Some)
}

pub(super) fn size<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    let value = toml::Value::deserialize(input)?;
    quantity(
        value.as_str().unwrap_or_default(),
        &[("KiB", 1 << 10), ("MiB", 1 << 20)],
    )
    .filter(|bytes| *bytes <= 1 << 30)
    .map(|bytes| bytes as usize)
    .ok_or_else(|| Error::custom("a size is a number and a unit, from \"1KiB\" to \"1024MiB\""))
}

fn service_id<E: Error>(value: toml::Value) -> Result<ServiceId, E> {
    match value {
        toml::Value::Integer(number) if number >= 0 => {
            number.to_string().parse().map_err(E::custom)
        }
        toml::Value::String(text) => text.parse().map_err(E::custom),
        _ => Err(E::custom("a service is a number from 0 up, or a string")),
    }
}

pub(super) fn service<'de, D: Deserializer<'de>>(input: D) -> Result<Option<ServiceId>, D::Error> {
    service_id(toml::Value::deserialize(input)?).map(Some)
}

pub(super) fn services<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<ServiceId>, D::Error> {
    Vec::<toml::Value>::deserialize(input)?
        .into_iter()
        .map(service_id)
        .collect()
}

pub(crate) fn parse_key_type(text: &str) -> Result<KeyType, &'static str> {
    match text {
        "me" => Ok(KeyType::Me),
        "uicc" => Ok(KeyType::Uicc),
        "digest" => Ok(KeyType::Digest),
        _ => Err("a kind of key is me, uicc or digest"),
    }
}

pub(super) fn key_types<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<KeyType>, D::Error> {
    Vec::<String>::deserialize(input)?
        .iter()
        .map(|text| parse_key_type(text).map_err(Error::custom))
        .collect()
}

pub(super) fn ind_bits<'de, D: Deserializer<'de>>(input: D) -> Result<IndBits, D::Error> {
    IndBits::new(u8::deserialize(input)?).map_err(Error::custom)
}

pub(super) fn networks<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    let parse = |text: String| {
        let network = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map_err(|_| {
            Error::custom(format!("\"{text}\": a network looks like \"192.0.2.0/24\""))
        })
    };
    Vec::<String>::deserialize(input)?
        .into_iter()
        .map(parse)
        .collect()
}

pub(super) fn socket_address<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    String::deserialize(input)?
        .parse()
        .map_err(|_| Error::custom("an address looks like \"127.0.0.1:9090\""))
}

/// One origin, or a list of them.
pub(super) fn origins<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Origin>, D::Error> {
    let values = match toml::Value::deserialize(input)? {
        toml::Value::Array(values) if !values.is_empty() => values,
        value => vec![value],
    };
    values
        .iter()
        .map(|value| {
            value
                .as_str()
                .unwrap_or_default()
                .parse()
                .map_err(Error::custom)
        })
        .collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Listen {
    pub tls: bool,
    pub address: SocketAddr,
}

impl FromStr for Listen {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, &'static str> {
        let origin: Origin = text.parse()?;
        let ip = origin
            .host
            .parse()
            .map_err(|_| "a listener needs an IP address, such as 0.0.0.0 or [::]")?;
        Ok(Self {
            tls: origin.tls,
            address: SocketAddr::new(ip, origin.port),
        })
    }
}

impl Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}",
            if self.tls { "https" } else { "http" },
            self.address
        )
    }
}

/// A public identity with `{imsi}`, `{impi}`, `{msisdn}` or `{domain}` left open.
#[derive(Debug, Clone)]
pub(crate) struct Template(String);

impl Template {
    pub(crate) fn defaults() -> Vec<Self> {
        // Open5GS issues the forms without a plus.
        [
            "sip:+{msisdn}@{domain}",
            "tel:+{msisdn}",
            "sip:{msisdn}@{domain}",
            "tel:{msisdn}",
            "sip:{impi}",
        ]
        .map(|text| Self(text.into()))
        .into()
    }

    /// `None` if it needs a number or an IMSI, and there is none.
    pub(crate) fn fill(
        &self,
        imsi: Option<&str>,
        impi: &str,
        msisdn: Option<&str>,
        domain: &str,
    ) -> Option<String> {
        let text = if self.0.contains("{msisdn}") {
            self.0.replace("{msisdn}", msisdn?)
        } else {
            self.0.clone()
        };
        let text = if text.contains("{imsi}") {
            text.replace("{imsi}", imsi?)
        } else {
            text
        };
        Some(text.replace("{domain}", domain).replace("{impi}", impi))
    }
}

impl FromStr for Template {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let template = Self(text.into());
        let fill = |digits| {
            template
                .fill(Some(digits), &format!("{digits}@d"), Some(digits), "d")
                .unwrap_or_default()
        };
        if fill("1").contains(['{', '}']) || fill("1") == fill("2") {
            return Err(
                "a template needs {imsi}, {impi} or {msisdn}, may use {domain}, and knows no others".into()
            );
        }
        fill("1")
            .parse::<simgate_proto::identity::PublicId>()
            .map_err(|error| error.to_string())?;
        Ok(template)
    }
}
