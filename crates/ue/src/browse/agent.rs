//! The agent's listener on loopback. It serves the script and the tokens, and relays all else.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use http::{HeaderName, Method, Request, Response, StatusCode, Uri, header, request::Parts};
use simgate_net::{
    Admission, Body, ConnectionInfo, Handler, Listener, Origin, message, settings::Limits,
};
use subtle::ConstantTimeEq;
use tokio::sync::Mutex;

use super::{
    rewrite::{self, Rewriter},
    site::SiteClient,
    token::{Consent, TokenIssuer, TokenKey},
};
use crate::{client::Client, request::PreparedRequest};

const SEC_FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// Where `api.js` asks for a token.
const TOKEN_PATH: &str = "/.gba-agent/token";

/// How many random octets the agent's name has.
const NAME_OCTETS: usize = 16;

const MAX_REQUEST_BODY: usize = 64 << 20;

/// A request for a token may have to wait for the user's answer.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(600);

/// Connects to the site of `url`, and listens on loopback. A `port` of 0 takes any free one.
///
/// Gives the address to open in the browser, and the future that serves it.
pub async fn start_browser_agent(
    client: Client,
    url: &Uri,
    port: u16,
    consent: Consent,
) -> Result<(String, impl Future<Output = ()> + use<>)> {
    let origin = Origin::of(url).map_err(anyhow::Error::msg)?;
    // TS 33.222 C.3.3
    ensure!(
        origin.tls,
        "a token needs a verified server, so the URL must start with https://"
    );
    let site = SiteClient::connect(client, origin).await?;
    let admission = Admission::new(&Limits::default());
    let listener = Listener::bind((Ipv4Addr::LOCALHOST, port).into(), admission)?;

    let name = hex::encode(rand::random::<[u8; NAME_OCTETS]>());
    let port = listener.address()?.port();
    let rewriter = Rewriter {
        agent_origin: format!("http://{name}.localhost:{port}"),
        site_origin: site.origin.to_string().trim_end_matches(":443").into(),
    };
    let address = format!("{}{}", rewriter.agent_origin, message::target(url));

    let tokens = TokenIssuer::new(consent);
    let agent = BrowserAgent {
        rewriter,
        state: Arc::new(Mutex::new(AgentState { site, tokens })),
    };
    Ok((address, listener.run(Arc::new(agent))))
}

/// What the browser takes for the site.
struct BrowserAgent {
    rewriter: Rewriter,
    state: Arc<Mutex<AgentState>>,
}

/// What one request at a time may use.
struct AgentState {
    site: SiteClient,
    tokens: TokenIssuer,
}

impl Handler for BrowserAgent {
    fn response_timeout(&self) -> Duration {
        RESPONSE_TIMEOUT
    }

    async fn handle(&self, request: Request<Body>, _: &ConnectionInfo) -> Response<Body> {
        let (head, body) = request.into_parts();
        if !self.has_agent_name(&head) || !self.is_from_own_page(&head) {
            return message::plain(StatusCode::FORBIDDEN);
        }
        match (&head.method, head.uri.path()) {
            (&Method::GET, rewrite::SCRIPT_PATH) => {
                message::typed("text/javascript; charset=utf-8", include_str!("api.js"))
            }
            (&Method::POST, TOKEN_PATH) => self.serve_token(&head.uri).await,
            _ => match self.relay(head, body).await {
                Ok(response) => response,
                Err(error) => message::text(StatusCode::BAD_GATEWAY, format!("{error:#}")),
            },
        }
    }
}

impl BrowserAgent {
    /// The name is a password, so it is compared in constant time.
    fn has_agent_name(&self, head: &Parts) -> bool {
        let Ok(authority) = message::authority(head) else {
            return false;
        };
        let claimed = format!("http://{authority}");
        let expected = self.rewriter.agent_origin.as_bytes();
        claimed.as_bytes().ct_eq(expected).into()
    }

    /// The name could leak through a page's own requests elsewhere, so the browser's word on the
    /// sender counts too.
    fn is_from_own_page(&self, head: &Parts) -> bool {
        let mut senders = head.headers.get_all(SEC_FETCH_SITE).into_iter();
        let mut origins = head.headers.get_all(header::ORIGIN).into_iter();
        senders.all(|sender| sender == "same-origin" || sender == "none")
            && origins.all(|origin| *origin == self.rewriter.agent_origin)
    }

    async fn serve_token(&self, uri: &Uri) -> Response<Body> {
        let token_key = match uri.query() {
            Some("renew") => TokenKey::New,
            _ => TokenKey::Current,
        };
        let mut state = self.state.lock().await;
        let AgentState { site, tokens } = &mut *state;
        match tokens.issue(site, token_key).await {
            Ok(token) => message::json(StatusCode::OK, &token),
            Err(refusal) => message::json(StatusCode::FORBIDDEN, &refusal.to_json()),
        }
    }

    async fn relay(&self, mut head: Parts, mut body: Body) -> Result<Response<Body>> {
        self.rewriter.request(&mut head)?;
        let body = body.buffer(MAX_REQUEST_BODY).await?;
        let request = PreparedRequest::new(Request::from_parts(head, body))?;

        // A task of its own carries the exchange to its end even if the browser gives up, which
        // would otherwise cost the connection its sign-in.
        let mut state = self.state.clone().lock_owned().await;
        let exchange = tokio::spawn(async move { state.site.send(&request).await });
        let reply = exchange.await??;
        Ok(self.rewriter.response(reply))
    }
}
