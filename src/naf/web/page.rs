//! The sign-in page, and the script and style that it loads (TS 33.222 D.2.1 steps 2 to 4).

use bytes::Bytes;
use http::{Method, Response, StatusCode, header, request::Parts};
use simgate_net::{Body, message};

use crate::{
    config::Auth,
    naf::{
        policy::{Policy, offered_modes},
        refusal::UaRefusal,
    },
};

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Whether a 401 should be the sign-in page. Beside Digest, that is only for what looks like a
/// browser.
pub(in crate::naf) fn wants_sign_in_page(policy: &Policy, head: &Parts) -> bool {
    if !policy.takes(Auth::Web) {
        return false;
    }
    !policy.takes(Auth::Digest) || (accepts_html(head) && !is_digest_client(head))
}

fn accepts_html(head: &Parts) -> bool {
    message::items(&head.headers, &header::ACCEPT).any(|item| item.starts_with(b"text/html"))
}

fn is_digest_client(head: &Parts) -> bool {
    head.headers.contains_key(header::AUTHORIZATION)
        || offered_modes(&head.headers).next().is_some()
}

/// The 401 for a browser.
///
/// It stands in for the page that was asked for. So reloading is the way back, and it can lead
/// nowhere else.
pub(in crate::naf) fn sign_in_page(policy: &Policy, refusal: &UaRefusal) -> Response<Body> {
    let fallback = policy.web_fallback.as_deref().unwrap_or_default();
    let html = include_str!("page.html")
        .replace("{host}", policy.host.as_str())
        .replace("{renew}", &refusal.demands_new_bootstrap().to_string())
        .replace("{fallback}", &escape_attribute(fallback));
    let mut response = reply_with("text/html; charset=utf-8", html);
    *response.status_mut() = StatusCode::UNAUTHORIZED;
    message::set(
        response.headers_mut(),
        header::WWW_AUTHENTICATE,
        format!("GBA-Web realm=\"{}\"", policy.host),
    );
    response
}

fn escape_attribute(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('"', "&quot;")
        .replace('<', "&lt;")
}

/// The file under `/.gba/` that a request asks for.
pub(in crate::naf) fn asset(head: &Parts) -> Result<Response<Body>, UaRefusal> {
    match (&head.method, head.uri.path()) {
        (&Method::GET, "/.gba/gba.js") => Ok(reply_with(
            "text/javascript; charset=utf-8",
            include_str!("gba.js"),
        )),
        (&Method::GET, "/.gba/gba.css") => Ok(reply_with(
            "text/css; charset=utf-8",
            include_str!("gba.css"),
        )),
        _ => Err(UaRefusal::NotFound(
            "nothing under /.gba/ has this path and method",
        )),
    }
}

fn reply_with(content_type: &'static str, content: impl Into<Bytes>) -> Response<Body> {
    let mut response = message::typed(content_type, content);
    message::set(
        response.headers_mut(),
        header::CONTENT_SECURITY_POLICY,
        CONTENT_SECURITY_POLICY,
    );
    response
}
