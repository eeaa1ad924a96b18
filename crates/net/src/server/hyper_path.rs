//! Serves one connection through hyper: HTTP/2, or HTTP/1.1 that has left the short path.
//!
//! hyper parses and frames the messages. Around it, this module holds each head to the rules in
//! `head`, ends the connection at the deadline from `watch`, and closes it when the server drains.

use std::{
    convert::Infallible,
    future::poll_fn,
    mem,
    pin::{Pin, pin},
    sync::{Arc, atomic::Ordering},
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response, StatusCode, Version, header};
use hyper::{
    body::{Body as HttpBody, Frame, Incoming, SizeHint},
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::{AsyncRead, AsyncWrite, BufWriter},
    time::{Sleep, sleep, timeout},
};

use super::{
    context::{ClientFault, HttpVersion, ServeContext},
    head::{self, HeadFault},
    timer::has_passed,
    watch::{Activity, Deadline, InFlight, SharedActivity},
    watched_stream::WatchedStream,
};
use crate::{
    admission::Admission,
    body::{Body, BodyError},
    handler::{ConnectionInfo, Handler},
    message,
    observer::LOG_TARGET,
    settings::Limits,
    spelling,
};

const MOST_HTTP2_STREAMS: u32 = 100;

/// Without a buffer, an HTTP/2 frame's head and data would be two TLS records and two system calls.
const HTTP2_WRITE_BUFFER: usize = 4 << 10;

/// How long hyper has to close an idle connection in good order.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);

/// Serves a connection to its end.
pub(crate) async fn serve<S, H>(
    stream: S,
    version: HttpVersion,
    info: ConnectionInfo,
    context: ServeContext<'_>,
    handler: Arc<H>,
) -> Result<(), ClientFault>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Handler,
{
    let limits = context.admission.limits();
    let activity = Activity::shared(version, context.head_since, info.key_expiry());
    let stream = WatchedStream::new(stream, activity.clone(), context.permit);
    let mut supervisor = Supervisor {
        admission: context.admission,
        response_timeout: context.response_timeout,
        activity: activity.clone(),
        has_begun_drain: false,
    };

    let responder = Arc::new(Responder {
        handler,
        info,
        longest_head: limits.header_size,
    });
    let stall_timeout = limits.stall_timeout;
    let service = service_fn(move |request: Request<Incoming>| {
        let responder = responder.clone();
        let in_flight = InFlight::begin(&activity);
        let request = request.map(|body| Body::incoming(body, stall_timeout));
        Box::pin(async move { Ok::<_, Infallible>(responder.respond(request, in_flight).await) })
    });

    match version {
        HttpVersion::Http1 => {
            let connection = http1_builder(limits).serve_connection(TokioIo::new(stream), service);
            let connection = Box::pin(connection.with_upgrades());
            let shut_down = http1::UpgradeableConnection::graceful_shutdown;
            supervisor.run(connection, shut_down).await
        }
        HttpVersion::Http2 => {
            let stream = TokioIo::new(BufWriter::with_capacity(HTTP2_WRITE_BUFFER, stream));
            let connection = Box::pin(http2_builder(limits).serve_connection(stream, service));
            let shut_down = http2::Connection::graceful_shutdown;
            supervisor.run(connection, shut_down).await
        }
    }
}

fn http1_builder(limits: &Limits) -> http1::Builder {
    let mut builder = http1::Builder::new();
    // Some clients, such as gnutls-cli, close their side once the request is out.
    builder.half_close(true);
    builder.title_case_headers(true);
    // The watch keeps this time.
    builder.header_read_timeout(None);
    // hyper's own limit on the number of headers is the same as that in `head`, and setting it
    // would cost an allocation.
    builder.max_header_size(limits.header_size);
    builder
}

fn http2_builder(limits: &Limits) -> http2::Builder<TokioExecutor> {
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder.max_concurrent_streams(MOST_HTTP2_STREAMS);
    builder.max_header_list_size(head::http2_list_size(limits.header_size));
    builder
}

/// Drives hyper's side of one connection, and decides when it must end.
struct Supervisor<'a> {
    admission: &'a Admission,
    response_timeout: Duration,
    activity: SharedActivity,
    /// Whether the connection has been told to close because the server is draining.
    has_begun_drain: bool,
}

/// How a connection ended when the client was not at fault.
enum ConnectionEnd {
    /// hyper has finished with it.
    Closed,
    /// It was idle for too long, or its pre-shared key expired. It is still open.
    Expired,
}

/// What is to be done with a connection that hyper is not finished with.
enum NextAction {
    ShutDown,
    WaitUntil(Deadline),
}

impl Supervisor<'_> {
    /// `shut_down` tells hyper to finish the requests that it has, and to take no more.
    async fn run<C: Future<Output = hyper::Result<()>>>(
        &mut self,
        mut connection: Pin<Box<C>>,
        shut_down: fn(Pin<&mut C>),
    ) -> Result<(), ClientFault> {
        let mut timer = pin!(sleep(self.admission.limits().header_timeout));
        let mut drain = pin!(self.admission.drain_begins());
        let _ = poll_fn(|context| Poll::Ready(drain.as_mut().poll(context))).await;

        let end =
            poll_fn(|context| self.poll(connection.as_mut(), shut_down, timer.as_mut(), context))
                .await?;
        if let ConnectionEnd::Expired = end {
            shut_down(connection.as_mut());
            let _ = timeout(GOODBYE_TIMEOUT, connection).await;
        }
        Ok(())
    }

    fn poll<C: Future<Output = hyper::Result<()>>>(
        &mut self,
        mut connection: Pin<&mut C>,
        shut_down: fn(Pin<&mut C>),
        mut timer: Pin<&mut Sleep>,
        context: &mut Context<'_>,
    ) -> Poll<Result<ConnectionEnd, ClientFault>> {
        loop {
            if let Poll::Ready(result) = connection.as_mut().poll(context) {
                return Poll::Ready(match result {
                    Err(error) if error.is_parse() => Err(ClientFault::Malformed(error)),
                    _ => Ok(ConnectionEnd::Closed),
                });
            }
            let NextAction::WaitUntil(deadline) = self.next_action() else {
                shut_down(connection.as_mut());
                continue;
            };
            if has_passed(deadline.at, timer.as_mut(), context) {
                return Poll::Ready(deadline.fault.map_or(Ok(ConnectionEnd::Expired), Err));
            }
            return Poll::Pending;
        }
    }

    fn next_action(&mut self) -> NextAction {
        let mut activity = self.activity.lock();
        // A client that has just connected is about to ask, so a drain waits for its first request.
        if self.admission.is_draining() && activity.has_had_request() && !self.has_begun_drain {
            self.has_begun_drain = true;
            activity.must_close = true;
        }
        if mem::take(&mut activity.must_close) {
            return NextAction::ShutDown;
        }
        NextAction::WaitUntil(activity.deadline(self.admission.limits(), self.response_timeout))
    }
}

/// What the requests of one connection share.
struct Responder<H> {
    handler: Arc<H>,
    info: ConnectionInfo,
    longest_head: usize,
}

impl<H: Handler> Responder<H> {
    async fn respond(
        &self,
        mut request: Request<Body>,
        in_flight: InFlight,
    ) -> Response<ReplyBody> {
        let version = request.version();
        let is_body_read = match version {
            Version::HTTP_2 => None,
            _ => request.body_mut().flag_when_read(),
        };
        let verdict = head::check(&request, in_flight.content_length, self.longest_head);
        let mut response = match verdict {
            Ok(()) => self.handler.handle(request, &self.info).await,
            Err(fault) => self.refuse(&fault, version),
        };

        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            in_flight.activity.lock().is_upgraded = true;
        } else {
            // hyper closes a connection on which a body is left unread, and would not say so.
            if is_body_read.is_some_and(|is_read| !is_read.load(Ordering::Acquire)) {
                message::set(response.headers_mut(), header::CONNECTION, "close");
            }
            if response.headers().contains_key(header::CONNECTION) {
                in_flight.activity.lock().must_close = true;
                // hyper would add `keep-alive` to an HTTP/1.1 reply, if an HTTP/1.0 client asked
                // for that.
                *response.version_mut() = version;
            }
        }
        spelling::apply(response.extensions_mut());
        in_flight.note_reply_moved();
        response.map(|body| ReplyBody { body, in_flight })
    }

    fn refuse(&self, fault: &HeadFault, version: Version) -> Response<Body> {
        let status = fault.status();
        let client = self.info.client;
        tracing::info!(
            target: LOG_TARGET,
            status = status.as_u16(),
            %client,
            "request refused: {fault}"
        );

        let mut response = message::plain(status);
        // The other streams of an HTTP/2 connection are none the worse for it.
        if version != Version::HTTP_2 {
            message::set(response.headers_mut(), header::CONNECTION, "close");
        }
        response
    }
}

/// A response's body, which keeps its request counted as in flight until the last byte.
struct ReplyBody {
    body: Body,
    in_flight: InFlight,
}

impl HttpBody for ReplyBody {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        self.in_flight.note_reply_moved();
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
