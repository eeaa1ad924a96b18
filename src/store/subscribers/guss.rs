//! A subscriber's own GUSS, and where the identities in each of its USSs came from.
//!
//! The GUSS is stored as XML. The sources are in the column `identity_sources`, as one letter for
//! each USS.

use anyhow::{Result, bail};
use simgate_proto::guss::{Guss, ServiceId, Uss};

/// Where the identities of one USS came from, which decides whether they follow a new number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IdentitySource {
    /// They follow the subscriber's number and IMPI.
    Templates,
    /// They stay as they were written.
    Operator,
    /// They are from a release that did not record their source, and look wrong. They stay until
    /// the operator decides.
    Undecided,
    /// They are from such a release, and have not been looked at yet. They stay for now.
    Unexamined,
}

impl IdentitySource {
    fn letter(self) -> char {
        match self {
            Self::Templates => 't',
            Self::Operator => 'o',
            Self::Undecided | Self::Unexamined => 'u',
        }
    }

    fn from_letter(letter: char) -> Result<Self> {
        match letter {
            't' => Ok(Self::Templates),
            'o' => Ok(Self::Operator),
            'u' => Ok(Self::Undecided),
            _ => bail!("a stored GUSS has identities of an unknown source"),
        }
    }
}

/// A GUSS that stands in for the default one.
#[derive(Clone, PartialEq)]
pub(crate) struct StoredGuss {
    pub guss: Guss,
    /// One for each USS, in order.
    pub sources: Vec<IdentitySource>,
}

impl StoredGuss {
    /// A GUSS whose identities all have the same source.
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

    /// Reads the two columns. A GUSS that an earlier release wrote has no letters that fit it.
    pub(super) fn from_columns(xml: &str, letters: Option<&str>) -> Result<Self> {
        let guss = Guss::parse(xml)?;
        let Some(letters) = letters.filter(|letters| letters.len() == guss.services.len()) else {
            return Ok(Self::new(guss, IdentitySource::Unexamined));
        };
        let sources = letters
            .chars()
            .map(IdentitySource::from_letter)
            .collect::<Result<_>>()?;
        Ok(Self { guss, sources })
    }

    /// The value for the column `identity_sources`.
    pub(super) fn letters(&self) -> String {
        self.sources.iter().map(|source| source.letter()).collect()
    }
}
