//! What subscriber a record makes, either alone or on top of a stored one. Nothing is written here.

use anyhow::Result;
use simgate_proto::{
    guss::Guss,
    identity::{Impi, Imsi, Plmn},
};
use simgate_simfile::{Column, Fault, Options, Record};

use super::outcome::ChangedField;
use crate::{
    store::{StoredGuss, StoredSubscriber},
    subscribers::{FULL_IMSI_DIGITS, HomeNetwork, MNC_LENGTHS, Registry},
};

/// Fills in what a record leaves open, from the home network, the options and the store.
pub(super) struct RecordMerger<'a> {
    registry: &'a Registry,
    home_network: &'a HomeNetwork,
    options: &'a Options,
}

impl<'a> RecordMerger<'a> {
    pub(super) fn new(registry: &'a Registry, options: &'a Options) -> Self {
        Self {
            registry,
            home_network: &registry.home_network,
            options,
        }
    }

    /// Whether a short IMSI is best explained by a spreadsheet having taken it for a number.
    pub(super) fn has_lost_zeros(&self, imsi: &Imsi) -> bool {
        let digits = imsi.as_str();
        if digits.len() >= FULL_IMSI_DIGITS || self.is_of_home_network(imsi) {
            return false;
        }
        // No country code starts with 1, so such an IMSI was of the test network with MCC 001.
        if digits.len() == FULL_IMSI_DIGITS - "00".len() && digits.starts_with('1') {
            return true;
        }
        let padded = format!("{digits:0>FULL_IMSI_DIGITS$}").parse();
        padded.is_ok_and(|padded| self.is_of_home_network(&padded))
    }

    /// The subscriber whom the record describes, if they are not stored yet.
    pub(super) fn new_subscriber(&self, record: &Record) -> Result<StoredSubscriber, Fault> {
        if record.omits_keys {
            return Err(record.place.fault_in(
                Column::K,
                "the subscriber is new and the file has no keys; export with --keys, or import \
                 with --profiles-only",
            ));
        }
        let Some(impi) = self.impi_of(record) else {
            return Err(record.place.fault_in(
                Column::Imsi,
                "the IMSI is not of the network in [hss], and its IMPI depends on how long its MNC \
                 is; give --mnc-length 2 or 3, or add an mnc or impi column",
            ));
        };
        let mut subscriber = StoredSubscriber::from_entry(&record.entry, impi);
        subscriber.barred = record.barred.unwrap_or(false);
        if let Some(guss) = record.guss.clone() {
            subscriber.guss = Some(self.home_network.classify_imported(guss, None, &subscriber));
        }
        Ok(subscriber)
    }

    /// What the record makes of a stored subscriber. Whatever it leaves out stays as it is.
    pub(super) fn updated_subscriber(
        &self,
        record: &Record,
        stored: &StoredSubscriber,
    ) -> StoredSubscriber {
        let mut subscriber = stored.clone().updated_by(&record.entry);
        if self.may_change_impi(record, stored)
            && let Some(impi) = self.impi_of(record)
        {
            subscriber.impi = impi;
        }
        if let Some(barred) = record.barred {
            subscriber.barred = barred;
        }
        if let Some(guss) = record.guss.clone() {
            let home_network = self.home_network;
            subscriber.guss = Some(home_network.classify_imported(guss, Some(stored), &subscriber));
        }
        subscriber
    }

    /// Whether the record's GUSS was exported under another number, so that the updated subscriber
    /// has other identities than it lists.
    pub(super) fn has_outdated_guss(&self, record: &Record, updated: &StoredSubscriber) -> bool {
        let Some(given) = &record.guss else {
            return false;
        };
        let in_use = self.home_network.stored_guss(updated);
        in_use.is_some_and(|in_use| in_use.guss.services != given.services)
    }

    /// The fields in which an updated subscriber differs from the stored one.
    pub(super) fn changed_fields(
        &self,
        stored: &StoredSubscriber,
        updated: &StoredSubscriber,
    ) -> Result<Vec<ChangedField>> {
        // An SQN counts only if it is also ahead of the one that challenges have reached since.
        let is_sqn_ahead = updated.sqn > stored.sqn
            && updated.sqn > self.registry.state.sqn(&stored.imsi, stored.sqn)?;
        let is_guss_changed = self.comparable_guss(updated.guss.as_ref(), updated)
            != self.comparable_guss(stored.guss.as_ref(), updated);
        let comparisons = [
            (ChangedField::Keys, updated.keys != stored.keys),
            (ChangedField::Impi, updated.impi != stored.impi),
            (ChangedField::Msisdn, updated.msisdn != stored.msisdn),
            (ChangedField::Amf, updated.amf != stored.amf),
            (ChangedField::Sqn, is_sqn_ahead),
            (ChangedField::GbaU, updated.gba_u != stored.gba_u),
            (ChangedField::Guss, is_guss_changed),
            (ChangedField::Barred, updated.barred != stored.barred),
        ];
        let changed = comparisons
            .into_iter()
            .filter_map(|(field, differs)| differs.then_some(field));
        Ok(changed.collect())
    }

    /// What a GUSS would say if it were the subscriber's, without its id and its timestamp.
    ///
    /// Both sides of a comparison are given the updated subscriber, so identities that merely
    /// follow the number make no difference.
    fn comparable_guss(
        &self,
        guss: Option<&StoredGuss>,
        subscriber: &StoredSubscriber,
    ) -> Option<Guss> {
        let with_this_guss = StoredSubscriber {
            guss: Some(guss?.clone()),
            ..subscriber.clone()
        };
        let mut guss = self.home_network.stored_guss(&with_this_guss)?.guss;
        guss.id = None;
        guss.timestamp = None;
        Some(guss)
    }

    fn is_of_home_network(&self, imsi: &Imsi) -> bool {
        self.home_network.impi(imsi).is_ok()
    }

    /// The IMPI that the record states, or else the one that its IMSI gives. For another network's
    /// IMSI there is none unless the row or the operator tells the length of the MNC.
    fn impi_of(&self, record: &Record) -> Option<Impi> {
        let imsi = &record.entry.imsi;
        if let Some(stated) = &record.entry.impi {
            return Some(stated.clone());
        }
        if let Ok(derived) = self.home_network.impi(imsi) {
            return Some(derived);
        }
        let mnc_digits = record.mnc_digits.or(self.options.mnc_digits)?;
        derive_impi(imsi, mnc_digits)
    }

    /// A record changes a stored IMPI by stating one. It can also correct an IMPI that was derived
    /// for another network's IMSI, perhaps with the wrong length of MNC.
    fn may_change_impi(&self, record: &Record, stored: &StoredSubscriber) -> bool {
        if record.entry.impi.is_some() {
            return true;
        }
        let gives_stored_impi =
            |mnc_digits| derive_impi(&stored.imsi, mnc_digits).as_ref() == Some(&stored.impi);
        !self.is_of_home_network(&stored.imsi) && MNC_LENGTHS.into_iter().any(gives_stored_impi)
    }
}

fn derive_impi(imsi: &Imsi, mnc_digits: usize) -> Option<Impi> {
    let plmn = Plmn::of(imsi, mnc_digits).ok()?;
    Some(plmn.impi(imsi))
}
