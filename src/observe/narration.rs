//! The words of the demo's ladder, which tells a newcomer what each message means.
//!
//! The console's ladder shows the messages themselves, and is in `trace`.

use http::header;
use simgate_net::message;

use super::{
    event::{Event, IssuedVector, RefusalReport},
    hop::{
        Hop,
        Role::{App, Bsf, Hss, Naf, Ue},
    },
};
use crate::source::keys::Scheme;

/// One arrow of the demo's ladder, with its caption. The caption may hold a client's text.
pub(crate) struct Narration {
    pub hop: Hop,
    pub caption: String,
}

impl Narration {
    /// `None` for an event that the demo does not draw.
    pub(super) fn of(event: &Event<'_>) -> Option<Self> {
        let (hop, caption) = match *event {
            Event::BootstrapBegun { username } => (Ue.to(Bsf), format!("GET, as {username}")),
            Event::SynchronisationFailure => {
                (Ue.to(Bsf), "GET with AUTS: the card's SQN is ahead".into())
            }
            Event::ChallengeAnswered => (Ue.to(Bsf), "GET, with a digest that answers it".into()),
            Event::VectorRequested { .. } => (Bsf.to(Hss), "a vector for this IMPI".into()),
            Event::VectorIssued(vector) => (Hss.to(Bsf), issued(vector)),
            Event::ChallengeSent(scheme) => (Bsf.to(Ue), challenge(scheme)),
            Event::Bootstrapped { btid, .. } => (Bsf.to(Ue), format!("200, B-TID {btid}")),
            Event::UbRefused(refusal) => (Bsf.to(Ue), refused(refusal)),
            Event::PskOffered => (Ue.to(Naf), "TLS handshake with a pre-shared key".into()),
            Event::UaRequest { head, is_over_tls } => {
                let mut caption = head.method.to_string();
                if is_over_tls {
                    caption.push_str(" over TLS");
                }
                if head.headers.contains_key(header::AUTHORIZATION) {
                    caption.push_str(", with a digest");
                }
                (Ue.to(Naf), caption)
            }
            Event::KeyRequested(protocol) => (
                Naf.to(Bsf),
                format!("the key of this B-TID, for Ua protocol {protocol}"),
            ),
            Event::KeyReceived { expires } => (
                Bsf.to(Naf),
                format!("Ks_NAF and the USS, good until {expires}"),
            ),
            Event::Forwarded(head) => {
                let asserted = head.headers.get(message::ASSERTED);
                let identity = asserted.and_then(|value| value.to_str().ok());
                (
                    Naf.to(App),
                    format!("asserting {}", identity.unwrap_or("nothing")),
                )
            }
            Event::ApplicationReply(reply) => (App.to(Naf), reply.status.to_string()),
            Event::UaRefused { refusal, .. } => (Naf.to(Ue), refused(refusal)),
            Event::UaReply {
                reply,
                is_refusal: false,
            } => (Naf.to(Ue), reply.status.to_string()),
            _ => return None,
        };
        Some(Self { hop, caption })
    }
}

fn issued(vector: IssuedVector) -> String {
    match vector {
        IssuedVector::Aka(sqn) => format!("vector with SQN {}, and the GUSS", sqn.value()),
        IssuedVector::Triplet => "a triplet, and the GUSS".into(),
        IssuedVector::SipDigest => "H(A1), and the GUSS".into(),
    }
}

fn challenge(scheme: Scheme) -> String {
    let content = match scheme {
        Scheme::GbaMe => "GBA_ME: RAND and AUTN",
        Scheme::GbaU => "GBA_U: RAND and an altered AUTN",
        Scheme::Gsm => "2G GBA: RAND and Ks-input",
        Scheme::Digest => "GBA_Digest",
    };
    format!("401, with a challenge for {content}")
}

fn refused(refusal: RefusalReport<'_>) -> String {
    format!("{}: {}", refusal.status, refusal.cause)
}
