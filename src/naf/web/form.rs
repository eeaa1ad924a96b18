//! The request in which a browser sends its B-TID and token (TS 33.222 D.2.1 step 14).

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Method, request::Parts};
use simgate_net::Body;
use simgate_proto::{identity::Btid, kdf::KsNaf};

use super::origin::check_origin;
use crate::naf::refusal::UaRefusal;

const MAX_FORM_LENGTH: usize = 2048;

pub(in crate::naf) fn is_login(head: &Parts) -> bool {
    head.method == Method::POST && head.uri.path() == "/.gba/login"
}

/// What the sign-in page posts.
pub(in crate::naf) struct LoginForm {
    pub btid: Btid,
    /// Ks_js_NAF.
    pub token: KsNaf,
}

impl LoginForm {
    /// Reads the form, unless another site sent it.
    pub(in crate::naf) async fn read(head: &Parts, body: &mut Body) -> Result<Self, UaRefusal> {
        check_origin(head)?;
        let content = body.buffer(MAX_FORM_LENGTH).await?;
        Self::parse(&content).ok_or(UaRefusal::Web("the form lacks btid or token"))
    }

    fn parse(content: &[u8]) -> Option<Self> {
        let token = BASE64_STANDARD.decode(field(content, "token")?).ok()?;
        let token = KsNaf::new(token.try_into().ok()?);
        let btid = field(content, "btid")?.parse().ok()?;
        Some(Self { btid, token })
    }
}

/// Both fields hold base64 and never a space, so a space is a `+` that was not escaped.
fn field(content: &[u8], name: &str) -> Option<String> {
    let (_, value) = form_urlencoded::parse(content).find(|(key, _)| key == name)?;
    Some(value.replace(' ', "+"))
}
