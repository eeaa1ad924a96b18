//! Zh as a client: vectors and the GUSS from an operator's HSS (TS 29.109 4.2).

use std::sync::Arc;

use anyhow::{Context, Result};
use simgate_proto::{
    aka::{Auts, Rand},
    diameter::{Avp, Avps},
    guss::Guss,
    identity::Impi,
};

use super::multimedia_auth::{ask, item, vector};
use crate::{
    source::vectors::{SipDigest, SubscriberProfile, VectorError, VectorMaterial, VectorSource},
    store::{RemoteProfile, Sessions},
    subscribers::{Directory, HssAnswers},
};
use simgate_common::BoxFuture;
use simgate_net::diameter::{Stack, dictionary::*};

pub(crate) struct ZhClient {
    pub stack: Arc<Stack>,
    pub directory: Arc<Directory>,
    /// The HSS's last word on each subscriber is stored, so that keys keep their USS over a restart.
    pub sessions: Arc<Sessions>,
    pub answers: HssAnswers,
}

/// The GUSS to hold after an answer. An HSS that sends none has none.
fn guss(answer: &[Avp], held: Option<Guss>) -> Result<Option<Guss>> {
    let Some(avp) = answer.optional(GBA_USER_SEC_SETTINGS)? else {
        return Ok(None);
    };
    match avp
        .text::<String>()?
        .trim_matches(|c: char| c == '\0' || c.is_whitespace())
    {
        "" => Ok(None),
        GUSS_UNCHANGED => held
            .map(Some)
            .context("it calls the GUSS unchanged, but none is held"),
        text => Guss::parse(text).map(Some).context("its GUSS is unusable"),
    }
}

fn sip_digest(answer: &[Avp]) -> Result<SipDigest> {
    let members = answer
        .required(SIP_AUTH_DATA_ITEM)?
        .members()?
        .required(SIP_DIGEST_AUTHENTICATE)?
        .members()?;
    Ok((
        members.required(DIGEST_REALM)?.text()?,
        members.required(DIGEST_HA1)?.text()?,
    ))
}

impl ZhClient {
    async fn profile_of(&self, impi: &Impi, remote: RemoteProfile) -> Result<SubscriberProfile> {
        let holder = self.directory.holder(impi).await?;
        let generation = holder.generation_over_zh(&remote);
        let guss = match remote.guss {
            Some(guss) => guss,
            None if self.answers.default_uss => {
                self.directory.profile_or_default(impi, &holder).guss
            }
            None => Guss::default(),
        };
        Ok(SubscriberProfile {
            generation,
            guss,
            sha256: false,
            barred: holder.is_barred(),
        })
    }

    /// Gives the answer, and stores its GUSS.
    async fn fetch(
        &self,
        impi: &Impi,
        item: Option<Avp>,
    ) -> Result<(Vec<Avp>, SubscriberProfile), VectorError> {
        if self
            .directory
            .card(impi)
            .await?
            .is_some_and(|stored| stored.barred)
        {
            return Err(VectorError::Barred);
        }
        let held = self.sessions.remote(impi).await?;
        let old = held.as_ref().and_then(|held| held.guss.clone());
        let mut request = vec![USER_NAME.octets(impi.as_str())];
        request.extend(item);
        request.extend(
            old.as_ref()
                .and_then(|guss| guss.timestamp)
                .map(|stamp| GUSS_TIMESTAMP.time(stamp)),
        );
        let answer = match ask(&self.stack, (ZH, MULTIMEDIA_AUTH), impi, request).await {
            Err(VectorError::UnknownSubscriber) => {
                self.answers.unknown(impi).await?;
                return Err(VectorError::UnknownSubscriber);
            }
            answer => answer?,
        };
        // The answer's User-Name is not used: some HSSs put a bare IMSI there, and the UE derives with its own.
        let guss = guss(&answer, old.clone())?;
        let has_changed = held.is_some() && guss != old;
        let remote = self.sessions.put_remote(impi, guss, has_changed).await?;
        let sha256 = answer
            .every(SHA_256_INDICATION)
            .any(|avp| avp.number() == Ok(1));
        self.answers.settings(impi, remote.guss.as_ref()).await?;
        Ok((
            answer,
            SubscriberProfile {
                sha256,
                ..self.profile_of(impi, remote).await?
            },
        ))
    }
}

impl VectorSource for ZhClient {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<(Rand, Auts)>,
    ) -> BoxFuture<'a, Result<(VectorMaterial, SubscriberProfile), VectorError>> {
        Box::pin(async move {
            let (answer, profile) = self
                .fetch(impi, resync.map(|_| item(DIGEST_AKA, resync)))
                .await?;
            Ok((VectorMaterial::Aka(vector(&answer, DIGEST_AKA)?), profile))
        })
    }

    fn sip_digest<'a>(
        &'a self,
        impi: &'a Impi,
    ) -> BoxFuture<'a, Result<(SipDigest, SubscriberProfile), VectorError>> {
        Box::pin(async move {
            let (answer, profile) = self.fetch(impi, Some(item(SIP_DIGEST, None))).await?;
            Ok((
                sip_digest(&answer).context("its SIP Digest vector is unusable")?,
                profile,
            ))
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, Result<Option<SubscriberProfile>>> {
        Box::pin(async move {
            let Some(held) = self.sessions.remote(impi).await? else {
                return Ok(None);
            };
            self.profile_of(impi, held).await.map(Some)
        })
    }

    fn revision(&self) -> u64 {
        self.directory.revision()
    }
}
