//! One request on Ua, from the choice of scheme to the proof on its reply. The proxy and the portal share it.

use std::{net::IpAddr, sync::Arc};

use http::{Response, StatusCode, header, request::Parts};

use super::{Authenticator, Connection, Policy, Proof, SignIn, Subscriber, UaRefusal, web};
use crate::{
    config::Auth,
    observe::{Arrival, Exchange},
};
use simgate_net::{Body, ConnectionInfo, message, tls::ClientChain};

pub(crate) struct UaRequest<'a> {
    pub(super) authenticator: &'a Arc<Authenticator>,
    pub link: &'a ConnectionInfo,
    pub connection: Connection,
    /// Known once the request has been routed.
    policy: Option<&'a Policy>,
    pub exchange: Exchange<'a>,
    proof: Option<Proof>,
    certificate: Option<&'a Arc<ClientChain>>,
    /// Known once the client has proved who it is.
    auth: Option<Auth>,
}

impl<'a> UaRequest<'a> {
    pub(crate) fn new(
        authenticator: &'a Arc<Authenticator>,
        link: &'a ConnectionInfo,
        client: IpAddr,
        head: &Parts,
    ) -> Self {
        let connection = Connection {
            client: Some(client),
            suite: link.tls.as_ref().map(|tls| tls.suite),
            number: Some(link.number),
        };
        Self {
            authenticator,
            link,
            connection,
            policy: None,
            exchange: Exchange::on_ua(
                &authenticator.recorder,
                Arrival {
                    client: Some(client),
                    ..link.into()
                },
                head,
            ),
            proof: None,
            certificate: None,
            auth: None,
        }
    }

    /// Authenticates by whichever scheme the client chose, and authorises.
    pub(crate) async fn sign_in(
        &mut self,
        policy: &'a Policy,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Subscriber, UaRefusal> {
        self.policy = Some(policy);
        let (authenticator, tls) = (self.authenticator, self.link.tls.as_ref());
        let is_signed =
            policy.takes(Auth::Digest) && head.headers.contains_key(header::AUTHORIZATION);
        let psk = self.link.psk().filter(|_| policy.takes(Auth::Psk));
        self.certificate = tls
            .and_then(|tls| tls.client.as_ref())
            .filter(|_| policy.takes(Auth::Certificate));
        let (auth, subscriber) = if let Some(psk) = psk {
            (
                Auth::Psk,
                Box::pin(authenticator.authenticate_psk(policy, &self.connection, &psk.claim))
                    .await?,
            )
        } else if let Some(presented) = self.certificate {
            let subscriber = Box::pin(authenticator.authenticate_certificate(
                policy,
                presented,
                Some(self.link),
            ))
            .await?;
            (Auth::Certificate, subscriber)
        } else if let Some(btid) = web::signed_in(self.link, policy).filter(|_| !is_signed) {
            self.exchange.btid = Some(btid.clone());
            (
                Auth::Web,
                Box::pin(authenticator.authenticate_web(policy, btid, self.link, head)).await?,
            )
        } else if policy.takes(Auth::Digest) {
            let (subscriber, proof) = authenticator
                .authenticate(policy, &self.connection, head, body, &mut self.exchange)
                .await?;
            self.proof = Some(proof);
            (Auth::Digest, subscriber)
        } else if policy.takes(Auth::Web) {
            let unbound = UaRefusal::Web(
                "it needs TLS 1.3, or 1.2 with the extended master secret, and the server's certificate",
            );
            return Err(web::bindable(self.link).map_or(unbound, |_| UaRefusal::NoCredentials));
        } else if !policy.takes(Auth::Certificate) {
            return Err(UaRefusal::Forbidden("the application takes only PSK-TLS"));
        } else if tls.is_some_and(|tls| !tls.asked_for_certificate) {
            return Err(UaRefusal::Misdirected(
                "this connection was made for a host that takes no client certificate",
            ));
        } else {
            return Err(UaRefusal::Forbidden(
                "the application needs a client certificate",
            ));
        };
        if self.proof.is_none() {
            (self.exchange.impi, self.exchange.btid) =
                (subscriber.impi().cloned(), Some(subscriber.btid().clone()));
        }
        self.auth = Some(auth);
        policy.authorise(&subscriber).map(|()| subscriber)
    }

    /// Keeps the sign-in of the subscriber that [`Self::sign_in`] gave.
    pub(crate) fn keep_sign_in(&self, subscriber: &Subscriber) -> Result<SignIn, UaRefusal> {
        let auth = self.auth.ok_or(UaRefusal::NoCredentials)?;
        Ok(SignIn {
            authenticator: self.authenticator.clone(),
            subscriber: subscriber.clone(),
            auth,
            certificate: self
                .certificate
                .filter(|_| auth == Auth::Certificate)
                .cloned(),
        })
    }

    fn refuse(&mut self, refusal: UaRefusal, head: &Parts) -> Response<Body> {
        let refusal = match refusal {
            // No bootstrap would help.
            UaRefusal::TooOld | UaRefusal::Reauthenticate if self.certificate.is_some() => {
                UaRefusal::Certificate("the application wants a newer one".into())
            }
            refusal => refusal,
        };
        let mut response = self.authenticator.refuse(
            &refusal,
            self.policy,
            &head.headers,
            &self.connection,
            &mut self.exchange,
        );
        let status = response.status();
        if let Some(policy) = self
            .policy
            .filter(|policy| status == StatusCode::UNAUTHORIZED && web::wants_page(policy, head))
            && web::bindable(self.link).is_some()
        {
            return web::page(
                policy,
                matches!(refusal, UaRefusal::TooOld | UaRefusal::Reauthenticate),
            );
        }
        // A subscriber who has proved who they are may know what is wrong with their request for a certificate.
        if self.auth.is_some()
            && self.policy.is_some_and(|policy| policy.is_portal)
            && status.is_client_error()
            && status != StatusCode::UNAUTHORIZED
        {
            *response.body_mut() = Body::whole(format!("{refusal}\n"));
        }
        // A new pre-shared key needs a new connection.
        if matches!(
            refusal,
            UaRefusal::Key(_) | UaRefusal::TooOld | UaRefusal::Reauthenticate
        ) && self.link.psk().is_some()
        {
            message::set(response.headers_mut(), header::CONNECTION, "close");
        }
        response
    }

    /// Makes the reply, with `rspauth` if the client gave a right digest.
    pub(crate) async fn finish(
        mut self,
        outcome: Result<Response<Body>, UaRefusal>,
        head: &Parts,
        body: &mut Body,
    ) -> Response<Body> {
        let mut response = match outcome {
            Ok(response) => response,
            Err(refusal) => {
                Box::pin(Authenticator::drain(head, body)).await;
                self.refuse(refusal, head)
            }
        };
        if let (Some(proof), Some(policy)) = (self.proof.take(), self.policy)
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
}
