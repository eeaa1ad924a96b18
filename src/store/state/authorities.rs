//! The CAs under which the portal issues certificates, or has done so, in the table `authority`.

use std::iter;

use anyhow::{Context, Result};
use openssl::{
    pkey::{PKey, Private},
    x509::X509,
};
use zeroize::Zeroizing;

use super::db::{CERTIFICATES_REVISION, StateDb};
use crate::store::{
    sealing::SealedColumn,
    sql::{Row, values},
};

/// Nodes take this lock to add an authority.
const AUTHORITY_LOCK: &str = "authority";

/// Where an authority came from. The names of the variants are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum AuthorityOrigin {
    /// The portal made it.
    Generated,
    /// It is from `[portal.ca]`.
    Operator,
    /// It is an outside CA, from `[portal.cmp]`.
    Cmp,
}

/// One issuing CA.
#[derive(Clone)]
pub(crate) struct Authority {
    /// The start of its certificate's fingerprint.
    pub id: String,
    pub origin: AuthorityOrigin,
    pub certificate: X509,
    /// The certificates above it, the nearest first.
    pub parents: Vec<X509>,
    /// Its private key, if we have it.
    pub key: Option<PKey<Private>>,
}

impl Authority {
    /// Its own certificate, and then those above it.
    pub(crate) fn chain(&self) -> impl DoubleEndedIterator<Item = &X509> {
        iter::once(&self.certificate).chain(&self.parents)
    }

    fn chain_as_pem(&self) -> Result<String> {
        let mut pem = Vec::new();
        for certificate in self.chain() {
            pem.extend(certificate.to_pem()?);
        }
        Ok(String::from_utf8(pem)?)
    }
}

/// The columns of the table `authority`. The last is `position`, which orders them by age.
mod column {
    pub(super) const ID: usize = 0;
    pub(super) const ORIGIN: usize = 1;
    pub(super) const CHAIN: usize = 2;
    pub(super) const SEALED: usize = 3;
}

pub(crate) const SEALED_AUTHORITIES: SealedColumn = SealedColumn {
    table: "authority",
    key: "id",
    key_position: column::ID,
    sealed_position: column::SEALED,
    binding: |row| Ok(binding(row.text(column::ID)?).map(String::from).into()),
};

/// What an authority's sealed key is bound to.
fn binding(id: &str) -> [&str; 2] {
    ["authority", id]
}

impl StateDb {
    /// All of them, the oldest first.
    pub(crate) fn authorities(&self) -> Result<Vec<Authority>> {
        let sql = "SELECT id, origin, chain, sealed FROM authority ORDER BY position";
        self.database
            .query(sql, &[], |row| self.read_authority(row))
    }

    fn read_authority(&self, row: &Row<'_>) -> Result<Authority> {
        let id = row.text(column::ID)?;
        let pem = row.text(column::CHAIN)?;
        let mut chain = X509::stack_from_pem(pem.as_bytes())?.into_iter();
        let origin = row.parse(column::ORIGIN)?;
        let certificate = chain
            .next()
            .context("a stored authority has no certificate")?;
        let key = match row.optional_blob(column::SEALED)? {
            Some(sealed) => Some(self.open_authority_key(id, sealed)?),
            None => None,
        };
        Ok(Authority {
            id: id.into(),
            origin,
            certificate,
            parents: chain.collect(),
            key,
        })
    }

    fn open_authority_key(&self, id: &str, sealed: &[u8]) -> Result<PKey<Private>> {
        let der = self.sealer.open(&binding(id), sealed)?;
        Ok(PKey::private_key_from_der(&der)?)
    }

    fn seal_authority_key(&self, id: &str, key: &PKey<Private>) -> Result<Vec<u8>> {
        let der = Zeroizing::new(key.private_key_to_der()?);
        self.sealer.seal(&binding(id), &der)
    }

    /// Shows `make` the authorities that exist, and stores the one that it gives, if any. Nodes
    /// take turns at this, so each sees what the one before has added.
    pub(crate) fn add_authority(
        &self,
        make: impl FnOnce(&[Authority]) -> Result<Option<Authority>>,
    ) -> Result<()> {
        self.atomically(|| {
            self.database.lock(AUTHORITY_LOCK)?;
            let known = self.authorities()?;
            if let Some(new) = make(&known)? {
                self.put_authority(&new, known.len())?;
                self.database.raise_revision(CERTIFICATES_REVISION)?;
            }
            Ok(())
        })
    }

    /// An authority that is stored already keeps its position, and its key if it comes with none.
    fn put_authority(&self, authority: &Authority, position: usize) -> Result<()> {
        let chain = authority.chain_as_pem()?;
        let sealed = match &authority.key {
            Some(key) => Some(self.seal_authority_key(&authority.id, key)?),
            None => None,
        };
        let sql = "INSERT INTO authority VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (id) DO UPDATE
            SET origin = ?2, chain = ?3, sealed = coalesce(?4, authority.sealed)";
        let parameters = values![
            authority.id.as_str(),
            <&str>::from(authority.origin),
            chain.as_str(),
            sealed.as_deref(),
            position as i64,
        ];
        self.database.execute(sql, parameters)?;
        Ok(())
    }
}
