//! A subscriber's record. `subscribers.rs` reads and writes it.

use anyhow::{Result, bail};
use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, Imsi, Msisdn},
};

use simgate_common::{credential::Credential, entry::Entry};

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
    /// As provisioned. The server counts on in its own file.
    pub sqn: Sqn,
    /// Keys and certificates carry it, and end when it changes.
    pub generation: i64,
    /// `None` for the default GUSS.
    pub guss: Option<StoredGuss>,
    pub barred: bool,
}

impl StoredSubscriber {
    pub(crate) fn from_entry(entry: &Entry, impi: Impi) -> StoredSubscriber {
        StoredSubscriber {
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

    /// An SQN is never lowered.
    pub(crate) fn updated_by(self, entry: &Entry) -> StoredSubscriber {
        StoredSubscriber {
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

/// Where the identities of one USS came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IdentitySource {
    /// They follow the subscriber's number and IMPI.
    Templates,
    /// They stay as they were written.
    Operator,
    /// They are from a release that did not record this, and look wrong. They stay until the operator decides.
    Undecided,
    /// They are from such a release, and have not been looked at yet. They stay for now.
    Unexamined,
}

/// A GUSS that stands in for the default one.
#[derive(Clone, PartialEq)]
pub(crate) struct StoredGuss {
    pub guss: Guss,
    /// One for each USS, in order.
    pub sources: Vec<IdentitySource>,
}

impl StoredGuss {
    pub(crate) fn new(guss: Guss, source: IdentitySource) -> Self {
        Self {
            sources: vec![source; guss.services.len()],
            guss,
        }
    }

    /// Each USS, with where its identities came from.
    pub(crate) fn services(&self) -> impl Iterator<Item = (&Uss, IdentitySource)> {
        self.guss.services.iter().zip(self.sources.iter().copied())
    }

    /// The USS for exactly this service and group of NAFs.
    pub(crate) fn service(
        &self,
        id: &ServiceId,
        naf_group: Option<&str>,
    ) -> Option<(&Uss, IdentitySource)> {
        self.services()
            .find(|(uss, _)| uss.id == *id && uss.naf_group.as_deref() == naf_group)
    }

    /// `letters` has one for each USS. An earlier release wrote none.
    pub(super) fn read(xml: &str, letters: Option<&str>) -> Result<Self> {
        let guss = Guss::parse(xml)?;
        let Some(letters) = letters.filter(|letters| letters.len() == guss.services.len()) else {
            return Ok(Self::new(guss, IdentitySource::Unexamined));
        };
        let source = |letter| match letter {
            't' => Ok(IdentitySource::Templates),
            'o' => Ok(IdentitySource::Operator),
            'u' => Ok(IdentitySource::Undecided),
            _ => bail!("a stored GUSS has identities of an unknown source"),
        };
        Ok(Self {
            guss,
            sources: letters.chars().map(source).collect::<Result<_>>()?,
        })
    }

    pub(super) fn letters(&self) -> String {
        let letter = |source: &IdentitySource| match source {
            IdentitySource::Templates => 't',
            IdentitySource::Operator => 'o',
            IdentitySource::Undecided | IdentitySource::Unexamined => 'u',
        };
        self.sources.iter().map(letter).collect()
    }
}
