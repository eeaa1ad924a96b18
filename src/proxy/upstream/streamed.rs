//! A request and its response through hyper's client, where either body may be a stream.

use std::{mem, pin::pin, sync::Arc, time::Duration};

use http::{Request, Response, Uri, request::Parts};
use hyper::{
    body::{Body as _, Incoming},
    client::conn::http1::SendRequest,
};
use parking_lot::Mutex;
use simgate_common::text;
use simgate_net::{Body, BodyError, BodyWatcher, spelling};
use tokio::time::{Instant, timeout_at};

use super::server::UpstreamServer;
use crate::naf::UaRefusal;

/// A response whose head has arrived, and the connection on which its body is still coming.
pub(super) struct StreamedResponse {
    pub response: Response<Incoming>,
    pub sender: SendRequest<Body>,
}

impl StreamedResponse {
    /// The length of the body, if the server has stated it.
    pub(super) fn body_length(&self) -> Option<u64> {
        self.response.body().size_hint().exact()
    }

    /// Gives the response to relay. Once its body has been read, the connection goes to the pool
    /// of `return_to`, or else is closed.
    pub(super) fn into_response(
        self,
        idle_timeout: Duration,
        return_to: Option<Arc<UpstreamServer>>,
    ) -> Response<Body> {
        let Self { response, sender } = self;
        let mut response = response.map(|body| Body::incoming(body, idle_timeout));
        let borrowed = return_to.map(|server| BorrowedConnection { server, sender });
        response.body_mut().watch(ReturnToPool(borrowed));
        response
    }
}

/// Builds the request for hyper. A body in memory is shared, so that it can be sent again, while a
/// stream is taken out of `body`.
pub(super) fn build_request(head: &Parts, body: &mut Body) -> Request<Body> {
    let content = match body.bytes() {
        Some(bytes) => Body::whole(bytes.clone()),
        None => mem::replace(body, Body::empty()),
    };
    let target = head.uri.path_and_query().cloned();
    let mut request = Request::new(content);
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = target.map(Uri::from).unwrap_or_default();
    *request.headers_mut() = head.headers.clone();
    spelling::apply(request.extensions_mut());
    request
}

/// Sends a request, and waits for the head of its response.
///
/// The time runs from the last progress of the upload, so that a long upload is not taken for a
/// slow server.
pub(super) async fn exchange(
    mut sender: SendRequest<Body>,
    mut request: Request<Body>,
    response_timeout: Duration,
) -> Result<StreamedResponse, UaRefusal> {
    let mut waiting_since = Instant::now();
    let upload = Upload::watch(request.body_mut(), waiting_since);
    let mut responding = pin!(sender.send_request(request));
    loop {
        let outcome = timeout_at(waiting_since + response_timeout, &mut responding).await;
        let failure = match outcome {
            Ok(Ok(response)) => return Ok(StreamedResponse { response, sender }),
            Ok(Err(error)) => Some(error),
            Err(_elapsed) => None,
        };
        // If the client broke its upload, the server is not to blame for what followed.
        if let Some(fault) = upload.as_ref().and_then(Upload::take_fault) {
            return Err(fault.into());
        }
        if let Some(error) = failure {
            return Err(UaRefusal::BadGateway(text::causes(&error)));
        }
        match upload.as_ref().map(Upload::last_progress) {
            Some(progress) if progress > waiting_since => waiting_since = progress,
            _ => return Err(UaRefusal::GatewayTimeout),
        }
    }
}

/// A view of a request's body while hyper streams it to the server.
#[derive(Clone)]
struct Upload(Arc<Mutex<UploadState>>);

struct UploadState {
    last_progress: Instant,
    /// Set if the client has stalled or broken off.
    fault: Option<BodyError>,
}

impl Upload {
    /// `None` for a body that is already in memory.
    fn watch(body: &mut Body, started: Instant) -> Option<Self> {
        if body.bytes().is_some() {
            return None;
        }
        let state = UploadState {
            last_progress: started,
            fault: None,
        };
        let upload = Self(Arc::new(Mutex::new(state)));
        body.watch(upload.clone());
        Some(upload)
    }

    fn last_progress(&self) -> Instant {
        self.0.lock().last_progress
    }

    fn take_fault(&self) -> Option<BodyError> {
        self.0.lock().fault.take()
    }
}

impl BodyWatcher for Upload {
    fn progress(&mut self) {
        self.0.lock().last_progress = Instant::now();
    }

    fn failed(&mut self, error: &BodyError) {
        // The error itself goes to hyper, and cannot be cloned.
        let fault = match error {
            BodyError::Stalled => BodyError::Stalled,
            _ => BodyError::Broken("cut short".into()),
        };
        self.0.lock().fault = Some(fault);
    }

    fn finished(&mut self) {
        self.progress();
    }
}

/// Gives a connection back to its pool once the response has been read to the end.
struct ReturnToPool(Option<BorrowedConnection>);

struct BorrowedConnection {
    server: Arc<UpstreamServer>,
    sender: SendRequest<Body>,
}

impl BodyWatcher for ReturnToPool {
    fn finished(&mut self) {
        let Some(BorrowedConnection { server, mut sender }) = self.0.take() else {
            return;
        };
        if sender.is_ready() {
            server.idle_senders.put(sender);
            return;
        }
        // The connection's own task has yet to finish with this exchange.
        tokio::spawn(async move {
            if sender.ready().await.is_ok() {
                server.idle_senders.put(sender);
            }
        });
    }
}
