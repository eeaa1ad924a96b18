//! Reads the answer of a redirect agent, and remembers it for as long as the agent allows.

use std::time::{Duration, Instant};

use simgate_common::table::Table;
use simgate_proto::{
    diameter::{Avp, Avps, Kind, Message},
    identity::Fqdn,
};

use super::dictionary::{REDIRECT_HOST, REDIRECT_HOST_USAGE, REDIRECT_MAX_CACHE_TIME};

const MOST_REMEMBERED: usize = 65_536;
const LONGEST_CACHE_SECONDS: u32 = 86_400;

// The values of Redirect-Host-Usage that outlast one session.
const ALL_REALM: u32 = 2;
const REALM_AND_APPLICATION: u32 = 3;
const ALL_APPLICATION: u32 = 4;
const ALL_HOST: u32 = 5;
const ALL_USER: u32 = 6;

/// The requests that a remembered redirect applies to.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum RedirectScope {
    /// Those of one application about one User-Name.
    User { application: u32, name: Vec<u8> },
    /// Those of one application for one realm that would go to the agent at `peer_index`.
    Realm {
        application: u32,
        peer_index: usize,
        realm: Fqdn,
    },
}

/// For each scope, the index of the peer to ask first.
pub(super) struct RedirectCache(Table<RedirectScope, usize>);

impl RedirectCache {
    pub(super) fn new() -> Self {
        Self(Table::new(MOST_REMEMBERED))
    }

    pub(super) fn recall(&self, scope: &RedirectScope) -> Option<usize> {
        self.0.lock(scope).get(scope, Instant::now()).copied()
    }

    /// Remembers where a redirect led, under whichever of the two scopes it asks for.
    pub(super) fn remember(
        &self,
        redirect: &Message,
        peer_index: usize,
        by_user: Option<RedirectScope>,
        by_realm: RedirectScope,
    ) {
        let scope = match (number_or_zero(redirect, REDIRECT_HOST_USAGE), by_user) {
            (ALL_REALM | REALM_AND_APPLICATION | ALL_APPLICATION | ALL_HOST, _) => by_realm,
            (ALL_USER, Some(by_user)) => by_user,
            _ => return,
        };
        let seconds = number_or_zero(redirect, REDIRECT_MAX_CACHE_TIME).min(LONGEST_CACHE_SECONDS);
        let now = Instant::now();
        let until = now + Duration::from_secs(seconds.into());
        self.0.lock(&scope).force(scope, peer_index, until, now);
    }
}

/// The hosts that a redirect names, in its order.
pub(super) fn named_hosts(redirect: &Message) -> impl Iterator<Item = Fqdn> {
    redirect.avps.every(REDIRECT_HOST).filter_map(host_in_uri)
}

/// The host in a DiameterURI, such as `aaa://hss.example:3868;transport=tcp`.
fn host_in_uri(uri: &Avp) -> Option<Fqdn> {
    let uri: String = uri.text().ok()?;
    let (_scheme, rest) = uri.split_once("://")?;
    rest.split([':', ';']).next()?.parse().ok()
}

fn number_or_zero(message: &Message, kind: Kind) -> u32 {
    let number = message.avps.required(kind).and_then(Avp::number);
    number.unwrap_or(0)
}
