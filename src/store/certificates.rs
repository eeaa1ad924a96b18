//! The portal's records: its authorities, and all that it has handed out.

use anyhow::{Context, Result};
use openssl::{
    pkey::{PKey, Private},
    x509::X509,
};
use simgate_proto::{
    UnixTime,
    guss::Uss,
    identity::{Btid, Impi},
    kdf::KeyType,
};
use zeroize::Zeroizing;

use super::{
    StateDb,
    spellings::Query,
    sql::{Row, values},
};
use crate::source::keys::Scheme;

pub(super) const REVISION: &str = "certificates";
const DAY: i64 = 86_400;

/// Where an authority came from. The store holds the names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum AuthorityOrigin {
    Generated,
    Operator,
    Cmp,
}

#[derive(Clone)]
pub(crate) struct Authority {
    /// The start of its certificate's fingerprint.
    pub id: String,
    pub origin: AuthorityOrigin,
    pub certificate: X509,
    /// Those above it, the nearest first.
    pub parents: Vec<X509>,
    pub key: Option<PKey<Private>>,
}

impl Authority {
    /// Its own certificate, and then those above it.
    pub(crate) fn chain(&self) -> impl DoubleEndedIterator<Item = &X509> {
        [&self.certificate].into_iter().chain(&self.parents)
    }
}

/// What was handed out. The store holds the names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Usage {
    Authentication,
    NonRepudiation,
    Both,
    CaDelivery,
}

/// The sign-in that a certificate stands for.
#[derive(Debug, Clone)]
pub(crate) struct Grant {
    pub btid: Btid,
    pub impi: Impi,
    /// If the subscriber is in this store.
    pub generation: Option<i64>,
    pub scheme: Scheme,
    pub key_type: KeyType,
    pub bootstrapped: Option<UnixTime>,
    pub uss: Vec<Uss>,
}

#[derive(Debug, Clone)]
pub(crate) struct Issuance {
    /// Random for a certificate, since it ends the URL of its pointer.
    pub id: String,
    pub usage: Usage,
    pub authority: String,
    /// In lower-case hex, as `openssl x509 -serial` has it.
    pub serial: String,
    pub der: Vec<u8>,
    pub names: String,
    /// The fingerprint of the device that vouched for the key.
    pub key_origin: Option<String>,
    pub grant: Grant,
    pub client: String,
    pub issued: UnixTime,
    pub expires: UnixTime,
    pub revoked: Option<UnixTime>,
    /// How often a CA certificate went to this subscriber that day.
    pub count: i64,
}

pub(crate) enum Selection<'a> {
    All,
    Serial(&'a str),
    Impi(&'a Impi),
}

pub(super) fn read(row: &Row<'_>) -> Result<Issuance> {
    let time = |column| anyhow::Ok(row.some_int(column)?.map(UnixTime::from_seconds));
    Ok(Issuance {
        id: row.text(0)?.into(),
        usage: row.text(1)?.parse()?,
        authority: row.text(2)?.into(),
        serial: row.text(3)?.into(),
        der: row.blob(4)?.into(),
        names: row.text(5)?.into(),
        key_origin: row.some_text(6)?.map(String::from),
        grant: Grant {
            btid: row.text(7)?.parse()?,
            impi: row.text(8)?.parse()?,
            generation: row.some_int(9)?,
            scheme: Scheme::numbered(row.int(10)?.try_into()?)
                .context("an unknown kind of bootstrap")?,
            key_type: KeyType::from_prefix(row.text(11)?).context("an unknown kind of key")?,
            bootstrapped: time(12)?,
            uss: Uss::parse_list(row.text(13)?)?,
        },
        client: row.text(14)?.into(),
        issued: UnixTime::from_seconds(row.int(15)?),
        expires: UnixTime::from_seconds(row.int(16)?),
        revoked: time(17)?,
        count: row.int(18)?,
    })
}

impl StateDb {
    /// Rises with each revocation and each new authority.
    pub(crate) fn certificate_revision(&self) -> Result<i64> {
        self.database.revision(REVISION)
    }

    /// The oldest first.
    pub(crate) fn authorities(&self) -> Result<Vec<Authority>> {
        self.database.all(
            "SELECT id, origin, chain, sealed FROM authority ORDER BY position",
            &[],
            |row| {
                let (id, mut parents) = (
                    row.text(0)?,
                    X509::stack_from_pem(row.text(2)?.as_bytes())?.into_iter(),
                );
                let open = |sealed| {
                    anyhow::Ok(PKey::private_key_from_der(
                        &self.sealer.open(&[b"authority", id.as_bytes()], sealed)?,
                    )?)
                };
                Ok(Authority {
                    id: id.into(),
                    origin: row.text(1)?.parse()?,
                    certificate: parents
                        .next()
                        .context("a stored authority has no certificate")?,
                    parents: parents.collect(),
                    key: row.some_blob(3)?.map(open).transpose()?,
                })
            },
        )
    }

    /// Stores the authority that `make` gives, having shown it those that exist. Nodes take turns.
    pub(crate) fn add_authority(
        &self,
        make: impl FnOnce(&[Authority]) -> Result<Option<Authority>>,
    ) -> Result<()> {
        self.atomically(|| {
            self.database.lock("authority")?;
            let known = self.authorities()?;
            let Some(new) = make(&known)? else {
                return Ok(());
            };
            let chain = new.chain().map(|certificate| certificate.to_pem());
            let chain = String::from_utf8(chain.collect::<Result<Vec<_>, _>>()?.concat())?;
            let seal = |key: &PKey<Private>| {
                self.sealer.seal(
                    &[b"authority", new.id.as_bytes()],
                    &Zeroizing::new(key.private_key_to_der()?),
                )
            };
            let sealed = new.key.as_ref().map(seal).transpose()?;
            self.database.execute(
                "INSERT INTO authority VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (id) DO UPDATE
                 SET origin = ?2, chain = ?3, sealed = coalesce(?4, authority.sealed)",
                values![
                    &*new.id,
                    <&str>::from(new.origin),
                    &*chain,
                    sealed.as_deref(),
                    known.len() as i64
                ],
            )?;
            self.database.revise(REVISION)
        })
    }

    /// How many certificates a subscriber has had in the last day, under any spelling of the IMPI.
    pub(crate) fn issued_lately(&self, impi: &Impi, now: UnixTime) -> Result<i64> {
        let normal = impi.normalised();
        let query = Query {
            select: "SELECT impi, serial FROM issuance",
            since: Some(("issued", now.seconds() - DAY + 1)),
        };
        let counts = self.database.spelled_like(query, [impi], |row| {
            let is_own = row.text(0)?.parse::<Impi>()?.normalised() == normal;
            let is_certificate = !row.text(1)?.is_empty();
            Ok(i64::from(is_own && is_certificate))
        })?;
        Ok(counts.into_iter().sum())
    }

    /// A record with a known id only adds to its count. False if the subscriber's `quota` was used up before it.
    pub(crate) fn add_issuance(&self, new: &Issuance, quota: i64) -> Result<bool> {
        let (grant, uss) = (&new.grant, Uss::list_to_xml(&new.grant.uss));
        Uss::parse_list(&uss)?;
        self.atomically(|| {
            self.database.lock(grant.impi.normalised().as_str())?;
            let is_within = self.issued_lately(&grant.impi, new.issued)? < quota;
            self.database.execute(
                "INSERT INTO issuance VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17,
                 NULL, 1, 0) ON CONFLICT (id) DO UPDATE SET times = issuance.times + 1",
                values![
                    &*new.id, <&str>::from(new.usage), &*new.authority, &*new.serial, &new.der[..], &*new.names,
                    new.key_origin.as_deref(), grant.btid.as_str(), grant.impi.as_str(), grant.generation,
                    grant.scheme as i64, grant.key_type.realm_prefix(), grant.bootstrapped.map(UnixTime::seconds),
                    &*uss, &*new.client, new.issued.seconds(), new.expires.seconds(),
                ],
            )?;
            Ok(is_within)
        })
    }

    pub(crate) fn issuance(&self, id: &str) -> Result<Option<Issuance>> {
        self.database
            .one("SELECT * FROM issuance WHERE id = ?1", values![id], read)
    }

    /// The newest first, from just after the record that `before` names by its time and id.
    pub(crate) fn issuances(
        &self,
        selection: &Selection<'_>,
        before: Option<(i64, &str)>,
        limit: i64,
    ) -> Result<Vec<Issuance>> {
        let (condition, value) = match selection {
            Selection::All => ("'' = ?1", ""),
            Selection::Serial(serial) => ("serial = ?1", *serial),
            Selection::Impi(impi) => ("impi = ?1", impi.as_str()),
        };
        let (time, id) = before.unwrap_or((i64::MAX, ""));
        let sql = format!(
            "SELECT * FROM issuance WHERE {condition} AND (issued, id) < (?2, ?3) ORDER BY issued DESC, id DESC LIMIT ?4"
        );
        self.database
            .all(&sql, values![value, time, id, limit], read)
    }

    /// Gives the number of certificates that were valid until now.
    pub(crate) fn revoke(&self, selection: &Selection<'_>, now: UnixTime) -> Result<u64> {
        let (column, value) = match selection {
            Selection::All => anyhow::bail!("name a serial number or a subscriber"),
            Selection::Serial(serial) => ("serial", *serial),
            Selection::Impi(impi) => ("impi", impi.as_str()),
        };
        let sql = format!(
            "UPDATE issuance SET revoked = ?2 WHERE {column} = ?1 AND serial != '' AND revoked IS NULL AND expires >= ?2"
        );
        self.atomically(|| {
            let count = self.database.execute(&sql, values![value, now.seconds()])?;
            if count > 0 {
                self.database.revise(REVISION)?;
            }
            Ok(count)
        })
    }

    /// The serial numbers and times of an authority's revoked certificates that expire after `since`.
    pub(crate) fn revocations(
        &self,
        authority: &str,
        since: UnixTime,
    ) -> Result<Vec<(String, UnixTime)>> {
        let sql = "SELECT serial, revoked FROM issuance WHERE revoked IS NOT NULL AND authority = ?1 AND expires > ?2";
        self.database
            .all(sql, values![authority, since.seconds()], |row| {
                Ok((row.text(0)?.into(), UnixTime::from_seconds(row.int(1)?)))
            })
    }

    /// Revocations that an outside CA has yet to hear of.
    pub(crate) fn unreported(&self, now: UnixTime) -> Result<Vec<Issuance>> {
        let sql = "SELECT * FROM issuance WHERE revoked IS NOT NULL AND reported <= 0 AND expires > ?1
            AND authority IN (SELECT id FROM authority WHERE origin = 'cmp') ORDER BY reported DESC LIMIT 100";
        self.database.all(sql, values![now.seconds()], read)
    }

    /// A failed attempt is kept as its time below zero, which puts the record behind the others.
    pub(crate) fn set_reported(&self, id: &str, failed: Option<UnixTime>) -> Result<()> {
        let mark = failed.map_or(1, |time| -time.seconds());
        self.database
            .execute(
                "UPDATE issuance SET reported = ?2 WHERE id = ?1",
                values![id, mark],
            )
            .map(drop)
    }

    /// Deletes a batch of records that ended before `time`, and says whether there may be more.
    pub(crate) fn sweep_issuances(&self, time: UnixTime) -> Result<bool> {
        let sql = "DELETE FROM issuance WHERE id IN (SELECT id FROM issuance WHERE issued < ?1 AND expires < ?1 LIMIT 1000)";
        Ok(self.database.execute(sql, values![time.seconds()])? == 1000)
    }
}
