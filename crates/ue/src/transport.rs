//! The client's connections, and the trace of what crosses them.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, Uri, header};
use openssl::{ssl::SslConnector, x509::X509};
use tokio::time::timeout;

use super::{Error, ErrorKind};
use simgate_common::{redact, text};
use simgate_net::{
    Body, Origin,
    certificate::CertifiedKey,
    client::{self, ClientConnection},
    message, spelling,
};

type Observer = Box<dyn Fn(&str) + Send + Sync>;

pub struct Transport {
    pub addresses: HashMap<(String, u16), IpAddr>,
    pub timeout: Duration,
    pub body_limit: usize,
    pub observer: Option<Observer>,
    pub roots: Vec<X509>,
    connector: Option<SslConnector>,
}

impl Default for Transport {
    fn default() -> Self {
        let (timeout, body_limit) = (Duration::from_secs(30), 256 << 20);
        Self {
            addresses: HashMap::new(),
            timeout,
            body_limit,
            observer: None,
            roots: Vec::new(),
            connector: None,
        }
    }
}

/// One request, without its credentials.
pub(super) struct Call {
    pub method: Method,
    pub uri: Uri,
    pub origin: Origin,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Call {
    pub(super) fn new(request: Request<Bytes>) -> Result<Self, Error> {
        let (mut head, body) = request.into_parts();
        let origin = Origin::of(&head.uri).map_err(|cause| Error::new(ErrorKind::Input, cause))?;
        if let (false, Some(authority)) = (
            head.headers.contains_key(header::HOST),
            head.uri.authority(),
        ) {
            message::set(&mut head.headers, header::HOST, authority.as_str());
        }
        if !body.is_empty() || !head.method.is_safe() {
            message::set(&mut head.headers, header::CONTENT_LENGTH, body.len());
        }
        Ok(Self {
            method: head.method,
            uri: head.uri,
            origin,
            headers: head.headers,
            body,
        })
    }
}

impl Transport {
    pub fn trust(&mut self, roots: Vec<X509>) {
        self.roots.extend(roots);
        self.connector = None;
    }

    /// Fetches what needs no sign-in.
    pub async fn get(&mut self, url: &str) -> Result<Bytes, Error> {
        let call = Call::new(
            Request::get(url)
                .body(Bytes::new())
                .map_err(ErrorKind::Input.with("the URL is unusable"))?,
        )?;
        let mut connection = self.connect(&call.origin).await?;
        self.send(&mut connection, &call, None)
            .await
            .map(Response::into_body)
    }

    /// Sends one request with a client certificate, and no card.
    pub async fn fetch(
        &self,
        identity: &CertifiedKey,
        request: Request<Bytes>,
    ) -> Result<Response<Bytes>, Error> {
        let call = Call::new(request)?;
        if !call.origin.tls {
            return Err(Error::new(
                ErrorKind::Input,
                "a client certificate needs an https URL",
            ));
        }
        let connector = client::connector(&self.roots, Some(identity))
            .map_err(ErrorKind::Input.with("cannot set up TLS"))?;
        self.send(
            &mut self.connect_with(&call.origin, Some(&connector)).await?,
            &call,
            None,
        )
        .await
    }

    pub(super) fn note(&self, line: &str) {
        if let Some(observer) = &self.observer {
            observer(&text::printable(&redact::pins(line)));
        }
    }

    fn note_headers(&self, arrow: char, headers: &HeaderMap) {
        for (name, value) in headers.iter().filter(|_| self.observer.is_some()) {
            let text = String::from_utf8_lossy(value.as_bytes());
            let shown = match name.as_str() {
                "authorization" if text.starts_with("Digest ") => redact::proofs(&text),
                "authentication-info" => redact::proofs(&text),
                "authorization" | "proxy-authorization" | "cookie" | "set-cookie" => {
                    "(hidden)".into()
                }
                _ => text.into(),
            };
            self.note(&format!("{arrow} {name}: {shown}"));
        }
    }

    /// The connection in `slot`, if it is still open.
    pub(super) async fn reuse(
        &self,
        slot: &mut Option<ClientConnection>,
    ) -> Option<ClientConnection> {
        let mut connection = slot.take()?;
        matches!(
            timeout(self.timeout, connection.sender.ready()).await,
            Ok(Ok(()))
        )
        .then_some(connection)
    }

    pub(super) async fn connect(&mut self, origin: &Origin) -> Result<ClientConnection, Error> {
        if origin.tls && self.connector.is_none() {
            self.connector = Some(
                client::connector(&self.roots, None)
                    .map_err(ErrorKind::Input.with("cannot set up TLS"))?,
            );
        }
        self.connect_with(origin, self.connector.as_ref()).await
    }

    pub(super) async fn connect_with(
        &self,
        origin: &Origin,
        connector: Option<&SslConnector>,
    ) -> Result<ClientConnection, Error> {
        let address = self
            .addresses
            .get(&(origin.host.clone(), origin.port))
            .map(IpAddr::to_string);
        let tls = connector
            .filter(|_| origin.tls)
            .zip(Some(origin.host.as_str()));
        let connection = timeout(
            self.timeout,
            client::connect(address.as_ref().unwrap_or(&origin.host), origin.port, tls),
        )
        .await
        .map_err(|_| {
            Error::new(
                ErrorKind::Connection,
                format!("connecting to {origin} timed out"),
            )
        })?
        .map_err(|error| Error::new(ErrorKind::Connection, anyhow::Error::new(error)))?;
        let suite = connection
            .suite
            .map(|suite| format!(" with cipher suite {}", hex::encode(suite)));
        self.note(&format!(
            "* connected to {origin}{}",
            suite.unwrap_or_default()
        ));
        Ok(connection)
    }

    pub(super) async fn send(
        &self,
        connection: &mut ClientConnection,
        call: &Call,
        authorization: Option<String>,
    ) -> Result<Response<Bytes>, Error> {
        let target = message::target(&call.uri);
        let request = Request::builder()
            .method(&call.method)
            .uri(target)
            .body(Body::whole(call.body.clone()));
        let mut request = request.map_err(ErrorKind::Input.with("the URL is unusable"))?;
        request.headers_mut().clone_from(&call.headers);
        if let Some(authorization) = authorization {
            message::set(
                request.headers_mut(),
                header::AUTHORIZATION,
                authorization.as_bytes(),
            );
        }
        spelling::prepare()
            .await
            .map_err(|error| Error::new(ErrorKind::Input, error))?;
        spelling::apply(request.extensions_mut());
        self.note(&format!("> {} {target}", call.method));
        self.note_headers('>', request.headers());

        let failed = |cause| {
            Error::new(
                ErrorKind::Connection,
                format!("no reply from {}: {cause}", call.origin),
            )
        };
        let reply = timeout(self.timeout, connection.sender.send_request(request)).await;
        let reply = reply
            .map_err(|_| failed("it timed out".into()))?
            .map_err(|error| failed(text::causes(&error)))?;
        let (head, body) = reply.into_parts();
        self.note(&format!("< {}", head.status));
        self.note_headers('<', &head.headers);
        let body = Body::incoming(body, self.timeout)
            .buffer(self.body_limit)
            .await;
        Ok(Response::from_parts(
            head,
            body.map_err(|error| failed(text::causes(&error)))?,
        ))
    }
}
