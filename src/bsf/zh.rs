//! Zh as a client: vectors and the GUSS from an operator's HSS (TS 29.109 4.2).
//!
//! The GUSS comes only beside a vector, but is needed whenever a NAF asks for a key. So the HSS's
//! last word on each subscriber is stored, which also lets keys keep their USS over a restart.

use std::sync::Arc;

use anyhow::{Context, Result};
use simgate_common::BoxFuture;
use simgate_net::diameter::{Stack, dictionary::*};
use simgate_proto::{
    diameter::{Avp, Avps},
    guss::Guss,
    identity::Impi,
};

use super::multimedia_auth::{ask_hss, read_vector, request_item};
use crate::{
    source::vectors::{
        Resynchronisation, SipDigest, SubscriberProfile, VectorAnswer, VectorError, VectorMaterial,
        VectorResult, VectorSource,
    },
    store::{GussChange, RemoteProfile, Sessions},
    subscribers::{Directory, HssAnswers},
};

/// An HSS that is reached over Zh.
pub(crate) struct ZhClient {
    pub stack: Arc<Stack>,
    /// What is stored here about the HSS's subscribers, such as a bar.
    pub directory: Arc<Directory>,
    /// Holds the last GUSS of each subscriber.
    pub sessions: Arc<Sessions>,
    /// Draws the consequences for keys and certificates from what the HSS says.
    pub answers: HssAnswers,
}

/// A successful Multimedia-Auth-Answer, whose GUSS has been read but whose vector has not.
struct ZhAnswer {
    avps: Vec<Avp>,
    profile: SubscriberProfile,
}

impl VectorSource for ZhClient {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<Resynchronisation>,
    ) -> BoxFuture<'a, VectorResult<VectorMaterial>> {
        Box::pin(async move {
            // AKA is the default, so the request needs an item only to carry AUTS.
            let item = resync.map(|resync| request_item(DIGEST_AKA, Some(resync)));
            let ZhAnswer { avps, profile } = self.fetch(impi, item).await?;
            let vector = VectorMaterial::Aka(read_vector(&avps, DIGEST_AKA)?);
            Ok(VectorAnswer { vector, profile })
        })
    }

    fn sip_digest<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, VectorResult<SipDigest>> {
        Box::pin(async move {
            let item = request_item(SIP_DIGEST, None);
            let ZhAnswer { avps, profile } = self.fetch(impi, Some(item)).await?;
            let vector = read_sip_digest(&avps).context("its SIP Digest vector is unusable")?;
            Ok(VectorAnswer { vector, profile })
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, Result<Option<SubscriberProfile>>> {
        Box::pin(async move {
            let Some(remote) = self.sessions.remote(impi).await? else {
                return Ok(None);
            };
            Ok(Some(self.profile_from(impi, remote).await?))
        })
    }

    fn revision(&self) -> u64 {
        self.directory.revision()
    }
}

impl ZhClient {
    /// Asks the HSS for a vector, and stores the GUSS that comes with it.
    async fn fetch(&self, impi: &Impi, item: Option<Avp>) -> Result<ZhAnswer, VectorError> {
        if self.is_barred_here(impi).await? {
            return Err(VectorError::Barred);
        }
        let held = self.sessions.remote(impi).await?;
        let held_guss = held.as_ref().and_then(|held| held.guss.as_ref());

        let mut request = vec![USER_NAME.octets(impi.as_str())];
        if let Some(item) = item {
            request.push(item);
        }
        // This lets the HSS leave out a GUSS that we already have.
        if let Some(timestamp) = held_guss.and_then(|guss| guss.timestamp) {
            request.push(GUSS_TIMESTAMP.time(timestamp));
        }
        let answer = ask_hss(&self.stack, ZH, MULTIMEDIA_AUTH, impi, request).await;
        if matches!(answer, Err(VectorError::UnknownSubscriber)) {
            self.answers.subscriber_is_unknown(impi).await?;
        }
        // The answer's User-Name is not used: some HSSs put a bare IMSI there, and the UE derives
        // its keys with the IMPI that it sent.
        let avps = answer?;

        let guss = read_guss(&avps, held_guss)?;
        let change = if held.is_some() && guss.as_ref() != held_guss {
            GussChange::Changed
        } else {
            GussChange::Unchanged
        };
        let remote = self.sessions.put_remote(impi, guss, change).await?;
        self.answers
            .guss_received(impi, remote.guss.as_ref())
            .await?;

        let mut profile = self.profile_from(impi, remote).await?;
        profile.sha256 = indicates_sha256(&avps);
        Ok(ZhAnswer { avps, profile })
    }

    async fn is_barred_here(&self, impi: &Impi) -> Result<bool> {
        let stored = self.directory.card_behind(impi).await?;
        Ok(stored.is_some_and(|stored| stored.barred))
    }

    /// Joins what the HSS last said of a subscriber with what is stored here.
    async fn profile_from(&self, impi: &Impi, remote: RemoteProfile) -> Result<SubscriberProfile> {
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
            // It matters only for a challenge, and so comes anew with each vector.
            sha256: false,
            barred: holder.is_barred(),
        })
    }
}

/// The GUSS to hold after an answer. An HSS that sends none has none.
fn read_guss(answer: &[Avp], held: Option<&Guss>) -> Result<Option<Guss>> {
    let Some(avp) = answer.optional(GBA_USER_SEC_SETTINGS)? else {
        return Ok(None);
    };
    let text: String = avp.text()?;
    let is_padding = |c: char| c == '\0' || c.is_whitespace();
    let guss = match text.trim_matches(is_padding) {
        "" => return Ok(None),
        GUSS_UNCHANGED => held
            .cloned()
            .context("it calls the GUSS unchanged, but none is held")?,
        xml => Guss::parse(xml).context("its GUSS is unusable")?,
    };
    Ok(Some(guss))
}

fn read_sip_digest(answer: &[Avp]) -> Result<SipDigest> {
    let item = answer.required(SIP_AUTH_DATA_ITEM)?.members()?;
    let credentials = item.required(SIP_DIGEST_AUTHENTICATE)?.members()?;
    Ok(SipDigest {
        realm: credentials.required(DIGEST_REALM)?.text()?,
        ha1: credentials.required(DIGEST_HA1)?.text()?,
    })
}

/// Whether the HSS says that this GBA_U card masks with SHA-256.
fn indicates_sha256(answer: &[Avp]) -> bool {
    let mut indications = answer.every(SHA_256_INDICATION);
    indications.any(|avp| avp.number() == Ok(1))
}
