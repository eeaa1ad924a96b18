//! Carries out what `certificates.rs` decides, either for the reviews that changes have left or for
//! every certificate.
//!
//! A review is a note that an IMPI's certificates must be judged again. It is written in the
//! transaction of the change, and deleted only once they have been. So a revocation is not lost if
//! the process dies in between, though certificates and subscribers are in two SQLite files.

use anyhow::Result;

use super::{certificates::CertificateJudge, holder::card_behind, registry::Registry};
use crate::store::{Amendment, Issuance, Loss, Review, ValidCertificates};

/// The number of reviews or certificates that are dealt with together.
pub(super) const PAGE_SIZE: usize = 256;

impl Registry {
    /// On PostgreSQL, revokes in the transaction of the change, and gives the number of
    /// certificates revoked. On SQLite it can do nothing.
    ///
    /// The reviews stay for [`Self::finish_reviews`], because a certificate that is being issued
    /// cannot be seen yet.
    pub(super) fn review_within_transaction(&self) -> Result<u64> {
        let Some(certificates) = self.subscribers.valid_certificates() else {
            return Ok(0);
        };
        let mut revoked = 0;
        let mut has_amended = false;
        self.for_each_page_of_reviews(&certificates, |_, amendments| {
            has_amended |= !amendments.is_empty();
            revoked += certificates.amend_unannounced(amendments)?;
            Ok(())
        })?;
        if has_amended {
            certificates.announce()?;
        }
        Ok(revoked)
    }

    /// Deals with every review that a committed change has left, and gives the number of
    /// certificates revoked.
    pub(crate) fn finish_reviews(&self) -> Result<u64> {
        let certificates = self.state.valid_certificates();
        let mut revoked = 0;
        self.for_each_page_of_reviews(&certificates, |reviews, amendments| {
            revoked += certificates.amend(amendments)?;
            self.subscribers.delete_reviews(reviews)
        })?;
        Ok(revoked)
    }

    /// Judges every valid certificate, and gives the number revoked. That catches what no review
    /// tells of: a restore, or a change made by an earlier release.
    pub(super) fn review_every_certificate(&self) -> Result<u64> {
        // With no subscriber at all, their file has most likely been lost and is about to be
        // restored.
        if !self.subscribers.has_more_than(0)? {
            return Ok(0);
        }
        let certificates = self.state.valid_certificates();
        let mut revoked = 0;
        let mut last_id = String::new();
        loop {
            let records = certificates.page(&last_id, PAGE_SIZE)?;
            let Some(last) = records.last() else {
                return Ok(revoked);
            };
            last_id.clone_from(&last.id);
            let amendments = self.amendments_for(&records, &[])?;
            revoked += certificates.amend(&amendments)?;
        }
    }

    /// Hands each page of reviews to `act`, with the amendments that it calls for.
    fn for_each_page_of_reviews(
        &self,
        certificates: &ValidCertificates<'_>,
        mut act: impl FnMut(&[Review], &[Amendment]) -> Result<()>,
    ) -> Result<()> {
        let mut last_id = 0;
        loop {
            let reviews = self.subscribers.reviews(last_id, PAGE_SIZE)?;
            let Some(last) = reviews.last() else {
                return Ok(());
            };
            last_id = last.id;
            let impis = reviews.iter().map(|review| &review.impi);
            let records = certificates.spelled_like(impis)?;
            let amendments = self.amendments_for(&records, &reviews)?;
            act(&reviews, &amendments)?;
        }
    }

    /// Judges each record by its subscriber, and by those of the reviews that are for its IMPI.
    ///
    /// The subscribers are read here, after the records. The other way round, a certificate that
    /// was issued to a new card in between could be judged by the old one.
    fn amendments_for(&self, records: &[Issuance], reviews: &[Review]) -> Result<Vec<Amendment>> {
        let mut amendments = Vec::new();
        for record in records {
            let impi = &record.grant.impi;
            let normal_impi = impi.normalised();
            let losses: Vec<&Loss> = reviews
                .iter()
                .filter(|review| review.impi == normal_impi)
                .map(|review| &review.loss)
                .collect();
            let stored = card_behind(&self.subscribers, &self.home_network, impi)?;
            let judge = CertificateJudge::new(&self.home_network, impi, stored.as_ref());
            if let Some(amendment) = judge.amendment(record, &losses) {
                amendments.push(amendment);
            }
        }
        Ok(amendments)
    }
}
