//! Zn as a client: keys from another node's BSF (TS 29.109 5.2).
//!
//! The domain of a B-TID names its BSF, and so chooses the Diameter route. The messages themselves
//! are coded in `source::zn`.

use std::sync::Arc;

use simgate_common::BoxFuture;
use simgate_net::diameter::{
    RequestError, ResultCode, Stack,
    dictionary::{BOOTSTRAPPING_INFO, ZN},
};

use crate::{
    config,
    source::{
        keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
        zn,
    },
};

/// The source of keys for a NAF that reaches its BSFs through this Diameter node.
pub(crate) struct ZnClient(pub Arc<Stack>);

impl KeySource for ZnClient {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>> {
        Box::pin(self.ask(request))
    }
}

impl ZnClient {
    async fn ask(&self, request: &KeyRequest) -> Result<KeyAnswer, KeyError> {
        let domain = request.btid.domain();
        let content = zn::encode_request(request);
        let (result_code, avps) = self
            .0
            .request(ZN, BOOTSTRAPPING_INFO, domain, content)
            .await
            .map_err(not_delivered)?;
        if result_code != ResultCode::SUCCESS {
            return Err(not_granted(result_code));
        }
        let answer = zn::decode_answer(&avps)?;
        self.check_identities(domain, &answer)?;
        Ok(answer)
    }

    /// A roaming partner's BSF must not be able to speak for another network's subscribers. So each
    /// identity in an answer must be one that the route allows, if that sets any bounds.
    fn check_identities(&self, domain: &str, answer: &KeyAnswer) -> Result<(), KeyError> {
        let route = self.0.route(domain);
        let Some(patterns) = route.and_then(|route| route.identities.as_ref()) else {
            return Ok(());
        };
        let is_allowed = |identity: &str| config::is_among(identity, patterns);

        let mut public_identities = answer.uss.iter().flat_map(|uss| &uss.identities);
        let impi = answer.impi.as_ref();
        if public_identities.all(|identity| is_allowed(identity.as_str()))
            && impi.is_none_or(|impi| is_allowed(impi.as_str()))
        {
            return Ok(());
        }
        Err(KeyError::Refused(
            "the BSF gave an identity beyond its route's `identities`".into(),
        ))
    }
}

fn not_delivered(error: RequestError) -> KeyError {
    match error {
        RequestError::NoRoute => KeyError::Refused(error.to_string()),
        RequestError::Failed(cause) => KeyError::Unavailable(cause),
    }
}

fn not_granted(result_code: ResultCode) -> KeyError {
    match result_code {
        ResultCode::BTID_INVALID => KeyError::Unknown,
        ResultCode::NOT_AUTHORIZED => KeyError::Refused(format!("the BSF answered {result_code}")),
        _ => KeyError::Unavailable(format!("it answered {result_code}")),
    }
}
