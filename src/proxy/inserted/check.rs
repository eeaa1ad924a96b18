//! Refuses a request that names anyone but its own subscriber (TS 33.222 6.5.2.4).

use std::borrow::Cow;

use http::request::Parts;
use simgate_net::Body;

use super::{document, header, xcap};
use crate::{
    config::Check,
    naf::{Subscriber, UaRefusal},
    proxy::{path::RequestPath, routes::Application},
};

/// Checks every identity in the places that `app` lists, against the subscriber's USS and IMPI.
///
/// Returns the subscriber's own spelling of each, once, with the intended identity first. The body
/// is read into memory only if a check looks into it.
pub(in crate::proxy) async fn check_identities<'a>(
    app: &Application,
    subscriber: &'a Subscriber,
    path: &RequestPath<'_>,
    head: &mut Parts,
    body: &mut Body,
) -> Result<Vec<Cow<'a, str>>, UaRefusal> {
    let mut identities = Vec::new();
    for check in intended_identity_first(&app.checks) {
        let claims = match check {
            Check::IntendedIdentity => header::claims(&head.headers, &header::INTENDED_IDENTITY)?,
            Check::Header(name) => header::claims(&head.headers, name)?,
            Check::XcapUser => {
                let users = xcap::users(path, &head.method)?;
                users.into_iter().map(String::from).collect()
            }
            Check::Xml(_) | Check::Json(_) | Check::Form(_) => {
                body.charge_to(subscriber.subject());
                let content = Box::pin(body.buffer(app.policy.body_limit)).await?;
                document::claims(check, &app.checks, head, &content)
                    .map_err(UaRefusal::UncheckableBody)?
            }
        };
        for claim in claims {
            let Some(identity) = subscriber.own_identity(&claim) else {
                return Err(UaRefusal::ForeignIdentity(place_of(check)));
            };
            if !identities.contains(&identity) {
                identities.push(identity);
            }
        }
    }
    Ok(identities)
}

fn intended_identity_first(checks: &[Check]) -> impl Iterator<Item = &Check> {
    let intended = checks
        .iter()
        .filter(|check| matches!(check, Check::IntendedIdentity));
    let others = checks
        .iter()
        .filter(|check| !matches!(check, Check::IntendedIdentity));
    intended.chain(others)
}

/// Where a check looks, in the words of a refusal.
fn place_of(check: &Check) -> &'static str {
    match check {
        Check::IntendedIdentity => "X-3GPP-Intended-Identity",
        Check::Header(_) => "a checked header",
        Check::XcapUser => "the XCAP path",
        Check::Xml(_) | Check::Json(_) | Check::Form(_) => "the body or query",
    }
}
