//! Zn as a client: keys from another node's BSF (TS 29.109 5.2).

use std::sync::Arc;

use simgate_proto::{
    diameter::{Avp, Avps},
    guss::Uss,
    kdf::KsNaf,
};

use crate::source::keys::{KeyAnswer, KeyError, KeyRequest, KeySource, Scheme};
use simgate_common::BoxFuture;
use simgate_net::diameter::{Outcome, RequestError, Stack, dictionary::*};

pub(crate) struct ZnClient(pub Arc<Stack>);

fn read(answer: &[Avp]) -> anyhow::Result<Result<KeyAnswer, KeyError>> {
    let gba_type = answer
        .optional(GBA_TYPE)?
        .map(Avp::number)
        .transpose()?
        .unwrap_or(0);
    let Some(scheme) = Scheme::numbered(gba_type).filter(|scheme| scheme.gba_type() == gba_type)
    else {
        return Ok(Err(KeyError::unknown_scheme()));
    };
    let key = |kind| {
        answer
            .optional(kind)?
            .map(|key| key.array().map(KsNaf::new))
            .transpose()
    };
    anyhow::ensure!(
        key(ME_KEY_MATERIAL)?.or(key(UICC_KEY_MATERIAL)?).is_some(),
        "it has no key"
    );
    let time = |kind| answer.optional(kind)?.map(Avp::time).transpose();
    let settings = answer
        .optional(GBA_USER_SEC_SETTINGS)?
        .map(Avp::text::<String>)
        .transpose()?
        .unwrap_or_default();
    let settings = settings.trim_end_matches('\0');
    Ok(Ok(KeyAnswer {
        scheme,
        key: key(ME_KEY_MATERIAL)?,
        uicc_key: key(UICC_KEY_MATERIAL)?,
        impi: answer
            .optional(USER_NAME)?
            .and_then(|name| name.text().ok()),
        created: time(BOOTSTRAP_INFO_CREATION_TIME)?,
        expires: KeyAnswer::expiry(time(KEY_EXPIRY_TIME)?),
        uss: if settings.is_empty() {
            Vec::new()
        } else {
            Uss::parse_list(settings)?
        },
    }))
}

impl ZnClient {
    /// A roaming partner's BSF must not be able to speak for another network's subscribers.
    fn check_identities(&self, request: &KeyRequest, answer: &KeyAnswer) -> Result<(), KeyError> {
        let Some(route) = self.0.route(request.btid.domain()) else {
            return Ok(());
        };
        let public = answer
            .uss
            .iter()
            .flat_map(|uss| &uss.identities)
            .map(|identity| identity.as_str());
        if public
            .chain(answer.impi.iter().map(|impi| impi.as_str()))
            .all(|identity| {
                route
                    .identities
                    .as_ref()
                    .is_none_or(|patterns| crate::config::is_among(identity, patterns))
            })
        {
            return Ok(());
        }
        Err(KeyError::Refused(
            "the BSF gave an identity beyond its route's `identities`".into(),
        ))
    }
}

impl KeySource for ZnClient {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>> {
        Box::pin(async move {
            let mut content = Vec::from_iter(
                request
                    .service
                    .as_ref()
                    .map(|id| GAA_SERVICE_IDENTIFIER.octets(id.to_string())),
            );
            content.extend([
                TRANSACTION_IDENTIFIER.octets(request.btid.as_str()),
                NAF_ID.octets(request.naf.to_bytes()),
            ]);
            content.extend(
                request
                    .wants_uicc_key
                    .then(|| GBA_U_AWARENESS_INDICATOR.number(1)),
            );
            match self
                .0
                .request(ZN, BOOTSTRAPPING_INFO, request.btid.domain(), content)
                .await
            {
                Ok((Outcome::SUCCESS, answer)) => {
                    let answer = read(&answer).map_err(|error| {
                        KeyError::Unavailable(format!("its answer is unusable: {error}"))
                    })??;
                    self.check_identities(request, &answer).map(|()| answer)
                }
                Ok((Outcome::BTID_INVALID, _)) => Err(KeyError::Unknown),
                Ok((outcome @ Outcome::NOT_AUTHORIZED, _)) => {
                    Err(KeyError::Refused(format!("the BSF answered {outcome}")))
                }
                Ok((outcome, _)) => Err(KeyError::Unavailable(format!("it answered {outcome}"))),
                Err(error @ RequestError::NoRoute) => Err(KeyError::Refused(error.to_string())),
                Err(RequestError::Failed(cause)) => Err(KeyError::Unavailable(cause)),
            }
        })
    }
}
