//! The portal's work in the background, which the node repeats every few seconds.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use openssl::x509::X509;
use simgate_common::clock;
use simgate_proto::UnixTime;

use super::{ca_source::CaSource, state::Portal};
use crate::store::Issuance;

/// The quota counts the records of the last day, so none may go sooner.
const MIN_RETENTION: Duration = Duration::from_secs(86_400);

impl Portal {
    /// Drops old records, and tells an outside CA of revocations. It stops at the first failure.
    pub(crate) async fn maintain_records(&self) -> Result<()> {
        self.sweep_records().await?;
        let reader = &self.records.reader;
        let unreported = reader.run(|state| state.unreported(clock::now())).await?;
        for record in unreported {
            self.report_revocation(record).await?;
        }
        Ok(())
    }

    async fn sweep_records(&self) -> Result<()> {
        // RFC 5280 3.3 keeps a certificate on the CRL for one period beyond its end.
        let needed_for_crl = self.config.crl_lifetime * 2;
        let configured = self.config.keep_records;
        let retention = configured.max(needed_for_crl).max(MIN_RETENTION);
        let cutoff = UnixTime::from_seconds(clock::now().seconds() - retention.as_secs() as i64);

        let writer = &self.records.writer;
        loop {
            let may_have_more = writer
                .run(move |state| state.sweep_issuances(cutoff))
                .await?;
            if !may_have_more {
                return Ok(());
            }
        }
    }

    /// A failure is noted in the record too, which puts it behind the others for the next time.
    async fn report_revocation(&self, record: Issuance) -> Result<()> {
        let Issuance {
            id, serial, der, ..
        } = record;
        let CaSource::Cmp(ca) = &self.files.ca_source else {
            bail!("with no [portal.cmp], its CA cannot be told that {serial} is revoked");
        };
        let outcome = ca.revoke(&X509::from_der(&der)?).await;
        let failed_at = outcome.is_err().then(clock::now);
        let writer = &self.records.writer;
        writer
            .run(move |state| state.set_reported(&id, failed_at))
            .await?;
        outcome.with_context(|| format!("the CA has not revoked {serial}"))?;
        tracing::info!(serial, "the CA has revoked a certificate");
        Ok(())
    }
}
