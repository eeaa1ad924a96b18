//! Nbsp_GBA as a client, on one HTTP/2 connection with mutual TLS (TS 29.309).

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use http::{Request, StatusCode, header};
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};

use tokio::sync::Mutex;

use crate::{
    config,
    observe::{Event, Interface, Recorder},
    source::{
        keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
        nbsp,
    },
};
use simgate_common::BoxFuture;
use simgate_net::{Body, Origin, client, tls::MutualTlsContext};

pub(crate) struct NbspClient {
    origin: Origin,
    /// The name that the BSF's certificate must have.
    name: String,
    timeout: Duration,
    tls: MutualTlsContext,
    recorder: Arc<Recorder>,
    connection: Mutex<Option<SendRequest<Body>>>,
}

impl NbspClient {
    pub(crate) fn new(
        config: &config::Nbsp,
        origin: &Origin,
        tls: MutualTlsContext,
        recorder: Arc<Recorder>,
    ) -> Self {
        let name = config.name.clone().unwrap_or(origin.host.clone());
        Self {
            origin: origin.clone(),
            name,
            timeout: config.timeout,
            tls,
            recorder,
            connection: None.into(),
        }
    }

    async fn sender(&self) -> Result<SendRequest<Body>> {
        let mut connection = self.connection.lock().await;
        if let Some(sender) = connection.as_ref().filter(|sender| !sender.is_closed()) {
            return Ok(sender.clone());
        }
        let socket = client::dial(&self.origin.host, self.origin.port).await?;
        let stream = client::secure(
            socket,
            &self.tls.connector.load_full(),
            &self.name,
            b"\x02h2",
        )
        .await?;
        ensure!(
            stream.ssl().selected_alpn_protocol() == Some(b"h2"),
            "it does not offer HTTP/2"
        );
        let mut builder = Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(self.timeout)
            .keep_alive_timeout(self.timeout);
        let (sender, driver) = builder.handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(connection.insert(sender).clone())
    }

    async fn retrieve(&self, request: &KeyRequest) -> Result<Result<KeyAnswer, KeyError>> {
        let service = request.service.as_ref().map(|id| {
            id.to_string()
                .parse()
                .context("Nbsp needs a service that is a number")
        });
        let content = serde_json::to_vec(&nbsp::Request {
            bt_id: request.btid.to_string(),
            naf_id: nbsp::NafId {
                naf_fqdn: request.naf.fqdn.to_string(),
                ua_sec_prot_id: request.naf.protocol.to_string(),
            },
            gba_u_aware: request.wants_uicc_key,
            gs_ids: service.transpose()?.into_iter().collect(),
        })?;
        let url = format!(
            "{}{}",
            Origin {
                host: self.name.clone(),
                ..self.origin
            },
            nbsp::PATH
        );
        let send = async || -> Result<_> {
            let post = Request::post(&url)
                .header(header::CONTENT_TYPE, nbsp::JSON)
                .header(header::USER_AGENT, "NAF-simgate");
            Ok(self
                .sender()
                .await?
                .send_request(post.body(Body::whole(content.clone()))?)
                .await?)
        };
        // The BSF may be closing an idle connection just now, and asking twice does no harm.
        let reply = match send().await {
            Ok(reply) => reply,
            Err(_) => {
                self.connection.lock().await.take();
                send().await?
            }
        };
        match reply.status() {
            StatusCode::OK => {}
            StatusCode::NOT_FOUND => return Ok(Err(KeyError::Unknown)),
            StatusCode::FORBIDDEN => {
                return Ok(Err(KeyError::Refused("the BSF answered 403".into())));
            }
            status => bail!("it answered {status}"),
        }
        let body = Body::incoming(reply.into_body(), self.timeout)
            .buffer(128 << 10)
            .await?;
        // serde's message could quote the key.
        let response: nbsp::Response = serde_json::from_slice(&body)
            .ok()
            .context("its answer is not the JSON of TS 29.309")?;
        let Some(scheme) = response.scheme() else {
            return Ok(Err(KeyError::unknown_scheme()));
        };
        response
            .read(scheme)
            .map(Ok)
            .context("its answer is unusable")
    }
}

impl KeySource for NbspClient {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>> {
        Box::pin(async move {
            let started = std::time::Instant::now();
            let outcome = tokio::time::timeout(self.timeout, self.retrieve(request)).await;
            let outcome = outcome
                .unwrap_or_else(|_| bail!("it did not answer"))
                .unwrap_or_else(|error| Err(KeyError::Unavailable(format!("{error:#}"))));
            self.recorder.record(Event::Completed {
                interface: Interface::NbspClient,
                took: started.elapsed(),
                failure: outcome.as_ref().err().map(KeyError::label),
            });
            outcome
        })
    }
}
