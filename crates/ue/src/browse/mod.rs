//! A local agent that gives a browser the GBA interface for one site (TS 33.222 Annexes C and D).
//!
//! The browser sees the site at a random name under `.localhost`. That name is the page's origin and the agent's
//! password, so no other page or user can ask for a token.

mod rewrite;
mod token;

use std::{net::Ipv4Addr, sync::Arc};

use anyhow::{Result, ensure};
use http::{HeaderName, Method, Request, Response, StatusCode, Uri, header, request::Parts};
use subtle::ConstantTimeEq;
pub use token::Consent;
use token::Grants;
use tokio::sync::Mutex;

use super::{Client, transport::Call};
use simgate_net::{
    Admission, Body, ConnectionInfo, Handler, Listener, Origin, client::ClientConnection, message,
    settings::Limits,
};

const SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// All requests take turns on one connection, since that is what a token signs in.
struct Line {
    client: Client,
    connection: Option<ClientConnection>,
    grants: Grants,
}

struct Agent {
    site: Origin,
    /// `https://host`, with a port only if it is not 443.
    remote: String,
    /// `http://RANDOM.localhost:port`.
    local: String,
    line: Arc<Mutex<Line>>,
}

/// Gives the address to open, and the future that serves it.
pub async fn start(
    mut client: Client,
    url: &Uri,
    port: u16,
    consent: Consent,
) -> Result<(String, impl Future<Output = ()> + use<>)> {
    let site = Origin::of(url).map_err(anyhow::Error::msg)?;
    // C.3.3
    ensure!(
        site.tls,
        "a token needs a verified server, so the URL must start with https://"
    );
    let connection = Some(client.transport.connect(&site).await?);
    let listener = Listener::bind(
        (Ipv4Addr::LOCALHOST, port).into(),
        Admission::new(&Limits::default()),
    )?;

    let local = format!(
        "http://{}.localhost:{}",
        hex::encode(rand::random::<[u8; 16]>()),
        listener.address()?.port()
    );
    let (address, remote) = (
        format!("{local}{}", message::target(url)),
        site.to_string().trim_end_matches(":443").into(),
    );
    let line = Arc::new(Mutex::new(Line {
        client,
        connection,
        grants: Grants::new(consent),
    }));
    Ok((
        address,
        listener.run(Arc::new(Agent {
            site,
            remote,
            local,
            line,
        })),
    ))
}

impl Line {
    async fn connection(&mut self, site: &Origin) -> Result<ClientConnection> {
        Ok(
            match self.client.transport.reuse(&mut self.connection).await {
                Some(connection) => connection,
                None => self.client.transport.connect(site).await?,
            },
        )
    }
}

impl Agent {
    /// The name could leak through a page's own requests elsewhere, so the browser's word on the sender counts too.
    fn admits(&self, head: &Parts) -> bool {
        let has_name = message::authority(head).is_ok_and(|host| {
            format!("http://{host}")
                .as_bytes()
                .ct_eq(self.local.as_bytes())
                .into()
        });
        has_name
            && head
                .headers
                .get_all(SITE)
                .iter()
                .all(|site| site == "same-origin" || site == "none")
            && head
                .headers
                .get_all(header::ORIGIN)
                .iter()
                .all(|origin| *origin == self.local)
    }

    async fn relay(&self, mut head: Parts, mut body: Body) -> Result<Response<Body>> {
        rewrite::request(&mut head.headers, &self.local, &self.remote);
        head.uri = format!("{}{}", self.remote, message::target(&head.uri)).parse()?;
        let call = Call::new(Request::from_parts(head, body.buffer(64 << 20).await?))?;
        let (mut line, site) = (self.line.clone().lock_owned().await, self.site.clone());
        // Carried to its end even if the browser gives up, which would otherwise cost the connection its sign-in.
        let exchange = tokio::spawn(async move {
            let mut connection = line.connection(&site).await?;
            let reply = line
                .client
                .transport
                .send(&mut connection, &call, None)
                .await?;
            line.connection = Some(connection);
            anyhow::Ok(reply)
        });
        Ok(rewrite::response(
            exchange.await??,
            &self.local,
            &self.remote,
        ))
    }
}

impl Handler for Agent {
    fn response_timeout(&self) -> std::time::Duration {
        std::time::Duration::from_secs(600)
    }

    async fn handle(&self, request: Request<Body>, _: &ConnectionInfo) -> Response<Body> {
        let (head, body) = request.into_parts();
        match (&head.method, head.uri.path()) {
            _ if !self.admits(&head) => message::plain(StatusCode::FORBIDDEN),
            (&Method::GET, rewrite::SCRIPT) => {
                message::typed("text/javascript; charset=utf-8", include_str!("api.js"))
            }
            (&Method::POST, "/.gba-agent/token") => {
                let (status, answer) = match self
                    .line
                    .lock()
                    .await
                    .token(&self.site, head.uri.query() == Some("renew"))
                    .await
                {
                    Ok(info) => (StatusCode::OK, info),
                    Err((code, message)) => (
                        StatusCode::FORBIDDEN,
                        serde_json::json!({ "code": code as u16, "message": message }),
                    ),
                };
                message::json(status, &answer)
            }
            _ => self.relay(head, body).await.unwrap_or_else(|error| {
                message::text(StatusCode::BAD_GATEWAY, format!("{error:#}"))
            }),
        }
    }
}
