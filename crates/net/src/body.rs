//! One body type for every direction: whole in memory, or streamed with a limit on silence.
//!
//! [`Body`] and [`BodyError`] are released as `simgate::naf::{Body, BodyError}`. There a body is
//! only read, through its trait. Its methods are for simgate's own crates, so each one that is
//! public is also `#[doc(hidden)]`.

use std::{
    error::Error,
    fmt,
    hash::Hash,
    mem,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};
use tokio::time::{Instant, Sleep, sleep, timeout_at};

use crate::budget::{self, BUDGET, Owner, Reservation};

/// What a body may take in memory without counting against the budget.
const UNCOUNTED: usize = 64 << 10;

/// Why a body could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BodyError {
    /// It is over the limit.
    #[error("the body is over {0} bytes")]
    TooLarge(usize),
    /// It stopped or trickled.
    #[error("the body stalled")]
    Stalled,
    /// There is no memory to spare for it.
    #[error("too many large bodies are being held")]
    Overloaded,
    /// It was malformed or cut short.
    #[error("the body is broken")]
    Broken(#[source] Box<dyn Error + Send + Sync>),
}

impl BodyError {
    fn broken(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::Broken(cause.into())
    }
}

/// Is told how a streamed body fares, as whoever has the body reads it.
pub trait BodyWatcher: Send {
    /// A piece was read, and more may follow.
    fn progress(&mut self) {}

    /// Reading failed.
    fn failed(&mut self, _: &BodyError) {}

    /// All of it was read. A body that is dropped sooner drops its watcher without this call.
    fn finished(&mut self) {}
}

/// The body of a request or a response. Trailers are dropped, since nothing vouches for them.
pub struct Body(BodyContent);

enum BodyContent {
    Whole(Bytes),
    Streamed(Box<StreamedBody>),
}

/// A body that is still arriving.
struct StreamedBody {
    source: BodySource,
    stall_timeout: Duration,
    /// Runs only while the source keeps us waiting.
    stall_timer: Option<Pin<Box<Sleep>>>,
    watcher: Option<Box<dyn BodyWatcher>>,
    /// Whose share of the budget it takes, should it be held in memory.
    owner: Option<Owner>,
    /// Set once all of it has been read.
    is_read: Option<Arc<AtomicBool>>,
}

/// Where the pieces come from. hyper's own body, which most are, needs no second box.
enum BodySource {
    Hyper(Incoming),
    Other(UnsyncBoxBody<Bytes, BodyError>),
}

/// Bytes that count against the budget until their last use.
struct ReservedBytes {
    content: Vec<u8>,
    _reservation: Reservation,
}

impl AsRef<[u8]> for ReservedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.content
    }
}

impl Body {
    /// A body that is all in memory.
    #[doc(hidden)]
    pub fn whole(bytes: impl Into<Bytes>) -> Self {
        Self(BodyContent::Whole(bytes.into()))
    }

    /// A body of no bytes.
    #[doc(hidden)]
    pub fn empty() -> Self {
        Self::whole(Bytes::new())
    }

    /// A body that hyper is receiving. It fails if it keeps its reader waiting for `stall_timeout`.
    #[doc(hidden)]
    pub fn incoming(body: Incoming, stall_timeout: Duration) -> Self {
        if body.is_end_stream() {
            Self::empty()
        } else {
            Self::streamed(BodySource::Hyper(body), stall_timeout)
        }
    }

    /// As [`incoming`](Self::incoming), for a body of any other type.
    #[doc(hidden)]
    pub fn wrap<B>(body: B, stall_timeout: Duration) -> Self
    where
        B: HttpBody<Data = Bytes> + Send + 'static,
        B::Error: Into<Box<dyn Error + Send + Sync>>,
    {
        let boxed = body.map_err(BodyError::broken).boxed_unsync();
        Self::streamed(BodySource::Other(boxed), stall_timeout)
    }

    fn streamed(source: BodySource, stall_timeout: Duration) -> Self {
        Self(BodyContent::Streamed(Box::new(StreamedBody {
            source,
            stall_timeout,
            stall_timer: None,
            watcher: None,
            owner: None,
            is_read: None,
        })))
    }

    /// The content, if all of it is in memory.
    #[doc(hidden)]
    pub fn bytes(&self) -> Option<&Bytes> {
        match &self.0 {
            BodyContent::Whole(bytes) => Some(bytes),
            BodyContent::Streamed(_) => None,
        }
    }

    /// Tells `watcher` how the body fares from now on. A whole body has finished already.
    #[doc(hidden)]
    pub fn watch(&mut self, mut watcher: impl BodyWatcher + 'static) {
        match &mut self.0 {
            BodyContent::Whole(_) => watcher.finished(),
            BodyContent::Streamed(stream) => stream.watcher = Some(Box::new(watcher)),
        }
    }

    /// From now on, holding the body in memory counts against `owner`'s share.
    #[doc(hidden)]
    pub fn charge_to(&mut self, owner: impl Hash) {
        if let BodyContent::Streamed(stream) = &mut self.0 {
            stream.owner = budget::owner(owner);
        }
    }

    /// A flag that is set once the rest has been read, by whoever has the body then. `None` if
    /// there is no rest.
    pub(crate) fn flag_when_read(&mut self) -> Option<Arc<AtomicBool>> {
        let BodyContent::Streamed(stream) = &mut self.0 else {
            return None;
        };
        Some(stream.is_read.get_or_insert_default().clone())
    }

    /// Reads the body into memory, where it also stays.
    ///
    /// The whole of it has the stall timeout and a millisecond for each byte. So a sender must
    /// keep up about 1 KiB a second, and cannot hold memory for long by trickling.
    #[doc(hidden)]
    pub async fn buffer(&mut self, limit: usize) -> Result<Bytes, BodyError> {
        if self.size_hint().lower() > limit as u64 {
            return Err(BodyError::TooLarge(limit));
        }
        let stream = match &self.0 {
            BodyContent::Whole(bytes) => return Ok(bytes.clone()),
            BodyContent::Streamed(stream) => stream,
        };
        let first_deadline = Instant::now() + stream.stall_timeout;
        let mut reservation = BUDGET.reserve(stream.owner);
        let mut content = Vec::new();
        loop {
            let deadline = first_deadline + Duration::from_millis(content.len() as u64);
            let data = match timeout_at(deadline, self.frame()).await {
                Ok(Some(frame)) => frame?.into_data().unwrap_or_default(),
                Ok(None) => break,
                Err(_) => return Err(BodyError::Stalled),
            };
            let length = content.len() + data.len();
            if length > limit {
                return Err(BodyError::TooLarge(limit));
            }
            if !reservation.grow_to(length.saturating_sub(UNCOUNTED)) {
                return Err(BodyError::Overloaded);
            }
            content.extend_from_slice(&data);
        }
        content.shrink_to_fit();
        let content = Bytes::from_owner(ReservedBytes {
            content,
            _reservation: reservation,
        });
        *self = Self::whole(content.clone());
        Ok(content)
    }
}

impl StreamedBody {
    /// The next piece of data, passing over any trailers.
    fn poll_data(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, BodyError>>> {
        loop {
            let Poll::Ready(next) = self.source.poll_frame(context) else {
                ready!(self.poll_stall_timer(context));
                return Poll::Ready(Some(Err(BodyError::Stalled)));
            };
            self.stall_timer = None;
            let Some(frame) = next.transpose()? else {
                return Poll::Ready(None);
            };
            if let Ok(data) = frame.into_data() {
                return Poll::Ready(Some(Ok(data)));
            }
        }
    }

    fn poll_stall_timer(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let start_timer = || Box::pin(sleep(self.stall_timeout));
        let timer = self.stall_timer.get_or_insert_with(start_timer);
        timer.as_mut().poll(context)
    }

    /// Tells the flag and the watcher what a read gave.
    fn report(&mut self, read: Option<&Result<Bytes, BodyError>>) {
        // A reader that knows the length may stop after the last piece, and never see `None`.
        let is_at_end = self.source.is_end_stream() || read.is_none();
        if is_at_end && let Some(is_read) = &self.is_read {
            is_read.store(true, Ordering::Release);
        }
        let Some(watcher) = &mut self.watcher else {
            return;
        };
        if let Some(Err(error)) = read {
            watcher.failed(error);
        } else if is_at_end {
            watcher.finished();
            self.watcher = None;
        } else {
            watcher.progress();
        }
    }
}

impl BodySource {
    fn poll_frame(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        match self {
            Self::Hyper(body) => Pin::new(body)
                .poll_frame(context)
                .map_err(BodyError::broken),
            Self::Other(body) => Pin::new(body).poll_frame(context),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Hyper(body) => body.is_end_stream(),
            Self::Other(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Hyper(body) => body.size_hint(),
            Self::Other(body) => body.size_hint(),
        }
    }
}

impl HttpBody for Body {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let read = match &mut self.0 {
            BodyContent::Whole(bytes) if bytes.is_empty() => None,
            BodyContent::Whole(bytes) => Some(Ok(mem::take(bytes))),
            BodyContent::Streamed(stream) => {
                let read = ready!(stream.poll_data(context));
                stream.report(read.as_ref());
                read
            }
        };
        Poll::Ready(read).map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        match &self.0 {
            BodyContent::Whole(bytes) => bytes.is_empty(),
            BodyContent::Streamed(stream) => stream.source.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            BodyContent::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            BodyContent::Streamed(stream) => stream.source.size_hint(),
        }
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Body").finish_non_exhaustive()
    }
}
