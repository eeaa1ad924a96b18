//! Gets a request to one of an application's servers, and retries only what is safe to retry.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use http::{Method, Request, Response, Uri, header, request::Parts};
use hyper::{
    body::{Body as _, Incoming},
    client::conn::http1::SendRequest,
};
use openssl::ssl::SslConnector;
use parking_lot::Mutex;
use tokio::{
    net::TcpStream,
    time::{Instant, timeout, timeout_at},
};

use super::{
    direct::{self, Outcome},
    pool::{Lease, Server},
    tunnel,
};
use crate::{
    config::{self, Reuse},
    naf::UaRefusal,
};
use simgate_common::text;
use simgate_net::{Body, BodyError, Watcher, certificate, client, http1, message, spelling};

/// A body up to this size is held, so that its request can be sent again.
const REPEATABLE_BODY: usize = 64 << 10;

pub(crate) struct Upstream {
    host: String,
    servers: Vec<Arc<Server>>,
    turn: AtomicUsize,
    tls: Option<SslConnector>,
    tls_name: Option<String>,
    reuse: Reuse,
    timeout: Duration,
    connect_timeout: Duration,
    health_path: Option<String>,
    health_interval: Duration,
}

enum Way {
    Direct(TcpStream),
    Hyper(SendRequest<Body>),
}

/// How a streamed request body is doing: when it last moved, and its fault if the client broke it.
#[derive(Clone)]
struct Upload(Arc<Mutex<(Instant, Option<BodyError>)>>);

impl Watcher for Upload {
    fn progress(&mut self) {
        self.0.lock().0 = Instant::now();
    }

    fn failed(&mut self, error: &BodyError) {
        let copy = if matches!(error, BodyError::Stalled) {
            BodyError::Stalled
        } else {
            BodyError::Broken("cut short".into())
        };
        self.0.lock().1 = Some(copy);
    }

    fn finished(&mut self) {
        self.progress();
    }
}

impl Upstream {
    pub(crate) fn new(app: &config::App) -> Result<Self> {
        let roots = app
            .upstream_ca
            .as_deref()
            .map(certificate::read)
            .transpose()?
            .unwrap_or_default();
        let pair = app
            .upstream_chain
            .as_deref()
            .zip(app.upstream_key.as_deref());
        let identity = pair
            .map(|(chain, key)| certificate::CertifiedKey::load(chain, key))
            .transpose()?;
        let needs_tls = app.upstream.iter().any(|origin| origin.tls);
        Ok(Self {
            host: app.host.to_string(),
            servers: app
                .upstream
                .iter()
                .map(|origin| Arc::new(Server::new(origin.clone())))
                .collect(),
            turn: 0.into(),
            tls: needs_tls
                .then(|| client::connector(&roots, identity.as_ref()))
                .transpose()?,
            tls_name: app.upstream_name.clone(),
            reuse: app.upstream_reuse,
            timeout: app.timeout,
            connect_timeout: app.connect_timeout,
            health_path: app.health_path.clone(),
            health_interval: app.health_interval,
        })
    }

    pub(super) fn states(&self) -> impl Iterator<Item = (String, bool)> {
        self.servers
            .iter()
            .map(|server| (server.origin.to_string(), server.is_up()))
    }

    async fn connect(&self, server: &Server) -> Result<SendRequest<Body>> {
        let origin = &server.origin;
        let tls = self
            .tls
            .as_ref()
            .filter(|_| origin.tls)
            .zip(Some(self.tls_name.as_deref().unwrap_or(&origin.host)));
        let connection = timeout(
            self.connect_timeout,
            client::connect(&origin.host, origin.port, tls),
        )
        .await;
        Ok(connection
            .ok()
            .with_context(|| format!("connecting to {origin} timed out"))??
            .sender)
    }

    /// The servers in the order to try: those that are up, in turn, and then the rest as a last hope.
    fn candidates(&self) -> Vec<&Arc<Server>> {
        let mut servers: Vec<_> = self.servers.iter().collect();
        if servers.len() > 1 {
            servers.sort_by_cached_key(|server| !server.is_up());
            let up = servers
                .iter()
                .filter(|server| server.is_up())
                .count()
                .max(1);
            servers[..up].rotate_left(self.turn.fetch_add(1, Ordering::Relaxed) % up);
        }
        servers
    }

    pub(super) async fn send(
        &self,
        head: &mut Parts,
        body: &mut Body,
        upgrade: bool,
    ) -> Result<Response<Body>, UaRefusal> {
        let is_small = body
            .size_hint()
            .upper()
            .is_some_and(|size| size <= REPEATABLE_BODY as u64);
        let is_repeatable = head.method.is_idempotent() && is_small;
        if is_repeatable && body.bytes().is_none() {
            Box::pin(body.buffer(REPEATABLE_BODY)).await?;
        }
        frame(head, body, upgrade);
        // An idle connection may be closed just as we use it, and only a repeatable request can bear that.
        let may_reuse = is_repeatable || self.reuse == Reuse::Always;
        let is_direct = is_repeatable && !upgrade && head.method != Method::HEAD;
        http1::let_others_catch_up().await;
        let (mut fault, head) = (String::new(), &*head);
        for server in self.candidates() {
            let is_direct = is_direct && !server.origin.tls;
            let socket = is_direct
                .then(|| server.take_socket())
                .flatten()
                .map(Way::Direct);
            let mut idle =
                socket.or_else(|| may_reuse.then(|| server.take()).flatten().map(Way::Hyper));
            loop {
                let is_reused = idle.is_some();
                let way = match idle.take() {
                    Some(way) => way,
                    None => match Box::pin(self.open(server, is_direct)).await {
                        Ok(way) => way,
                        Err(error) => {
                            fault = format!("{error:#}");
                            server.report(Some(&fault));
                            break;
                        }
                    },
                };
                let outcome = match way {
                    Way::Direct(socket) => {
                        let request = http1::request(head, body.bytes().map_or(&[], |bytes| bytes));
                        direct::exchange(server, socket, &request, self.timeout).await
                    }
                    Way::Hyper(mut sender) => {
                        let content = match body.bytes() {
                            Some(bytes) => Body::whole(bytes.clone()),
                            None => std::mem::replace(body, Body::empty()),
                        };
                        Box::pin(self.exchange(&mut sender, request(head, content)))
                            .await
                            .map(|response| Outcome::Streaming(response, sender))
                    }
                };
                match outcome {
                    Ok(Outcome::Whole(response)) => return Ok(response),
                    Ok(Outcome::Streaming(response, sender)) => {
                        // Now and then one that need not be hyper's is let go, or in time all would be.
                        let is_short = response
                            .body()
                            .size_hint()
                            .exact()
                            .is_some_and(|size| size < 4096);
                        let is_kept =
                            may_reuse && !(is_direct && is_short && rand::random_ratio(1, 1000));
                        let mut response = response.map(|body| Body::incoming(body, self.timeout));
                        response
                            .body_mut()
                            .watch(Lease(is_kept.then(|| (server.clone(), sender))));
                        return Ok(response);
                    }
                    Err(UaRefusal::BadGateway(cause)) if is_repeatable => fault = cause,
                    Err(refusal) => return Err(refusal),
                }
                if !is_reused {
                    break;
                }
            }
        }
        Err(UaRefusal::BadGateway(fault))
    }

    async fn open(&self, server: &Server, is_direct: bool) -> Result<Way> {
        if !is_direct {
            return self.connect(server).await.map(Way::Hyper);
        }
        let socket = timeout(
            self.connect_timeout,
            client::dial(&server.origin.host, server.origin.port),
        )
        .await;
        socket
            .ok()
            .with_context(|| format!("connecting to {} timed out", server.origin))?
            .map(Way::Direct)
            .map_err(Into::into)
    }

    /// Waits for the reply's head. The time runs from the last progress of the upload.
    async fn exchange(
        &self,
        sender: &mut SendRequest<Body>,
        mut request: Request<Body>,
    ) -> Result<Response<Incoming>, UaRefusal> {
        let mut since = Instant::now();
        let upload = request
            .body()
            .bytes()
            .is_none()
            .then(|| Upload(Arc::new(Mutex::new((since, None)))));
        upload
            .iter()
            .for_each(|upload| request.body_mut().watch(upload.clone()));
        let mut reply = std::pin::pin!(sender.send_request(request));
        loop {
            let outcome = timeout_at(since + self.timeout, &mut reply).await;
            let (moved, fault) = upload.as_ref().map_or((since, None), |upload| {
                let (moved, fault) = &mut *upload.0.lock();
                (*moved, fault.take())
            });
            match (outcome, fault) {
                (Ok(Ok(response)), _) => return Ok(response),
                (_, Some(fault)) => return Err(fault.into()),
                (Ok(Err(error)), None) => return Err(UaRefusal::BadGateway(text::causes(&error))),
                (Err(_), None) if moved > since => since = moved,
                (Err(_), None) => return Err(UaRefusal::GatewayTimeout),
            }
        }
    }

    /// Probes the servers for as long as the node runs. Without a `health_path`, only those that are down.
    pub(crate) async fn watch(self: Arc<Self>) {
        loop {
            for server in &self.servers {
                server.sweep();
                if self.health_path.is_some() || !server.is_up() {
                    server.report(
                        self.probe(server)
                            .await
                            .err()
                            .map(|error| format!("{error:#}"))
                            .as_deref(),
                    );
                }
            }
            tokio::time::sleep(self.health_interval).await;
        }
    }

    pub(crate) async fn try_each(&self) -> Vec<(String, Result<()>)> {
        let mut outcomes = Vec::new();
        for server in &self.servers {
            outcomes.push((
                format!("upstream {}", server.origin),
                self.probe(server).await,
            ));
        }
        outcomes
    }

    async fn probe(&self, server: &Server) -> Result<()> {
        let mut sender = self.connect(server).await?;
        let Some(path) = &self.health_path else {
            return Ok(());
        };
        let request = Request::get(path)
            .header(header::HOST, &self.host)
            .body(Body::empty())?;
        let reply = timeout(self.connect_timeout, sender.send_request(request)).await;
        let status = reply.ok().context("its health check timed out")??.status();
        ensure!(
            status.is_success() || status.is_redirection(),
            "its health check gave {status}"
        );
        Ok(())
    }
}

/// States the body's length ourselves, so that the application cannot see another end than we did.
fn frame(head: &mut Parts, body: &Body, upgrade: bool) {
    let had_length = head.headers.remove(header::CONTENT_LENGTH).is_some();
    match body.size_hint().exact() {
        Some(0) if !had_length && head.method.is_safe() => {}
        Some(length) => message::set(&mut head.headers, header::CONTENT_LENGTH, length),
        None => message::set(&mut head.headers, header::TRANSFER_ENCODING, "chunked"),
    }
    if upgrade {
        tunnel::announce(&mut head.headers);
    }
}

fn request(head: &Parts, body: Body) -> Request<Body> {
    let mut request = Request::new(body);
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = head
        .uri
        .path_and_query()
        .cloned()
        .map(Uri::from)
        .unwrap_or_default();
    *request.headers_mut() = head.headers.clone();
    spelling::apply(request.extensions_mut());
    request
}
