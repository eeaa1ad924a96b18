//! One request on Ua, from the choice of scheme to the proof on its reply. The proxy and the portal share it.

use std::{net::IpAddr, sync::Arc, time::Duration};

use http::{Response, StatusCode, header, request::Parts};
use simgate_proto::identity::Impi;

use super::{Connection, Gate, Policy, Proof, Refusal, Subscriber};
use crate::{
    clock,
    config::Auth,
    net::{Body, Link, message, tls::Presented},
    seam::keys::KeyError,
};

pub(crate) struct Visit<'a> {
    gate: &'a Arc<Gate>,
    pub link: &'a Link,
    pub connection: Connection,
    /// Known once the request has been routed.
    policy: Option<&'a Policy>,
    /// Whose key it named, right or wrong.
    impi: Option<Impi>,
    proof: Option<Proof>,
    certificate: Option<&'a Arc<Presented>>,
    is_signed_in: bool,
}

impl<'a> Visit<'a> {
    pub(crate) fn new(gate: &'a Arc<Gate>, link: &'a Link, client: IpAddr) -> Self {
        let connection = Connection { client: Some(client), suite: link.tls.as_ref().map(|tls| tls.suite) };
        Self {
            gate,
            link,
            connection,
            policy: None,
            impi: None,
            proof: None,
            certificate: None,
            is_signed_in: false,
        }
    }

    /// Authenticates by whichever scheme the client chose, and authorises.
    pub(crate) async fn sign_in(
        &mut self,
        policy: &'a Policy,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Subscriber, Refusal> {
        self.policy = Some(policy);
        let (gate, tls) = (self.gate, self.link.tls.as_ref());
        let psk = self.link.psk().filter(|_| policy.takes(Auth::Psk));
        self.certificate =
            tls.and_then(|tls| tls.client.as_ref()).filter(|_| policy.takes(Auth::Certificate));
        let subscriber = if let Some(psk) = psk {
            Box::pin(gate.authenticate_psk(policy, &self.connection, &psk.claim)).await?
        } else if let Some(presented) = self.certificate {
            Box::pin(gate.authenticate_certificate(policy, presented, Some(self.link))).await?
        } else if policy.takes(Auth::Digest) {
            let (subscriber, proof) =
                gate.authenticate(policy, &self.connection, head, body, &mut self.impi).await?;
            self.proof = Some(proof);
            subscriber
        } else if !policy.takes(Auth::Certificate) {
            return Err(Refusal::Forbidden("the application takes only PSK-TLS"));
        } else if tls.is_some_and(|tls| !tls.asked_for_certificate) {
            return Err(Refusal::Misdirected(
                "this connection was made for a host that takes no client certificate",
            ));
        } else {
            return Err(Refusal::Forbidden("the application needs a client certificate"));
        };
        (self.impi, self.is_signed_in) = (subscriber.impi().cloned(), true);
        policy.authorise(&subscriber).map(|()| subscriber)
    }

    /// Ends when the subscriber's key or certificate does, or their right to the application. For tunnels.
    pub(crate) fn lapse(&self, policy: &Policy, subscriber: &Subscriber) -> impl Future<Output = ()> + use<> {
        let (gate, certificate) = (self.gate.clone(), self.certificate.cloned());
        let (policy, subscriber) = (policy.clone(), subscriber.clone());
        async move {
            loop {
                tokio::time::sleep(Duration::from_secs(2).min(subscriber.expires().since(clock::now())))
                    .await;
                let now = match &certificate {
                    Some(presented) => gate.authenticate_certificate(&policy, presented, None).await,
                    None => gate.again(&subscriber, policy.service.clone()).await,
                };
                match now.and_then(|now| policy.authorise(&now)) {
                    Ok(()) | Err(Refusal::TooOld) => {}
                    Err(Refusal::Key(KeyError::Unavailable(_)) | Refusal::Unavailable(_))
                        if subscriber.expires() > clock::now() => {}
                    _ => return,
                }
            }
        }
    }

    fn refuse(&self, refusal: Refusal, head: &Parts) -> Response<Body> {
        let refusal = match refusal {
            // No bootstrap would help.
            Refusal::TooOld | Refusal::Reauthenticate if self.certificate.is_some() => {
                Refusal::Certificate("the application wants a newer one".into())
            }
            refusal => refusal,
        };
        let mut response =
            self.gate.refuse(&refusal, self.policy, &head.headers, &self.connection, self.impi.as_ref());
        let status = response.status();
        // A subscriber who has proved who they are may know what is wrong with their request for a certificate.
        if self.is_signed_in
            && self.policy.is_some_and(|policy| policy.is_portal)
            && status.is_client_error()
            && status != StatusCode::UNAUTHORIZED
        {
            *response.body_mut() = Body::whole(format!("{refusal}\n"));
        }
        // A new pre-shared key needs a new connection.
        if matches!(refusal, Refusal::Key(_) | Refusal::TooOld | Refusal::Reauthenticate)
            && self.link.psk().is_some()
        {
            message::set(response.headers_mut(), header::CONNECTION, "close");
        }
        response
    }

    /// Makes the reply, with `rspauth` if the client gave a right digest.
    pub(crate) async fn finish(
        self,
        outcome: Result<Response<Body>, Refusal>,
        head: &Parts,
        body: &mut Body,
    ) -> Response<Body> {
        let mut response = match outcome {
            Ok(response) => response,
            Err(refusal) => {
                Box::pin(Gate::drain(head, body)).await;
                self.refuse(refusal, head)
            }
        };
        if let (Some(proof), Some(policy)) = (&self.proof, self.policy)
            && response.status() != StatusCode::UNAUTHORIZED
            && let Err(refusal) = proof.sign(&mut response, policy.body_limit).await
        {
            response = self.refuse(refusal, head);
            // A refusal's body is short and in memory, so this cannot fail.
            let _ = proof.sign(&mut response, usize::MAX).await;
        }
        response
    }
}
