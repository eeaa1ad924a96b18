//! The TOML file that describes a software SIM. `docs/client.md` lists its keys.

use std::{fs, path::Path};

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use simgate_common::{
    credential::{Credential, gba_u_name, parse_gba_u},
    files, toml_file,
};
use simgate_proto::{
    aka::{GbaUHash, IndBits, Sqn},
    identity::{Impi, Imsi},
    sip_digest::Inputs,
};
use zeroize::Zeroizing;

use crate::identity::{CardIdentity, USUAL_MNC_DIGITS};

/// A software SIM as its file describes it.
#[derive(Debug)]
pub struct SimFile {
    pub(crate) identity: CardIdentity,
    pub(crate) credential: Credential,
    pub(crate) gba_u: Option<GbaUHash>,
    pub(crate) digest_inputs: Inputs,
    /// The highest that the card had accepted when the file was written.
    pub(crate) sqn: Sqn,
    pub(crate) ind_bits: IndBits,
}

/// What a new SIM file says besides its keys.
pub struct SimLabel<'a> {
    /// The subscriber's IMSI.
    pub imsi: &'a Imsi,
    /// With one the card is an ISIM, and without one a USIM.
    pub impi: Option<&'a Impi>,
    /// How many digits of the IMSI are its MNC. An ISIM does not need it.
    pub mnc_digits: usize,
    /// The length of IND in the network's sequence numbers.
    pub ind_bits: IndBits,
    /// Makes it a GBA_U card.
    pub gba_u: Option<GbaUHash>,
}

impl SimFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let shown = path.display();
        let text = fs::read_to_string(path).with_context(|| {
            format!(
                "cannot read the SIM file {shown} \
                 (`simgate subscriber add --sim-file` writes one)"
            )
        })?;
        let text = Zeroizing::new(text);
        let fields: SimFields = toml_file::parse_toml(path, &text)?;
        Self::from_fields(&fields).with_context(|| format!("in the SIM file {shown}"))
    }

    fn from_fields(fields: &SimFields) -> Result<Self> {
        let identity = fields.identity()?;
        let credential = fields.credential(&identity.impi)?;
        Ok(Self {
            identity,
            credential,
            gba_u: fields.gba_u.as_deref().map(parse_gba_u).transpose()?,
            digest_inputs: fields.digest_inputs.parse()?,
            sqn: Sqn::new(fields.sqn)?,
            ind_bits: match fields.ind_bits {
                Some(bits) => IndBits::new(bits)?,
                None => IndBits::default(),
            },
        })
    }

    /// Writes a new file that only its owner can read. It fails rather than overwrite one.
    pub fn create(path: &Path, label: &SimLabel<'_>, credential: &Credential) -> Result<()> {
        let keys = credential.to_toml()?;
        let text = Zeroizing::new([label.to_toml().as_str(), &keys].concat());
        files::create(path, text.as_bytes())
            .with_context(|| format!("cannot create {}", path.display()))
    }
}

impl SimLabel<'_> {
    fn to_toml(&self) -> String {
        let mut text = format!("imsi = \"{}\"\n", self.imsi);
        text += &match self.impi {
            Some(impi) => format!("impi = \"{impi}\"\n"),
            None => format!("mnc_digits = {}\n", self.mnc_digits),
        };
        text += &format!("ind_bits = {}\n", self.ind_bits.slots().ilog2());
        if let Some(hash) = self.gba_u {
            text += &format!("gba_u = \"{}\"\n", gba_u_name(hash));
        }
        text
    }
}

/// The keys of the file, before they are checked.
///
/// Secrets are taken as any value, because serde would quote one of the wrong type in its error.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SimFields {
    imsi: Option<String>,
    mnc_digits: Option<usize>,
    impi: Option<String>,
    algorithm: Option<toml::Value>,
    k: Option<toml::Value>,
    opc: Option<toml::Value>,
    op: Option<toml::Value>,
    topc: Option<toml::Value>,
    top: Option<toml::Value>,
    res_bits: Option<u8>,
    iterations: Option<u8>,
    password: Option<toml::Value>,
    ha1: Option<toml::Value>,
    gba_u: Option<String>,
    #[serde(default)]
    digest_inputs: String,
    #[serde(default)]
    sqn: u64,
    ind_bits: Option<u8>,
}

impl SimFields {
    fn identity(&self) -> Result<CardIdentity> {
        let identity = match (&self.impi, &self.imsi) {
            (Some(impi), _) => CardIdentity::of_isim(impi.parse()?),
            (None, Some(imsi)) => {
                let mnc_digits = self.mnc_digits.unwrap_or(USUAL_MNC_DIGITS);
                CardIdentity::of_usim(&imsi.parse()?, mnc_digits)
            }
            (None, None) => bail!("imsi or impi is missing"),
        };
        Ok(identity?)
    }

    fn credential(&self, impi: &Impi) -> Result<Credential> {
        fn text(value: &Option<toml::Value>) -> Option<&str> {
            value.as_ref()?.as_str()
        }

        // A credential is read from text, as it would stand in a CSV row.
        let res_bits = self.res_bits.map(|number| number.to_string());
        let iterations = self.iterations.map(|number| number.to_string());
        let field = |name: &str| match name {
            "algorithm" => text(&self.algorithm),
            "k" => text(&self.k),
            "opc" => text(&self.opc),
            "op" => text(&self.op),
            "topc" => text(&self.topc),
            "top" => text(&self.top),
            "res_bits" => res_bits.as_deref(),
            "iterations" => iterations.as_deref(),
            "password" => text(&self.password),
            "ha1" => text(&self.ha1),
            _ => None,
        };
        Credential::read(field, Some(impi))
    }
}
