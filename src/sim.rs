//! A card's keys as people write them: in a CSV row, on a command line, or in a software SIM's file.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use simgate_proto::{
    aka::{Algorithm, IndBits, K, Op, Opc, Sqn},
    identity::{Fqdn, Impi, Imsi, Plmn},
};
use zeroize::Zeroizing;

use crate::{config, files};

/// Reads the fields `algorithm`, `k`, `opc` and `op`.
pub(crate) fn keys<'a>(field: impl Fn(&str) -> Option<&'a str>) -> Result<Algorithm> {
    let k: K = field("k").context("k is missing")?.parse()?;
    let opc: Option<Opc> = field("opc").map(str::parse).transpose()?;
    let derived = field("op").map(str::parse::<Op>).transpose()?.map(|op| Opc::derive(&k, &op));
    ensure!(
        opc.is_none() || derived.is_none() || opc == derived,
        "op and opc are both given and do not agree"
    );
    match field("algorithm").unwrap_or("milenage").to_ascii_lowercase().as_str() {
        "milenage" => Ok(Algorithm::Milenage(k, opc.or(derived).context("Milenage needs opc or op")?)),
        "xor" => Ok(Algorithm::Xor(k)),
        _ => bail!("algorithm must be milenage or xor"),
    }
}

pub(crate) fn parse_sqn(text: &str) -> Result<Sqn> {
    let value =
        text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    Ok(Sqn::new(value.ok().context("sqn must be a decimal number, or hex after 0x")?)?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    imsi: Option<String>,
    mnc_digits: Option<usize>,
    impi: Option<String>,
    algorithm: Option<String>,
    k: toml::Value,
    opc: Option<toml::Value>,
    op: Option<toml::Value>,
    #[serde(default)]
    sqn: u64,
    ind_bits: Option<u8>,
}

/// A software SIM as its file describes it.
pub(crate) struct SimFile {
    pub impi: Impi,
    pub bsf: Fqdn,
    pub keys: Algorithm,
    pub sqn: Sqn,
    pub ind_bits: IndBits,
}

impl SimFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map(Zeroizing::new).with_context(|| {
            format!(
                "cannot read the SIM file {} (`simgate subscriber add --sim-file` writes one)",
                path.display()
            )
        })?;
        Self::of(&config::parse_toml(path, &text)?)
            .with_context(|| format!("in the SIM file {}", path.display()))
    }

    fn of(fields: &Fields) -> Result<Self> {
        let (impi, bsf) = match (&fields.impi, &fields.imsi) {
            (Some(impi), _) => impi.parse().and_then(|impi: Impi| Ok((impi.clone(), impi.bsf_name()?)))?,
            (None, Some(imsi)) => {
                let imsi = imsi.parse()?;
                Plmn::of(&imsi, fields.mnc_digits.unwrap_or(2))
                    .map(|plmn| (plmn.impi(&imsi), plmn.bsf_name()))?
            }
            (None, None) => bail!("imsi or impi is missing"),
        };
        // Keys are taken as any value, because serde would quote one of the wrong type in its error.
        let keys = keys(|name| match name {
            "k" => fields.k.as_str(),
            "opc" => fields.opc.as_ref()?.as_str(),
            "op" => fields.op.as_ref()?.as_str(),
            _ => fields.algorithm.as_deref(),
        })?;
        let ind_bits = fields.ind_bits.map(IndBits::new).transpose()?.unwrap_or_default();
        Ok(Self { impi, bsf, keys, sqn: Sqn::new(fields.sqn)?, ind_bits })
    }

    /// Writes a new file. With an `impi` the card is an ISIM, and without one a USIM.
    pub(crate) fn create(
        path: &Path,
        imsi: &Imsi,
        impi: Option<&Impi>,
        keys: &Algorithm,
        mnc_digits: usize,
        ind_bits: IndBits,
    ) -> Result<()> {
        let keys = Zeroizing::new(match keys {
            Algorithm::Milenage(k, opc) => {
                format!("k = \"{}\"\nopc = \"{}\"", hex::encode(k.expose()), hex::encode(opc.expose()))
            }
            Algorithm::Xor(k) => format!("algorithm = \"xor\"\nk = \"{}\"", hex::encode(k.expose())),
            _ => bail!("a SIM file cannot hold keys of this algorithm"),
        });
        let name = impi.map_or(format!("mnc_digits = {mnc_digits}"), |impi| format!("impi = \"{impi}\""));
        let text = format!("imsi = \"{imsi}\"\n{name}\nind_bits = {}\n{}\n", ind_bits.slots().ilog2(), *keys);
        files::create(path, Zeroizing::new(text).as_bytes())
            .with_context(|| format!("cannot create {}", path.display()))
    }
}
