//! Checks a peer's request, and hands it to the application that serves it.

use std::{sync::Arc, time::Instant};

use simgate_common::BoxFuture;
use simgate_proto::{
    diameter::{Avp, Avps, Kind, Message},
    identity::Fqdn,
};

use super::{
    dictionary::{
        self, BASE_PROTOCOL, COMMON, DESTINATION_HOST, DESTINATION_REALM, ORIGIN_HOST,
        ORIGIN_REALM, ROUTE_RECORD, SESSION_ID,
    },
    result_code::{Rejection, ResultCode},
    stack::Stack,
};
use crate::observer::{DiameterExchange, TransportEvent};

/// One kind of request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Command {
    /// The application id.
    pub application: u32,
    /// The command code.
    pub code: u32,
}

/// Serves one command of one application.
pub trait Application: Send + Sync {
    /// The requests that it serves.
    fn command(&self) -> Command;

    /// The AVPs that its request may carry, beyond the common ones.
    fn known_avps(&self) -> &'static [Kind];

    /// The content of a successful answer. `origin` is one for whom the peer may speak.
    fn serve<'a>(
        &'a self,
        origin: &'a Fqdn,
        request: &'a [Avp],
    ) -> BoxFuture<'a, Result<Vec<Avp>, Rejection>>;
}

/// What the node serves. The stack does not own these, because a role that serves one may hold the
/// stack to ask other peers, and neither would ever be dropped.
pub type Applications = Arc<[Box<dyn Application>]>;

/// Answers the requests of one peer.
pub(super) struct Dispatcher {
    pub stack: Arc<Stack>,
    pub applications: Applications,
    pub peer_index: usize,
}

impl Dispatcher {
    /// The answer to a request, which the observer hears of.
    pub(super) async fn serve(&self, request: &Message) -> Message {
        let started = Instant::now();
        let result = self.dispatch(request).await;
        let exchange = DiameterExchange {
            application: request.application,
            took: started.elapsed(),
            failure: result.as_ref().err().and_then(|error| error.code.label()),
        };
        self.stack
            .observer
            .observe(TransportEvent::DiameterServed(exchange));
        match result {
            Ok(content) => self.stack.answer(request, Ok(content)),
            Err(rejection) => self.reject(request, &rejection),
        }
    }

    /// Tells the observer why a request is refused, and gives the answer that says so.
    pub(super) fn reject(&self, request: &Message, rejection: &Rejection) -> Message {
        self.stack
            .observer
            .observe(TransportEvent::DiameterRefused {
                peer: self.stack.peers[self.peer_index].host().as_str(),
                application: dictionary::name(request.application),
                cause: rejection,
            });
        self.stack.answer(request, Err(rejection))
    }

    async fn dispatch(&self, request: &Message) -> Result<Vec<Avp>, Rejection> {
        if request.flags & Message::ERROR != 0 {
            let cause = "a request has the E flag";
            return Err(Rejection::new(ResultCode::INVALID_HEADER_BITS, cause));
        }
        let application = self.application_for(request)?;
        let avps = &request.avps;
        self.check_no_loop(avps)?;
        self.check_destination(avps)?;
        avps.refuse_unknown(&[&COMMON, application.known_avps()].concat())?;
        avps.required(SESSION_ID)?;
        avps.required(ORIGIN_REALM)?;
        let origin = self.authorized_origin(avps)?;
        application.serve(&origin, avps).await
    }

    fn application_for(&self, request: &Message) -> Result<&dyn Application, Rejection> {
        let mut knows_application = request.application == BASE_PROTOCOL;
        for application in self.applications.iter() {
            let Command {
                application: id,
                code,
            } = application.command();
            if id == request.application {
                if code == request.command {
                    return Ok(application.as_ref());
                }
                knows_application = true;
            }
        }
        Err(if knows_application {
            Rejection::new(ResultCode::COMMAND_UNSUPPORTED, "the command is unknown")
        } else {
            let cause = "this node does not serve the application";
            Rejection::new(ResultCode::APPLICATION_UNSUPPORTED, cause)
        })
    }

    fn check_no_loop(&self, avps: &[Avp]) -> Result<(), Rejection> {
        let host = self.stack.host.as_str();
        if avps.every(ROUTE_RECORD).any(|hop| holds_name(hop, host)) {
            let cause = "the request has been here before";
            return Err(Rejection::new(ResultCode::LOOP_DETECTED, cause));
        }
        Ok(())
    }

    /// A request for this very host is ours in any realm (RFC 6733 6.1.4).
    fn check_destination(&self, avps: &[Avp]) -> Result<(), Rejection> {
        let realm = avps.required(DESTINATION_REALM)?;
        match avps.optional(DESTINATION_HOST)? {
            Some(host) if !self.is_ours(host, &self.stack.host) => Err(Rejection::new(
                ResultCode::UNABLE_TO_DELIVER,
                "Destination-Host is another",
            )),
            None if !self.is_ours(realm, &self.stack.realm) => Err(Rejection::new(
                ResultCode::REALM_NOT_SERVED,
                "Destination-Realm is another",
            )),
            _ => Ok(()),
        }
    }

    /// Whether an AVP holds this name of ours, or any of our aliases.
    fn is_ours(&self, avp: &Avp, own: &Fqdn) -> bool {
        let mut aliases = self.stack.aliases.iter();
        holds_name(avp, own.as_str()) || aliases.any(|alias| holds_name(avp, alias))
    }

    /// The request's Origin-Host, which must be the peer or one that it may relay for.
    fn authorized_origin(&self, avps: &[Avp]) -> Result<Fqdn, Rejection> {
        let origin: Fqdn = avps.required(ORIGIN_HOST)?.text()?;
        let peer = &self.stack.peers[self.peer_index].settings;
        if origin != peer.host && !peer.origins.contains(&origin) {
            let cause = format!("{origin} is not among this peer's `origins`");
            return Err(Rejection::new(ResultCode::NOT_AUTHORIZED, cause));
        }
        Ok(origin)
    }
}

fn holds_name(avp: &Avp, name: &str) -> bool {
    avp.octets().eq_ignore_ascii_case(name.as_bytes())
}
