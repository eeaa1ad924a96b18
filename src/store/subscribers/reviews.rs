//! Reviews, each of which says that an IMPI's certificates must be looked at again because its
//! subscriber has lost something.
//!
//! A review is written in the transaction of the change, and deleted once the certificates are
//! dealt with. So a crash in between loses nothing, although certificates may be in another file.

use anyhow::Result;
use simgate_proto::identity::{Impi, PublicId};

use super::db::SubscriberDb;
use crate::store::sql::{InList, Row, values};

/// What one change took from a subscriber.
pub(crate) struct Loss {
    /// Whether they were removed, barred or given another card.
    pub ends_access: bool,
    /// The identities that at least one USS no longer has.
    pub identities: Vec<PublicId>,
}

/// One IMPI whose certificates are yet to be dealt with.
pub(crate) struct Review {
    /// It is never used again, since several processes may be deleting the same reviews.
    pub id: i64,
    /// In normal form.
    pub impi: Impi,
    pub loss: Loss,
}

/// The columns of the table `review`.
mod column {
    pub(super) const ID: usize = 0;
    pub(super) const IMPI: usize = 1;
    pub(super) const ENDS_ACCESS: usize = 2;
    /// One identity on each line. No identity holds a line break.
    pub(super) const LOST: usize = 3;
}

impl SubscriberDb {
    pub(crate) fn add_review(&self, impi: &Impi, loss: &Loss) -> Result<()> {
        let sql = "INSERT INTO review (impi, ends_access, lost) VALUES (?1, ?2, ?3)";
        let normal = impi.normalised();
        let identities: Vec<&str> = loss.identities.iter().map(PublicId::as_str).collect();
        let lost = identities.join("\n");
        let parameters = values![normal.as_str(), i64::from(loss.ends_access), lost.as_str()];
        self.database.execute(sql, parameters)?;
        Ok(())
    }

    /// The oldest few whose id is above `after`.
    pub(crate) fn reviews(&self, after: i64, limit: usize) -> Result<Vec<Review>> {
        let sql =
            "SELECT id, impi, ends_access, lost FROM review WHERE id > ?1 ORDER BY id LIMIT ?2";
        self.database
            .query(sql, values![after, limit as i64], read_review)
    }

    pub(crate) fn delete_reviews(&self, reviews: &[Review]) -> Result<()> {
        let ids = InList::of(reviews.iter().map(|review| review.id));
        let sql = format!("DELETE FROM review WHERE id IN ({})", ids.placeholders);
        self.database.execute(&sql, &ids.values)?;
        Ok(())
    }
}

fn read_review(row: &Row<'_>) -> Result<Review> {
    let lost = row.text(column::LOST)?;
    let loss = Loss {
        identities: lost.lines().map(str::parse).collect::<Result<_, _>>()?,
        ends_access: row.flag(column::ENDS_ACCESS)?,
    };
    Ok(Review {
        id: row.int(column::ID)?,
        impi: row.parse(column::IMPI)?,
        loss,
    })
}
