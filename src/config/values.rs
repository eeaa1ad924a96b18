//! Readers for the simple kinds of value, for use in `#[serde(deserialize_with = "…")]`.
//!
//! Several read a `toml::Value` where a string is due. A value of the wrong type, such as a
//! duration with no unit, then gets the error that shows the right form.

use std::{
    fmt::Display,
    net::{IpAddr, SocketAddr},
    str::FromStr,
    time::Duration,
};

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de::Error};
use simgate_net::Origin;
use simgate_proto::{aka::IndBits, guss::ServiceId, identity::Fqdn, kdf::KeyType};
use toml::Value;

/// With a longer name, a challenge would exceed the 256 bytes that some modems read.
const LONGEST_HOST: usize = 100;

// Durations are counted in milliseconds.
const SECOND: u64 = 1000;
const MINUTE: u64 = 60 * SECOND;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;
const LONGEST_DURATION: u64 = 3650 * DAY;
const DURATION_UNITS: &Units = &[
    ("ms", 1),
    ("s", SECOND),
    ("m", MINUTE),
    ("h", HOUR),
    ("d", DAY),
];

// Sizes are counted in octets.
const KIB: u64 = 1024;
pub(super) const MIB: u64 = 1024 * KIB;
const LARGEST_SIZE: u64 = 1024 * MIB;
const SIZE_UNITS: &Units = &[("KiB", KIB), ("MiB", MIB)];

/// The name of each unit, and what it is worth.
type Units = [(&'static str, u64)];

/// A value that is written as a string, and read by its [`FromStr`].
///
/// It is parsed while the deserializer is still at the string, so that an error points at that
/// element of a list.
struct ParsedString<T>(T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for ParsedString<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        match text.parse() {
            Ok(value) => Ok(Self(value)),
            Err(error) => Err(Error::custom(format!("\"{text}\": {error}"))),
        }
    }
}

/// Reads a string as any type that can be parsed from one.
pub(super) fn parsed<'de, D, T>(input: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    let ParsedString(value) = ParsedString::deserialize(input)?;
    Ok(value)
}

/// As [`parsed`], for a key that may be left out.
pub(super) fn optional_parsed<'de, D, T>(input: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    parsed(input).map(Some)
}

/// As [`parsed`], for a list of strings.
pub(super) fn parsed_list<'de, D, T>(input: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    let list = Vec::<ParsedString<T>>::deserialize(input)?;
    Ok(list.into_iter().map(|ParsedString(value)| value).collect())
}

/// A host name that is short enough to go into a challenge.
struct ChallengeHost(Fqdn);

impl FromStr for ChallengeHost {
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

/// Reads a name under which handsets are challenged.
pub(super) fn host_name<'de, D: Deserializer<'de>>(input: D) -> Result<Fqdn, D::Error> {
    let ChallengeHost(name) = parsed(input)?;
    Ok(name)
}

pub(super) fn host_names<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Fqdn>, D::Error> {
    let hosts = parsed_list(input)?;
    Ok(hosts.into_iter().map(|ChallengeHost(name)| name).collect())
}

/// A default of `N` seconds, for `#[serde(default = "…")]`, which takes only a function.
pub(super) fn seconds<const N: u64>() -> Duration {
    Duration::from_millis(N * SECOND)
}

/// A default of `N` hours.
pub(super) fn hours<const N: u64>() -> Duration {
    Duration::from_millis(N * HOUR)
}

/// A default of `N` days.
pub(super) fn days<const N: u64>() -> Duration {
    Duration::from_millis(N * DAY)
}

/// Parses a whole number and a unit, whose product must be from 1 to `most`.
fn parse_quantity(text: &str, units: &Units, most: u64) -> Option<u64> {
    let end_of_digits = text.find(|c: char| !c.is_ascii_digit())?;
    let (digits, unit) = text.split_at(end_of_digits);
    let (_, scale) = units.iter().find(|(name, _)| *name == unit.trim_start())?;
    let number: u64 = digits.parse().ok()?;
    let quantity = number.checked_mul(*scale)?;
    (1..=most).contains(&quantity).then_some(quantity)
}

/// Parses a duration such as `30s`, in the file or on the command line.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let milliseconds = parse_quantity(text, DURATION_UNITS, LONGEST_DURATION).ok_or(
        "a duration is a number above 0 and a unit, such as \"500ms\", \"30s\", \"5m\", \"1h\" \
         or \"7d\"",
    )?;
    Ok(Duration::from_millis(milliseconds))
}

/// A value of another type counts as the empty string, which no parser here accepts.
fn string_or_empty(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let value = Value::deserialize(input)?;
    parse_duration(string_or_empty(&value)).map_err(Error::custom)
}

pub(super) fn optional_duration<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<Duration>, D::Error> {
    duration(input).map(Some)
}

/// Reads a size such as `"32KiB"`, as a number of octets.
pub(super) fn size<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    let value = Value::deserialize(input)?;
    match parse_quantity(string_or_empty(&value), SIZE_UNITS, LARGEST_SIZE) {
        Some(octets) => Ok(octets as usize),
        None => Err(Error::custom(
            "a size is a number and a unit, from \"1KiB\" to \"1024MiB\"",
        )),
    }
}

fn service_id<E: Error>(value: Value) -> Result<ServiceId, E> {
    let text = match value {
        Value::Integer(number) if number >= 0 => number.to_string(),
        Value::String(text) => text,
        _ => return Err(E::custom("a service is a number from 0 up, or a string")),
    };
    text.parse().map_err(E::custom)
}

/// Reads the identifier of a USS, which may be written as a number or as a string.
pub(super) fn optional_service<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<ServiceId>, D::Error> {
    let value = Value::deserialize(input)?;
    service_id(value).map(Some)
}

pub(super) fn services<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<ServiceId>, D::Error> {
    let values = Vec::<Value>::deserialize(input)?;
    values.into_iter().map(service_id).collect()
}

/// Parses the name of a kind of key, in the file or on the command line.
pub(crate) fn parse_key_type(text: &str) -> Result<KeyType, &'static str> {
    match text {
        "me" => Ok(KeyType::Me),
        "uicc" => Ok(KeyType::Uicc),
        "digest" => Ok(KeyType::Digest),
        _ => Err("a kind of key is me, uicc or digest"),
    }
}

pub(super) fn key_types<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<KeyType>, D::Error> {
    let names = Vec::<String>::deserialize(input)?;
    names
        .iter()
        .map(|name| parse_key_type(name).map_err(Error::custom))
        .collect()
}

pub(super) fn ind_bits<'de, D: Deserializer<'de>>(input: D) -> Result<IndBits, D::Error> {
    let bits = u8::deserialize(input)?;
    IndBits::new(bits).map_err(Error::custom)
}

/// A single address stands for the network that holds only it.
fn network<E: Error>(text: &str) -> Result<IpNet, E> {
    if let Ok(network) = text.parse() {
        return Ok(network);
    }
    match text.parse::<IpAddr>() {
        Ok(address) => Ok(address.into()),
        Err(_) => Err(E::custom(format!(
            "\"{text}\": a network looks like \"192.0.2.0/24\""
        ))),
    }
}

pub(super) fn networks<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    let texts = Vec::<String>::deserialize(input)?;
    texts.iter().map(|text| network(text)).collect()
}

pub(super) fn socket_address<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(input)?;
    text.parse()
        .map_err(|_| Error::custom("an address looks like \"127.0.0.1:9090\""))
}

/// Reads one URL without a path, or a list of at least one.
pub(super) fn origins<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Origin>, D::Error> {
    let values = match Value::deserialize(input)? {
        Value::Array(values) if !values.is_empty() => values,
        value => vec![value],
    };
    values
        .iter()
        .map(|value| string_or_empty(value).parse().map_err(Error::custom))
        .collect()
}
