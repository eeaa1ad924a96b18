//! Gets a request to a peer that can answer it: routes, failover and redirects (RFC 6733 6.1).

use std::{
    collections::VecDeque,
    sync::atomic::Ordering,
    time::{Duration, Instant},
};

use simgate_proto::{
    diameter::{Avp, Avps, Message},
    identity::Fqdn,
};
use tokio::time::timeout;

use super::{Outcome, Stack, dictionary::*};
use crate::{
    diameter::settings::Route,
    observer::{DiameterExchange, Event},
};

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("no [[diameter.route]] matches its domain")]
    NoRoute,
    #[error("{0}")]
    Failed(String),
}

/// The requests that a remembered redirect applies to: an application, the first peer, and perhaps a user.
pub(super) type Scope = (u32, Option<(usize, Fqdn)>, Option<Vec<u8>>);

/// One peer to try.
struct Hop {
    peer: usize,
    realm: Fqdn,
    redirected: bool,
}

impl Stack {
    pub(super) fn may_ask(&self, host: &Fqdn) -> bool {
        !self.nafs.contains(host) || self.routes.iter().any(|route| route.peers.contains(host))
    }

    fn index_of(&self, host: &Fqdn) -> Option<usize> {
        self.peers
            .iter()
            .position(|peer| peer.config.host == *host)
            .filter(|_| self.may_ask(host))
    }

    /// The domain is the client's to choose, so it only ever picks among routes. The longest match wins.
    pub fn route(&self, domain: &str) -> Option<&Route> {
        let domain = format!(".{domain}").to_ascii_lowercase();
        let fitting = self
            .routes
            .iter()
            .filter(|route| route.domain == "*" || domain.ends_with(&format!(".{}", route.domain)));
        fitting.max_by_key(|route| route.domain.trim_matches('*').len())
    }

    /// In the configured order.
    fn hops(&self, domain: &str) -> Result<VecDeque<Hop>, RequestError> {
        let hop = |host, realm: &Fqdn| {
            Some(Hop {
                peer: self.index_of(host)?,
                realm: realm.clone(),
                redirected: false,
            })
        };
        if self.routes.is_empty() {
            return Ok(self
                .peers
                .iter()
                .filter_map(|peer| hop(&peer.config.host, &peer.config.realm))
                .collect());
        }
        let route = self.route(domain).ok_or(RequestError::NoRoute)?;
        Ok(route
            .peers
            .iter()
            .filter_map(|host| hop(host, &route.realm))
            .collect())
    }

    fn redirected(&self, peer: usize) -> Hop {
        Hop {
            peer,
            realm: self.peers[peer].config.realm.clone(),
            redirected: true,
        }
    }

    /// The peers that a 3006 names. Only configured ones are followed: no address is ever learned from it.
    fn follow(&self, answer: &Message, [by_user, by_realm]: [Scope; 2]) -> Vec<usize> {
        let host = |uri: &Avp| {
            uri.text::<String>()
                .ok()?
                .split_once("://")?
                .1
                .split([':', ';'])
                .next()?
                .parse()
                .ok()
        };
        let targets: Vec<usize> = answer
            .avps
            .every(REDIRECT_HOST)
            .filter_map(|uri| self.index_of(&host(uri)?))
            .take(4)
            .collect();
        let number = |kind| {
            answer
                .avps
                .required(kind)
                .and_then(Avp::number)
                .unwrap_or(0)
        };
        let scope = match number(REDIRECT_HOST_USAGE) {
            2..=5 => Some(by_realm),
            6 if by_user.2.is_some() => Some(by_user),
            _ => None,
        };
        if let (Some(scope), Some(target)) = (scope, targets.first()) {
            let (now, time) = (
                Instant::now(),
                Duration::from_secs(number(REDIRECT_MAX_CACHE_TIME).min(86_400).into()),
            );
            self.redirects
                .lock(&scope)
                .force(scope, *target, now + time, now);
        }
        targets
    }

    pub async fn request(
        &self,
        application: u32,
        command: u32,
        domain: &str,
        content: Vec<Avp>,
    ) -> Result<(Outcome, Vec<Avp>), RequestError> {
        let started = Instant::now();
        let answer = self.deliver(application, command, domain, content).await;
        let failure = answer
            .as_ref()
            .map_or(Some("no_answer"), |(outcome, _)| outcome.label());
        self.observer
            .observe(Event::DiameterAsked(DiameterExchange {
                application,
                took: started.elapsed(),
                failure,
            }));
        answer
    }

    /// Asks within the configured time-out, and returns the first answer that is not a reason to try elsewhere.
    async fn deliver(
        &self,
        application: u32,
        command: u32,
        domain: &str,
        content: Vec<Avp>,
    ) -> Result<(Outcome, Vec<Avp>), RequestError> {
        let mut hops = self.hops(domain)?;
        let user = content
            .every(USER_NAME)
            .next()
            .map(|user| user.octets().to_vec());
        let scopes = |hop: &Hop| {
            [
                (application, None, user.clone()),
                (application, Some((hop.peer, hop.realm.clone())), None),
            ]
        };
        let recall = |scope: Scope| {
            self.redirects
                .lock(&scope)
                .get(&scope, Instant::now())
                .copied()
        };
        if let Some(peer) = hops.iter().flat_map(scopes).find_map(recall) {
            hops.push_front(self.redirected(peer));
        }
        let session = format!(
            "{};{};{}",
            self.host,
            self.started,
            self.sessions.fetch_add(1, Ordering::Relaxed)
        );
        let (deadline, end_to_end) = (Instant::now() + self.timeout, self.next_end_to_end());
        let (mut flags, mut fault) = (
            Message::REQUEST | Message::PROXIABLE,
            format!("no peer is open for {}", name(application)),
        );
        while let Some(hop) = hops.pop_front() {
            let peer = &self.peers[hop.peer];
            let Some(connection) = peer.serving(application) else {
                continue;
            };
            let mut avps = vec![SESSION_ID.octets(&session)];
            avps.extend(
                preamble(application)
                    .chain(self.origin())
                    .chain([DESTINATION_REALM.octets(hop.realm.as_str())]),
            );
            avps.extend(content.iter().cloned());
            // A silent peer gets only half the time that is left, if there is another to try.
            let has_spare = hops.iter().any(|next| {
                next.peer != hop.peer && self.peers[next.peer].serving(application).is_some()
            });
            let time =
                deadline.saturating_duration_since(Instant::now()) / if has_spare { 2 } else { 1 };
            if time.is_zero() {
                break;
            }
            let request = Message {
                flags,
                command,
                application,
                hop_by_hop: 0,
                end_to_end,
                avps,
            };
            let (host, answer) = (
                &peer.config.host,
                timeout(time, connection.ask(request)).await.ok().flatten(),
            );
            let Some(answer) = answer.filter(|answer| answer.command == command) else {
                flags |= Message::RETRANSMITTED;
                fault = format!("{host} did not answer");
                continue;
            };
            let outcome = Outcome::of(&answer).map_err(|fault| {
                RequestError::Failed(format!("in the answer of {host}, {fault}"))
            })?;
            fault = format!("{host} answered {outcome}");
            match outcome {
                Outcome::REDIRECT if !hop.redirected => {
                    fault += ", naming no open peer";
                    self.follow(&answer, scopes(&hop))
                        .into_iter()
                        .rev()
                        .for_each(|peer| hops.push_front(self.redirected(peer)));
                }
                Outcome::REDIRECT
                | Outcome::TOO_BUSY
                | Outcome::UNABLE_TO_DELIVER
                | Outcome::REALM_NOT_SERVED => {}
                _ => return Ok((outcome, answer.avps)),
            }
        }
        Err(RequestError::Failed(fault))
    }
}
