//! Judges the request that opened a tunnel again and again, by the configuration and the subscriber as they are by
//! then. The tunnel closes once that request would be refused.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use http::request::Parts;

use super::{
    checks,
    path::Path,
    routes::{self, Routes},
};
use crate::{
    naf::{SignIn, UaRefusal},
    source::keys::KeyError,
};
use simgate_common::clock;
use simgate_net::{Body, message};

const PAUSE: Duration = Duration::from_secs(2);

/// What is kept of the request that opened a tunnel.
pub(super) struct Recheck {
    pub routes: Arc<ArcSwap<Routes>>,
    pub sign_in: SignIn,
    /// As it was checked, before the proxy added to it.
    pub head: Parts,
    pub is_over_tls: bool,
    /// That of the application to which the tunnel leads.
    pub prefix: Vec<String>,
    /// The application goes on believing these and the flags, so the subscriber must keep them all.
    pub identities: Vec<String>,
    pub flags: Vec<u32>,
}

impl Recheck {
    async fn run(&mut self) -> Result<(), UaRefusal> {
        let routes = self.routes.load_full();
        let uri = self.head.uri.clone();
        let path = Path::read(&self.head.method, uri.path())?;
        let apps = routes.of_host(message::host(&self.head).map_err(UaRefusal::Malformed)?)?;
        let app = routes::choose(apps, &path, self.is_over_tls)?;
        if app.prefix != self.prefix {
            return Err(UaRefusal::Forbidden(
                "the path now leads to another application",
            ));
        }

        let subscriber = self.sign_in.repeat(&app.policy).await?;
        match app.policy.authorise(&subscriber) {
            // `max_age` asks for a fresh proof at the start of a request, and is judged last.
            Ok(()) | Err(UaRefusal::TooOld) => {}
            Err(refusal) => return Err(refusal),
        }
        checks::run(app, &subscriber, &path, &mut self.head, &mut Body::empty()).await?;
        if let Some(flag) = self
            .flags
            .iter()
            .find(|flag| !subscriber.flags().contains(flag))
        {
            return Err(UaRefusal::MissingFlag(*flag));
        }
        match self
            .identities
            .iter()
            .all(|identity| subscriber.own(identity).is_some())
        {
            true => Ok(()),
            false => Err(UaRefusal::ForeignIdentity(
                "the request that opened the tunnel",
            )),
        }
    }

    /// Ends when the tunnel must. While the BSF or the store is away, that is when the key expires.
    pub(super) async fn until_refused(mut self) {
        let refusal = loop {
            tokio::time::sleep(PAUSE.min(self.sign_in.expires().since(clock::now()))).await;
            match self.run().await {
                Ok(())
                | Err(UaRefusal::Key(KeyError::Unavailable(_)) | UaRefusal::Unavailable(_)) => {}
                Err(refusal) => break refusal,
            }
            if self.sign_in.expires() <= clock::now() {
                break UaRefusal::Forbidden("its key or certificate has expired");
            }
        };
        let impi = self.sign_in.impi().map(|impi| impi.as_str());
        tracing::info!(impi, "WebSocket closed: {refusal}");
    }
}
