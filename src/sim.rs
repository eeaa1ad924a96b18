//! A subscriber's secrets as people write them: in a CSV row, on a command line, or in a software SIM's file.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use simgate_proto::{
    aka::{Algorithm, GbaUHash, IndBits, K, Op, Opc, Sqn, Tuak},
    identity::{Fqdn, Impi, Imsi, Plmn},
    sip_digest::{Inputs, SipHa1},
};
use zeroize::Zeroizing;

use crate::{config, files};

/// The fields that [`Credential::read`] looks at.
pub(crate) const KEY_FIELDS: [&str; 10] = [
    "algorithm",
    "k",
    "opc",
    "op",
    "topc",
    "top",
    "res_bits",
    "iterations",
    "password",
    "ha1",
];

/// One of [`KEY_FIELDS`], with its value.
pub(crate) type Field = (&'static str, Zeroizing<String>);

/// A subscriber has one, so none can be talked down to a weaker kind.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Credential {
    Aka(Algorithm),
    /// A 2G SIM.
    Gsm(Algorithm),
    Sip(SipHa1),
}

fn milenage<'a>(field: &impl Fn(&str) -> Option<&'a str>) -> Result<Algorithm> {
    let k: K = field("k").context("k is missing")?.parse()?;
    let opc: Option<Opc> = field("opc").map(str::parse).transpose()?;
    let derived = field("op")
        .map(str::parse::<Op>)
        .transpose()?
        .map(|op| Opc::derive(&k, &op));
    ensure!(
        opc.is_none() || derived.is_none() || opc == derived,
        "op and opc are both given and do not agree"
    );
    Ok(Algorithm::Milenage(
        k,
        opc.or(derived).context("Milenage needs opc or op")?,
    ))
}

fn tuak<'a>(field: &impl Fn(&str) -> Option<&'a str>) -> Result<Algorithm> {
    let octets = |name| {
        field(name).map(|text| {
            hex::decode(text)
                .map(Zeroizing::new)
                .ok()
                .with_context(|| format!("{name} must be hex"))
        })
    };
    let number = |name, default| {
        field(name)
            .map_or(Ok(default), str::parse::<u8>)
            .ok()
            .with_context(|| format!("{name} must be a number"))
    };
    let (k, bits, iterations) = (
        octets("k").context("k is missing")??,
        number("res_bits", 64)?,
        number("iterations", 1)?,
    );
    ensure!(bits % 8 == 0, "res_bits must be 32, 64 or 128");
    Ok(Algorithm::Tuak(
        match (octets("topc").transpose()?, octets("top").transpose()?) {
            (Some(topc), None) => Tuak::new(&k, &topc, bits / 8, iterations)?,
            (None, Some(top)) => Tuak::from_top(&k, &top, bits / 8, iterations)?,
            _ => bail!("TUAK needs either topc or top"),
        },
    ))
}

impl Credential {
    /// A SIP password is hashed with the IMPI, and with its domain as the realm.
    pub(crate) fn read<'a>(
        field: impl Fn(&str) -> Option<&'a str>,
        impi: Option<&Impi>,
    ) -> Result<Self> {
        Ok(
            match field("algorithm")
                .unwrap_or("milenage")
                .to_ascii_lowercase()
                .as_str()
            {
                "milenage" => Self::Aka(milenage(&field)?),
                "gsm-milenage" => Self::Gsm(milenage(&field)?),
                "tuak" => Self::Aka(tuak(&field)?),
                "xor" => Self::Aka(Algorithm::Xor(field("k").context("k is missing")?.parse()?)),
                "sip-digest" => match (field("ha1"), field("password"), impi) {
                    (Some(ha1), None, Some(_)) => Self::Sip(ha1.parse()?),
                    (None, Some(password), Some(impi)) => {
                        Self::Sip(SipHa1::of(impi.as_str(), impi.domain(), password))
                    }
                    _ => bail!("sip-digest needs an impi, and either password or ha1"),
                },
                _ => bail!("algorithm must be milenage, tuak, xor, gsm-milenage or sip-digest"),
            },
        )
    }

    /// The algorithm's name, and the secret as one string of octets. The store holds these.
    pub(crate) fn pack(&self) -> Result<(&'static str, Zeroizing<Vec<u8>>)> {
        let pair = |k: &K, opc: &Opc| [*k.expose(), *opc.expose()].concat().into();
        Ok(match self {
            Self::Aka(Algorithm::Milenage(k, opc)) => ("milenage", pair(k, opc)),
            Self::Gsm(Algorithm::Milenage(k, opc)) => ("gsm-milenage", pair(k, opc)),
            Self::Aka(Algorithm::Xor(k)) => ("xor", k.expose().to_vec().into()),
            Self::Aka(Algorithm::Tuak(tuak)) => ("tuak", tuak.expose()),
            Self::Sip(ha1) => ("sip-digest", ha1.expose().to_vec().into()),
            _ => bail!("keys of this algorithm cannot be written down"),
        })
    }

    pub(crate) fn unpack(algorithm: &str, secret: &[u8]) -> Result<Self> {
        Ok(
            match (algorithm, secret.as_chunks(), secret.split_at_checked(34)) {
                ("milenage", ([k, opc], []), _) => {
                    Self::Aka(Algorithm::Milenage(K::new(*k), Opc::new(*opc)))
                }
                ("gsm-milenage", ([k, opc], []), _) => {
                    Self::Gsm(Algorithm::Milenage(K::new(*k), Opc::new(*opc)))
                }
                ("xor", ([k], []), _) => Self::Aka(Algorithm::Xor(K::new(*k))),
                ("sip-digest", ([ha1], []), _) => Self::Sip(SipHa1::new(*ha1)),
                ("tuak", _, Some(([res, iterations, topc @ ..], k))) => {
                    Self::Aka(Algorithm::Tuak(Tuak::new(k, topc, *res, *iterations)?))
                }
                _ => bail!("the keys are of an unknown kind"),
            },
        )
    }

    /// The algorithm's name, and the other fields from which [`Self::read`] makes the same credential.
    pub(crate) fn fields(&self) -> Result<(&'static str, Vec<Field>)> {
        let (algorithm, secret) = self.pack()?;
        let hex = |name, octets: &[u8]| (name, hex::encode(octets).into());
        let fields = match algorithm {
            "xor" => vec![hex("k", &secret)],
            "sip-digest" => vec![hex("ha1", &secret)],
            "tuak" => vec![
                ("res_bits", (secret[0] * 8).to_string().into()),
                ("iterations", secret[1].to_string().into()),
                hex("topc", &secret[2..34]),
                hex("k", &secret[34..]),
            ],
            _ => vec![hex("k", &secret[..16]), hex("opc", &secret[16..])],
        };
        Ok((algorithm, fields))
    }

    fn to_toml(&self) -> Result<Zeroizing<String>> {
        let (algorithm, fields) = self.fields()?;
        let mut text = Zeroizing::new(format!("algorithm = \"{algorithm}\"\n"));
        for (name, value) in fields {
            let quote = if matches!(name, "res_bits" | "iterations") {
                ""
            } else {
                "\""
            };
            text.extend([name, " = ", quote, &value, quote, "\n"]);
        }
        Ok(text)
    }
}

pub(crate) fn parse_sqn(text: &str) -> Result<Sqn> {
    let value = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    Ok(Sqn::new(value.ok().context(
        "sqn must be a decimal number, or hex after 0x",
    )?)?)
}

/// The name that [`parse_gba_u`] reads.
pub(crate) fn gba_u_name(hash: GbaUHash) -> String {
    format!("{hash:?}").to_lowercase()
}

pub(crate) fn parse_gba_u(text: &str) -> Result<GbaUHash> {
    match text {
        "sha1" => Ok(GbaUHash::Sha1),
        "sha256" => Ok(GbaUHash::Sha256),
        _ => bail!("gba_u must be sha1 or sha256"),
    }
}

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
pub(crate) struct SimFile {
    pub impi: Impi,
    pub bsf: Fqdn,
    pub keys: Credential,
    pub gba_u: Option<GbaUHash>,
    pub digest_inputs: Inputs,
    pub sqn: Sqn,
    pub ind_bits: IndBits,
}

/// What a new SIM file says besides its keys.
pub(crate) struct Label<'a> {
    pub imsi: &'a Imsi,
    /// With one the card is an ISIM, and without one a USIM.
    pub impi: Option<&'a Impi>,
    pub mnc_digits: usize,
    pub ind_bits: IndBits,
    pub gba_u: Option<GbaUHash>,
}

impl SimFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .map(Zeroizing::new)
            .with_context(|| {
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

    pub(crate) fn create(path: &Path, label: &Label<'_>, keys: &Credential) -> Result<()> {
        let Label {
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
