//! Carries out what `certificates.rs` decides: for the reviews that changes have left, or for every certificate.

use anyhow::Result;

use super::{certificates::Standing, holder::card_behind, registry::Registry};
use crate::store::{Amendment, Issuance, Loss, Review, ValidCertificates};

/// Reviews or certificates that are dealt with together.
pub(super) const PAGE: usize = 256;

impl Registry {
    /// The records must have been read before their subscribers are, or one that was issued to a new card could be
    /// judged by the old.
    fn judge(&self, records: &[Issuance], reviews: &[Review]) -> Result<Vec<Amendment>> {
        let mut amendments = Vec::new();
        for record in records {
            let impi = &record.grant.impi;
            let normal = impi.normalised();
            let losses: Vec<&Loss> = reviews
                .iter()
                .filter(|review| review.impi == normal)
                .map(|review| &review.loss)
                .collect();
            let stored = card_behind(&self.subscribers, &self.home, impi)?;
            amendments
                .extend(Standing::new(&self.home, impi, stored.as_ref()).judge(record, &losses));
        }
        Ok(amendments)
    }

    /// Hands each page of reviews to `act`, with what it calls for. Adds up the numbers that `act` gives.
    fn each_page(
        &self,
        certificates: &ValidCertificates<'_>,
        mut act: impl FnMut(&[Review], &[Amendment]) -> Result<u64>,
    ) -> Result<u64> {
        let mut sum = 0;
        let mut after = 0;
        loop {
            let reviews = self.subscribers.reviews(after, PAGE)?;
            let Some(last) = reviews.last() else {
                return Ok(sum);
            };
            after = last.id;
            let records = certificates.spelled_like(reviews.iter().map(|review| &review.impi))?;
            sum += act(&reviews, &self.judge(&records, &reviews)?)?;
        }
    }

    /// On PostgreSQL, revokes in the transaction of the change, and gives the number. On SQLite it can do nothing.
    ///
    /// The reviews stay for [`Self::finish_reviews`], because a certificate that is being issued cannot be seen yet.
    pub(super) fn review_within_transaction(&self) -> Result<u64> {
        let Some(certificates) = self.subscribers.valid_certificates() else {
            return Ok(0);
        };
        let mut has_amended = false;
        let revoked = self.each_page(&certificates, |_, amendments| {
            has_amended |= !amendments.is_empty();
            certificates.amend_unannounced(amendments)
        })?;
        if has_amended {
            certificates.announce()?;
        }
        Ok(revoked)
    }

    /// Deals with every review that a committed change has left, and gives the number of certificates revoked.
    pub(crate) fn finish_reviews(&self) -> Result<u64> {
        let certificates = self.state.valid_certificates();
        self.each_page(&certificates, |reviews, amendments| {
            let revoked = certificates.amend(amendments)?;
            self.subscribers.delete_reviews(reviews)?;
            Ok(revoked)
        })
    }

    /// Judges every valid certificate, and gives the number revoked. That catches what no review tells of: a
    /// restore, or a change made by an earlier release.
    pub(super) fn review_every_certificate(&self) -> Result<u64> {
        // With no subscriber at all, their file has most likely been lost and is about to be restored.
        if !self.subscribers.are_more_than(0)? {
            return Ok(0);
        }
        let certificates = self.state.valid_certificates();
        let mut revoked = 0;
        let mut after = String::new();
        loop {
            let records = certificates.page(&after, PAGE)?;
            let Some(last) = records.last() else {
                return Ok(revoked);
            };
            after.clone_from(&last.id);
            revoked += certificates.amend(&self.judge(&records, &[])?)?;
        }
    }
}
