//! The log line for each event. Most events have none.
//!
//! Lines go through `tracing`, so a program that embeds the NAF gets them in its own log. Each has
//! its role as its target, by which that program can filter them.

use simgate_common::text;
use simgate_proto::identity::Impi;
use tracing::{field::display, info, warn};

use super::event::{Event, Party, RefusalReport, UNKNOWN_NONCE};

const BSF: &str = "simgate::bsf";
const NAF: &str = "simgate::naf";
const PROXY: &str = "simgate::proxy";
const PORTAL: &str = "simgate::portal";
const NET: &str = simgate_net::observer::LOG_TARGET;

pub(super) fn write(event: &Event<'_>, party: Party<'_>) {
    let client = party.client.map(display);
    let impi = party.impi.map(Impi::as_str);
    match *event {
        Event::UnknownNonce => ub_refused(UNKNOWN_NONCE, party),
        Event::UbRefused(refusal) => ub_refused(refusal, party),
        Event::Bootstrapped { expires, .. } => {
            info!(target: BSF, client, impi, %expires, "bootstrapped");
        }
        Event::NbspRefused {
            client,
            status,
            cause,
        } => {
            let status = status.as_u16();
            info!(target: BSF, status, %client, "Nbsp refused: {}", text::printable(cause));
        }
        Event::PskRefused {
            client,
            host,
            cause,
        } => {
            info!(target: NAF, %client, host, "PSK refused: {cause}");
        }
        Event::FallbackUsed { host, used, right } => {
            info!(target: NAF, host, impi, "fallback protocol {used} used in place of {right}");
        }
        Event::UaRefused { refusal, host, .. } => {
            let status = refusal.status.as_u16();
            info!(target: NAF, status, client, host, impi, "Ua refused: {}", refusal.cause);
        }
        Event::TunnelClosed { cause } => info!(target: PROXY, impi, "WebSocket closed: {cause}"),
        Event::CertificateIssued {
            impi,
            serial,
            expires,
        } => {
            info!(target: PORTAL, impi = impi.as_str(), serial, %expires, "certificate issued");
        }
        Event::DiameterRefused {
            peer,
            application,
            cause,
        } => {
            info!(target: NET, peer, "{application} refused: {cause}");
        }
        Event::ConnectionRefused { client, cause, .. } => {
            info!(target: NET, %client, "connection refused: {}", text::causes(cause));
        }
        Event::Diagnosed(diagnosis) => {
            warn!(diagnosis = diagnosis.name, impi, "{}", diagnosis.text);
        }
        Event::Accessed {
            interface,
            request,
            status,
            took,
            failure,
        } => info!(
            interface = interface.label(),
            client = %party.address(),
            impi,
            request,
            status = status.as_u16(),
            microseconds = took.as_micros() as u64,
            cause = failure,
            "access"
        ),
        Event::ReloadFailed(error) => tracing::error!("nothing was reloaded: {error:#}"),
        _ => {}
    }
}

fn ub_refused(refusal: RefusalReport<'_>, party: Party<'_>) {
    info!(
        target: BSF,
        status = refusal.status.as_u16(),
        client = party.client.map(display),
        impi = party.impi.map(Impi::as_str),
        "Ub refused: {}",
        refusal.cause
    );
}
