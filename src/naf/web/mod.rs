//! Ua in a browser (TS 33.222 Annex D). A token signs in the one connection that it was made for.
//!
//! There is no cookie, since one would work on any connection (C.3.5).

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Method, Response, StatusCode, header, request::Parts};
use parking_lot::Mutex;
use simgate_proto::{
    identity::{Btid, Fqdn, NafId, UaProtocol},
    kdf::{KeyType, KsNaf},
};

use super::{Authenticator, Policy, Subscriber, UaRefusal, UaRequest, throttle::Asker};
use crate::{
    config::Auth,
    source::keys::{KeyError, KeyRequest, Scheme},
};
use simgate_net::{Body, ConnectionInfo, TlsInfo, message};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'";

/// For each host, the bootstrap that signed this connection in.
#[derive(Default)]
struct SignedIn(Mutex<Vec<(Fqdn, Btid)>>);

/// The connection, if a token can be bound to it.
pub(super) fn bindable(link: &ConnectionInfo) -> Option<&TlsInfo> {
    link.tls.as_ref().filter(|tls| tls.binding.is_some())
}

pub(super) fn signed_in(link: &ConnectionInfo, policy: &Policy) -> Option<Btid> {
    let memo = policy.takes(Auth::Web).then(|| link.memo::<SignedIn>())?;
    memo.0
        .lock()
        .iter()
        .find(|(host, _)| *host == policy.host)
        .map(|(_, btid)| btid.clone())
}

/// Beside Digest, the page is only for what looks like a browser.
pub(super) fn wants_page(policy: &Policy, head: &Parts) -> bool {
    let takes_html = || {
        message::items(&head.headers, &header::ACCEPT).any(|kind| kind.starts_with(b"text/html"))
    };
    let is_handset = || {
        head.headers.contains_key(header::AUTHORIZATION)
            || head
                .headers
                .get_all(header::USER_AGENT)
                .iter()
                .any(|agent| KeyType::offered(agent.as_bytes()).next().is_some())
    };
    policy.takes(Auth::Web) && (!policy.takes(Auth::Digest) || takes_html() && !is_handset())
}

/// A browser sends other sites' requests down the same connection, as it would send a cookie with them.
fn check_origin(head: &Parts) -> Result<(), UaRefusal> {
    let own = message::authority(head).map_err(UaRefusal::Malformed)?;
    let is_own = |origin: &str| {
        origin.strip_prefix("https://").is_some_and(|place| {
            place
                .trim_end_matches(":443")
                .eq_ignore_ascii_case(own.trim_end_matches(":443"))
        })
    };
    match message::only(&head.headers, &header::ORIGIN) {
        Ok(origin) if origin.is_none_or(is_own) => Ok(()),
        _ => Err(UaRefusal::Web("the request comes from another origin")),
    }
}

fn asset(kind: &'static str, content: impl Into<bytes::Bytes>) -> Response<Body> {
    let mut response = message::typed(kind, content);
    message::set(
        response.headers_mut(),
        header::CONTENT_SECURITY_POLICY,
        POLICY,
    );
    response
}

/// It stands in for the page that was asked for, so reloading is the way back, and leads nowhere else.
pub(super) fn page(policy: &Policy, needs_new_key: bool) -> Response<Body> {
    let fallback = policy.web_fallback.as_deref().unwrap_or_default();
    let fallback = fallback
        .replace('&', "&amp;")
        .replace('"', "&quot;")
        .replace('<', "&lt;");
    let text = include_str!("page.html")
        .replace("{host}", policy.host.as_str())
        .replace("{renew}", &needs_new_key.to_string());
    let mut response = asset(
        "text/html; charset=utf-8",
        text.replace("{fallback}", &fallback),
    );
    *response.status_mut() = StatusCode::UNAUTHORIZED;
    message::set(
        response.headers_mut(),
        header::WWW_AUTHENTICATE,
        format!("GBA-Web realm=\"{}\"", policy.host),
    );
    response
}

impl Authenticator {
    async fn browser_key(
        &self,
        policy: &Policy,
        btid: Btid,
        tls: &TlsInfo,
        asker: Asker,
    ) -> Result<Subscriber, UaRefusal> {
        let naf = NafId {
            fqdn: policy.host.clone(),
            protocol: UaProtocol::browser(tls.suite),
        };
        let key = self
            .keys
            .get(
                &KeyRequest {
                    btid,
                    naf,
                    service: policy.service.clone(),
                    wants_uicc_key: false,
                },
                asker,
                None,
            )
            .await?;
        let kind = if key.scheme == Scheme::Digest {
            KeyType::Digest
        } else {
            KeyType::Me
        };
        Ok(Subscriber(key, kind))
    }

    /// The key is looked up again for each request, since it may have ended.
    pub(super) async fn authenticate_web(
        &self,
        policy: &Policy,
        btid: Btid,
        link: &ConnectionInfo,
        head: &Parts,
    ) -> Result<Subscriber, UaRefusal> {
        if !head.method.is_safe() || head.headers.contains_key(header::UPGRADE) {
            check_origin(head)?;
        }
        let subscriber = self
            .browser_key(
                policy,
                btid,
                bindable(link).ok_or(UaRefusal::NoCredentials)?,
                Asker::default(),
            )
            .await?;
        if policy.keys.contains(&subscriber.1) {
            Ok(subscriber)
        } else {
            Err(UaRefusal::NoCommonMode)
        }
    }
}

impl UaRequest<'_> {
    /// Answers for `/.gba/`, on a host where `policy` is that of an application with web sign-in.
    pub(crate) async fn serve_web(
        &mut self,
        policy: &Policy,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        match (&head.method, head.uri.path()) {
            (&Method::GET, "/.gba/gba.js") => Ok(asset(
                "text/javascript; charset=utf-8",
                include_str!("gba.js"),
            )),
            (&Method::GET, "/.gba/gba.css") => {
                Ok(asset("text/css; charset=utf-8", include_str!("gba.css")))
            }
            (&Method::POST, "/.gba/login") => self
                .log_in(policy, head, body)
                .await
                .map(|()| message::empty(StatusCode::NO_CONTENT)),
            _ => Err(UaRefusal::NotFound(
                "nothing under /.gba/ has this path and method",
            )),
        }
    }

    async fn log_in(
        &mut self,
        policy: &Policy,
        head: &Parts,
        body: &mut Body,
    ) -> Result<(), UaRefusal> {
        check_origin(head)?;
        let form = body.buffer(2048).await?;
        let field = |name: &str| {
            form_urlencoded::parse(&form)
                .find(|(key, _)| key == name)
                .map(|(_, value)| value.replace(' ', "+"))
        };
        let token = field("token")
            .and_then(|token| BASE64_STANDARD.decode(token).ok()?.try_into().ok())
            .map(KsNaf::new);
        let (btid, token): (Btid, _) = field("btid")
            .and_then(|btid| btid.parse().ok())
            .zip(token)
            .ok_or(UaRefusal::Web("the form lacks btid or token"))?;
        self.exchange.btid = Some(btid.clone());
        let tls = bindable(self.link)
            .ok_or(UaRefusal::Web("no token can be bound to this connection"))?;
        let subscriber = match self
            .authenticator
            .browser_key(policy, btid.clone(), tls, self.connection.asker())
            .await
        {
            Err(UaRefusal::Key(KeyError::Unknown)) => {
                return Err(UaRefusal::Web("the B-TID is unknown or has expired"));
            }
            outcome => outcome?,
        };
        self.exchange.impi = subscriber.impi().cloned();

        let key = subscriber.key()?;
        if tls
            .binding
            .as_ref()
            .is_none_or(|binding| binding.token(key) != token)
        {
            return Err(UaRefusal::Web(
                "the token is wrong, or was made for another connection",
            ));
        }
        let memo = self.link.memo::<SignedIn>();
        let mut hosts = memo.0.lock();
        hosts.retain(|(host, _)| *host != policy.host);
        hosts.push((policy.host.clone(), btid));
        Ok(())
    }
}
