//! Keeps a WebSocket open only while its user may use the application.
//!
//! The request that opened the tunnel is judged again and again, by the configuration and the
//! subscriber as they are by then. The tunnel closes once that request would be refused.

use std::{borrow::Cow, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use http::request::Parts;
use simgate_common::clock;
use simgate_net::{Body, message};

use super::{
    inserted,
    path::RequestPath,
    routes::{self, Application, Routes, UaTransport},
};
use crate::{
    naf::{SignIn, Subscriber, UaRefusal, UaRequest},
    observe::Event,
    source::keys::KeyError,
};

const RECHECK_PERIOD: Duration = Duration::from_secs(2);

/// What is kept of the request that opened a tunnel.
pub(super) struct Recheck {
    routes_in_force: Arc<ArcSwap<Routes>>,
    sign_in: SignIn,
    /// As it was checked, before the proxy added to it.
    head: Parts,
    transport: UaTransport,
    /// That of the application to which the tunnel leads.
    prefix: Vec<String>,
    /// The application goes on believing these and the flags, so the subscriber must keep them all.
    identities: Vec<String>,
    flags: Vec<u32>,
}

impl Recheck {
    /// Remembers a request that has just passed its checks, with the identities `inserted` in it.
    pub(super) fn new(
        routes_in_force: Arc<ArcSwap<Routes>>,
        request: &UaRequest<'_>,
        head: &Parts,
        app: &Application,
        subscriber: &Subscriber,
        inserted: &[Cow<'_, str>],
    ) -> Result<Self, UaRefusal> {
        Ok(Self {
            routes_in_force,
            sign_in: request.keep_sign_in(subscriber)?,
            head: head.clone(),
            transport: request.connection_info.into(),
            prefix: app.prefix.clone(),
            identities: app.assertion.public_identities(subscriber, inserted),
            flags: app.assertion.transferred_flags(subscriber).into(),
        })
    }

    /// Ends when the tunnel must. While the BSF or the store is away, that is when the key expires.
    pub(super) async fn until_refused(mut self) {
        let refusal = loop {
            let time_left = self.sign_in.expires().since(clock::now());
            tokio::time::sleep(RECHECK_PERIOD.min(time_left)).await;
            if let Err(refusal) = self.judge_again().await
                && !is_outage(&refusal)
            {
                break refusal;
            }
            if self.sign_in.expires() <= clock::now() {
                break UaRefusal::Forbidden("its key or certificate has expired");
            }
        };
        self.sign_in.record(Event::TunnelClosed { cause: &refusal });
    }

    /// Routes, authenticates, authorises and checks, as the proxy did at first.
    async fn judge_again(&mut self) -> Result<(), UaRefusal> {
        let routes = self.routes_in_force.load_full();
        let uri = self.head.uri.clone();
        let path = RequestPath::read(&self.head.method, uri.path())?;
        let host = message::host(&self.head).map_err(UaRefusal::Malformed)?;
        let app = routes::choose(routes.of_host(host)?, &path, self.transport)?;
        if app.prefix != self.prefix {
            return Err(UaRefusal::Forbidden(
                "the path now leads to another application",
            ));
        }

        let subscriber = self.sign_in.repeat(&app.policy).await?;
        match app.policy.authorise(&subscriber) {
            // `max_age` asks for a fresh proof only at the start of a request. It is judged last,
            // so this refusal hides no other.
            Ok(()) | Err(UaRefusal::TooOld) => {}
            Err(refusal) => return Err(refusal),
        }
        let mut no_body = Body::empty();
        inserted::check_identities(app, &subscriber, &path, &mut self.head, &mut no_body).await?;
        self.check_assertion_holds(&subscriber)
    }

    /// What the application was told when the tunnel opened must still be true.
    fn check_assertion_holds(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        for flag in &self.flags {
            if !subscriber.flags().contains(flag) {
                return Err(UaRefusal::MissingFlag(*flag));
            }
        }
        for identity in &self.identities {
            if subscriber.own_identity(identity).is_none() {
                return Err(UaRefusal::ForeignIdentity(
                    "the request that opened the tunnel",
                ));
            }
        }
        Ok(())
    }
}

/// Whether a refusal says only that the BSF or the store cannot be asked at present.
fn is_outage(refusal: &UaRefusal) -> bool {
    matches!(
        refusal,
        UaRefusal::Key(KeyError::Unavailable(_)) | UaRefusal::Unavailable(_)
    )
}
