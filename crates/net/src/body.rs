//! One body type for every direction: whole, or streamed with a limit on silence.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    pin::Pin,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, Bytes};
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};
use tokio::time::{Instant, Sleep, sleep, timeout_at};

use super::budget::{BUDGET, Owner, PskClaim};

/// What a body may take in memory without counting against the budget.
const UNCOUNTED: usize = 64 << 10;

/// Bytes that count against the budget until their last use.
struct Held {
    content: Vec<u8>,
    _claim: PskClaim,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.content
    }
}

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
    Broken(#[source] Box<dyn std::error::Error + Send + Sync>),
}

/// Is told how a streamed body fares.
pub trait Watcher: Send {
    fn progress(&mut self) {}
    fn failed(&mut self, _: &BodyError) {}
    fn finished(&mut self) {}
}

/// The body of a request or a response. Trailers are dropped, since nothing vouches for them.
pub struct Body(Kind);

enum Kind {
    Whole(Bytes),
    Stream(Box<Stream>),
}

struct Stream {
    source: Source,
    stall: Duration,
    /// Runs only while the source keeps us waiting.
    timer: Option<Pin<Box<Sleep>>>,
    watcher: Option<Box<dyn Watcher>>,
    /// Whose share of the budget it takes, should it be held in memory.
    owner: Option<Owner>,
    /// Set once all of it has been read.
    is_read: Option<Arc<AtomicBool>>,
}

enum Source {
    Hyper(Incoming),
    Other(UnsyncBoxBody<Bytes, BodyError>),
}

impl Body {
    pub fn whole(bytes: impl Into<Bytes>) -> Self {
        Self(Kind::Whole(bytes.into()))
    }

    pub fn empty() -> Self {
        Self::whole(Bytes::new())
    }

    fn stream(source: Source, stall: Duration) -> Self {
        Self(Kind::Stream(Box::new(Stream {
            source,
            stall,
            timer: None,
            watcher: None,
            owner: None,
            is_read: None,
        })))
    }

    pub fn incoming(body: Incoming, stall: Duration) -> Self {
        if body.is_end_stream() {
            Self::empty()
        } else {
            Self::stream(Source::Hyper(body), stall)
        }
    }

    pub fn wrap<B>(body: B, stall: Duration) -> Self
    where
        B: HttpBody<Data = Bytes, Error: Into<Box<dyn std::error::Error + Send + Sync>>>
            + Send
            + 'static,
    {
        Self::stream(
            Source::Other(
                body.map_err(|error| BodyError::Broken(error.into()))
                    .boxed_unsync(),
            ),
            stall,
        )
    }

    /// The content, if all of it is in memory.
    pub fn bytes(&self) -> Option<&Bytes> {
        match &self.0 {
            Kind::Whole(bytes) => Some(bytes),
            Kind::Stream(_) => None,
        }
    }

    pub fn watch(&mut self, mut watcher: impl Watcher + 'static) {
        match &mut self.0 {
            Kind::Whole(_) => watcher.finished(),
            Kind::Stream(stream) => stream.watcher = Some(Box::new(watcher)),
        }
    }

    /// From now on, holding the body in memory counts against `owner`'s share.
    pub fn charge_to(&mut self, owner: impl Hash) {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        if let Kind::Stream(stream) = &mut self.0 {
            stream.owner = Owner::new(HASHER.hash_one(owner));
        }
    }

    /// A flag that is set once the rest has been read, by whoever has the body then. `None` if there is no rest.
    pub(super) fn flag_when_read(&mut self) -> Option<Arc<AtomicBool>> {
        let Kind::Stream(stream) = &mut self.0 else {
            return None;
        };
        Some(stream.is_read.get_or_insert_default().clone())
    }

    /// Reads the body into memory, where it also stays. After the stall time it must keep up 1 KiB a second.
    pub async fn buffer(&mut self, limit: usize) -> Result<Bytes, BodyError> {
        if self.size_hint().lower() > limit as u64 {
            return Err(BodyError::TooLarge(limit));
        }
        let stream = match &self.0 {
            Kind::Whole(bytes) => return Ok(bytes.clone()),
            Kind::Stream(stream) => stream,
        };
        let start = Instant::now() + stream.stall;
        let mut claim = BUDGET.claim(stream.owner);
        let mut content = Vec::new();
        loop {
            let deadline = start + Duration::from_millis(content.len() as u64);
            let Some(frame) = timeout_at(deadline, self.frame())
                .await
                .map_err(|_| BodyError::Stalled)?
            else {
                break;
            };
            let data = frame?.into_data().unwrap_or_default();
            let length = content.len() + data.remaining();
            if length > limit {
                return Err(BodyError::TooLarge(limit));
            }
            if !claim.grow_to(length.saturating_sub(UNCOUNTED)) {
                return Err(BodyError::Overloaded);
            }
            content.extend_from_slice(&data);
        }
        content.shrink_to_fit();
        let content = Bytes::from_owner(Held {
            content,
            _claim: claim,
        });
        *self = Self::whole(content.clone());
        Ok(content)
    }
}

impl Stream {
    fn poll_data(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, BodyError>>> {
        loop {
            let polled = match &mut self.source {
                Source::Hyper(body) => Pin::new(body)
                    .poll_frame(context)
                    .map_err(|e| BodyError::Broken(e.into())),
                Source::Other(body) => Pin::new(body).poll_frame(context),
            };
            let Poll::Ready(frame) = polled else {
                ready!(
                    self.timer
                        .get_or_insert_with(|| Box::pin(sleep(self.stall)))
                        .as_mut()
                        .poll(context)
                );
                return Poll::Ready(Some(Err(BodyError::Stalled)));
            };
            self.timer = None;
            match frame.map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Err(_trailers))) => {}
                Some(Ok(Ok(data))) => return Poll::Ready(Some(Ok(data))),
                Some(Err(error)) => return Poll::Ready(Some(Err(error))),
                None => return Poll::Ready(None),
            }
        }
    }

    fn has_ended(&self) -> bool {
        match &self.source {
            Source::Hyper(body) => body.is_end_stream(),
            Source::Other(body) => body.is_end_stream(),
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
        let stream = match &mut self.0 {
            Kind::Whole(bytes) => {
                return Poll::Ready(
                    (!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes)))),
                );
            }
            Kind::Stream(stream) => stream,
        };
        let data = ready!(stream.poll_data(context));
        let has_ended = stream.has_ended();
        if let Some(is_read) = stream
            .is_read
            .as_ref()
            .filter(|_| has_ended || data.is_none())
        {
            is_read.store(true, Ordering::Release);
        }
        match (&data, &mut stream.watcher) {
            (_, None) => {}
            (Some(Err(error)), Some(watcher)) => watcher.failed(error),
            (Some(Ok(_)), Some(watcher)) if !has_ended => watcher.progress(),
            (_, watcher) => watcher
                .take()
                .into_iter()
                .for_each(|mut watcher| watcher.finished()),
        }
        Poll::Ready(data.map(|data| data.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        match &self.0 {
            Kind::Whole(bytes) => bytes.is_empty(),
            Kind::Stream(stream) => stream.has_ended(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Kind::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Kind::Stream(stream) => match &stream.source {
                Source::Hyper(body) => body.size_hint(),
                Source::Other(body) => body.size_hint(),
            },
        }
    }
}

impl std::fmt::Debug for Body {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Body").finish_non_exhaustive()
    }
}
