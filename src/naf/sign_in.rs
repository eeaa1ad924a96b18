//! A sign-in that is kept beyond its request.
//!
//! A tunnel stays open long after the request that opened it. The proxy keeps that request's
//! sign-in and repeats it from time to time, so the tunnel ends when a new request would be
//! refused.

use std::sync::Arc;

use simgate_net::tls::ClientChain;
use simgate_proto::UnixTime;

use super::{
    authenticator::Authenticator, policy::Policy, refusal::UaRefusal, subscriber::Subscriber,
};
use crate::{config::Auth, observe::Event};

/// Who signed in, and how.
pub(crate) struct SignIn {
    pub(super) authenticator: Arc<Authenticator>,
    /// As they were last found.
    pub(super) subscriber: Subscriber,
    pub(super) auth: Auth,
    /// Present if they signed in with it.
    pub(super) certificate: Option<Arc<ClientChain>>,
}

impl SignIn {
    /// Records an event about this subscriber. The exchange in which they signed in is long over.
    pub(crate) fn record(&self, event: Event<'_>) {
        let recorder = &self.authenticator.recorder;
        recorder.record_about(self.subscriber.impi(), event);
    }

    /// When the key or certificate expires. Where a BSF does not say when its keys expire,
    /// repeating the sign-in can move this later.
    pub(crate) fn expires(&self) -> UnixTime {
        self.subscriber.expires()
    }

    /// The subscriber as they stand now, if `policy` would take the same proof. It does not
    /// authorise them.
    pub(crate) async fn repeat(&mut self, policy: &Policy) -> Result<Subscriber, UaRefusal> {
        if !policy.takes(self.auth) {
            return Err(UaRefusal::Forbidden(
                "the application no longer takes this way of signing in",
            ));
        }
        self.subscriber = match &self.certificate {
            Some(presented) => {
                self.authenticator
                    .authenticate_certificate(policy, presented, None)
                    .await?
            }
            None => self.look_up_key(policy).await?,
        };
        Ok(self.subscriber.clone())
    }

    async fn look_up_key(&self, policy: &Policy) -> Result<Subscriber, UaRefusal> {
        if !policy.takes_key(self.subscriber.key_type()) {
            return Err(UaRefusal::NoCommonMode);
        }
        let subscriber = self
            .authenticator
            .look_up_again(&self.subscriber, policy.service.clone())
            .await?;
        // A remote BSF may have stopped giving this kind of key.
        subscriber.key()?;
        Ok(subscriber)
    }
}
