//! Identities that the client inserts must be the subscriber's own (TS 33.222 6.5.2.4).

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, request::Parts};

use super::{documents, headers, path::Path, routes::App, xcap};
use crate::{
    config::Check,
    naf::{Subscriber, UaRefusal},
};
use simgate_net::{Body, message};

/// Returns the subscriber's own spelling of each identity named, with the intended identity first.
pub(super) async fn run<'a>(
    app: &App,
    subscriber: &'a Subscriber,
    path: &Path<'_>,
    head: &mut Parts,
    body: &mut Body,
) -> Result<Vec<Cow<'a, str>>, UaRefusal> {
    let mut named = Vec::new();
    let intended = app
        .checks
        .iter()
        .filter(|check| **check == Check::IntendedIdentity);
    for check in intended.chain(
        app.checks
            .iter()
            .filter(|check| **check != Check::IntendedIdentity),
    ) {
        let (place, claims) = match check {
            Check::IntendedIdentity => (
                "X-3GPP-Intended-Identity",
                in_header(&head.headers, &headers::INTENDED)?,
            ),
            Check::Header(name) => ("a checked header", in_header(&head.headers, name)?),
            Check::XcapUser => (
                "the XCAP path",
                xcap::users(path, &head.method)?
                    .into_iter()
                    .map(String::from)
                    .collect(),
            ),
            Check::Xml(_) | Check::Json(_) | Check::Form(_) => {
                body.charge_to(subscriber.subject());
                let content = Box::pin(body.buffer(app.policy.body_limit)).await?;
                (
                    "the body or query",
                    documents::claims(check, &app.checks, head, &content)?,
                )
            }
        };
        for claim in claims {
            let identity = subscriber
                .own(&claim)
                .ok_or(UaRefusal::ForeignIdentity(place))?;
            if !named.contains(&identity) {
                named.push(identity);
            }
        }
    }
    Ok(named)
}

/// The value of every header that an application could mistake for `name`, quoted or bare.
fn in_header(headers: &HeaderMap, name: &HeaderName) -> Result<Vec<String>, UaRefusal> {
    let mut values = headers
        .iter()
        .filter(|(other, _)| message::resembles(other, name.as_str()));
    let value = match (values.next(), values.next()) {
        (None, _) => return Ok(Vec::new()),
        (Some((_, value)), None) => String::from_utf8_lossy(value.as_bytes()),
        _ => {
            return Err(UaRefusal::Forbidden(
                "an identity header is repeated, so it could name two users",
            ));
        }
    };
    fn unwrap(text: &str, open: char, close: char) -> &str {
        text.strip_prefix(open)
            .and_then(|inner| inner.strip_suffix(close))
            .unwrap_or(text)
    }
    Ok(vec![
        unwrap(unwrap(value.trim(), '"', '"'), '<', '>').into(),
    ])
}
