//! Leads each request for the portal's host to its handler.
//!
//! | Request | For | Gives |
//! |---|---|---|
//! | `POST /enrol` | A subscriber with the portal's USS | A new certificate |
//! | `GET /ca` | Any subscriber | A CA's certificate |
//! | `GET /crl/ID.crl` | Anyone | A CA's revocation list |
//! | `GET /certificate/ID` | Anyone | The certificate that a pointer stands for |

use std::{net::IpAddr, sync::Arc};

use http::{Method, Response, request::Parts};
use percent_encoding::percent_decode_str;
use simgate_net::Body;

use super::{
    reply::{self, ResponseForm},
    state::Portal,
};
use crate::{
    naf::{Subscriber, UaRefusal, UaRequest},
    observe::Interface,
    store::Usage,
};

impl Portal {
    /// Answers one request on Ua.
    pub(crate) async fn serve<'a>(
        self: &'a Arc<Self>,
        request: &mut UaRequest<'a>,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        request.exchange.interface = Interface::Portal;
        let path = head.uri.path().trim_end_matches('/');
        let is_read = matches!(head.method, Method::GET | Method::HEAD);

        // These two are for those who rely on a certificate, and have no SIM.
        if is_read
            && let Some(file) = path.strip_prefix("/crl/")
            && let Some(authority_id) = file.strip_suffix(".crl")
        {
            return self.serve_crl(authority_id).await;
        }
        if is_read && let Some(record_id) = path.strip_prefix("/certificate/") {
            return self.serve_certificate(record_id.into()).await;
        }

        let subscriber = request.sign_in(&self.policy, head, body).await?;
        let peer = request.connection_info.client;
        let client = request.connection.client.unwrap_or(peer);
        match path {
            "/ca" if is_read => {
                let name = query_parameter(head, "in");
                self.deliver_ca(&subscriber, client, name).await
            }
            "/enrol" if head.method == Method::POST => {
                self.serve_enrolment(subscriber, client, head, body).await
            }
            _ => Err(UaRefusal::NotFound(
                "the portal has POST /enrol and GET /ca",
            )),
        }
    }

    async fn serve_crl(&self, authority_id: &str) -> Result<Response<Body>, UaRefusal> {
        let lifetime = self.config.crl_lifetime;
        let list = self.crls.get(&self.records, authority_id, lifetime).await;
        match list.map_err(UaRefusal::store)? {
            Some(der) => Ok(reply::crl(der)),
            None => Err(UaRefusal::NotFound("no CA has this CRL")),
        }
    }

    async fn serve_certificate(&self, record_id: String) -> Result<Response<Body>, UaRefusal> {
        let reader = &self.records.reader;
        let record = reader.run(move |state| state.issuance(&record_id)).await;
        match record.map_err(UaRefusal::store)? {
            Some(record) if record.usage != Usage::CaDelivery && record.revoked.is_none() => {
                Ok(reply::certificate(&record.der))
            }
            _ => Err(UaRefusal::NotFound("no certificate has this pointer")),
        }
    }

    /// Enrols on a task of its own, so that what a CA has issued is recorded even if the client
    /// leaves.
    async fn serve_enrolment(
        self: &Arc<Self>,
        subscriber: Subscriber,
        client: IpAddr,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        let form = response_form(head)?;
        let content = body.buffer(self.policy.body_limit).await?;
        let portal = self.clone();
        let enrolment = async move { portal.enrol(&subscriber, client, &content, form).await };
        match tokio::spawn(enrolment).await {
            Ok(outcome) => outcome,
            Err(task_failure) => Err(UaRefusal::store(task_failure.into())),
        }
    }
}

fn response_form(head: &Parts) -> Result<ResponseForm, UaRefusal> {
    let Some(name) = query_parameter(head, "response") else {
        return Ok(ResponseForm::Single);
    };
    name.parse()
        .map_err(|_| UaRefusal::Malformed("response must be single, pointer or chain"))
}

/// A `+` stays what it is, since clients leave base64 unescaped.
fn query_parameter(head: &Parts, name: &str) -> Option<String> {
    let mut parameters = head.uri.query()?.split('&');
    let value = parameters.find_map(|parameter| parameter.strip_prefix(name)?.strip_prefix('='))?;
    Some(percent_decode_str(value).decode_utf8_lossy().into())
}
