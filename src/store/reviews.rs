//! Reviews: each says that an IMPI's certificates must be looked at again, because its subscriber has lost something.
//!
//! A review is written in the transaction of the change, and deleted once the certificates are dealt with. So a
//! crash in between loses nothing, although certificates may be in another file.

use anyhow::Result;
use simgate_proto::identity::{Impi, PublicId};

use super::{
    sql::{List, values},
    subscribers::SubscriberDb,
};

/// What one change took from a subscriber.
pub(crate) struct Loss {
    /// They were removed, barred or given another card.
    pub ends_access: bool,
    /// Those that at least one USS no longer has.
    pub identities: Vec<PublicId>,
}

/// One IMPI whose certificates are yet to be dealt with.
pub(crate) struct Review {
    /// Never used again, since several processes may be deleting the same reviews.
    pub id: i64,
    /// In normal form.
    pub impi: Impi,
    pub loss: Loss,
}

impl SubscriberDb {
    pub(crate) fn add_review(&self, impi: &Impi, loss: &Loss) -> Result<()> {
        // No identity holds a line break.
        let lost: Vec<&str> = loss.identities.iter().map(PublicId::as_str).collect();
        let sql = "INSERT INTO review (impi, ends_access, lost) VALUES (?1, ?2, ?3)";
        let impi = impi.normalised();
        self.database.execute(
            sql,
            values![
                impi.as_str(),
                i64::from(loss.ends_access),
                &*lost.join("\n")
            ],
        )?;
        Ok(())
    }

    /// The oldest few whose id is above `after`.
    pub(crate) fn reviews(&self, after: i64, limit: usize) -> Result<Vec<Review>> {
        let sql =
            "SELECT id, impi, ends_access, lost FROM review WHERE id > ?1 ORDER BY id LIMIT ?2";
        self.database.all(sql, values![after, limit as i64], |row| {
            let identities = row
                .text(3)?
                .lines()
                .map(str::parse)
                .collect::<Result<_, _>>()?;
            let loss = Loss {
                ends_access: row.int(2)? != 0,
                identities,
            };
            Ok(Review {
                id: row.int(0)?,
                impi: row.text(1)?.parse()?,
                loss,
            })
        })
    }

    pub(crate) fn delete_reviews(&self, reviews: &[Review]) -> Result<()> {
        let List { marks, values } = List::of(reviews.iter().map(|review| review.id));
        self.database
            .execute(
                &format!("DELETE FROM review WHERE id IN ({marks})"),
                &values,
            )
            .map(drop)
    }
}
