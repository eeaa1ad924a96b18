//! The messages of one exchange, as the console's ladder shows them.
//!
//! They are kept in one buffer, so a traced request costs one allocation. Each step in it is a
//! zero, an octet for its sender and one for its receiver, its title, and a line for each header.
//! HTTP allows neither a zero nor a line break in any of these.

use http::{HeaderMap, request::Parts};
use simgate_common::redact;

use crate::observe::{
    diagnosis::Diagnosis,
    event::{Event, ReplyHead},
    hop::{
        Hop,
        Role::{self, App, Bsf, Hss, Naf, Ue},
    },
};

const STEP_MARK: u8 = 0;

/// Enough for the four heads of a usual request through the proxy.
const USUAL_SIZE: usize = 2048;
/// No step begins after this many octets.
const LONGEST: usize = 4096;
/// The room for one step's headers, which leaves some for later steps.
const HEADER_ROOM: usize = LONGEST / 3;
/// A request target or a header's value is cut off here.
const LONGEST_PIECE: usize = 700;
/// A longer value that would be hidden anyway is not kept, so it crowds out no other.
const LONGEST_HIDDEN_VALUE: usize = 64;

/// What the console can show of one exchange. Secrets are still in it.
#[derive(Clone)]
pub(in crate::observe) struct Transcript {
    steps: Vec<u8>,
    /// The words of the refusal, if there was one.
    pub(super) reason: Option<String>,
    /// Whether that refusal tells of a fault, and is not the usual start of a sign-in.
    pub(super) has_fault: bool,
    pub(super) diagnosis: Option<Diagnosis>,
}

/// One message, read back from a transcript.
pub(super) struct Step {
    pub hop: Hop,
    /// The title, and then a line `name:value` for each header.
    pub lines: String,
}

impl Transcript {
    pub(in crate::observe) fn new() -> Self {
        Self {
            steps: Vec::with_capacity(USUAL_SIZE),
            reason: None,
            has_fault: false,
            diagnosis: None,
        }
    }

    pub(in crate::observe) fn add(&mut self, event: &Event<'_>) {
        if let Some(refusal) = event.refusal() {
            self.reason = Some(refusal.cause.to_string());
            self.has_fault = !matches!(
                event,
                Event::UaRefused {
                    is_first_challenge: true,
                    ..
                }
            );
        }
        match *event {
            Event::UbRequest(head) => self.add_request(Ue.to(Bsf), head),
            Event::VectorRequested { after_auts: false } => {
                self.add_note(Bsf.to(Hss), "a vector for this IMPI")
            }
            Event::VectorRequested { after_auts: true } => {
                self.add_note(Bsf.to(Hss), "a vector, after the card's AUTS")
            }
            Event::VectorReceived => self.add_note(Hss.to(Bsf), "the vector and the GUSS"),
            Event::UbReply(reply) => self.add_reply(Bsf.to(Ue), reply),
            Event::UaRequest { head, .. } => self.add_request(Ue.to(Naf), head),
            // When the BSF gives no key, the refusal says so, and there is no step.
            Event::KeyReceived { .. } => {
                self.add_note(Naf.to(Bsf), "the key of this B-TID");
                self.add_note(Bsf.to(Naf), "Ks_NAF and the USS");
            }
            Event::Forwarded(head) => self.add_request(Naf.to(App), head),
            Event::ApplicationReply(reply) => self.add_reply(App.to(Naf), reply),
            Event::UaReply { reply, .. } => self.add_reply(Naf.to(Ue), reply),
            Event::Diagnosed(diagnosis) => self.diagnosis = Some(diagnosis.clone()),
            _ => {}
        }
    }

    fn add_note(&mut self, hop: Hop, title: &str) {
        self.add_step(hop, &[title], None);
    }

    fn add_request(&mut self, hop: Hop, head: &Parts) {
        let target = head
            .uri
            .path_and_query()
            .map_or("/", |target| target.as_str());
        self.add_step(
            hop,
            &[head.method.as_str(), " ", target],
            Some(&head.headers),
        );
    }

    fn add_reply(&mut self, hop: Hop, reply: ReplyHead<'_>) {
        let reason = reply.status.canonical_reason().unwrap_or_default();
        self.add_step(
            hop,
            &[reply.status.as_str(), " ", reason],
            Some(reply.headers),
        );
    }

    fn add_step(&mut self, hop: Hop, title: &[&str], headers: Option<&HeaderMap>) {
        if self.steps.len() >= LONGEST {
            return;
        }
        self.steps
            .extend_from_slice(&[STEP_MARK, hop.from as u8, hop.to as u8]);
        for piece in title {
            self.add_piece(piece.as_bytes());
        }
        if let Some(headers) = headers {
            self.add_headers(headers);
        }
    }

    fn add_headers(&mut self, headers: &HeaderMap) {
        let end = LONGEST.min(self.steps.len() + HEADER_ROOM);
        for (name, value) in headers {
            let name = name.as_str();
            if self.steps.len() + name.len() > end {
                self.steps.extend_from_slice(b"\n(further headers):");
                return;
            }
            self.steps.push(b'\n');
            self.steps.extend_from_slice(name.as_bytes());
            self.steps.push(b':');
            if value.len() <= LONGEST_HIDDEN_VALUE || redact::is_shown(name) {
                self.add_piece(value.as_bytes());
            }
        }
    }

    fn add_piece(&mut self, piece: &[u8]) {
        let kept = piece.len().min(LONGEST_PIECE);
        self.steps.extend_from_slice(&piece[..kept]);
    }

    /// Gives back the room that growth has left unused, before the transcript is kept.
    pub(super) fn shrink(&mut self) {
        if self.steps.capacity() > LONGEST {
            self.steps.shrink_to_fit();
        }
    }

    pub(super) fn steps(&self) -> impl Iterator<Item = Step> {
        self.steps
            .split(|octet| *octet == STEP_MARK)
            .filter_map(Step::read)
    }
}

impl Step {
    fn read(octets: &[u8]) -> Option<Self> {
        let [from, to, lines @ ..] = octets else {
            return None;
        };
        Some(Self {
            hop: Role::from_repr(*from)?.to(Role::from_repr(*to)?),
            lines: String::from_utf8_lossy(lines).into_owned(),
        })
    }
}
