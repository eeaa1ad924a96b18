//! Serves HTTP/1.1 or HTTP/2 on one connection.

use std::{
    convert::Infallible,
    future::poll_fn,
    pin::{Pin, pin},
    sync::{Arc, atomic::Ordering},
    task::{Context, Poll},
    time::Duration,
};

use anyhow::{Result, anyhow};
use bytes::Bytes;
use http::{Request, Response, StatusCode, Version, header};
use hyper::{
    body::{Frame, Incoming, SizeHint},
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::{AsyncRead, AsyncWrite, BufWriter},
    time::{Instant, sleep},
};

use super::{
    Body, BodyError, ConnectionInfo, Handler,
    head::{self, HeadFault},
    listener::{Admission, Permit},
    message, spelling,
    watch::{Activity, InFlight, Shared, Watched},
};

pub(super) struct Terms<'a> {
    pub admission: &'a Admission,
    pub response_timeout: Duration,
    pub http2: bool,
    /// When the wait for the next request's head began.
    pub head_since: Instant,
    pub permit: Permit,
}

/// An error is a fault of the client's, for the log.
pub(super) async fn serve<S, H>(
    stream: S,
    link: ConnectionInfo,
    terms: Terms<'_>,
    handler: Arc<H>,
) -> Result<()>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Handler,
{
    let Terms {
        admission,
        response_timeout,
        http2,
        head_since,
        permit,
    } = terms;
    let limits = &admission.limits;
    let ends = link
        .psk()
        .map(|psk| simgate_common::clock::instant(psk.expires).into());
    let activity = Activity::new(http2, head_since, ends);
    let io = Watched::new(stream, activity.clone(), permit);
    let (shared, watched, stall) = (
        Arc::new((handler, link)),
        activity.clone(),
        limits.stall_timeout,
    );
    let longest_head = limits.header_size;
    let service = service_fn(move |request: Request<Incoming>| {
        let (shared, in_flight) = (shared.clone(), InFlight::begin(&watched));
        let request = request.map(|body| Body::incoming(body, stall));
        Box::pin(async move {
            Ok::<_, Infallible>(
                respond(&*shared.0, &shared.1, request, in_flight, longest_head).await,
            )
        })
    });
    if http2 {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .max_concurrent_streams(100)
            .max_header_list_size(head::http2_list_size(limits.header_size));
        // A frame's head and its data would otherwise be two TLS records and two system calls.
        let io = TokioIo::new(BufWriter::with_capacity(4 << 10, io));
        let connection = Box::pin(builder.serve_connection(io, service));
        supervise(
            connection,
            http2::Connection::graceful_shutdown,
            &activity,
            admission,
            response_timeout,
        )
        .await
    } else {
        let mut builder = http1::Builder::new();
        // Some clients, such as gnutls-cli, close their side once the request is out.
        builder.half_close(true);
        // hyper's own limit on their number is `head::MOST_HEADERS`, and setting it would cost an allocation.
        builder
            .title_case_headers(true)
            .header_read_timeout(None)
            .max_header_size(limits.header_size);
        let connection = Box::pin(
            builder
                .serve_connection(TokioIo::new(io), service)
                .with_upgrades(),
        );
        supervise(
            connection,
            http1::UpgradeableConnection::graceful_shutdown,
            &activity,
            admission,
            response_timeout,
        )
        .await
    }
}

/// Drives a connection until it ends or misses its deadline.
async fn supervise<C: Future<Output = hyper::Result<()>>>(
    mut connection: Pin<Box<C>>,
    shut_down: fn(Pin<&mut C>),
    activity: &Shared,
    admission: &Admission,
    response_timeout: Duration,
) -> Result<()> {
    let limits = &admission.limits;
    let (mut timer, mut drain) = (
        pin!(sleep(limits.header_timeout)),
        pin!(admission.drain_begins.notified()),
    );
    let (mut is_listening, mut is_closing) = (false, false);
    let timed_out = poll_fn(|context| {
        loop {
            if let Poll::Ready(outcome) = connection.as_mut().poll(context) {
                return Poll::Ready(
                    outcome
                        .err()
                        .filter(hyper::Error::is_parse)
                        .map_or(Ok(false), |e| Err(e.into())),
                );
            }
            // Once is enough to be woken, and each further poll would take a lock that all connections share.
            if !std::mem::replace(&mut is_listening, true) {
                let _ = drain.as_mut().poll(context);
            }
            let ((deadline, fault), must_close) = {
                let activity = &mut *activity.lock();
                // A client that has just connected is about to ask.
                activity.must_close |= admission.is_draining()
                    && activity.served > 0
                    && !std::mem::replace(&mut is_closing, true);
                (
                    activity.deadline(limits, response_timeout),
                    std::mem::take(&mut activity.must_close),
                )
            };
            // The timer may lag behind a deadline that moves later, which saves resetting it for each request.
            let has_fired = timer.as_mut().poll(context).is_ready();
            if must_close {
                shut_down(connection.as_mut());
            } else if deadline < timer.deadline() || has_fired && deadline > timer.deadline() {
                timer.as_mut().reset(deadline);
            } else if has_fired {
                return Poll::Ready(fault.map_or(Ok(true), |fault| Err(anyhow!(fault))));
            } else {
                return Poll::Pending;
            }
        }
    });
    if timed_out.await? {
        // Merely idle, so it gets a proper goodbye.
        shut_down(connection.as_mut());
        let _ = tokio::time::timeout(Duration::from_secs(1), connection).await;
    }
    Ok(())
}

async fn respond<H: Handler>(
    handler: &H,
    link: &ConnectionInfo,
    mut request: Request<Body>,
    in_flight: InFlight,
    longest_head: usize,
) -> Response<Reply> {
    let version = request.version();
    let is_http2 = version == Version::HTTP_2;
    let is_body_read = if is_http2 {
        None
    } else {
        request.body_mut().flag_when_read()
    };
    let mut response = match head::check(&request, in_flight.lacks_length, longest_head) {
        Ok(()) => handler.handle(request, link).await,
        Err(fault) => refuse(&fault, link, is_http2),
    };
    // hyper closes a connection on which a body is left unread, and would not say so.
    let is_body_left = is_body_read.is_some_and(|is_read| !is_read.load(Ordering::Acquire));
    if is_body_left && response.status() != StatusCode::SWITCHING_PROTOCOLS {
        message::set(response.headers_mut(), header::CONNECTION, "close");
    }
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        in_flight.activity.lock().upgraded = true;
    } else if response.headers().contains_key(header::CONNECTION) {
        in_flight.activity.lock().must_close = true;
        // hyper would add `keep-alive` to an HTTP/1.1 reply, if an HTTP/1.0 client asked for that.
        *response.version_mut() = version;
    }
    spelling::apply(response.extensions_mut());
    in_flight.moved();
    response.map(|body| Reply { body, in_flight })
}

fn refuse(fault: &HeadFault, link: &ConnectionInfo, is_http2: bool) -> Response<Body> {
    tracing::info!(status = fault.status().as_u16(), client = %link.client, "request refused: {fault}");
    let mut response = message::plain(fault.status());
    // The other streams of an HTTP/2 connection are none the worse for it.
    if !is_http2 {
        message::set(response.headers_mut(), header::CONNECTION, "close");
    }
    response
}

/// Keeps its request counted as in flight until the last byte.
struct Reply {
    body: Body,
    in_flight: InFlight,
}

impl hyper::body::Body for Reply {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let frame = std::task::ready!(Pin::new(&mut self.body).poll_frame(context));
        self.in_flight.moved();
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
