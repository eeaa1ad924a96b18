//! Rows that name the same IMSI. An exact repeat is skipped, and any other is a fault.
//!
//! A file may have more rows than fit in memory, so the store keeps a [`Mention`] of each IMSI's
//! first row. That holds hashes in place of what the row says.

use std::hash::{BuildHasher, Hash, Hasher, RandomState};

use anyhow::Result;
use simgate_common::{
    credential::{self, Credential},
    entry::Entry,
};
use simgate_proto::guss::Guss;
use simgate_simfile::{Column, Fault, Place, Record};

use crate::store::{Bulk, EntryMention, Mention};

/// Finds the rows of one import whose IMSI an earlier row has.
#[derive(Default)]
pub(super) struct RepeatFinder {
    /// Its key is random and stays in memory, so the stored hashes say nothing of a card's keys.
    hash_key: RandomState,
}

/// How a row stands to those before it.
pub(super) enum Occurrence {
    /// No earlier row has its IMSI.
    First,
    /// An earlier row says just the same.
    Repeat,
    /// An earlier row says something else of the same IMSI.
    Conflict(Fault),
}

impl RepeatFinder {
    /// Takes note of the records, and gives the occurrence of each, in the same order.
    pub(super) fn note(&self, bulk: &Bulk<'_>, records: &[Record]) -> Result<Vec<Occurrence>> {
        let mut mentions = Vec::with_capacity(records.len());
        for record in records {
            mentions.push(EntryMention {
                entry: &record.entry,
                mention: self.mention_of(record)?,
            });
        }
        let earlier_mentions = bulk.mention(&mentions)?;

        let mut occurrences = Vec::with_capacity(records.len());
        for (current, earlier) in mentions.into_iter().zip(earlier_mentions) {
            occurrences.push(match earlier {
                Some(earlier) => compare(current.entry, current.mention, earlier),
                None => Occurrence::First,
            });
        }
        Ok(occurrences)
    }

    fn mention_of(&self, record: &Record) -> Result<Mention> {
        Ok(Mention {
            sheet: record.place.sheet,
            line: record.place.line,
            keys: self.hash_of_keys(record.entry.keys.as_ref())?.cast_signed(),
            rest: self.hash_of_details(record).cast_signed(),
        })
    }

    fn hash_of_keys(&self, keys: Option<&Credential>) -> Result<u64> {
        let mut hasher = self.hash_key.build_hasher();
        if let Some(keys) = keys {
            let packed = keys.packed()?;
            packed.algorithm.hash(&mut hasher);
            packed.secret.hash(&mut hasher);
        }
        Ok(hasher.finish())
    }

    fn hash_of_details(&self, record: &Record) -> u64 {
        let entry = &record.entry;
        let mut hasher = self.hash_key.build_hasher();
        entry.impi.hash(&mut hasher);
        entry.msisdn.hash(&mut hasher);
        entry.amf.map(|amf| amf.0).hash(&mut hasher);
        entry.sqn.map(|sqn| sqn.value()).hash(&mut hasher);
        entry.gba_u.map(credential::gba_u_name).hash(&mut hasher);
        record.guss.as_ref().map(Guss::to_xml).hash(&mut hasher);
        record.barred.hash(&mut hasher);
        hasher.finish()
    }
}

fn compare(entry: &Entry, mention: Mention, earlier: Mention) -> Occurrence {
    let difference = if mention.keys != earlier.keys {
        "keys"
    } else if mention.rest != earlier.rest {
        "details"
    } else {
        return Occurrence::Repeat;
    };
    let message = format!(
        "the IMSI {} is also on {}, with different {difference}; keep the right row",
        entry.imsi,
        place_of(earlier)
    );
    Occurrence::Conflict(place_of(mention).fault_in(Column::Imsi, message))
}

fn place_of(mention: Mention) -> Place {
    Place {
        sheet: mention.sheet,
        line: mention.line,
    }
}
