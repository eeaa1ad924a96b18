//! Checks a peer's request, and hands it to the application that serves it.

use simgate_proto::{
    diameter::{Avp, Avps, Kind, Message},
    identity::Fqdn,
};

use super::{Outcome, Rejection, connection::Session, dictionary::*};
use crate::observer::{DiameterExchange, Event};
use simgate_common::BoxFuture;

/// One command of one application.
pub trait Application: Send + Sync {
    /// The application id and the command code.
    fn command(&self) -> (u32, u32);

    /// The AVPs that its request may carry, beyond the common ones.
    fn known(&self) -> &'static [Kind];

    /// The content of a successful answer. `origin` is one for whom the peer may speak.
    fn serve<'a>(
        &'a self,
        origin: &'a Fqdn,
        request: &'a [Avp],
    ) -> BoxFuture<'a, Result<Vec<Avp>, Rejection>>;
}

fn require(holds: bool, outcome: Outcome, cause: &str) -> Result<(), Rejection> {
    if holds {
        Ok(())
    } else {
        Err(Rejection::new(outcome, cause))
    }
}

impl Session {
    pub(super) async fn serve(&self, request: &Message) -> Message {
        let started = std::time::Instant::now();
        let outcome = self.dispatch(request).await;
        let rejection = outcome.as_ref().err();
        self.stack
            .observer
            .observe(Event::DiameterServed(DiameterExchange {
                application: request.application,
                took: started.elapsed(),
                failure: rejection.and_then(|rejection| rejection.outcome.label()),
            }));
        match outcome {
            Ok(content) => self.stack.answer(request, Ok(content)),
            Err(rejection) => self.reject(request, &rejection),
        }
    }

    pub(super) fn reject(&self, request: &Message, rejection: &Rejection) -> Message {
        let peer = self.stack.peers[self.peer].config.host.as_str();
        tracing::info!(peer, "{} refused: {rejection}", name(request.application));
        self.stack.answer(request, Err(rejection))
    }

    async fn dispatch(&self, request: &Message) -> Result<Vec<Avp>, Rejection> {
        let (stack, avps) = (&self.stack, &request.avps);
        require(
            request.flags & Message::ERROR == 0,
            Outcome::INVALID_HEADER_BITS,
            "a request has the E flag",
        )?;
        let is_served = request.application == 0
            || self
                .applications
                .iter()
                .any(|app| app.command().0 == request.application);
        require(
            is_served,
            Outcome::APPLICATION_UNSUPPORTED,
            "this node does not serve the application",
        )?;
        let application = self
            .applications
            .iter()
            .find(|app| app.command() == (request.application, request.command));
        let application = application.ok_or_else(|| {
            Rejection::new(Outcome::COMMAND_UNSUPPORTED, "the command is unknown")
        })?;

        let names = |avp: &Avp, name: &str| avp.octets().eq_ignore_ascii_case(name.as_bytes());
        let is_ours = |avp: &Avp, own: &Fqdn| {
            names(avp, own.as_str()) || stack.aliases.iter().any(|alias| names(avp, alias))
        };
        let has_looped = avps
            .every(ROUTE_RECORD)
            .any(|hop| names(hop, stack.host.as_str()));
        require(
            !has_looped,
            Outcome::LOOP_DETECTED,
            "the request has been here before",
        )?;
        // RFC 6733 6.1.4: a request for this very host is ours in any realm.
        let realm = avps.required(DESTINATION_REALM)?;
        match avps.optional(DESTINATION_HOST)? {
            Some(host) => require(
                is_ours(host, &stack.host),
                Outcome::UNABLE_TO_DELIVER,
                "Destination-Host is another",
            )?,
            None => require(
                is_ours(realm, &stack.realm),
                Outcome::REALM_NOT_SERVED,
                "Destination-Realm is another",
            )?,
        }
        avps.refuse_unknown(&[&COMMON, application.known()].concat())?;
        avps.required(SESSION_ID)?;
        avps.required(ORIGIN_REALM)?;

        let (origin, peer): (Fqdn, _) = (
            avps.required(ORIGIN_HOST)?.text()?,
            &stack.peers[self.peer].config,
        );
        if origin != peer.host && !peer.origins.contains(&origin) {
            return Err(Rejection::new(
                Outcome::NOT_AUTHORIZED,
                format!("{origin} is not among this peer's `origins`"),
            ));
        }
        application.serve(&origin, avps).await
    }
}
