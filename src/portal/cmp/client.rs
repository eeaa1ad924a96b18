//! The two procedures that the portal runs with an outside CA.

use anyhow::{Result, anyhow};
use openssl::x509::X509;
use simgate_net::{Origin, pki};

use super::{
    acceptance, content, message::BodyType, protection::Protection, status,
    transaction::CmpTransaction, transport::CmpEndpoint,
};
use crate::{
    config,
    portal::{authority, template::CertificateTemplate},
    store::{Authority, AuthorityOrigin, Usage},
};

/// The portal's client of one outside CA.
pub(in crate::portal) struct CmpClient {
    /// The CA's chain, without its key.
    pub authority: Authority,
    protection: Protection,
    endpoint: CmpEndpoint,
}

impl CmpClient {
    /// Reads the files that `config` names. It opens no connection.
    pub(in crate::portal) fn load(config: &config::Cmp) -> Result<Self> {
        let origin = Origin::of(&config.url).map_err(|cause| anyhow!("portal.cmp.url: {cause}"))?;
        let authority = authority::read(&config.ca, AuthorityOrigin::Cmp)?;
        let endpoint = CmpEndpoint::load(config, origin)?;
        let protection = Protection::load(config, &authority.certificate)?;
        Ok(Self {
            authority,
            protection,
            endpoint,
        })
    }

    /// Has the CA issue `template`, which was made for these `names` and this `usage`.
    ///
    /// It takes two round trips: the request, and then our verdict on what the CA has made.
    pub(in crate::portal) async fn certify(
        &self,
        template: &CertificateTemplate,
        names: &[String],
        usage: Usage,
    ) -> Result<X509> {
        let ca = &self.authority.certificate;
        let mut transaction = self.begin_transaction();
        let request = content::certificate_request(ca, template)?;
        let response = transaction
            .exchange(request, BodyType::CertificateResponse)
            .await?;
        let issued = content::issued_certificate(&response)?;

        // Told of a rejection, the CA revokes what it has made.
        let verdict = acceptance::check(&issued, ca, template, names, usage);
        let status = match verdict {
            Ok(()) => status::ACCEPTED,
            Err(_) => status::REJECTION,
        };
        let confirmation = content::certificate_confirmation(&issued, status)?;
        let confirmed = transaction
            .exchange(confirmation, BodyType::Confirmation)
            .await;
        // The confirmation may have arrived all the same, and nobody will hold this certificate.
        if confirmed.is_err()
            && let Err(error) = self.revoke(&issued).await
        {
            tracing::warn!(
                serial = pki::serial(&issued)?,
                "the CA may hold a certificate that was never sent: {error:#}"
            );
        }
        verdict?;
        confirmed?;
        Ok(issued)
    }

    /// Has the CA revoke a certificate. One that is revoked already counts as a success, since
    /// another node may have been first.
    pub(in crate::portal) async fn revoke(&self, certificate: &X509) -> Result<()> {
        let request = content::revocation_request(certificate)?;
        let response = self
            .begin_transaction()
            .exchange(request, BodyType::RevocationResponse)
            .await?;
        let status = content::revocation_status(&response)?;
        if status.is_already_revoked()? {
            return Ok(());
        }
        status.require_granted()
    }

    fn begin_transaction(&self) -> CmpTransaction<'_> {
        let ca = &self.authority.certificate;
        CmpTransaction::new(ca, &self.endpoint, &self.protection)
    }
}
