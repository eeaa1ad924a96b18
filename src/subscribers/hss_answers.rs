//! What follows when another HSS says that a subscriber has changed, or is gone.
//!
//! An answer counts only for the IMPI exactly as it was asked about. Anyone can make the BSF ask, and an HSS may
//! well not know another spelling of a name that it does know.

use std::sync::Arc;

use anyhow::Result;
use simgate_proto::{guss::Guss, identity::Impi};

use super::{certificates::judge_by_guss, ledger::Ledger};
use crate::store::{Amendment, Issuance, Sessions};

/// The keys and certificates that an HSS's answers bear on.
#[derive(Clone)]
pub(crate) struct HssAnswers {
    pub ledger: Arc<Ledger>,
    pub sessions: Arc<Sessions>,
}

impl HssAnswers {
    /// The HSS does not know the subscriber, so their keys end and their certificates are revoked.
    pub(crate) async fn unknown(&self, impi: &Impi) -> Result<()> {
        self.sessions.end_all_of(impi).await?;
        self.amend(impi, |record| Some(Amendment::Revoke { id: record.id.clone() })).await
    }

    /// This is the subscriber's GUSS now, so no certificate may vouch for an identity that it lacks.
    pub(crate) async fn guss(&self, impi: &Impi, guss: &Guss) -> Result<()> {
        self.amend(impi, |record| judge_by_guss(record, guss)).await
    }

    async fn amend(&self, impi: &Impi, judge: impl Fn(&Issuance) -> Option<Amendment>) -> Result<()> {
        // Without a CA there is no certificate, and a bootstrap need not pay for looking.
        if self.ledger.authorities().is_empty() {
            return Ok(());
        }
        let asked = impi.clone();
        let records =
            self.ledger.reader.run(move |state| state.valid_certificates().spelled_like([&asked])).await?;
        let own = records.iter().filter(|record| record.grant.impi == *impi);
        let amendments: Vec<Amendment> = own.filter_map(judge).collect();
        if amendments.is_empty() {
            return Ok(());
        }
        let revoked =
            self.ledger.writer.run(move |state| state.valid_certificates().amend(&amendments)).await?;
        if revoked > 0 {
            tracing::info!(impi = impi.as_str(), revoked, "certificates revoked after the HSS's answer");
        }
        Ok(())
    }
}
