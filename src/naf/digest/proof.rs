//! The `Authentication-Info` on a reply, whose `rspauth` shows that we hold the client's key (RFC
//! 2617 3.2.3).

use bytes::Bytes;
use http::{Method, Response};
use simgate_net::{Body, message};
use simgate_proto::digest::{self, AuthenticationInfo, Ha1, Qop};

use crate::naf::refusal::UaRefusal;

/// What it takes to prove to the client that the reply is ours.
///
/// It owns its copies of the client's values, since the request's head is gone by then.
pub(in crate::naf) struct ReplyProof {
    ha1: Ha1,
    qop: Qop,
    nonce: Box<str>,
    nc: Box<str>,
    cnonce: Box<str>,
    uri: Box<str>,
    /// The reply to HEAD is sent without a body, so an empty one is hashed.
    is_head: bool,
}

impl ReplyProof {
    pub(super) fn new(ha1: Ha1, values: &digest::Exchange<'_>, method: &Method) -> Self {
        Self {
            ha1,
            qop: values.qop,
            nonce: values.nonce.into(),
            nc: values.nc.into(),
            cnonce: values.cnonce.into(),
            uri: values.uri.into(),
            is_head: method == Method::HEAD,
        }
    }

    /// Adds `rspauth`. Under auth-int it covers the body, which is therefore read whole first.
    pub(in crate::naf) async fn sign(
        &self,
        response: &mut Response<Body>,
        body_limit: usize,
    ) -> Result<(), UaRefusal> {
        let content = if self.qop == Qop::AuthInt && !self.is_head {
            let buffered = response.body_mut().buffer(body_limit).await;
            buffered.map_err(|error| {
                UaRefusal::BadGateway(format!(
                    "auth-int must cover its reply, but {error}; see body_limit"
                ))
            })?
        } else {
            Bytes::new()
        };
        let values = digest::Exchange {
            nonce: &self.nonce,
            nc: &self.nc,
            cnonce: &self.cnonce,
            qop: self.qop,
            uri: &self.uri,
        };
        let rspauth = self.ha1.rspauth(&values, &content);
        let info = AuthenticationInfo::header(&values, &rspauth);
        message::set(
            response.headers_mut(),
            message::AUTHENTICATION_INFO,
            info.into_bytes(),
        );
        Ok(())
    }
}
