//! The log line for each event. Most events have none.
//!
//! Lines go through `tracing`, so a program that embeds the NAF gets them in its own log.

use simgate_common::text;
use simgate_proto::identity::Impi;
use tracing::field::display;

use super::event::{Event, Party, RefusalReport, UNKNOWN_NONCE};

pub(super) fn write(event: &Event<'_>, party: Party<'_>) {
    let client = party.client.map(display);
    let impi = party.impi.map(Impi::as_str);
    match *event {
        Event::UnknownNonce => ub_refused(UNKNOWN_NONCE, party),
        Event::UbRefused(refusal) => ub_refused(refusal, party),
        Event::Bootstrapped { expires, .. } => {
            tracing::info!(client, impi, %expires, "bootstrapped");
        }
        Event::PskRefused {
            client,
            host,
            cause,
        } => {
            tracing::info!(%client, host, "PSK refused: {cause}");
        }
        Event::FallbackUsed { host, used, right } => {
            tracing::info!(
                host,
                impi,
                "fallback protocol {used} used in place of {right}"
            );
        }
        Event::CertificateIssued {
            impi,
            serial,
            expires,
        } => {
            tracing::info!(impi = impi.as_str(), serial, %expires, "certificate issued");
        }
        Event::UaRefused { refusal, host } => {
            let status = refusal.status.as_u16();
            tracing::info!(status, client, host, impi, "Ua refused: {}", refusal.cause);
        }
        Event::Diagnosed(diagnosis) => {
            tracing::warn!(diagnosis = diagnosis.name, impi, "{}", diagnosis.text);
        }
        Event::NbspRefused {
            client,
            status,
            cause,
        } => {
            let status = status.as_u16();
            tracing::info!(status, %client, "Nbsp refused: {}", text::printable(cause));
        }
        Event::ConnectionRefused { client, cause, .. } => {
            tracing::info!(%client, "connection refused: {}", text::causes(cause));
        }
        Event::ReloadFailed(error) => tracing::error!("nothing was reloaded: {error:#}"),
        _ => {}
    }
}

fn ub_refused(refusal: RefusalReport<'_>, party: Party<'_>) {
    tracing::info!(
        status = refusal.status.as_u16(),
        client = party.client.map(display),
        impi = party.impi.map(Impi::as_str),
        "Ub refused: {}",
        refusal.cause
    );
}
