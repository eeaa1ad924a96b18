//! Which headers cross the proxy, and the ones it adds about the client.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderName, Response, Version, header, header::Entry, request::Parts};
use ipnet::IpNet;

use crate::naf::UaRefusal;
use simgate_net::{
    Body, ConnectionInfo,
    message::{self, remove_where, starts_like},
};

pub(super) const INTENDED: HeaderName = HeaderName::from_static("x-3gpp-intended-identity");
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// What only we may say, and what frameworks would obey in place of the method or path that we checked.
const NEVER_FROM_CLIENTS: [&str; 11] = [
    "authorization",
    "expect",
    "http2-settings",
    "proxy",
    "x-3gpp-asserted-identity",
    "x-3gpp-authorization-flags",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
    "x-original-url",
    "x-rewrite-url",
];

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

fn is_among(name: &HeaderName, list: &[&str]) -> bool {
    let length = name.as_str().len();
    list.iter()
        .any(|other| other.len() == length && starts_like(name, other))
}

fn tells_of_the_route(name: &HeaderName) -> bool {
    starts_like(name, "x-forwarded") || is_among(name, &ADDRESS_HEADERS)
}

/// TS 33.222 6.5.2.2.
pub(super) fn tells_of_the_user(name: &HeaderName) -> bool {
    let identities = [
        "x-3gpp-intended-identity",
        "p-asserted-identity",
        "p-preferred-identity",
        "p-access-network-info",
        "from",
    ];
    is_among(name, &identities)
        || ["imei", "imsi", "msisdn"]
            .iter()
            .any(|word| name.as_str().contains(word))
}

fn remove_hop_by_hop(headers: &mut HeaderMap, also: &[&str]) {
    let listed: Vec<_> = message::items(headers, &header::CONNECTION)
        .filter(|item| *item != b"keep-alive")
        .flat_map(HeaderName::from_bytes)
        .collect();
    remove_where(headers, |name| {
        listed.contains(name) || is_among(name, &HOP_BY_HOP) || is_among(name, also)
    });
}

/// Turns the client's head into an HTTP/1.1 one with none of its hop or credentials. Returns its authority.
///
/// Ours are added after this, so `Connection` cannot name them away.
pub(super) fn clean_request(head: &mut Parts) -> Result<String, UaRefusal> {
    let authority = message::authority(head)
        .map_err(UaRefusal::Malformed)?
        .to_owned();
    remove_hop_by_hop(&mut head.headers, &NEVER_FROM_CLIENTS);
    if head
        .headers
        .get(header::HOST)
        .is_none_or(|host| *host != *authority)
    {
        message::set(&mut head.headers, header::HOST, &authority);
    }
    if head.version == Version::HTTP_2 && head.headers.contains_key(header::COOKIE) {
        // RFC 9113 8.2.3
        let crumbs: Vec<&[u8]> = head
            .headers
            .get_all(header::COOKIE)
            .iter()
            .map(|value| value.as_bytes())
            .collect();
        let cookie = crumbs.join(&b"; "[..]);
        message::set(&mut head.headers, header::COOKIE, cookie);
    }
    Ok(authority)
}

pub(super) fn clean_response(response: &mut Response<Body>) -> Result<(), UaRefusal> {
    *response.version_mut() = Version::HTTP_11;
    let headers = response.headers_mut();
    if headers.contains_key(header::TRANSFER_ENCODING) {
        if !message::items(headers, &header::TRANSFER_ENCODING)
            .all(|coding| coding.eq_ignore_ascii_case(b"chunked"))
        {
            return Err(UaRefusal::BadGateway(
                "its Transfer-Encoding is not chunked".into(),
            ));
        }
        headers.remove(header::CONTENT_LENGTH);
    }
    remove_hop_by_hop(headers, &["authentication-info", "www-authenticate"]);
    Ok(())
}

fn is_listed(address: IpAddr, networks: &[IpNet]) -> bool {
    networks.iter().any(|network| network.contains(&address))
}

/// The client's address: the nearest in `X-Forwarded-For` that is not one of the listed forwarders.
pub(super) fn client(headers: &HeaderMap, mut address: IpAddr, forwarders: &[IpNet]) -> IpAddr {
    let mut hops = message::items(headers, &FORWARDED_FOR).rev().map(|hop| {
        let hop = str::from_utf8(hop).ok()?;
        hop.parse()
            .ok()
            .or_else(|| hop.parse().ok().map(|socket: SocketAddr| socket.ip()))
    });
    while is_listed(address, forwarders)
        && let Some(Some(hop)) = hops.next()
    {
        address = IpAddr::to_canonical(&hop);
    }
    address
}

pub(super) fn set_forwarded(
    headers: &mut HeaderMap,
    authority: &str,
    link: &ConnectionInfo,
    forwarders: &[IpNet],
    anonymous: bool,
) {
    if !is_listed(link.client, forwarders) {
        remove_where(headers, tells_of_the_route);
    } else if anonymous {
        remove_where(headers, |name| {
            tells_of_the_route(name) && name != FORWARDED_PROTO
        });
    }
    let scheme = if link.tls.is_some() { "https" } else { "http" };
    let forwarded = if anonymous {
        ["host=\"", authority, "\";proto=", scheme].concat()
    } else {
        let (open, close) = if link.client.is_ipv6() {
            ("\"[", "]\"")
        } else {
            ("", "")
        };
        extend(headers, FORWARDED_FOR, link.client_text.to_string());
        [
            "for=",
            open,
            &link.client_text,
            close,
            ";host=\"",
            authority,
            "\";proto=",
            scheme,
        ]
        .concat()
    };
    extend(headers, header::FORWARDED, forwarded);
    for (name, value) in [(FORWARDED_PROTO, scheme), (FORWARDED_HOST, authority)] {
        if let (Entry::Vacant(place), Ok(value)) = (headers.entry(name), value.try_into()) {
            place.insert(value);
        }
    }
}

/// Adds to a list, on one line, since many applications read only one.
fn extend(headers: &mut HeaderMap, name: HeaderName, item: String) {
    if !headers.contains_key(&name) {
        return message::set(headers, name, item);
    }
    let lines: Vec<&[u8]> = headers
        .get_all(&name)
        .iter()
        .map(|line| line.as_bytes())
        .chain([item.as_bytes()])
        .collect();
    let list = lines.join(&b", "[..]);
    message::set(headers, name, list);
}
