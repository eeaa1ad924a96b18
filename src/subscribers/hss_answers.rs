//! What follows when another HSS says that a subscriber has changed, or is gone.
//!
//! "Unknown" counts only for the IMPI exactly as it was asked about. Anyone can make the BSF ask, and an HSS may
//! well not know another spelling of a name that it does know.

use std::{collections::HashSet, sync::Arc};

use anyhow::Result;
use simgate_proto::{guss::Guss, identity::Impi};

use super::{
    certificate_records::CertificateRecords,
    certificates::{Standing, judge_by_guss},
    reviews::PAGE,
};
use crate::store::{Amendment, Issuance, Sessions};

/// The keys and certificates that an HSS's answers bear on.
#[derive(Clone)]
pub(crate) struct HssAnswers {
    pub certificate_records: Arc<CertificateRecords>,
    pub sessions: Arc<Sessions>,
    /// Whether a subscriber for whom the HSS has no GUSS gets the store's.
    pub default_uss: bool,
}

impl HssAnswers {
    /// The HSS does not know the subscriber, so their keys end and their certificates are revoked.
    pub(crate) async fn unknown(&self, impi: &Impi) -> Result<()> {
        self.sessions.end_all_of(impi).await?;
        let revoke = |record: &Issuance| {
            (record.grant.impi == *impi).then(|| Amendment::Revoke {
                id: record.id.clone(),
            })
        };
        self.amend_those_of(impi, revoke).await
    }

    /// An HSS on Zh has sent this GUSS, or none. No certificate may vouch for an identity that the subscriber lacks now.
    pub(crate) async fn settings(&self, impi: &Impi, guss: Option<&Guss>) -> Result<()> {
        if !self.has_certificates() {
            return Ok(());
        }
        let directory = &self.certificate_records.directory;
        if guss.is_none() && self.default_uss {
            let stored = directory.card(impi).await?;
            let standing = Standing::in_place_of_hss(&directory.home, impi, stored.as_ref());
            return self
                .amend_those_of(impi, |record| standing.judge(record, &[]))
                .await;
        }
        let none = Guss::default();
        self.amend_those_of(impi, |record| {
            judge_by_guss(record, &directory.home, guss.unwrap_or(&none))
        })
        .await
    }

    /// Without a CA there are none, and a bootstrap need not pay for looking.
    fn has_certificates(&self) -> bool {
        !self.certificate_records.authorities().is_empty()
    }

    /// Judges every certificate by what an HSS on Zh last said, as far as that is still held. An earlier release
    /// kept the answers and revoked nothing.
    pub(crate) async fn review_every_certificate(&self) -> Result<()> {
        let mut after = String::new();
        loop {
            let start = after.clone();
            let records = self
                .certificate_records
                .reader
                .run(move |state| state.valid_certificates().page(&start, PAGE))
                .await?;
            let Some(last) = records.last() else {
                return Ok(());
            };
            after.clone_from(&last.id);
            let owners: HashSet<&Impi> = records.iter().map(|record| &record.grant.impi).collect();
            for impi in owners {
                if let Some(remote) = self.sessions.remote(impi).await? {
                    self.settings(impi, remote.guss.as_ref()).await?;
                }
            }
        }
    }

    /// Amends the certificates of an IMPI in any spelling.
    async fn amend_those_of(
        &self,
        impi: &Impi,
        judge: impl Fn(&Issuance) -> Option<Amendment>,
    ) -> Result<()> {
        if !self.has_certificates() {
            return Ok(());
        }
        let asked = impi.clone();
        let records = self
            .certificate_records
            .reader
            .run(move |state| state.valid_certificates().spelled_like([&asked]))
            .await?;
        let normal = impi.normalised();
        let own = records
            .iter()
            .filter(|record| record.grant.impi.normalised() == normal);
        let amendments: Vec<Amendment> = own.filter_map(judge).collect();
        if amendments.is_empty() {
            return Ok(());
        }
        let revoked = self
            .certificate_records
            .writer
            .run(move |state| state.valid_certificates().amend(&amendments))
            .await?;
        if revoked > 0 {
            tracing::info!(
                impi = impi.as_str(),
                revoked,
                "certificates revoked after the HSS's answer"
            );
        }
        Ok(())
    }
}
