//! Nbsp_GBA as a client: keys from another node's BSF (TS 29.309 6.1.4.2).
//!
//! All questions share one HTTP/2 connection with mutual TLS, which is opened when it is first
//! needed and again when it has closed. `source::nbsp` has the messages.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use http::{Request, Response, StatusCode, header};
use hyper::{
    body::Incoming,
    client::conn::http2::{Builder, SendRequest},
};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use simgate_common::BoxFuture;
use simgate_net::{Body, Origin, client, tls::MutualTlsContext};
use tokio::sync::Mutex;

use crate::{
    config,
    observe::{Event, Interface, Recorder},
    source::{
        keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
        nbsp,
    },
};

/// ALPN's list of protocols, with HTTP/2 alone.
const ALPN_H2: &[u8] = b"\x02h2";

const MAX_ANSWER_LENGTH: usize = 128 * 1024;

/// A BSF that is reached over Nbsp.
pub(crate) struct NbspClient {
    /// Where to connect.
    origin: Origin,
    /// The name that the BSF's certificate must have.
    server_name: String,
    timeout: Duration,
    tls: MutualTlsContext,
    recorder: Arc<Recorder>,
    /// Locked while connecting, so that questions which come meanwhile wait for that connection.
    connection: Mutex<Option<SendRequest<Body>>>,
}

impl KeySource for NbspClient {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>> {
        Box::pin(async move {
            let started = Instant::now();
            let outcome = tokio::time::timeout(self.timeout, self.retrieve(request))
                .await
                .unwrap_or_else(|_| Err(KeyError::Unavailable("it did not answer".into())));
            self.recorder.record(Event::Completed {
                interface: Interface::NbspClient,
                took: started.elapsed(),
                failure: outcome.as_ref().err().map(KeyError::label),
            });
            outcome
        })
    }
}

impl NbspClient {
    pub(crate) fn new(
        config: &config::Nbsp,
        origin: &Origin,
        tls: MutualTlsContext,
        recorder: Arc<Recorder>,
    ) -> Self {
        Self {
            origin: origin.clone(),
            server_name: config.name.as_ref().unwrap_or(&origin.host).clone(),
            timeout: config.timeout,
            tls,
            recorder,
            connection: Mutex::new(None),
        }
    }

    async fn retrieve(&self, request: &KeyRequest) -> Result<KeyAnswer, KeyError> {
        let content = encode(request).map_err(KeyError::unavailable)?;
        let reply = self
            .post_with_retry(&content)
            .await
            .map_err(KeyError::unavailable)?;
        match reply.status() {
            StatusCode::OK => {}
            StatusCode::NOT_FOUND => return Err(KeyError::Unknown),
            StatusCode::FORBIDDEN => return Err(KeyError::Refused("the BSF answered 403".into())),
            status => return Err(KeyError::Unavailable(format!("it answered {status}"))),
        }
        let response = self.decode(reply).await.map_err(KeyError::unavailable)?;
        let scheme = response.scheme().ok_or_else(KeyError::unknown_scheme)?;
        let answer = response.read(scheme).context("its answer is unusable");
        answer.map_err(KeyError::unavailable)
    }

    /// The BSF may be closing an idle connection just now, and asking twice does no harm.
    async fn post_with_retry(&self, content: &[u8]) -> Result<Response<Incoming>> {
        if let Ok(reply) = self.post(content).await {
            return Ok(reply);
        }
        *self.connection.lock().await = None;
        self.post(content).await
    }

    async fn post(&self, content: &[u8]) -> Result<Response<Incoming>> {
        let mut sender = self.sender().await?;
        let request = Request::post(self.url())
            .header(header::CONTENT_TYPE, nbsp::JSON)
            .header(header::USER_AGENT, "NAF-simgate")
            .body(Body::whole(content.to_vec()))?;
        Ok(sender.send_request(request).await?)
    }

    fn url(&self) -> String {
        let origin = Origin {
            host: self.server_name.clone(),
            ..self.origin
        };
        format!("{origin}{}", nbsp::PATH)
    }

    /// A handle on the open connection, or on a new one.
    async fn sender(&self) -> Result<SendRequest<Body>> {
        let mut connection = self.connection.lock().await;
        if let Some(sender) = &*connection
            && !sender.is_closed()
        {
            return Ok(sender.clone());
        }
        let sender = self.connect().await?;
        *connection = Some(sender.clone());
        Ok(sender)
    }

    async fn connect(&self) -> Result<SendRequest<Body>> {
        let socket = client::dial(&self.origin.host, self.origin.port).await?;
        let connector = self.tls.connector.load_full();
        let stream = client::secure(socket, &connector, &self.server_name, ALPN_H2).await?;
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
        Ok(sender)
    }

    async fn decode(&self, reply: Response<Incoming>) -> Result<nbsp::Response> {
        let mut body = Body::incoming(reply.into_body(), self.timeout);
        let content = body.buffer(MAX_ANSWER_LENGTH).await?;
        // serde's error is dropped, since its message could quote the key.
        let response = serde_json::from_slice(&content).ok();
        response.context("its answer is not the JSON of TS 29.309")
    }
}

fn encode(request: &KeyRequest) -> Result<Vec<u8>> {
    let mut gs_ids = Vec::new();
    if let Some(service) = &request.service {
        let number = service.to_string().parse();
        gs_ids.push(number.context("Nbsp needs a service that is a number")?);
    }
    let message = nbsp::Request {
        bt_id: request.btid.to_string(),
        naf_id: nbsp::NafId {
            naf_fqdn: request.naf.fqdn.to_string(),
            ua_sec_prot_id: request.naf.protocol.to_string(),
        },
        gba_u_aware: request.wants_uicc_key,
        gs_ids,
    };
    Ok(serde_json::to_vec(&message)?)
}
