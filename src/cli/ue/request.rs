//! `ue request`: fetches one URL, much as curl does. The comments on the fields are the help text.

use std::{fs, io::Write, path::PathBuf};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri, header};
use simgate_net::certificate::CertifiedKey;

use super::{
    curl::{self, HeaderFlag},
    options::ClientOptions,
};
use crate::cli::output;

/// The type of a body for which `-H` gives none. It is the same as curl's.
const DEFAULT_CONTENT_TYPE: HeaderValue =
    HeaderValue::from_static("application/x-www-form-urlencoded");

#[derive(clap::Args)]
pub(super) struct RequestArguments {
    url: Uri,
    /// The method [default: GET, or POST with data]
    #[arg(short = 'X', long = "request", value_name = "METHOD")]
    method: Option<Method>,
    /// A header, as "Name: value"; repeatable
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = HeaderFlag::parse)]
    headers: Vec<HeaderFlag>,
    /// The body, byte for byte: text, @FILE, or @- for standard input
    #[arg(short, long, alias = "data-binary", allow_hyphen_values = true)]
    data: Option<String>,
    /// Write the reply to a file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Include the reply's status and headers
    #[arg(short, long)]
    include: bool,
    /// Over plain HTTP, accept a server that does not prove itself
    #[arg(long)]
    allow_missing_rspauth: bool,
    /// Sign in with this client certificate, and no SIM
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// Its private key [default: in the certificate's file]
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
}

impl RequestArguments {
    pub(super) async fn run(&self, options: &ClientOptions) -> Result<()> {
        let reply = self.send(self.request()?, options).await?;
        let is_success = reply.status() < StatusCode::BAD_REQUEST;

        let mut content = Vec::new();
        if self.include {
            write_head(&reply, &mut content)?;
        }
        content.extend_from_slice(reply.body());

        match self.output.as_ref().filter(|path| *path != "-") {
            None => output::write(&content)?,
            Some(path) if is_success => fs::write(path, content)
                .with_context(|| format!("cannot write {}", path.display()))?,
            // An error page must not take the place of a saved document.
            Some(_) => {}
        }
        ensure!(is_success, "the server answered {}", reply.status());
        Ok(())
    }

    fn request(&self) -> Result<Request<Bytes>> {
        let mut request = Request::new(Bytes::new());
        *request.uri_mut() = self.url.clone();
        *request.method_mut() = curl::method(self.method.as_ref(), self.data.as_deref());
        for HeaderFlag { name, value } in &self.headers {
            request.headers_mut().append(name, value.clone());
        }
        if let Some(data) = &self.data {
            *request.body_mut() = curl::read_data(data)?.into();
            let content_type = request.headers_mut().entry(header::CONTENT_TYPE);
            content_type.or_insert(DEFAULT_CONTENT_TYPE);
        }
        Ok(request)
    }

    async fn send(
        &self,
        request: Request<Bytes>,
        options: &ClientOptions,
    ) -> Result<Response<Bytes>> {
        if let Some(cert) = &self.cert {
            let transport = options.transport()?;
            let identity = CertifiedKey::load(cert, self.key.as_ref().unwrap_or(cert))?;
            return Ok(transport
                .request_with_certificate(&identity, request)
                .await?);
        }
        let mut client = options.client()?;
        if self.allow_missing_rspauth {
            client = client.allow_missing_rspauth();
        }
        Ok(client.request(request).await?)
    }
}

/// Writes the status line and the headers. A header's value need not be text.
fn write_head(reply: &Response<Bytes>, out: &mut Vec<u8>) -> Result<()> {
    write!(out, "{:?} {}\r\n", reply.version(), reply.status())?;
    for (name, value) in reply.headers() {
        write!(out, "{name}: ")?;
        out.extend_from_slice(value.as_bytes());
        out.extend_from_slice(b"\r\n");
    }
    out.extend_from_slice(b"\r\n");
    Ok(())
}
