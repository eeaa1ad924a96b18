//! The record of one request on Ub or Ua, from its arrival to its reply.

use std::{net::IpAddr, time::Instant};

use http::{Response, request::Parts};
use simgate_common::redact;
use simgate_net::ConnectionInfo;
use simgate_proto::identity::{Btid, Impi};

use super::{
    diagnosis::Diagnosis,
    event::{Event, Party},
    interface::Interface,
    recorder::Recorder,
    trace::{Trace, Transcript},
};

/// One request that is being served, and all that it sets off.
///
/// The handler fills in `impi` and `btid` as it learns them, and later events are about those.
pub(crate) struct Exchange<'a> {
    recorder: &'a Recorder,
    pub interface: Interface,
    pub impi: Option<Impi>,
    pub btid: Option<Btid>,
    client: Option<IpAddr>,
    /// The number of the connection that it came on.
    connection: u64,
    started: Instant,
    /// The label of its refusal, once it has been refused.
    failure: Option<&'static str>,
    /// The method and path, less any PIN, while the access log is on. The proxy may change the
    /// head.
    request_line: Option<String>,
    /// `None` while tracing is off.
    transcript: Option<Transcript>,
}

/// Where a request came from.
pub(crate) struct Arrival {
    /// `None` where the NAF is a library, and its server does not say.
    pub client: Option<IpAddr>,
    /// A number that all requests of one connection share.
    pub connection: u64,
    pub is_over_tls: bool,
}

impl From<&ConnectionInfo> for Arrival {
    fn from(connection: &ConnectionInfo) -> Self {
        Self {
            client: Some(connection.client),
            connection: connection.number,
            is_over_tls: connection.tls.is_some(),
        }
    }
}

impl<'a> Exchange<'a> {
    pub(crate) fn on_ub(recorder: &'a Recorder, arrival: Arrival, head: &Parts) -> Self {
        let mut exchange = Self::new(recorder, Interface::Ub, &arrival, head);
        exchange.record(Event::UbRequest(head));
        exchange
    }

    pub(crate) fn on_ua(recorder: &'a Recorder, arrival: Arrival, head: &Parts) -> Self {
        let mut exchange = Self::new(recorder, Interface::Ua, &arrival, head);
        exchange.record(Event::UaRequest {
            head,
            is_over_tls: arrival.is_over_tls,
        });
        exchange
    }

    fn new(recorder: &'a Recorder, interface: Interface, arrival: &Arrival, head: &Parts) -> Self {
        let request_line = || format!("{} {}", head.method, redact::pins(head.uri.path()));
        Self {
            recorder,
            interface,
            impi: None,
            btid: None,
            client: arrival.client,
            connection: arrival.connection,
            started: Instant::now(),
            failure: None,
            request_line: recorder.logs_access().then(request_line),
            transcript: recorder.traces.is_enabled().then(Transcript::new),
        }
    }

    /// States one event of this exchange, to every view.
    pub(crate) fn record(&mut self, event: Event<'_>) {
        if let Some(refusal) = event.refusal() {
            self.failure = Some(refusal.label);
        }
        if let Some(transcript) = &mut self.transcript {
            transcript.add(&event);
        }
        self.recorder.dispatch(&event, self.party());
    }

    /// Records the outcome of a search for the client's mistake, if it found one.
    pub(crate) fn record_diagnosis(&mut self, found: Option<Diagnosis>) {
        if let Some(diagnosis) = found {
            self.record(Event::Diagnosed(&diagnosis));
        }
    }

    /// Records the reply, counts the exchange, and files its trace.
    pub(crate) fn end<B>(mut self, response: &Response<B>) {
        let took = self.started.elapsed();
        let reply = response.into();
        self.record(match self.interface {
            Interface::Ub => Event::UbReply(reply),
            _ => Event::UaReply {
                reply,
                is_refusal: self.failure.is_some(),
            },
        });
        self.record(Event::Completed {
            interface: self.interface,
            took,
            failure: self.failure,
        });
        if let Some(request) = self.request_line.take() {
            self.record(Event::Accessed {
                interface: self.interface,
                request: &request,
                status: response.status(),
                took,
                failure: self.failure,
            });
        }

        let client = self.party().address();
        if let Some(transcript) = self.transcript {
            self.recorder.traces.keep(Trace {
                interface: self.interface,
                impi: self.impi,
                btid: self.btid,
                client,
                connection: self.connection,
                started: self.started,
                took,
                status: response.status(),
                failure: self.failure,
                transcript,
            });
        }
    }

    fn party(&self) -> Party<'_> {
        Party {
            client: self.client,
            impi: self.impi.as_ref(),
        }
    }
}
