//! Ua with a client certificate (TS 33.222 5.5).
//!
//! The handshake proves only that the client holds the key. All else is checked here, for each request.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use openssl::x509::{X509, X509ExtendedKeyUsage, X509KeyUsage};
use parking_lot::Mutex;
use simgate_proto::{UnixTime, kdf::KeyType};

use super::{Authenticator, Policy, Subscriber, UaRefusal};
use crate::{
    source::keys::Scheme,
    store::{Grant, Issuance},
};
use simgate_common::clock;
use simgate_net::{ConnectionInfo, pki, tls::ClientChain};

/// How long a foreign certificate goes unchecked, since nothing tells of a new CRL.
const FOREIGN_PAUSE: Duration = Duration::from_secs(2);

/// What a certificate stands for.
struct Standing {
    grant: Grant,
    expires: UnixTime,
    /// When to look again, at the latest.
    until: UnixTime,
    revision: Option<(i64, u64)>,
}

/// Kept with the connection.
#[derive(Default)]
struct Memo(Mutex<Option<Arc<Standing>>>);

fn refused(cause: impl std::fmt::Display) -> UaRefusal {
    UaRefusal::Certificate(format!("{cause:#}"))
}

fn check_use(leaf: &X509, now: UnixTime) -> Result<()> {
    anyhow::ensure!(
        pki::is_current(leaf, now)?,
        "it has expired, or is not valid yet"
    );
    let signs = leaf
        .key_usage()
        .is_none_or(|usage| usage.contains(X509KeyUsage::DIGITAL_SIGNATURE));
    let is_for_clients = leaf
        .extended_key_usage()
        .is_none_or(|usage| usage.contains(X509ExtendedKeyUsage::SSL_CLIENT));
    anyhow::ensure!(
        signs && is_for_clients && !pki::is_authority(leaf)?,
        "it is not for authenticating a client"
    );
    pki::weakness(&*leaf.public_key()?)?.map_or(Ok(()), |fault| anyhow::bail!(fault))
}

impl Authenticator {
    /// The authorities to name in a CertificateRequest.
    pub(super) fn client_roots(&self) -> Vec<X509> {
        let (ours, foreign, now) = (
            self.certificate_records.authorities(),
            self.trusted_cas.load(),
            clock::now(),
        );
        let all = ours
            .iter()
            .map(|authority| &authority.certificate)
            .chain(foreign.iter().flat_map(|ca| &ca.roots));
        all.filter(|root| pki::is_current(root, now).unwrap_or(false))
            .cloned()
            .collect()
    }

    /// The record of a certificate from one of our authorities, and when that authority ends.
    async fn own_record(&self, leaf: &X509) -> Result<Option<(Issuance, UnixTime)>, UaRefusal> {
        let records = self
            .certificate_records
            .by_serial(pki::serial(leaf).map_err(refused)?)
            .await
            .map_err(UaRefusal::store)?;
        let (authorities, mut found) = (self.certificate_records.authorities(), None);
        for record in records {
            let issuer = authorities
                .iter()
                .find(|authority| authority.id == record.authority)
                .map(|ca| &ca.certificate);
            let Some(issuer) =
                issuer.filter(|issuer| issuer.issued(leaf) == openssl::x509::X509VerifyResult::OK)
            else {
                continue;
            };
            if record.revoked.is_some() {
                return Err(refused("it is revoked"));
            }
            // Being the very octets that we issued is stronger than bearing our signature.
            if record.der != leaf.to_der().map_err(refused)? {
                return Err(refused("it is not the one issued under its serial number"));
            }
            found = Some((record, pki::time(issuer.not_after()).map_err(refused)?));
        }
        Ok(found)
    }

    fn foreign_grant(&self, presented: &ClientChain) -> Result<Grant> {
        let mut outcome = Err(anyhow::anyhow!(
            "the portal has no record of it, and no [[proxy.trust]] covers it"
        ));
        for authority in self
            .trusted_cas
            .load()
            .iter()
            .filter(|authority| authority.is_above(presented))
        {
            outcome = outcome.or_else(|_| authority.vouch(presented));
        }
        let ((identities, uss), fingerprint) = (outcome?, pki::fingerprint(&presented.leaf)?);
        // There is no bootstrap, so the certificate stands in for its name, and for an IMPI that it lacks.
        let stand_in = format!("{}@certificate.invalid", &fingerprint[..32]);
        let bare = identities
            .iter()
            .map(|identity| identity.as_str())
            .find(|identity| !identity.contains(':'));
        Ok(Grant {
            btid: stand_in.parse()?,
            impi: bare.unwrap_or(&stand_in).parse()?,
            generation: None,
            scheme: Scheme::GbaMe,
            key_type: KeyType::Me,
            bootstrapped: Some(pki::time(presented.leaf.not_before())?),
            uss,
        })
    }

    async fn standing(&self, presented: &ClientChain) -> Result<Standing, UaRefusal> {
        let (revision, now) = (self.certificate_records.revision(), clock::now());
        check_use(&presented.leaf, now).map_err(refused)?;
        let expires = pki::time(presented.leaf.not_after()).map_err(refused)?;
        let Some((record, issuer_ends)) = self.own_record(&presented.leaf).await? else {
            let grant = self.foreign_grant(presented).map_err(refused)?;
            return Ok(Standing {
                grant,
                expires,
                until: expires.min(now.plus(FOREIGN_PAUSE)),
                revision,
            });
        };
        if issuer_ends <= now {
            return Err(refused("its CA has expired"));
        }
        let grant = self
            .certificate_records
            .current_grant(&record)
            .await
            .map_err(UaRefusal::store)?;
        let grant = grant.ok_or_else(|| {
            refused("its subscriber has been barred or removed, has another card, or has lost an identity that it names")
        })?;
        Ok(Standing {
            grant,
            expires,
            until: expires.min(issuer_ends),
            revision,
        })
    }

    pub(super) async fn authenticate_certificate(
        &self,
        policy: &Policy,
        presented: &ClientChain,
        link: Option<&ConnectionInfo>,
    ) -> Result<Subscriber, UaRefusal> {
        let memo = link.map(ConnectionInfo::memo::<Memo>).unwrap_or_default();
        let holds = |known: &Arc<Standing>| {
            known.revision.is_some()
                && known.revision == self.certificate_records.revision()
                && clock::now() < known.until
        };
        let known = memo.0.lock().clone().filter(holds);
        let standing = match known {
            Some(standing) => standing,
            None => {
                let standing = Arc::new(self.standing(presented).await?);
                memo.0.lock().insert(standing).clone()
            }
        };
        // Enrolling with a weaker key must not lead around the application's `keys`.
        if !policy.keys.contains(&standing.grant.key_type) {
            return Err(refused(
                "it was enrolled with a kind of key that this application does not take",
            ));
        }
        Ok(Subscriber::certified(
            &standing.grant,
            standing.expires,
            policy,
        ))
    }
}
