//! A sign-in that is kept beyond its request, so that a tunnel can be asked for it again.

use std::sync::Arc;

use simgate_proto::{UnixTime, identity::Impi};

use super::{
    authenticator::Authenticator, policy::Policy, refusal::UaRefusal, subscriber::Subscriber,
};
use crate::config::Auth;
use simgate_net::tls::ClientChain;

/// Who signed in, and how.
pub(crate) struct SignIn {
    pub(super) authenticator: Arc<Authenticator>,
    pub(super) subscriber: Subscriber,
    pub(super) auth: Auth,
    pub(super) certificate: Option<Arc<ClientChain>>,
}

impl SignIn {
    pub(crate) fn impi(&self) -> Option<&Impi> {
        self.subscriber.impi()
    }

    /// It can move later, where a BSF does not say when its keys expire.
    pub(crate) fn expires(&self) -> UnixTime {
        self.subscriber.expires()
    }

    /// The subscriber as they stand now, if `policy` would take the same proof. It does not authorise them.
    pub(crate) async fn repeat(&mut self, policy: &Policy) -> Result<Subscriber, UaRefusal> {
        self.subscriber = self.authenticate(policy).await?;
        Ok(self.subscriber.clone())
    }

    async fn authenticate(&self, policy: &Policy) -> Result<Subscriber, UaRefusal> {
        if !policy.takes(self.auth) {
            return Err(UaRefusal::Forbidden(
                "the application no longer takes this way of signing in",
            ));
        }
        if let Some(presented) = &self.certificate {
            return self
                .authenticator
                .authenticate_certificate(policy, presented, None)
                .await;
        }
        if !policy.keys.contains(&self.subscriber.key_type()) {
            return Err(UaRefusal::NoCommonMode);
        }
        let subscriber = self
            .authenticator
            .again(&self.subscriber, policy.service.clone())
            .await?;
        // A remote BSF may have stopped giving this kind of key.
        subscriber.key()?;
        Ok(subscriber)
    }
}
