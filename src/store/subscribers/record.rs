//! A subscriber's record, as the rest of the program sees it. `row` has its stored form.

use simgate_common::{credential::Credential, entry::Entry};
use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    identity::{Impi, Imsi, Msisdn},
};

use super::guss::StoredGuss;

/// One card, and what its holder may do.
#[derive(Clone, PartialEq)]
pub(crate) struct StoredSubscriber {
    pub imsi: Imsi,
    pub impi: Impi,
    pub msisdn: Option<Msisdn>,
    /// `None` for a profile whose keys another HSS holds.
    pub keys: Option<Credential>,
    /// Makes the card a GBA_U one, whatever its GUSS says.
    pub gba_u: Option<GbaUHash>,
    pub amf: Amf,
    /// The SQN as it was provisioned. The server counts on from it in a table of its own.
    pub sqn: Sqn,
    /// A random number that keys and certificates carry. They end when it changes.
    pub generation: i64,
    /// `None` for the default GUSS.
    pub guss: Option<StoredGuss>,
    pub barred: bool,
}

impl StoredSubscriber {
    /// A new subscriber with the default GUSS.
    pub(crate) fn from_entry(entry: &Entry, impi: Impi) -> Self {
        Self {
            imsi: entry.imsi.clone(),
            impi,
            msisdn: entry.msisdn.clone(),
            keys: entry.keys.clone(),
            gba_u: entry.gba_u,
            amf: entry.amf.unwrap_or_default(),
            sqn: entry.sqn.unwrap_or_default(),
            generation: rand::random(),
            guss: None,
            barred: false,
        }
    }

    /// Takes each value that the entry gives, except that the SQN is never lowered.
    pub(crate) fn updated_by(self, entry: &Entry) -> Self {
        Self {
            impi: entry.impi.clone().unwrap_or(self.impi),
            msisdn: entry.msisdn.clone().or(self.msisdn),
            keys: entry.keys.clone().or(self.keys),
            gba_u: entry.gba_u.or(self.gba_u),
            amf: entry.amf.unwrap_or(self.amf),
            sqn: entry.sqn.unwrap_or_default().max(self.sqn),
            ..self
        }
    }
}
