//! A subscriber's secrets as people write them: in a CSV row, on a command line, or in a software SIM's file.

use anyhow::{Context, Result, bail, ensure};
use simgate_proto::{
    aka::{Algorithm, GbaUHash, K, Op, Opc, Sqn, Tuak},
    identity::Impi,
    sip_digest::SipHa1,
};
use zeroize::Zeroizing;

/// The fields that [`Credential::read`] looks at.
pub const KEY_FIELDS: [&str; 10] = [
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
pub type Field = (&'static str, Zeroizing<String>);

/// A subscriber has one, so none can be talked down to a weaker kind.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Credential {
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
    pub fn read<'a>(field: impl Fn(&str) -> Option<&'a str>, impi: Option<&Impi>) -> Result<Self> {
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
    pub fn pack(&self) -> Result<(&'static str, Zeroizing<Vec<u8>>)> {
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

    pub fn unpack(algorithm: &str, secret: &[u8]) -> Result<Self> {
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
    pub fn fields(&self) -> Result<(&'static str, Vec<Field>)> {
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

    pub fn to_toml(&self) -> Result<Zeroizing<String>> {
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

pub fn parse_sqn(text: &str) -> Result<Sqn> {
    let value = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    Ok(Sqn::new(value.ok().context(
        "sqn must be a decimal number, or hex after 0x",
    )?)?)
}

/// The name that [`parse_gba_u`] reads.
pub fn gba_u_name(hash: GbaUHash) -> String {
    format!("{hash:?}").to_lowercase()
}

pub fn parse_gba_u(text: &str) -> Result<GbaUHash> {
    match text {
        "sha1" => Ok(GbaUHash::Sha1),
        "sha256" => Ok(GbaUHash::Sha256),
        _ => bail!("gba_u must be sha1 or sha256"),
    }
}
