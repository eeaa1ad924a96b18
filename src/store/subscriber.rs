//! A subscriber's record. `subscribers.rs` reads and writes it.

use anyhow::{Result, bail};
use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, Imsi, Msisdn},
};

use crate::sim::Credential;

/// One card, and what its holder may do.
#[derive(Clone, PartialEq)]
pub(crate) struct Subscriber {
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

/// A subscriber as given to `add` or `import`. What is left out keeps its stored value.
pub(crate) struct Entry {
    pub imsi: Imsi,
    pub keys: Option<Credential>,
    /// Makes the card a GBA_U one, whatever its GUSS says.
    pub gba_u: Option<GbaUHash>,
    pub impi: Option<Impi>,
    pub msisdn: Option<Msisdn>,
    pub amf: Option<Amf>,
    pub sqn: Option<Sqn>,
}

impl Entry {
    pub(crate) fn new_subscriber(&self, impi: Impi) -> Subscriber {
        Subscriber {
            imsi: self.imsi.clone(),
            impi,
            msisdn: self.msisdn.clone(),
            keys: self.keys.clone(),
            gba_u: self.gba_u,
            amf: self.amf.unwrap_or_default(),
            sqn: self.sqn.unwrap_or_default(),
            generation: rand::random(),
            guss: None,
            barred: false,
        }
    }

    /// An SQN is never lowered.
    pub(crate) fn laid_over(&self, stored: Subscriber) -> Subscriber {
        Subscriber {
            impi: self.impi.clone().unwrap_or(stored.impi),
            msisdn: self.msisdn.clone().or(stored.msisdn),
            keys: self.keys.clone().or(stored.keys),
            gba_u: self.gba_u.or(stored.gba_u),
            amf: self.amf.unwrap_or(stored.amf),
            sqn: self.sqn.unwrap_or_default().max(stored.sqn),
            ..stored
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
