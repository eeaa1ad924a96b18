//! The headers that say where a request came from: `Forwarded` (RFC 7239) and `X-Forwarded-*`.
//!
//! Anyone can send these, so they count only from a forwarder that the operator lists. An
//! application to which the user is anonymous gets no address at all.

use std::net::{IpAddr, SocketAddr};

use http::{
    HeaderMap, HeaderName, HeaderValue,
    header::{self, Entry},
};
use ipnet::IpNet;
use simgate_net::{ConnectionInfo, message};

use super::{assertion::Privacy, headers};

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// Where applications look for the client's address, besides `X-Forwarded-*`.
const ADDRESS_HEADERS: [&str; 8] = [
    "cf-connecting-ip",
    "client-ip",
    "forwarded",
    "forwarded-for",
    "true-client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-real-ip",
];

/// The proxies in front of this one whose word on a client's address is believed.
pub(super) struct Forwarders {
    networks: Vec<IpNet>,
}

impl Forwarders {
    pub(super) fn new(networks: Vec<IpNet>) -> Self {
        Self { networks }
    }

    fn contains(&self, address: IpAddr) -> bool {
        self.networks
            .iter()
            .any(|network| network.contains(&address))
    }

    /// Follows `X-Forwarded-For` back from `peer`, to the nearest address that is no forwarder's.
    pub(super) fn client_address(&self, headers: &HeaderMap, peer: IpAddr) -> IpAddr {
        let mut earlier_hops = message::items(headers, &FORWARDED_FOR).rev();
        let mut address = peer;
        while self.contains(address)
            && let Some(earlier) = earlier_hops.next().and_then(parse_hop)
        {
            address = earlier.to_canonical();
        }
        address
    }

    /// Tells the application of the hop on which the request came, after any earlier hops that
    /// can be believed.
    pub(super) fn describe_hop(
        &self,
        headers: &mut HeaderMap,
        authority: &str,
        connection: &ConnectionInfo,
        privacy: Privacy,
    ) {
        if !self.contains(connection.client) {
            message::remove_where(headers, describes_a_hop);
        } else if privacy == Privacy::Anonymous {
            message::remove_where(headers, |name| {
                describes_a_hop(name) && name != FORWARDED_PROTO
            });
        }

        let scheme = match connection.tls {
            Some(_) => "https",
            None => "http",
        };
        let element = match privacy {
            Privacy::Anonymous => ["host=\"", authority, "\";proto=", scheme].concat(),
            Privacy::Identified => {
                append_to_list(headers, FORWARDED_FOR, connection.client_text.to_string());
                element_with_address(connection, authority, scheme)
            }
        };
        append_to_list(headers, header::FORWARDED, element);
        set_if_absent(headers, FORWARDED_PROTO, scheme);
        set_if_absent(headers, FORWARDED_HOST, authority);
    }
}

/// Reads an item of `X-Forwarded-For`: an address, with or without a port.
fn parse_hop(item: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(item).ok()?;
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let with_port: SocketAddr = text.parse().ok()?;
    Some(with_port.ip())
}

fn describes_a_hop(name: &HeaderName) -> bool {
    message::starts_like(name, "x-forwarded") || headers::resembles_any(name, &ADDRESS_HEADERS)
}

/// An element of `Forwarded`, in which an IPv6 address needs brackets and quotes.
fn element_with_address(connection: &ConnectionInfo, authority: &str, scheme: &str) -> String {
    let (open, close) = match connection.client {
        IpAddr::V4(_) => ("", ""),
        IpAddr::V6(_) => ("\"[", "]\""),
    };
    let pieces = [
        "for=",
        open,
        &connection.client_text,
        close,
        ";host=\"",
        authority,
        "\";proto=",
        scheme,
    ];
    pieces.concat()
}

/// Leaves the whole list on one line, since many applications read only one.
fn append_to_list(headers: &mut HeaderMap, name: HeaderName, item: String) {
    if !headers.contains_key(&name) {
        message::set(headers, name, item);
        return;
    }
    let earlier = headers.get_all(&name).iter().map(HeaderValue::as_bytes);
    let lines: Vec<&[u8]> = earlier.chain([item.as_bytes()]).collect();
    let list = lines.join(b", ".as_slice());
    message::set(headers, name, list);
}

fn set_if_absent(headers: &mut HeaderMap, name: HeaderName, value: &str) {
    if let Entry::Vacant(entry) = headers.entry(name)
        && let Ok(value) = HeaderValue::try_from(value)
    {
        entry.insert(value);
    }
}
