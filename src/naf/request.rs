//! One request on Ua, from the choice of scheme to the proof on its reply.
//!
//! The listener's handler makes a [`UaRequest`]. The proxy or the portal finds the application's
//! policy and calls [`UaRequest::sign_in`]. Whatever comes of that, [`UaRequest::finish`] makes the
//! reply.

use std::{net::IpAddr, sync::Arc};

use http::{Response, StatusCode, header, request::Parts};
use simgate_net::{
    Body, ConnectionInfo, message,
    tls::{ClientChain, PskClaim},
};
use simgate_proto::identity::Btid;

use super::{
    authenticator::Authenticator, connection::Connection, digest::ReplyProof, drain::drain_body,
    policy::Policy, refusal::UaRefusal, sign_in::SignIn, subscriber::Subscriber, web,
};
use crate::{
    config::Auth,
    observe::{Arrival, Exchange},
};

/// A request to one of our own listeners on Ua, and what is known so far about its sender.
pub(crate) struct UaRequest<'a> {
    authenticator: &'a Arc<Authenticator>,
    /// All that the listener knows of the connection. Its client may be a forwarder.
    pub connection_info: &'a ConnectionInfo,
    /// The part of that which Digest needs, with the address of the true client.
    pub connection: Connection,
    pub exchange: Exchange<'a>,
    /// Known once the request has been routed.
    policy: Option<&'a Policy>,
    /// The client's certificate, if it showed one and the application takes them.
    certificate: Option<&'a Arc<ClientChain>>,
    /// The scheme by which the client has proved who it is, once it has.
    auth: Option<Auth>,
    /// Present once the client has given a right digest.
    proof: Option<ReplyProof>,
}

/// The scheme that a request is authenticated by, with what its connection brings to that.
enum ChosenAuth<'a> {
    Psk(&'a PskClaim),
    Certificate(&'a ClientChain),
    /// The bootstrap with which a browser has signed the connection in.
    Web(Btid),
    Digest,
}

impl ChosenAuth<'_> {
    fn auth(&self) -> Auth {
        match self {
            Self::Psk(_) => Auth::Psk,
            Self::Certificate(_) => Auth::Certificate,
            Self::Web(_) => Auth::Web,
            Self::Digest => Auth::Digest,
        }
    }
}

impl<'a> UaRequest<'a> {
    /// `client` is the true client, which behind a forwarder is not the connection's.
    pub(crate) fn new(
        authenticator: &'a Arc<Authenticator>,
        connection_info: &'a ConnectionInfo,
        client: IpAddr,
        head: &Parts,
    ) -> Self {
        let connection = Connection {
            client: Some(client),
            suite: connection_info.tls.as_ref().map(|tls| tls.suite),
            number: Some(connection_info.number),
        };
        let arrival = Arrival {
            client: Some(client),
            ..connection_info.into()
        };
        Self {
            authenticator,
            connection_info,
            connection,
            exchange: Exchange::on_ua(&authenticator.recorder, arrival, head),
            policy: None,
            certificate: None,
            auth: None,
            proof: None,
        }
    }

    /// Authenticates the sender by whichever scheme they chose, and authorises them.
    pub(crate) async fn sign_in(
        &mut self,
        policy: &'a Policy,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Subscriber, UaRefusal> {
        self.policy = Some(policy);
        self.certificate = self.usable_certificate(policy);
        let chosen = self.choose_auth(policy, head)?;
        let auth = chosen.auth();

        // The other schemes are boxed, so that a request with Digest does not carry their state.
        let authenticator = self.authenticator;
        let subscriber = match chosen {
            ChosenAuth::Psk(claim) => {
                Box::pin(authenticator.authenticate_psk(policy, &self.connection, claim)).await?
            }
            ChosenAuth::Certificate(chain) => {
                Box::pin(authenticator.authenticate_certificate(
                    policy,
                    chain,
                    Some(self.connection_info),
                ))
                .await?
            }
            ChosenAuth::Web(btid) => {
                self.exchange.btid = Some(btid.clone());
                Box::pin(authenticator.authenticate_web(policy, btid, self.connection_info, head))
                    .await?
            }
            ChosenAuth::Digest => {
                let (subscriber, proof) = authenticator
                    .authenticate_digest(policy, &self.connection, head, body, &mut self.exchange)
                    .await?;
                self.proof = Some(proof);
                subscriber
            }
        };

        self.note_authenticated(auth, &subscriber);
        policy.authorise(&subscriber)?;
        Ok(subscriber)
    }

    fn usable_certificate(&self, policy: &Policy) -> Option<&'a Arc<ClientChain>> {
        if !policy.takes(Auth::Certificate) {
            return None;
        }
        self.connection_info.tls.as_ref()?.client.as_ref()
    }

    /// Chooses among the schemes that the application takes. What the handshake proved comes first.
    fn choose_auth(&self, policy: &Policy, head: &Parts) -> Result<ChosenAuth<'a>, UaRefusal> {
        if policy.takes(Auth::Psk)
            && let Some(psk) = self.connection_info.psk()
        {
            return Ok(ChosenAuth::Psk(&psk.claim));
        }
        if let Some(chain) = self.certificate {
            return Ok(ChosenAuth::Certificate(chain));
        }
        // A request's own credentials go before a browser's sign-in of the whole connection.
        let takes_digest = policy.takes(Auth::Digest);
        if let Some(btid) = web::signed_in_btid(self.connection_info, policy)
            && !(takes_digest && head.headers.contains_key(header::AUTHORIZATION))
        {
            return Ok(ChosenAuth::Web(btid));
        }
        if takes_digest {
            return Ok(ChosenAuth::Digest);
        }
        Err(self.why_no_scheme_applies(policy))
    }

    /// The refusal for a client that brings no proof, where Digest is not there to ask for one.
    fn why_no_scheme_applies(&self, policy: &Policy) -> UaRefusal {
        if policy.takes(Auth::Web) {
            return match web::bindable_tls(self.connection_info) {
                Some(_) => UaRefusal::NoCredentials,
                None => UaRefusal::Web(
                    "it needs TLS 1.3, or 1.2 with the extended master secret, \
                     and the server's certificate",
                ),
            };
        }
        if !policy.takes(Auth::Certificate) {
            return UaRefusal::Forbidden("the application takes only PSK-TLS");
        }
        if let Some(tls) = &self.connection_info.tls
            && !tls.asked_for_certificate
        {
            return UaRefusal::Misdirected(
                "this connection was made for a host that takes no client certificate",
            );
        }
        UaRefusal::Forbidden("the application needs a client certificate")
    }

    fn note_authenticated(&mut self, auth: Auth, subscriber: &Subscriber) {
        self.auth = Some(auth);
        // Digest has named the subscriber already, since it does so for wrong digests too.
        if auth != Auth::Digest {
            self.exchange.impi = subscriber.impi().cloned();
            self.exchange.btid = Some(subscriber.btid().clone());
        }
    }

    /// Keeps the sign-in of the subscriber that [`Self::sign_in`] gave.
    pub(crate) fn keep_sign_in(&self, subscriber: &Subscriber) -> Result<SignIn, UaRefusal> {
        let auth = self.auth.ok_or(UaRefusal::NoCredentials)?;
        let certificate = self.certificate.filter(|_| auth == Auth::Certificate);
        Ok(SignIn {
            authenticator: self.authenticator.clone(),
            subscriber: subscriber.clone(),
            auth,
            certificate: certificate.cloned(),
        })
    }

    /// Answers for `/.gba/`, on a host where `policy` is that of an application with web sign-in.
    pub(crate) async fn serve_web(
        &mut self,
        policy: &Policy,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        if !web::is_login(head) {
            return web::asset(head);
        }
        let form = web::LoginForm::read(head, body).await?;
        let requester = self.connection.requester();
        self.authenticator
            .log_in(
                policy,
                form,
                self.connection_info,
                requester,
                &mut self.exchange,
            )
            .await?;
        Ok(message::empty(StatusCode::NO_CONTENT))
    }

    /// Makes the reply, with `rspauth` if the client gave a right digest, and ends the exchange.
    pub(crate) async fn finish(
        mut self,
        outcome: Result<Response<Body>, UaRefusal>,
        head: &Parts,
        body: &mut Body,
    ) -> Response<Body> {
        let mut response = match outcome {
            Ok(response) => response,
            Err(refusal) => {
                Box::pin(drain_body(head, body)).await;
                self.refuse(refusal, head)
            }
        };
        if let Some(proof) = self.proof.take()
            && let Some(policy) = self.policy
            && response.status() != StatusCode::UNAUTHORIZED
            && let Err(refusal) = proof.sign(&mut response, policy.body_limit).await
        {
            response = self.refuse(refusal, head);
            // A refusal's body is short and in memory, so this cannot fail.
            let _ = proof.sign(&mut response, usize::MAX).await;
        }
        self.exchange.end(&response);
        response
    }

    /// Records a refusal, and fits its reply to the scheme that the client uses.
    fn refuse(&mut self, mut refusal: UaRefusal, head: &Parts) -> Response<Body> {
        // No bootstrap would help a client that signs in by certificate.
        if refusal.demands_new_bootstrap() && self.certificate.is_some() {
            refusal = UaRefusal::Certificate("the application wants a newer one".into());
        }
        let mut response = self.authenticator.refuse(
            &refusal,
            self.policy,
            &head.headers,
            &self.connection,
            &mut self.exchange,
        );

        if response.status() == StatusCode::UNAUTHORIZED
            && let Some(policy) = self.policy
            && web::wants_sign_in_page(policy, head)
            && web::bindable_tls(self.connection_info).is_some()
        {
            return web::sign_in_page(policy, &refusal);
        }
        if self.may_tell_reason(response.status()) {
            *response.body_mut() = Body::whole(format!("{refusal}\n"));
        }
        // A new pre-shared key needs a new connection.
        let needs_new_key = matches!(refusal, UaRefusal::Key(_)) || refusal.demands_new_bootstrap();
        if needs_new_key && self.connection_info.psk().is_some() {
            message::set(response.headers_mut(), header::CONNECTION, "close");
        }
        response
    }

    /// A subscriber who has proved who they are may know what is wrong with their request to the
    /// portal.
    fn may_tell_reason(&self, status: StatusCode) -> bool {
        self.auth.is_some()
            && self.policy.is_some_and(|policy| policy.is_portal)
            && status.is_client_error()
            && status != StatusCode::UNAUTHORIZED
    }
}
