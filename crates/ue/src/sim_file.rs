//! The file that describes a software SIM.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use simgate_common::{
    credential::{Credential, KEY_FIELDS, gba_u_name, parse_gba_u},
    files, toml_file,
};
use simgate_proto::{
    aka::{GbaUHash, IndBits, Sqn},
    identity::{Fqdn, Impi, Imsi, Plmn},
    sip_digest::Inputs,
};
use zeroize::Zeroizing;

/// Keys are taken as any value, because serde would quote one of the wrong type in its error.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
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

/// A software SIM as its file describes it.
#[derive(Debug)]
pub struct SimFile {
    pub impi: Impi,
    pub bsf: Fqdn,
    pub keys: Credential,
    pub gba_u: Option<GbaUHash>,
    pub digest_inputs: Inputs,
    pub sqn: Sqn,
    pub ind_bits: IndBits,
}

/// What a new SIM file says besides its keys.
pub struct SimLabel<'a> {
    pub imsi: &'a Imsi,
    /// With one the card is an ISIM, and without one a USIM.
    pub impi: Option<&'a Impi>,
    pub mnc_digits: usize,
    pub ind_bits: IndBits,
    pub gba_u: Option<GbaUHash>,
}

impl SimFile {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .map(Zeroizing::new)
            .with_context(|| {
                format!(
                    "cannot read the SIM file {} (`simgate subscriber add --sim-file` writes one)",
                    path.display()
                )
            })?;
        Self::of(&toml_file::parse_toml(path, &text)?)
            .with_context(|| format!("in the SIM file {}", path.display()))
    }

    fn of(fields: &Fields) -> Result<Self> {
        let (impi, bsf) = match (&fields.impi, &fields.imsi) {
            (Some(impi), _) => impi
                .parse()
                .and_then(|impi: Impi| Ok((impi.clone(), impi.bsf_name()?)))?,
            (None, Some(imsi)) => {
                let imsi = imsi.parse()?;
                Plmn::of(&imsi, fields.mnc_digits.unwrap_or(2))
                    .map(|plmn| (plmn.impi(&imsi), plmn.bsf_name()))?
            }
            (None, None) => bail!("imsi or impi is missing"),
        };
        let [bits, iterations] = [fields.res_bits, fields.iterations]
            .map(|number| number.map(|number| number.to_string().into()));
        let Fields {
            algorithm,
            k,
            opc,
            op,
            topc,
            top,
            password,
            ha1,
            ..
        } = fields;
        let values = [
            algorithm,
            k,
            opc,
            op,
            topc,
            top,
            &bits,
            &iterations,
            password,
            ha1,
        ];
        let field = |name: &str| {
            KEY_FIELDS
                .iter()
                .zip(values)
                .find(|(known, _)| **known == name)?
                .1
                .as_ref()?
                .as_str()
        };
        Ok(Self {
            keys: Credential::read(field, Some(&impi))?,
            impi,
            bsf,
            gba_u: fields.gba_u.as_deref().map(parse_gba_u).transpose()?,
            digest_inputs: fields.digest_inputs.parse()?,
            sqn: Sqn::new(fields.sqn)?,
            ind_bits: fields
                .ind_bits
                .map(IndBits::new)
                .transpose()?
                .unwrap_or_default(),
        })
    }

    pub fn create(path: &Path, label: &SimLabel<'_>, keys: &Credential) -> Result<()> {
        let SimLabel {
            imsi,
            impi,
            mnc_digits,
            ind_bits,
            gba_u,
        } = label;
        let name = impi.map_or(format!("mnc_digits = {mnc_digits}"), |impi| {
            format!("impi = \"{impi}\"")
        });
        let gba_u = gba_u
            .map(|hash| format!("gba_u = \"{}\"\n", gba_u_name(hash)))
            .unwrap_or_default();
        let text = format!(
            "imsi = \"{imsi}\"\n{name}\nind_bits = {}\n{gba_u}{}",
            ind_bits.slots().ilog2(),
            *keys.to_toml()?
        );
        files::create(path, Zeroizing::new(text).as_bytes())
            .with_context(|| format!("cannot create {}", path.display()))
    }
}
