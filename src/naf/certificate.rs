//! Ua with a client certificate (TS 33.222 5.5, Annex B).
//!
//! The handshake proves only that the client holds the certificate's key. All else is checked here,
//! for each request, so that a revocation reaches connections that are open.
//!
//! A certificate is good if our portal has a record of it, or else if a [`TrustedCa`] vouches for
//! it. Either way the outcome is a [`Grant`], from which a [`Subscriber`] is made as if they had
//! just used a key. So one [`Policy`] serves every scheme.
//!
//! [`TrustedCa`]: super::trusted_ca::TrustedCa

use std::{fmt::Display, sync::Arc, time::Duration};

use anyhow::{Result, anyhow, bail, ensure};
use openssl::x509::{X509, X509ExtendedKeyUsage, X509KeyUsage};
use parking_lot::Mutex;
use simgate_common::clock;
use simgate_net::{ConnectionInfo, pki, tls::ClientChain};
use simgate_proto::{
    UnixTime,
    identity::{PublicId, UaProtocol},
    kdf::KeyType,
};

use super::{
    authenticator::Authenticator,
    keys::BootstrapInfo,
    policy::Policy,
    refusal::UaRefusal,
    subscriber::Subscriber,
    trusted_ca::{VouchedHolder, is_issuer_of},
};
use crate::{
    source::keys::{KeyAnswer, Scheme},
    store::{Grant, Issuance},
    subscribers::RecordsRevision,
};

/// How long another operator's certificate goes unchecked, since nothing tells us of a new CRL.
const FOREIGN_RECHECK_INTERVAL: Duration = Duration::from_secs(2);

/// How many digits of its fingerprint name a certificate that has no B-TID.
const FINGERPRINT_DIGITS: usize = 32;

/// What a good certificate stands for, and how long that finding holds.
struct CheckedCertificate {
    grant: Grant,
    expires: UnixTime,
    /// When to check again, at the latest.
    recheck_at: UnixTime,
    /// The revision of the certificate records before the check, which holds only while that does.
    revision: Option<RecordsRevision>,
}

/// The last check of a connection's certificate, which is kept with the connection.
#[derive(Default)]
struct LastCertificateCheck(Mutex<Option<Arc<CheckedCertificate>>>);

/// A certificate that one of our own authorities issued.
struct IssuedCertificate {
    record: Issuance,
    issuer_expires: UnixTime,
}

impl Authenticator {
    /// Finds who holds the certificate in `presented`.
    ///
    /// With `connection`, the finding is kept there and used again for as long as it holds.
    pub(super) async fn authenticate_certificate(
        &self,
        policy: &Policy,
        presented: &ClientChain,
        connection: Option<&ConnectionInfo>,
    ) -> Result<Subscriber, UaRefusal> {
        let memo: Arc<LastCertificateCheck> =
            connection.map(ConnectionInfo::memo).unwrap_or_default();
        let last_check = memo.0.lock().clone();
        let checked = match last_check.filter(|checked| self.still_holds(checked)) {
            Some(checked) => checked,
            None => {
                let checked = Arc::new(self.check_certificate(presented).await?);
                *memo.0.lock() = Some(checked.clone());
                checked
            }
        };
        // Enrolling with a weaker key must not lead around the application's `keys`.
        if !policy.takes_key(checked.grant.key_type) {
            return Err(refused(
                "it was enrolled with a kind of key that this application does not take",
            ));
        }
        Ok(checked.holder(policy))
    }

    /// The authorities to name in a CertificateRequest: ours and the trusted ones, while current.
    pub(super) fn client_roots(&self) -> Vec<X509> {
        let authorities = self.certificate_records.authorities();
        let trusted_cas = self.trusted_cas.load();
        let now = clock::now();
        let ours = authorities.iter().map(|authority| &authority.certificate);
        let foreign = trusted_cas.iter().flat_map(|ca| &ca.roots);
        ours.chain(foreign)
            .filter(|root| pki::is_current(root, now).unwrap_or(false))
            .cloned()
            .collect()
    }

    fn still_holds(&self, checked: &CheckedCertificate) -> bool {
        checked.revision.is_some()
            && checked.revision == self.certificate_records.revision()
            && clock::now() < checked.recheck_at
    }

    /// Decides whether a client's certificate is good (TS 33.222 5.5), and what it stands for.
    async fn check_certificate(
        &self,
        presented: &ClientChain,
    ) -> Result<CheckedCertificate, UaRefusal> {
        let revision = self.certificate_records.revision();
        let now = clock::now();
        check_fit_for_client(&presented.leaf, now).map_err(refused)?;
        let expires = pki::time(presented.leaf.not_after()).map_err(refused)?;

        let Some(own) = self.find_own(&presented.leaf).await? else {
            return Ok(CheckedCertificate {
                grant: self.foreign_grant(presented).map_err(refused)?,
                expires,
                recheck_at: expires.min(now.plus(FOREIGN_RECHECK_INTERVAL)),
                revision,
            });
        };
        if own.issuer_expires <= now {
            return Err(refused("its CA has expired"));
        }
        let grant = self.certificate_records.current_grant(&own.record).await;
        let Some(grant) = grant.map_err(UaRefusal::store)? else {
            return Err(refused(
                "its subscriber has been barred or removed, has another card, \
                 or has lost an identity that it names",
            ));
        };
        Ok(CheckedCertificate {
            grant,
            expires,
            recheck_at: expires.min(own.issuer_expires),
            revision,
        })
    }

    /// Looks for `leaf` among the certificates that we issued. It fails if that one is revoked.
    async fn find_own(&self, leaf: &X509) -> Result<Option<IssuedCertificate>, UaRefusal> {
        let serial = pki::serial(leaf).map_err(refused)?;
        let records = self.certificate_records.by_serial(serial).await;
        let records = records.map_err(UaRefusal::store)?;
        let authorities = self.certificate_records.authorities();

        let mut found = None;
        for record in records {
            // A serial number is unique only within one authority.
            let Some(authority) = authorities.iter().find(|it| it.id == record.authority) else {
                continue;
            };
            let issuer = &authority.certificate;
            if !is_issuer_of(issuer, leaf) {
                continue;
            }
            if record.revoked.is_some() {
                return Err(refused("it is revoked"));
            }
            // Being the very octets that we issued is stronger than bearing our signature.
            if record.der != leaf.to_der().map_err(refused)? {
                return Err(refused("it is not the one issued under its serial number"));
            }
            found = Some(IssuedCertificate {
                record,
                issuer_expires: pki::time(issuer.not_after()).map_err(refused)?,
            });
        }
        Ok(found)
    }

    /// What another operator's certificate stands for.
    fn foreign_grant(&self, presented: &ClientChain) -> Result<Grant> {
        let holder = self.ask_trusted_cas(presented)?;
        // There is no bootstrap, so a name made from the certificate stands in for the B-TID. It
        // also stands in for the IMPI, unless the certificate has an identity that is no URI.
        let fingerprint = pki::fingerprint(&presented.leaf)?;
        let stand_in = format!("{}@certificate.invalid", &fingerprint[..FINGERPRINT_DIGITS]);
        let mut identities = holder.identities.iter().map(PublicId::as_str);
        let bare_identity = identities.find(|identity| !identity.contains(':'));
        Ok(Grant {
            btid: stand_in.parse()?,
            impi: bare_identity.unwrap_or(&stand_in).parse()?,
            generation: None,
            scheme: Scheme::GbaMe,
            key_type: KeyType::Me,
            bootstrapped: Some(pki::time(presented.leaf.not_before())?),
            uss: holder.uss,
        })
    }

    /// The word of the first CA that vouches for the chain, or else the last one's objection.
    fn ask_trusted_cas(&self, presented: &ClientChain) -> Result<VouchedHolder> {
        let mut objection =
            anyhow!("the portal has no record of it, and no [[proxy.trust]] covers it");
        let trusted_cas = self.trusted_cas.load();
        for ca in trusted_cas.iter().filter(|ca| ca.is_named_in(presented)) {
            match ca.vouch(presented) {
                Ok(holder) => return Ok(holder),
                Err(error) => objection = error,
            }
        }
        Err(objection)
    }
}

impl CheckedCertificate {
    /// The certificate's holder, as they were when they got it. They have no key here.
    fn holder(&self, policy: &Policy) -> Subscriber {
        let grant = self.grant.clone();
        // The request is never sent. It carries the B-TID, and picks the application's USS.
        let request = policy.key_request(grant.btid, UaProtocol::PORTAL, KeyType::Me);
        let answer = KeyAnswer {
            scheme: grant.scheme,
            key: None,
            uicc_key: None,
            impi: Some(grant.impi),
            created: grant.bootstrapped,
            expires: self.expires,
            uss: grant.uss,
        };
        let bootstrap = Arc::new(BootstrapInfo::new(request, answer));
        Subscriber::new(bootstrap, grant.key_type)
    }
}

/// Checks what the certificate says of itself: its dates, its purpose and the strength of its key.
fn check_fit_for_client(leaf: &X509, now: UnixTime) -> Result<()> {
    ensure!(
        pki::is_current(leaf, now)?,
        "it has expired, or is not valid yet"
    );
    let may_sign = leaf
        .key_usage()
        .is_none_or(|usage| usage.contains(X509KeyUsage::DIGITAL_SIGNATURE));
    let is_for_clients = leaf
        .extended_key_usage()
        .is_none_or(|usage| usage.contains(X509ExtendedKeyUsage::SSL_CLIENT));
    ensure!(
        may_sign && is_for_clients && !pki::is_authority(leaf)?,
        "it is not for authenticating a client"
    );
    let public_key = leaf.public_key()?;
    if let Some(weakness) = pki::weakness(&public_key)? {
        bail!(weakness);
    }
    Ok(())
}

fn refused(cause: impl Display) -> UaRefusal {
    UaRefusal::Certificate(format!("{cause:#}"))
}
