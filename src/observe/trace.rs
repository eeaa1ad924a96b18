//! The latest exchanges on Ub and Ua, for the console.
//!
//! The request path only copies bytes. They are parsed, redacted and masked when someone looks.

use std::{
    collections::VecDeque,
    net::IpAddr,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant, SystemTime},
};

use http::{HeaderMap, Response, request::Parts};
use parking_lot::Mutex;
use serde::Serialize;
use simgate_proto::identity::{Btid, Impi};

use super::{Interface, diagnosis::Diagnosis, lines, mask, metrics};
use simgate_common::redact;

/// By subscriber, so that a busy one pushes out few others.
const SHARDS: usize = 64;
const KEPT: usize = 128;
/// Of plain requests. Each costs a walk through memory that has left the cache, unless the rings are small.
const KEPT_PLAIN: usize = 16;
const LONGEST: usize = 4096;
const LONGEST_LINE: usize = 700;

static IS_ON: AtomicBool = AtomicBool::new(false);
static NUMBER: AtomicU64 = AtomicU64::new(1);
/// Successes on Ua have rings of their own, so that they never push out a failure or a bootstrap.
static RINGS: [Mutex<VecDeque<Exchange>>; SHARDS * 2] =
    [const { Mutex::new(VecDeque::new()) }; SHARDS * 2];

pub(crate) fn switch(is_on: bool) {
    IS_ON.store(is_on, Relaxed);
}

/// One request, and all that it set off.
#[derive(Clone)]
pub(crate) struct Exchange {
    pub interface: Interface,
    pub impi: Option<Impi>,
    pub btid: Option<Btid>,
    pub diagnosis: Option<Diagnosis>,
    started: Instant,
    /// The label of a refusal, and its words.
    refusal: Option<(&'static str, String)>,
    client: IpAddr,
    connection: u64,
    number: u64,
    took: Duration,
    status: u16,
    /// The method and path, for the access log.
    line: Option<String>,
    /// Each is a zero, a line `FROM TO title`, and a line for each header. `None` while tracing is off.
    steps: Option<Vec<u8>>,
}

impl Exchange {
    pub(crate) fn begin(
        interface: Interface,
        client: IpAddr,
        connection: u64,
        head: &Parts,
    ) -> Self {
        let steps = IS_ON.load(Relaxed).then(|| Vec::with_capacity(2048));
        let mut this = Self {
            interface,
            impi: None,
            btid: None,
            diagnosis: None,
            started: Instant::now(),
            refusal: None,
            client,
            connection,
            number: 0,
            took: Duration::ZERO,
            status: 0,
            steps,
            line: lines::logs_access()
                .then(|| format!("{} {}", head.method, redact::pins(head.uri.path()))),
        };
        this.request(
            if interface == Interface::Ub {
                "UE BSF "
            } else {
                "UE NAF "
            },
            head,
        );
        this
    }

    fn add(&mut self, title: &[&str], headers: Option<&HeaderMap>) {
        let Some(steps) = self.steps.as_mut().filter(|steps| steps.len() < LONGEST) else {
            return;
        };
        steps.push(0);
        title.iter().for_each(|part| {
            steps.extend_from_slice(&part.as_bytes()[..part.len().min(LONGEST_LINE)])
        });
        let end = (steps.len() + LONGEST / 3).min(LONGEST);
        for (name, value) in headers.into_iter().flatten() {
            // A value that is long and never shown must not crowd out the others.
            let value = if value.len() > 64 && !redact::is_shown(name.as_str()) {
                &[][..]
            } else {
                value.as_bytes()
            };
            if steps.len() + name.as_str().len() > end {
                return steps.extend_from_slice(b"\n(further headers):");
            }
            steps.push(b'\n');
            steps.extend_from_slice(name.as_ref());
            steps.push(b':');
            steps.extend_from_slice(&value[..value.len().min(LONGEST_LINE)]);
        }
    }

    /// `line` is the sender, the receiver and a title, with spaces between.
    pub(crate) fn step(&mut self, line: &'static str) {
        self.add(&[line], None);
    }

    pub(crate) fn request(&mut self, roles: &'static str, head: &Parts) {
        let target = head
            .uri
            .path_and_query()
            .map_or("/", |target| target.as_str());
        self.add(
            &[roles, head.method.as_str(), " ", target],
            Some(&head.headers),
        );
    }

    pub(crate) fn response<B>(&mut self, roles: &'static str, response: &Response<B>) {
        let status = response.status();
        self.add(
            &[
                roles,
                status.as_str(),
                " ",
                status.canonical_reason().unwrap_or_default(),
            ],
            Some(response.headers()),
        );
    }

    pub(crate) fn refuse(&mut self, label: &'static str, cause: &dyn std::fmt::Display) {
        self.refusal = Some((
            label,
            if self.steps.is_some() {
                cause.to_string()
            } else {
                String::new()
            },
        ));
    }

    pub(crate) fn end<B>(mut self, response: &Response<B>) {
        (self.took, self.status) = (self.started.elapsed(), response.status().as_u16());
        self.response(
            if self.interface == Interface::Ub {
                "BSF UE "
            } else {
                "NAF UE "
            },
            response,
        );
        metrics::count(
            self.interface,
            self.took,
            self.refusal.as_ref().map(|(label, _)| *label),
        );
        if let Some(request) = self.line.take() {
            let (interface, cause) = (
                <&str>::from(self.interface),
                self.refusal.as_ref().map(|(label, _)| *label),
            );
            let (impi, microseconds) = (
                self.impi.as_ref().map(Impi::as_str),
                self.took.as_micros() as u64,
            );
            tracing::info!(interface, client = %self.client, impi, request, status = self.status, microseconds, cause, "access");
        }
        if self.steps.is_none() {
            return;
        }
        let name = self
            .impi
            .as_ref()
            .map(Impi::as_str)
            .or(self.btid.as_ref().map(Btid::as_str));
        let hash = |name: &str| {
            name.bytes().take(24).fold(0, |sum: usize, byte| {
                sum.wrapping_mul(31).wrapping_add(byte.into())
            })
        };
        let shard = name.map_or(self.connection as usize, hash) % SHARDS;
        self.steps
            .iter_mut()
            .filter(|steps| steps.capacity() > LONGEST)
            .for_each(Vec::shrink_to_fit);
        let is_notable = self.diagnosis.is_some()
            || name.is_some() && (self.interface == Interface::Ub || self.refusal.is_some());
        self.number = NUMBER.fetch_add(1, Relaxed);
        let mut ring = RINGS[shard + SHARDS * usize::from(is_notable)].lock();
        if ring.len() == if is_notable { KEPT } else { KEPT_PLAIN } {
            ring.pop_front();
        }
        ring.push_back(self);
    }
}

#[derive(Serialize)]
pub(crate) struct StepView {
    from: String,
    to: String,
    title: String,
    headers: Vec<[String; 2]>,
}

#[derive(Serialize)]
pub(crate) struct ExchangeView {
    number: u64,
    time: String,
    interface: &'static str,
    client: IpAddr,
    impi: Option<String>,
    btid: Option<String>,
    status: u16,
    microseconds: u64,
    cause: Option<&'static str>,
    reason: Option<String>,
    diagnosis: Option<Diagnosis>,
    steps: Vec<StepView>,
}

fn step_view(bytes: &[u8]) -> Option<StepView> {
    let text = String::from_utf8_lossy(bytes);
    let mut lines = text.split('\n');
    let mut words = lines.next()?.splitn(3, ' ');
    let headers = lines
        .filter_map(|line| line.split_once(':'))
        .map(|(name, value)| {
            [
                mask::text(name).into(),
                mask::header(name, redact::header(name, value)),
            ]
        });
    Some(StepView {
        from: words.next()?.into(),
        to: words.next()?.into(),
        title: mask::text(&redact::targets(words.next()?)).into(),
        headers: headers.collect(),
    })
}

impl From<Exchange> for ExchangeView {
    fn from(exchange: Exchange) -> Self {
        let time = jiff::Timestamp::try_from(SystemTime::now() - exchange.started.elapsed())
            .unwrap_or_default();
        let (cause, reason) = exchange.refusal.unzip();
        let shown = |identity: &str| {
            if mask::is_on() {
                mask::of(identity)
            } else {
                identity.into()
            }
        };
        let diagnosis = exchange.diagnosis.map(|found| Diagnosis {
            text: mask::text(&found.text).into(),
            ..found
        });
        Self {
            number: exchange.number,
            time: format!("{time:.3}"),
            interface: exchange.interface.into(),
            client: exchange.client,
            impi: exchange.impi.map(|impi| shown(impi.as_str())),
            btid: exchange.btid.map(|btid| shown(btid.as_str())),
            status: exchange.status,
            microseconds: exchange.took.as_micros() as u64,
            cause,
            reason: reason.map(|reason| mask::text(&reason).into()),
            diagnosis,
            steps: exchange
                .steps
                .unwrap_or_default()
                .split(|byte| *byte == 0)
                .filter_map(step_view)
                .collect(),
        }
    }
}

/// The newest `limit` that are `wanted`, the oldest first.
fn gather(limit: usize, wanted: impl Fn(&Exchange) -> bool) -> Vec<Exchange> {
    let mut found: Vec<Exchange> = Vec::new();
    for ring in &RINGS {
        let oldest = if found.len() == limit {
            found.first().map_or(0, |first| first.number)
        } else {
            0
        };
        found.extend(
            ring.lock()
                .iter()
                .filter(|exchange| exchange.number > oldest && wanted(exchange))
                .cloned(),
        );
        found.sort_by_key(|exchange| exchange.number);
        found.drain(..found.len().saturating_sub(limit));
    }
    found
}

pub(crate) fn failures(limit: usize) -> Vec<ExchangeView> {
    let is_failure = |exchange: &Exchange| {
        exchange.diagnosis.is_some()
            || exchange
                .refusal
                .as_ref()
                .is_some_and(|(label, _)| *label != "no_credentials")
    };
    gather(limit, is_failure)
        .into_iter()
        .map(Into::into)
        .collect()
}

/// One subscriber's exchanges. `name` may be an IMPI, the part before its `@`, a B-TID, or the mask of one.
pub(crate) fn of(name: &str, impis: &[Impi], limit: usize) -> Vec<ExchangeView> {
    let is_name = |identity: &str| identity == name || mask::stands_for(name, identity);
    let is_named = |exchange: &Exchange| {
        exchange
            .btid
            .as_ref()
            .is_some_and(|btid| is_name(btid.as_str()))
            || exchange.impi.as_ref().is_some_and(|impi| {
                impis.contains(impi)
                    || is_name(impi.as_str())
                    || impi.as_str().split('@').next() == Some(name)
            })
    };
    let named = gather(limit, is_named);
    let owns = |exchange: &Exchange| match (&exchange.impi, &exchange.btid) {
        (Some(impi), _) => named.iter().any(|known| known.impi.as_ref() == Some(impi)),
        (None, Some(btid)) => named.iter().any(|known| known.btid.as_ref() == Some(btid)),
        // The request that draws the first challenge names nobody.
        (None, None) => named
            .iter()
            .any(|known| known.connection == exchange.connection),
    };
    let mut all = gather(limit, owns);
    // A lone challenge shows itself only by what does not follow it.
    if let Some(last) = all
        .iter_mut()
        .rfind(|exchange| exchange.interface == Interface::Ub)
        && last.status == 401
        && last.started.elapsed() > Duration::from_secs(10)
    {
        last.diagnosis.get_or_insert_with(Diagnosis::unanswered);
    }
    all.into_iter().map(Into::into).collect()
}
