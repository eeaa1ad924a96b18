//! The rules for `[diameter]`, its peers and its routes.

use simgate_proto::identity::Fqdn;
use toml::Spanned;

use super::violation::{FileOffset, Violation};
use crate::config::diameter::{Diameter, Peer, Route, uses_tls};

pub(super) fn validate(table: &Spanned<Diameter>) -> Result<(), Violation> {
    let diameter = table.get_ref();
    let at = FileOffset::of(table);
    at.require(
        !diameter.peer.is_empty(),
        "[diameter] needs at least one [[diameter.peer]]",
    )?;
    let listeners = &diameter.listen;
    at.require(
        listeners.iter().all(|listen| listen.address().is_some()),
        "`listen` needs IP addresses",
    )?;
    at.require(
        !listeners.iter().any(uses_tls) || diameter.tls.is_some(),
        "a tls:// listener needs [diameter.tls]",
    )?;
    for (index, peer) in diameter.peer.iter().enumerate() {
        validate_peer(peer, &diameter.peer[..index], diameter)?;
    }
    for route in &diameter.route {
        validate_route(route, diameter)?;
    }
    Ok(())
}

fn validate_peer(
    table: &Spanned<Peer>,
    earlier: &[Spanned<Peer>],
    diameter: &Diameter,
) -> Result<(), Violation> {
    let peer = table.get_ref();
    let at = FileOffset::of(table);
    let has_same_host = |other: &Spanned<Peer>| other.get_ref().host == peer.host;
    at.require(
        peer.host != diameter.host && !earlier.iter().any(has_same_host),
        "this node or an earlier peer has the same `host`",
    )?;
    let is_dialled_with_tls = peer.connect.as_ref().is_some_and(uses_tls);
    at.require(
        !is_dialled_with_tls || diameter.tls.is_some(),
        "dialling tls:// needs [diameter.tls]",
    )?;
    // A caller is known by its certificate under TLS, and by its address without.
    let can_call_us = diameter
        .listen
        .iter()
        .any(|listen| uses_tls(listen) || !peer.from.is_empty());
    at.require(
        peer.connect.is_some() || can_call_us,
        "a peer needs `connect`, or `from` and a tcp:// listener, or a tls:// listener",
    )
}

fn validate_route(table: &Spanned<Route>, diameter: &Diameter) -> Result<(), Violation> {
    let route = table.get_ref();
    let at = FileOffset::of(table);
    at.require(
        is_normal_domain(&route.domain) || route.domain == "*",
        "`domain` must be a name in lower case, or \"*\"",
    )?;
    let is_peer = |host: &Fqdn| diameter.peers().any(|peer| peer.host == *host);
    at.require(
        !route.peers.is_empty() && route.peers.iter().all(is_peer),
        "`peers` must list hosts of [[diameter.peer]] tables",
    )
}

/// Whether this is a domain name that parsing leaves as it is.
fn is_normal_domain(text: &str) -> bool {
    text.parse::<Fqdn>()
        .is_ok_and(|domain| domain.as_str() == text)
}
