//! One worker's connection to the NAF.
//!
//! With a pre-shared key (TS 33.222 5.4) or a browser's token (TS 33.222 Annex D), opening it also
//! signs one handset in. Under Digest it is anyone's.

use anyhow::{Context, Result, ensure};
use http::{Method, StatusCode, header};
use simgate_proto::identity::UaProtocol;
use simgate_ue::internal::{psk::PskOffer, ua, web::TokenBinding};

use super::{
    handset::Handset,
    plan::{LoadAuth, LoadPlan},
    target::HttpTarget,
    transport::{
        dial::{DialledStream, HandshakeKind},
        http1::Http1Connection,
        http2::{Http2Handle, SharedHttp2},
        message::{Delivery, OutgoingHeader, OutgoingRequest, ReplyBuffer},
    },
};

/// Where simgate's NAF takes a token.
const LOGIN_PATH: &str = "/.gba/login";

/// Holds a worker's connection, and opens another when that is no longer of use.
pub(super) struct NafConnectionSlot {
    current: Option<NafConnection>,
    /// Where the connection comes from under HTTP/2.
    http2: SharedHttp2,
}

/// An open connection to the NAF, in either version of HTTP.
pub(super) enum NafConnection {
    Http1 {
        http: Http1Connection,
        suite: Option<[u8; 2]>,
    },
    Http2(Http2Handle),
}

impl NafConnectionSlot {
    pub(super) fn new(http2: SharedHttp2) -> Self {
        Self {
            current: None,
            http2,
        }
    }

    /// The present connection if it is still of use, and else a new one for this handset.
    pub(super) async fn get(
        &mut self,
        plan: &LoadPlan,
        target: &HttpTarget,
        handset: &Handset,
    ) -> Result<&mut NafConnection> {
        if !self.is_usable() {
            // It is boxed so that the handshake does not enlarge the future of every request.
            let opening = Box::pin(NafConnection::open(plan, target, &self.http2, handset));
            self.current = Some(opening.await?);
        }
        self.current.as_mut().context("there is no connection")
    }

    pub(super) fn is_usable(&mut self) -> bool {
        match &mut self.current {
            Some(NafConnection::Http1 { http, .. }) => http.is_usable(),
            Some(NafConnection::Http2(handle)) => handle.is_usable(),
            None => false,
        }
    }

    /// Whether the server has left an HTTP/1.1 connection open. It looks at the socket to be sure.
    pub(super) fn is_open_http1(&mut self) -> bool {
        match &mut self.current {
            Some(NafConnection::Http1 { http, .. }) => http.is_usable() && http.is_open(),
            _ => false,
        }
    }

    /// Closes an HTTP/1.1 connection. One of HTTP/2 is only let go of, since others share it.
    pub(super) async fn close(&mut self) {
        if let Some(NafConnection::Http1 { http, .. }) = self.current.take() {
            http.close().await;
        }
    }
}

impl NafConnection {
    async fn open(
        plan: &LoadPlan,
        target: &HttpTarget,
        http2: &SharedHttp2,
        handset: &Handset,
    ) -> Result<Self> {
        if plan.http2_streams.is_some() {
            return Ok(Self::Http2(http2.join(&plan.dialer, target).await?));
        }
        let handshake = match plan.auth {
            LoadAuth::Psk => HandshakeKind::Psk(psk_offer(plan, target, handset)?),
            LoadAuth::Web => HandshakeKind::ForToken,
            _ => HandshakeKind::Plain,
        };
        let stream = plan.dialer.open(target, handshake).await?;
        let suite = stream.suite;
        let http = match plan.auth {
            LoadAuth::Web => log_in(stream, plan, target, handset).await?,
            _ => Http1Connection::new(stream.socket),
        };
        Ok(Self::Http1 { http, suite })
    }

    /// The Ua protocol for which a Digest password on this connection is derived.
    pub(super) fn digest_protocol(&self) -> UaProtocol {
        ua::digest_protocol(match self {
            Self::Http1 { suite, .. } => *suite,
            Self::Http2(handle) => handle.suite(),
        })
    }

    pub(super) async fn send(
        &mut self,
        request: &OutgoingRequest<'_>,
        reply: &mut ReplyBuffer,
    ) -> Result<Delivery> {
        match self {
            Self::Http1 { http, .. } => {
                http.send(request, reply).await?;
                Ok(Delivery::Answered)
            }
            Self::Http2(handle) => handle.send(request, reply).await,
        }
    }
}

fn psk_offer(plan: &LoadPlan, target: &HttpTarget, handset: &Handset) -> Result<PskOffer> {
    let key = handset.key()?;
    let host = target.origin.host.parse()?;
    PskOffer::new(&key.btid, key.key_type, &host, |naf| {
        handset.naf_key(&plan.sims, naf)
    })
}

/// Posts the handset's token for a new connection, as a sign-in page would.
async fn log_in(
    stream: DialledStream,
    plan: &LoadPlan,
    target: &HttpTarget,
    handset: &Handset,
) -> Result<Http1Connection> {
    let binding = TokenBinding::new(stream.suite, stream.binding.as_deref())
        .context("the token needs TLS")?;
    let naf = binding.naf_id(target.origin.host.parse()?);
    let token = binding.token(&handset.naf_key(&plan.sims, &naf)?);
    let key = handset.key()?;
    let form = form_urlencoded::Serializer::new(String::new())
        .append_pair("btid", key.btid.as_str())
        .append_pair("token", &token)
        .finish();
    let content_type = OutgoingHeader {
        name: header::CONTENT_TYPE,
        value: "application/x-www-form-urlencoded".into(),
    };
    let request = OutgoingRequest {
        method: &Method::POST,
        authority: &target.authority,
        path: LOGIN_PATH,
        product_token: key.key_type.product_token(),
        headers: &[content_type],
        authorization: None,
        body: form.as_bytes(),
    };

    let mut http = Http1Connection::new(stream.socket);
    let mut reply = ReplyBuffer::default();
    http.send(&request, &mut reply).await?;
    ensure!(
        reply.status == StatusCode::NO_CONTENT,
        "the server answered {} to the token",
        reply.status
    );
    Ok(http)
}
