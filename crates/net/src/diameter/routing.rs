//! Gets a request to a peer that can answer it: routes, failover and redirects (RFC 6733 6.1).
//!
//! The route for the request's domain gives a list of peers, which are tried in order within one
//! time-out. A redirect puts the peers that it names at the head of that list.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use simgate_proto::{
    diameter::{Avp, Avps, Message},
    identity::Fqdn,
};
use tokio::time::timeout;

use super::{
    dictionary::{self, DESTINATION_REALM, SESSION_ID, USER_NAME, preamble},
    redirects::{self, RedirectScope},
    result_code::ResultCode,
    settings::Route,
    stack::Stack,
};
use crate::observer::{DiameterExchange, TransportEvent};

/// How many of the peers that one redirect names are tried.
const MOST_REDIRECT_TARGETS: usize = 4;

/// Why a request got no answer that its caller could use.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    /// There are routes, and none is for its domain.
    #[error("no [[diameter.route]] matches its domain")]
    NoRoute,
    /// No peer served it. The text says what happened with the last one.
    #[error("{0}")]
    Failed(String),
}

/// One peer to try.
struct NextHop {
    peer_index: usize,
    /// The Destination-Realm to give it.
    realm: Fqdn,
    /// Whether a redirect named it. A further redirect from there is not followed.
    is_redirected: bool,
}

impl NextHop {
    fn redirect_scope(&self, application: u32) -> RedirectScope {
        RedirectScope::Realm {
            application,
            peer_index: self.peer_index,
            realm: self.realm.clone(),
        }
    }
}

/// A request of ours, as it stays from one peer to the next.
struct RoutedRequest {
    application: u32,
    command: u32,
    flags: u8,
    session_id: String,
    end_to_end: u32,
    content: Vec<Avp>,
}

impl RoutedRequest {
    fn user_scope(&self) -> Option<RedirectScope> {
        let user = self.content.every(USER_NAME).next()?;
        Some(RedirectScope::User {
            application: self.application,
            name: user.octets().to_vec(),
        })
    }
}

impl Stack {
    /// The route for a domain, by the longest match. The domain is the client's to choose, so it
    /// only ever picks among routes.
    pub fn route(&self, domain: &str) -> Option<&Route> {
        let domain = format!(".{domain}").to_ascii_lowercase();
        let fits =
            |route: &&Route| route.domain == "*" || domain.ends_with(&format!(".{}", route.domain));
        let length = |route: &&Route| route.domain.trim_matches('*').len();
        self.routes.iter().filter(fits).max_by_key(length)
    }

    /// Asks the peers for `domain`, within the configured time-out. Gives the result and the AVPs
    /// of the first answer that is not a reason to try elsewhere.
    ///
    /// `content` is the command's own AVPs. The session, the origin and the destination are added.
    pub async fn request(
        &self,
        application: u32,
        command: u32,
        domain: &str,
        content: Vec<Avp>,
    ) -> Result<(ResultCode, Vec<Avp>), RequestError> {
        let started = Instant::now();
        let answer = self.try_peers(application, command, domain, content).await;
        let failure = match &answer {
            Ok((code, _)) => code.label(),
            Err(_) => Some("no_answer"),
        };
        let exchange = DiameterExchange {
            application,
            took: started.elapsed(),
            failure,
        };
        self.observer
            .observe(TransportEvent::DiameterAsked(exchange));
        answer
    }

    async fn try_peers(
        &self,
        application: u32,
        command: u32,
        domain: &str,
        content: Vec<Avp>,
    ) -> Result<(ResultCode, Vec<Avp>), RequestError> {
        let mut hops = self.configured_hops(domain)?;
        let mut request = RoutedRequest {
            application,
            command,
            flags: Message::REQUEST | Message::PROXIABLE,
            session_id: self.new_session_id(),
            end_to_end: self.new_end_to_end_id(),
            content,
        };
        if let Some(peer_index) = self.remembered_redirect(&request, &hops) {
            hops.push_front(self.redirected_hop(peer_index));
        }

        let deadline = Instant::now() + self.timeout;
        let mut last_fault = format!("no peer is open for {}", dictionary::name(application));
        while let Some(hop) = hops.pop_front() {
            let peer = &self.peers[hop.peer_index];
            let Some(connection) = peer.serving(application) else {
                continue;
            };
            let message = self.message_for(&request, &hop);
            let time = self.time_for(&hop, &hops, application, deadline);
            if time.is_zero() {
                break;
            }
            let host = peer.host();
            let answer = match timeout(time, connection.ask(message)).await {
                Ok(Some(answer)) if answer.command == command => answer,
                _ => {
                    request.flags |= Message::RETRANSMITTED;
                    last_fault = format!("{host} did not answer");
                    continue;
                }
            };
            let code = ResultCode::of(&answer).map_err(|fault| {
                RequestError::Failed(format!("in the answer of {host}, {fault}"))
            })?;
            if !is_reason_to_try_elsewhere(code) {
                return Ok((code, answer.avps));
            }
            last_fault = format!("{host} answered {code}");
            if code == ResultCode::REDIRECT && !hop.is_redirected {
                last_fault += ", naming no open peer";
                for target in self.follow(&answer, &request, &hop).into_iter().rev() {
                    hops.push_front(self.redirected_hop(target));
                }
            }
        }
        Err(RequestError::Failed(last_fault))
    }

    /// The peers of the domain's route, or all peers if there are no routes, in their given order.
    fn configured_hops(&self, domain: &str) -> Result<VecDeque<NextHop>, RequestError> {
        let hop = |host, realm: &Fqdn| {
            Some(NextHop {
                peer_index: self.askable_peer(host)?,
                realm: realm.clone(),
                is_redirected: false,
            })
        };
        if self.routes.is_empty() {
            let peers = self.peers.iter().map(|peer| &peer.settings);
            return Ok(peers
                .filter_map(|peer| hop(&peer.host, &peer.realm))
                .collect());
        }
        let route = self.route(domain).ok_or(RequestError::NoRoute)?;
        let hosts = route.peers.iter();
        Ok(hosts.filter_map(|host| hop(host, &route.realm)).collect())
    }

    fn askable_peer(&self, host: &Fqdn) -> Option<usize> {
        self.peer_index(host).filter(|_| self.may_ask(host))
    }

    fn redirected_hop(&self, peer_index: usize) -> NextHop {
        NextHop {
            peer_index,
            realm: self.peers[peer_index].settings.realm.clone(),
            is_redirected: true,
        }
    }

    /// Where an earlier redirect sent this user, or else the requests for any of these hops.
    fn remembered_redirect(
        &self,
        request: &RoutedRequest,
        hops: &VecDeque<NextHop>,
    ) -> Option<usize> {
        if hops.is_empty() {
            return None;
        }
        let by_realm = hops
            .iter()
            .map(|hop| hop.redirect_scope(request.application));
        let mut scopes = request.user_scope().into_iter().chain(by_realm);
        scopes.find_map(|scope| self.redirects.recall(&scope))
    }

    /// The peers that a redirect names, of which the first is remembered. Only configured ones are
    /// followed: no address is ever learned from it.
    fn follow(&self, redirect: &Message, request: &RoutedRequest, hop: &NextHop) -> Vec<usize> {
        let targets: Vec<usize> = redirects::named_hosts(redirect)
            .filter_map(|host| self.askable_peer(&host))
            .take(MOST_REDIRECT_TARGETS)
            .collect();
        if let Some(first) = targets.first() {
            let by_user = request.user_scope();
            let by_realm = hop.redirect_scope(request.application);
            self.redirects.remember(redirect, *first, by_user, by_realm);
        }
        targets
    }

    /// The request as it goes to one peer. The connection gives it a hop-by-hop id.
    fn message_for(&self, request: &RoutedRequest, hop: &NextHop) -> Message {
        let mut avps = vec![SESSION_ID.octets(&request.session_id)];
        let destination = DESTINATION_REALM.octets(hop.realm.as_str());
        avps.extend(
            preamble(request.application)
                .chain(self.origin())
                .chain([destination]),
        );
        avps.extend(request.content.iter().cloned());
        Message {
            flags: request.flags,
            command: request.command,
            application: request.application,
            hop_by_hop: 0,
            end_to_end: request.end_to_end,
            avps,
        }
    }

    /// A silent peer gets only half the time that is left, if there is another to try.
    fn time_for(
        &self,
        hop: &NextHop,
        later_hops: &VecDeque<NextHop>,
        application: u32,
        deadline: Instant,
    ) -> Duration {
        let has_spare = later_hops
            .iter()
            .filter(|later| later.peer_index != hop.peer_index)
            .any(|later| self.peers[later.peer_index].serving(application).is_some());
        let left = deadline.saturating_duration_since(Instant::now());
        if has_spare { left / 2 } else { left }
    }
}

fn is_reason_to_try_elsewhere(code: ResultCode) -> bool {
    matches!(
        code,
        ResultCode::REDIRECT
            | ResultCode::TOO_BUSY
            | ResultCode::UNABLE_TO_DELIVER
            | ResultCode::REALM_NOT_SERVED
    )
}
