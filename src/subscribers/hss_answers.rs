//! What follows when another HSS says that a subscriber has changed, or is gone.
//!
//! "Unknown" counts only for the IMPI exactly as it was asked about. Anyone can make the BSF ask,
//! and an HSS may well not know another spelling of a name that it does know.

use std::{collections::HashSet, sync::Arc};

use anyhow::Result;
use simgate_proto::{guss::Guss, identity::Impi};

use super::{
    certificate_records::CertificateRecords,
    certificates::{CertificateJudge, amendment_by_guss, revocation},
    reviews::PAGE_SIZE,
};
use crate::store::{Amendment, Issuance, Sessions};

/// Applies an HSS's answers to the keys and certificates that they bear on.
#[derive(Clone)]
pub(crate) struct HssAnswers {
    pub certificate_records: Arc<CertificateRecords>,
    pub sessions: Arc<Sessions>,
    /// Whether a subscriber for whom the HSS has no GUSS gets the store's.
    pub default_uss: bool,
}

impl HssAnswers {
    /// The HSS does not know the subscriber, so their keys end and their certificates are revoked.
    pub(crate) async fn subscriber_is_unknown(&self, impi: &Impi) -> Result<()> {
        self.sessions.end_all_of(impi).await?;
        let revoke_if_exact =
            |record: &Issuance| (record.grant.impi == *impi).then(|| revocation(record));
        self.amend_certificates(impi, revoke_if_exact).await
    }

    /// An HSS on Zh has sent this GUSS, or none. From now on, no certificate may vouch for an
    /// identity that the subscriber lacks.
    pub(crate) async fn guss_received(&self, impi: &Impi, guss: Option<&Guss>) -> Result<()> {
        if !self.has_authority() {
            return Ok(());
        }
        let directory = &self.certificate_records.directory;
        if guss.is_none() && self.default_uss {
            let stored = directory.card_behind(impi).await?;
            let judge =
                CertificateJudge::in_place_of_hss(&directory.home_network, impi, stored.as_ref());
            let by_store = |record: &Issuance| judge.amendment(record, &[]);
            return self.amend_certificates(impi, by_store).await;
        }
        let empty_guss = Guss::default();
        let guss = guss.unwrap_or(&empty_guss);
        let by_guss = |record: &Issuance| amendment_by_guss(record, &directory.home_network, guss);
        self.amend_certificates(impi, by_guss).await
    }

    /// Judges every certificate by what an HSS on Zh last said, as far as that is still held. An
    /// earlier release kept the answers and revoked nothing.
    pub(crate) async fn review_every_certificate(&self) -> Result<()> {
        let mut last_id = String::new();
        loop {
            let records = self.valid_certificates_after(last_id).await?;
            let Some(last) = records.last() else {
                return Ok(());
            };
            last_id = last.id.clone();
            let impis: HashSet<&Impi> = records.iter().map(|record| &record.grant.impi).collect();
            for impi in impis {
                if let Some(remote) = self.sessions.remote(impi).await? {
                    self.guss_received(impi, remote.guss.as_ref()).await?;
                }
            }
        }
    }

    /// Without a CA there are no certificates, and a bootstrap need not pay for looking.
    fn has_authority(&self) -> bool {
        !self.certificate_records.authorities().is_empty()
    }

    async fn valid_certificates_after(&self, id: String) -> Result<Vec<Issuance>> {
        let reader = &self.certificate_records.reader;
        reader
            .run(move |state| state.valid_certificates().page(&id, PAGE_SIZE))
            .await
    }

    /// Does what `amendment_for` says to each valid certificate of the IMPI, in any spelling.
    async fn amend_certificates(
        &self,
        impi: &Impi,
        amendment_for: impl Fn(&Issuance) -> Option<Amendment>,
    ) -> Result<()> {
        if !self.has_authority() {
            return Ok(());
        }
        let CertificateRecords { reader, writer, .. } = &*self.certificate_records;
        let asked = impi.clone();
        let candidates = reader
            .run(move |state| state.valid_certificates().spelled_like([&asked]))
            .await?;

        // The search can also find certificates of other IMPIs.
        let normal_impi = impi.normalised();
        let amendments: Vec<Amendment> = candidates
            .iter()
            .filter(|record| record.grant.impi.normalised() == normal_impi)
            .filter_map(amendment_for)
            .collect();
        if amendments.is_empty() {
            return Ok(());
        }

        let revoked = writer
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
