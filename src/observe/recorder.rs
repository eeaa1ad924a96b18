//! The one place where a node's events go.
//!
//! Each node owns a recorder, so two nodes in one process share no count and no trace.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use simgate_net::{
    diameter::dictionary::{CX, SWX, ZH},
    observer::{ConnectionFault, DiameterExchange, Observer, TransportEvent},
};
use simgate_proto::identity::Impi;

use super::{
    diagnosis::DiagnosisAllowance,
    event::{Event, Party},
    event_log,
    interface::Interface,
    log::Log,
    mask::Masker,
    metrics::Metrics,
    narration::Narration,
    trace::Traces,
};
use crate::config;

/// Draws the demo's ladder, an arrow at a time.
type Narrator = Box<dyn Fn(Narration) + Send + Sync>;

/// Takes a node's events, and holds the views of them.
pub(crate) struct Recorder {
    pub metrics: Metrics,
    pub traces: Traces,
    masker: Arc<Masker>,
    /// `None` where the NAF is a library, and the program around it writes the log.
    log: Option<Arc<Log>>,
    logs_access: AtomicBool,
    narrator: Option<Narrator>,
    diagnoses: DiagnosisAllowance,
}

impl Recorder {
    /// With the process's `log`, the node's masks hold for every line of it.
    pub(crate) fn new(log: Option<Arc<Log>>) -> Self {
        let masker = log
            .as_ref()
            .map(|log| log.masker.clone())
            .unwrap_or_default();
        Self {
            metrics: Metrics::default(),
            traces: Traces::new(masker.clone()),
            masker,
            log,
            logs_access: AtomicBool::new(false),
            narrator: None,
            diagnoses: DiagnosisAllowance::new(),
        }
    }

    /// Has each message between two roles told to `narrator` as it passes.
    pub(crate) fn narrated(mut self, narrator: impl Fn(Narration) + Send + Sync + 'static) -> Self {
        self.narrator = Some(Box::new(narrator));
        self
    }

    /// Applies the `[log]` table. Of that, only the masks concern a node that writes no log itself.
    pub(crate) fn configure(&self, settings: &config::Log) {
        self.masker.set_enabled(settings.mask_identities);
        if let Some(log) = &self.log {
            log.set_format(settings.format);
            self.logs_access.store(settings.access, Relaxed);
        }
    }

    /// With the store's secret, one subscriber has the same mask on every node and after a restart.
    pub(crate) fn set_mask_secret(&self, secret: &[u8]) {
        self.masker.set_secret(secret);
    }

    /// Records an event that belongs to no request on Ub or Ua.
    pub(crate) fn record(&self, event: Event<'_>) {
        self.dispatch(&event, Party::default());
    }

    /// As [`Self::record`], for an event that concerns one subscriber, whose IMPI may be unknown.
    pub(crate) fn record_about(&self, impi: Option<&Impi>, event: Event<'_>) {
        let party = Party { client: None, impi };
        self.dispatch(&event, party);
    }

    pub(super) fn dispatch(&self, event: &Event<'_>, party: Party<'_>) {
        self.metrics.count(event);
        event_log::write(event, party);
        if let Some(narrator) = &self.narrator
            && let Some(narration) = Narration::of(event)
        {
            narrator(narration);
        }
    }

    /// Takes a turn for one diagnosis about `subject`, if there is one to be had.
    pub(crate) fn may_diagnose(&self, subject: &str) -> bool {
        self.diagnoses.take(subject)
    }

    pub(super) fn logs_access(&self) -> bool {
        self.logs_access.load(Relaxed)
    }

    /// The lines that a slow reader of the log has missed.
    pub(crate) fn dropped_log_lines(&self) -> u64 {
        self.log.as_ref().map_or(0, |log| log.dropped_lines())
    }
}

impl Observer for Recorder {
    fn observe(&self, event: TransportEvent<'_>) {
        self.record(match event {
            TransportEvent::ConnectionRefused {
                client,
                fault,
                cause,
            } => Event::ConnectionRefused {
                client,
                label: connection_label(fault),
                cause,
            },
            TransportEvent::DiameterRefused {
                peer,
                application,
                cause,
            } => Event::DiameterRefused {
                peer,
                application,
                cause,
            },
            TransportEvent::DiameterServed(exchange) => {
                let interface = match exchange.application {
                    ZH => Interface::ZhServer,
                    _ => Interface::ZnServer,
                };
                completed(interface, exchange)
            }
            TransportEvent::DiameterAsked(exchange) => {
                let interface = match exchange.application {
                    ZH => Interface::ZhClient,
                    CX => Interface::CxClient,
                    SWX => Interface::SwxClient,
                    _ => Interface::ZnClient,
                };
                completed(interface, exchange)
            }
        });
    }
}

fn connection_label(fault: ConnectionFault) -> &'static str {
    match fault {
        ConnectionFault::Limit => "limit",
        ConnectionFault::ProxyHeader => "proxy_header",
        ConnectionFault::Handshake => "handshake",
        ConnectionFault::BadHttp => "bad_http",
    }
}

fn completed(interface: Interface, exchange: DiameterExchange) -> Event<'static> {
    Event::Completed {
        interface,
        took: exchange.took,
        failure: exchange.failure,
    }
}
