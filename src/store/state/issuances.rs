//! The record of all that the portal has handed out, in the table `issuance`.
//!
//! A row is for a subscriber's certificate, or for the deliveries of a CA certificate to one
//! subscriber on one day. The latter has an empty serial number, by which queries tell them apart.

use anyhow::{Context, Result};
use simgate_proto::{
    UnixTime,
    guss::Uss,
    identity::{Btid, Impi},
    kdf::KeyType,
};

use super::db::{SWEEP_BATCH, StateDb};
use crate::{
    source::keys::Scheme,
    store::sql::{ImpiQuery, NotBefore, Row, values},
};

/// The time over which certificates count against a subscriber's quota.
const QUOTA_WINDOW_SECONDS: i64 = 24 * 60 * 60;

/// What was handed out. The names of the variants are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Usage {
    /// A certificate for signing in.
    Authentication,
    /// A certificate for signing documents.
    NonRepudiation,
    /// A certificate for both.
    Both,
    /// No new certificate, but the CA's own.
    CaDelivery,
}

/// The sign-in at the portal that a certificate stands for.
#[derive(Debug, Clone)]
pub(crate) struct Grant {
    pub btid: Btid,
    pub impi: Impi,
    /// The subscriber's generation, if they are in this store.
    pub generation: Option<i64>,
    pub scheme: Scheme,
    pub key_type: KeyType,
    /// When the key was made, if the portal was told.
    pub bootstrapped: Option<UnixTime>,
    /// The USSs with which the certificate signs in.
    pub uss: Vec<Uss>,
}

/// The record of one thing that the portal has handed out.
#[derive(Debug, Clone)]
pub(crate) struct Issuance {
    /// For a certificate this is random, since it ends the URL of the certificate's pointer.
    pub id: String,
    pub usage: Usage,
    /// The id of the issuing authority.
    pub authority: String,
    /// In lower-case hex, as `openssl x509 -serial` has it.
    pub serial: String,
    /// The certificate.
    pub der: Vec<u8>,
    /// Its names, for the operator to read.
    pub names: String,
    /// The fingerprint of the device that vouched for the key.
    pub key_origin: Option<String>,
    pub grant: Grant,
    /// Where the request came from.
    pub client: String,
    pub issued: UnixTime,
    pub expires: UnixTime,
    pub revoked: Option<UnixTime>,
    /// How often a CA certificate went to this subscriber that day.
    pub count: i64,
}

/// A record's place in the order of issue. The page that follows holds the records before it.
pub(crate) struct IssuanceCursor {
    /// The time of issue, in seconds of Unix time.
    pub issued: i64,
    /// It orders the records of one second.
    pub id: String,
}

impl IssuanceCursor {
    pub(crate) fn at(record: &Issuance) -> Self {
        Self {
            issued: record.issued.seconds(),
            id: record.id.clone(),
        }
    }
}

/// Which records a query is about.
pub(crate) enum Selection<'a> {
    All,
    Serial(&'a str),
    /// Those issued to exactly this spelling of an IMPI.
    Impi(&'a Impi),
}

/// The columns of the table `issuance`. The last is `reported`, which `revocations` explains.
mod column {
    pub(super) const ID: usize = 0;
    pub(super) const USAGE: usize = 1;
    pub(super) const AUTHORITY: usize = 2;
    pub(super) const SERIAL: usize = 3;
    pub(super) const DER: usize = 4;
    pub(super) const NAMES: usize = 5;
    pub(super) const KEY_ORIGIN: usize = 6;
    pub(super) const BTID: usize = 7;
    pub(super) const IMPI: usize = 8;
    pub(super) const GENERATION: usize = 9;
    pub(super) const SCHEME: usize = 10;
    pub(super) const KEY_TYPE: usize = 11;
    pub(super) const BOOTSTRAPPED: usize = 12;
    pub(super) const USS: usize = 13;
    pub(super) const CLIENT: usize = 14;
    pub(super) const ISSUED: usize = 15;
    pub(super) const EXPIRES: usize = 16;
    pub(super) const REVOKED: usize = 17;
    pub(super) const TIMES: usize = 18;
}

/// Reads a whole row.
pub(in crate::store) fn read_issuance(row: &Row<'_>) -> Result<Issuance> {
    Ok(Issuance {
        id: row.text(column::ID)?.into(),
        usage: row.parse(column::USAGE)?,
        authority: row.text(column::AUTHORITY)?.into(),
        serial: row.text(column::SERIAL)?.into(),
        der: row.blob(column::DER)?.into(),
        names: row.text(column::NAMES)?.into(),
        key_origin: row.optional_text(column::KEY_ORIGIN)?.map(String::from),
        grant: read_grant(row)?,
        client: row.text(column::CLIENT)?.into(),
        issued: row.time(column::ISSUED)?,
        expires: row.time(column::EXPIRES)?,
        revoked: row.optional_time(column::REVOKED)?,
        count: row.int(column::TIMES)?,
    })
}

fn read_grant(row: &Row<'_>) -> Result<Grant> {
    let scheme = u32::try_from(row.int(column::SCHEME)?)?;
    let realm_prefix = row.text(column::KEY_TYPE)?;
    Ok(Grant {
        btid: row.parse(column::BTID)?,
        impi: row.parse(column::IMPI)?,
        generation: row.optional_int(column::GENERATION)?,
        scheme: Scheme::numbered(scheme).context("an unknown kind of bootstrap")?,
        key_type: KeyType::from_prefix(realm_prefix).context("an unknown kind of key")?,
        bootstrapped: row.optional_time(column::BOOTSTRAPPED)?,
        uss: Uss::parse_list(row.text(column::USS)?)?,
    })
}

impl StateDb {
    /// How many certificates a subscriber has had in the last day, under any spelling of the IMPI.
    pub(crate) fn issued_in_last_day(&self, impi: &Impi, now: UnixTime) -> Result<i64> {
        const IMPI: usize = 0;
        const SERIAL: usize = 1;
        let query = ImpiQuery {
            select: "SELECT impi, serial FROM issuance",
            not_before: Some(NotBefore {
                column: "issued",
                seconds: now.seconds() - QUOTA_WINDOW_SECONDS + 1,
            }),
        };
        let normal = impi.normalised();
        let mut count = 0;
        self.database.spelled_like(query, [impi], |row| {
            let is_own = row.parse::<Impi>(IMPI)?.normalised() == normal;
            let is_certificate = !row.text(SERIAL)?.is_empty();
            if is_own && is_certificate {
                count += 1;
            }
            Ok(())
        })?;
        Ok(count)
    }

    /// Stores a record, or adds one to the count of the record that has its id.
    ///
    /// Gives false if the subscriber's `quota` was used up before it. It is stored even then, so
    /// that the caller can revoke it.
    pub(crate) fn add_issuance(&self, new: &Issuance, quota: i64) -> Result<bool> {
        let impi = &new.grant.impi;
        let uss_xml = Uss::list_to_xml(&new.grant.uss);
        // What does not parse again would make the whole record unreadable.
        Uss::parse_list(&uss_xml)?;
        self.atomically(|| {
            self.database.lock(impi.normalised().as_str())?;
            let is_within_quota = self.issued_in_last_day(impi, new.issued)? < quota;
            self.insert_issuance(new, &uss_xml)?;
            Ok(is_within_quota)
        })
    }

    fn insert_issuance(&self, new: &Issuance, uss_xml: &str) -> Result<()> {
        // The last three columns say that it is not revoked, went out once, and is not reported.
        let sql = "INSERT INTO issuance VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, \
                   ?12, ?13, ?14, ?15, ?16, ?17, NULL, 1, 0) \
                   ON CONFLICT (id) DO UPDATE SET times = issuance.times + 1";
        let grant = &new.grant;
        let parameters = values![
            new.id.as_str(),
            <&str>::from(new.usage),
            new.authority.as_str(),
            new.serial.as_str(),
            new.der.as_slice(),
            new.names.as_str(),
            new.key_origin.as_deref(),
            grant.btid.as_str(),
            grant.impi.as_str(),
            grant.generation,
            grant.scheme as i64,
            grant.key_type.realm_prefix(),
            grant.bootstrapped.map(UnixTime::seconds),
            uss_xml,
            new.client.as_str(),
            new.issued.seconds(),
            new.expires.seconds(),
        ];
        self.database.execute(sql, parameters)?;
        Ok(())
    }

    pub(crate) fn issuance(&self, id: &str) -> Result<Option<Issuance>> {
        let sql = "SELECT * FROM issuance WHERE id = ?1";
        self.database.query_one(sql, values![id], read_issuance)
    }

    /// A page of records, the newest first. `before` is at the last record of the previous page.
    pub(crate) fn issuances(
        &self,
        selection: &Selection<'_>,
        before: Option<&IssuanceCursor>,
        limit: i64,
    ) -> Result<Vec<Issuance>> {
        // The first condition is always true, and lets all the queries have the same parameters.
        let (condition, wanted) = match selection {
            Selection::All => ("'' = ?1", ""),
            Selection::Serial(serial) => ("serial = ?1", *serial),
            Selection::Impi(impi) => ("impi = ?1", impi.as_str()),
        };
        let issued = before.map_or(i64::MAX, |cursor| cursor.issued);
        let id = before.map_or("", |cursor| cursor.id.as_str());
        let sql = format!(
            "SELECT * FROM issuance WHERE {condition} AND (issued, id) < (?2, ?3) \
             ORDER BY issued DESC, id DESC LIMIT ?4"
        );
        self.database
            .query(&sql, values![wanted, issued, id, limit], read_issuance)
    }

    /// Deletes a batch of records that ended before `time`, and says whether there may be more.
    pub(crate) fn sweep_issuances(&self, time: UnixTime) -> Result<bool> {
        let sql = format!(
            "DELETE FROM issuance WHERE id IN \
             (SELECT id FROM issuance WHERE issued < ?1 AND expires < ?1 LIMIT {SWEEP_BATCH})"
        );
        let deleted = self.database.execute(&sql, values![time.seconds()])?;
        Ok(deleted == SWEEP_BATCH)
    }
}
