//! Opens the client's connections, and exchanges whole HTTP/1.1 messages on them.
//!
//! It knows nothing of GBA. Whoever calls it keeps the connections, since on Ua a sign-in belongs
//! to one of them.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use bytes::Bytes;
use http::{Request, Response, header};
use openssl::{ssl::SslConnector, x509::X509};
use simgate_common::text;
use simgate_net::{
    Body, Origin,
    certificate::CertifiedKey,
    client::{self, ClientConnection, ConnectError},
    message, spelling,
};
use tokio::time::timeout;

use crate::{
    error::{Error, ErrorKind},
    request::PreparedRequest,
    trace::WireTrace,
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_BODY_LIMIT: usize = 256 << 20;

/// How to reach servers: whom to trust, where to connect, and how long to wait.
pub struct Transport {
    /// Takes the place of DNS, by host in lower case and port.
    addresses: HashMap<(String, u16), IpAddr>,
    timeout: Duration,
    body_limit: usize,
    /// If there are none, the system's authorities are trusted.
    roots: Vec<X509>,
    /// Made from `roots` when it is first needed.
    connector: Option<SslConnector>,
    trace: WireTrace,
}

/// Why no connection was opened.
pub(crate) struct FailedConnection {
    pub error: Error,
    /// Whether the server itself ended the TLS handshake.
    pub is_tls_alert: bool,
}

impl Default for Transport {
    fn default() -> Self {
        Self {
            addresses: HashMap::new(),
            timeout: DEFAULT_TIMEOUT,
            body_limit: DEFAULT_BODY_LIMIT,
            roots: Vec::new(),
            connector: None,
            trace: WireTrace::default(),
        }
    }
}

impl Transport {
    /// Connects to `address` for this host and port, without asking DNS.
    pub fn resolve(&mut self, host: &str, port: u16, address: IpAddr) {
        let host = host.to_ascii_lowercase();
        self.addresses.insert((host, port), address);
    }

    /// Trusts the certificates in this PEM text, in place of the system's authorities.
    pub fn trust(&mut self, pem: &[u8]) -> Result<(), Error> {
        let roots = X509::stack_from_pem(pem).unwrap_or_default();
        if roots.is_empty() {
            return Err(Error::new(
                ErrorKind::Input,
                "there is no certificate in PEM form to trust",
            ));
        }
        self.roots.extend(roots);
        self.connector = None;
        Ok(())
    }

    /// Limits each connection attempt and each exchange.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    pub(crate) fn set_body_limit(&mut self, bytes: usize) {
        self.body_limit = bytes;
    }

    /// Gives `observer` each line of each exchange, without secrets.
    pub fn set_trace(&mut self, observer: impl Fn(&str) + Send + Sync + 'static) {
        self.trace = WireTrace::new(observer);
    }

    pub(crate) fn roots(&self) -> &[X509] {
        &self.roots
    }

    /// Adds a remark to the trace.
    pub(crate) fn remark(&self, remark: &str) {
        self.trace.line(&format!("* {remark}"));
    }

    /// Fetches what needs no sign-in.
    pub async fn get(&mut self, url: &str) -> Result<Bytes, Error> {
        let request = Request::get(url)
            .body(Bytes::new())
            .map_err(ErrorKind::Input.with("the URL is unusable"))?;
        let request = PreparedRequest::new(request)?;
        let mut connection = self.connect(&request.origin).await?;
        let reply = self.send(&mut connection, &request, None).await?;
        Ok(reply.into_body())
    }

    /// Sends one request with a client certificate, and no card.
    pub async fn request_with_certificate(
        &self,
        identity: &CertifiedKey,
        request: Request<Bytes>,
    ) -> Result<Response<Bytes>, Error> {
        let request = PreparedRequest::new(request)?;
        if !request.origin.tls {
            return Err(Error::new(
                ErrorKind::Input,
                "a client certificate needs an https URL",
            ));
        }
        let connector = self.new_connector(Some(identity))?;
        let mut connection = self
            .connect_with(&request.origin, Some(&connector))
            .await
            .map_err(|failure| failure.error)?;
        self.send(&mut connection, &request, None).await
    }

    /// Gives a connection back if it is still open.
    pub(crate) async fn reuse(&self, kept: Option<ClientConnection>) -> Option<ClientConnection> {
        let mut connection = kept?;
        match timeout(self.timeout, connection.sender.ready()).await {
            Ok(Ok(())) => Some(connection),
            _ => None,
        }
    }

    /// Gives a connection back if it is still open, and else opens another.
    pub(crate) async fn reuse_or_connect(
        &mut self,
        kept: Option<ClientConnection>,
        origin: &Origin,
    ) -> Result<ClientConnection, Error> {
        match self.reuse(kept).await {
            Some(connection) => Ok(connection),
            None => self.connect(origin).await,
        }
    }

    /// Opens a connection. Under TLS, the server must show a certificate.
    pub(crate) async fn connect(&mut self, origin: &Origin) -> Result<ClientConnection, Error> {
        if origin.tls && self.connector.is_none() {
            self.connector = Some(self.new_connector(None)?);
        }
        self.connect_with(origin, self.connector.as_ref())
            .await
            .map_err(|failure| failure.error)
    }

    /// Opens a connection, with `connector` if the origin calls for TLS.
    pub(crate) async fn connect_with(
        &self,
        origin: &Origin,
        connector: Option<&SslConnector>,
    ) -> Result<ClientConnection, FailedConnection> {
        let host = match self.addresses.get(&(origin.host.clone(), origin.port)) {
            Some(address) => address.to_string(),
            None => origin.host.clone(),
        };
        let tls = match connector {
            Some(connector) if origin.tls => Some((connector, origin.host.as_str())),
            _ => None,
        };
        let connection = timeout(self.timeout, client::connect(&host, origin.port, tls))
            .await
            .map_err(|_| FailedConnection::timed_out(origin))?
            .map_err(FailedConnection::new)?;

        self.remark(&match connection.suite.map(hex::encode) {
            Some(suite) => format!("connected to {origin} with cipher suite {suite}"),
            None => format!("connected to {origin}"),
        });
        Ok(connection)
    }

    fn new_connector(&self, identity: Option<&CertifiedKey>) -> Result<SslConnector, Error> {
        client::connector(&self.roots, identity).map_err(ErrorKind::Input.with("cannot set up TLS"))
    }

    /// Sends a request, and reads the whole of its reply.
    pub(crate) async fn send(
        &self,
        connection: &mut ClientConnection,
        request: &PreparedRequest,
        authorization: Option<&str>,
    ) -> Result<Response<Bytes>, Error> {
        let outgoing = to_wire(request, authorization).await?;
        self.trace
            .line(&format!("> {} {}", request.method, request.target()));
        self.trace.headers('>', outgoing.headers());

        let no_reply = |cause: &str| {
            let message = format!("no reply from {}: {cause}", request.origin);
            Error::new(ErrorKind::Connection, message)
        };
        let reply = timeout(self.timeout, connection.sender.send_request(outgoing))
            .await
            .map_err(|_| no_reply("it timed out"))?
            .map_err(|error| no_reply(&text::causes(&error)))?;
        let (head, body) = reply.into_parts();
        self.trace.line(&format!("< {}", head.status));
        self.trace.headers('<', &head.headers);

        let body = Body::incoming(body, self.timeout)
            .buffer(self.body_limit)
            .await
            .map_err(|error| no_reply(&text::causes(&error)))?;
        Ok(Response::from_parts(head, body))
    }
}

/// The request as hyper takes it, with its header names in their usual spelling.
async fn to_wire(
    request: &PreparedRequest,
    authorization: Option<&str>,
) -> Result<Request<Body>, Error> {
    let mut outgoing = Request::builder()
        .method(&request.method)
        .uri(request.target())
        .body(Body::whole(request.body.clone()))
        .map_err(ErrorKind::Input.with("the URL is unusable"))?;
    let headers = outgoing.headers_mut();
    headers.clone_from(&request.headers);
    if let Some(authorization) = authorization {
        message::set(headers, header::AUTHORIZATION, authorization.as_bytes());
    }
    spelling::prepare()
        .await
        .map_err(|error| Error::new(ErrorKind::Input, error))?;
    spelling::apply(outgoing.extensions_mut());
    Ok(outgoing)
}

impl FailedConnection {
    fn new(cause: ConnectError) -> Self {
        // OpenSSL's reason is the only sign of an alert that we are given.
        let is_tls_alert =
            matches!(&cause, ConnectError::Handshake { reason, .. } if reason.contains(" alert "));
        Self {
            error: Error::new(ErrorKind::Connection, anyhow::Error::new(cause)),
            is_tls_alert,
        }
    }

    fn timed_out(origin: &Origin) -> Self {
        let message = format!("connecting to {origin} timed out");
        Self {
            error: Error::new(ErrorKind::Connection, message),
            is_tls_alert: false,
        }
    }
}
