//! Protection against requests that another site makes the browser send.
//!
//! A browser sends other sites' requests down the same connection, as it would send a cookie with
//! them. So a connection that has signed in does not show that the user meant a request.

use http::{header, request::Parts};
use simgate_net::message;

use crate::naf::refusal::UaRefusal;

const DEFAULT_PORT: &str = ":443";

/// Refuses a request whose `Origin` is not the host that it is sent to. One with none passes.
pub(super) fn check_origin(head: &Parts) -> Result<(), UaRefusal> {
    let authority = message::authority(head).map_err(UaRefusal::Malformed)?;
    match message::only(&head.headers, &header::ORIGIN) {
        Ok(None) => Ok(()),
        Ok(Some(origin)) if is_origin_of(origin, authority) => Ok(()),
        _ => Err(UaRefusal::Web("the request comes from another origin")),
    }
}

fn is_origin_of(origin: &str, authority: &str) -> bool {
    let Some(origin) = origin.strip_prefix("https://") else {
        return false;
    };
    let origin = origin.trim_end_matches(DEFAULT_PORT);
    origin.eq_ignore_ascii_case(authority.trim_end_matches(DEFAULT_PORT))
}
