//! A subscriber's secrets, in the two forms that they take outside memory.
//!
//! People write them as named fields: in a CSV row, on a command line, or in a software SIM's file.
//! The store keeps them as a [`PackedCredential`].

use anyhow::{Context, Result, anyhow, bail, ensure};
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

// The values of the field `algorithm`. The store holds them too.
const MILENAGE: &str = "milenage";
const GSM_MILENAGE: &str = "gsm-milenage";
const TUAK: &str = "tuak";
const XOR: &str = "xor";
const SIP_DIGEST: &str = "sip-digest";

const DEFAULT_TUAK_RES_BITS: u8 = 64;
const DEFAULT_TUAK_ITERATIONS: u8 = 1;
const TOPC_OCTETS: usize = 32;
const BITS_IN_OCTET: u8 = 8;

/// The long-term secret with which a subscriber bootstraps.
///
/// A subscriber has only one, so that none can be talked down to a weaker kind.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Credential {
    /// The keys of a USIM or an ISIM.
    Aka(Algorithm),
    /// The keys of a 2G SIM.
    Gsm(Algorithm),
    /// The hash of a SIP password, for GBA_Digest.
    Sip(SipHa1),
}

/// A credential as the store holds it.
pub struct PackedCredential {
    /// The algorithm's name, as in the field `algorithm`.
    pub algorithm: &'static str,
    /// The keys as one string of octets: K and then OPc for Milenage, what [`Tuak::expose`] gives
    /// for TUAK, and the only key for the others.
    pub secret: Zeroizing<Vec<u8>>,
}

impl Credential {
    /// Reads named fields. `field` gives the text of each of [`KEY_FIELDS`] that is present.
    ///
    /// A SIP password is hashed with the IMPI, and with its domain as the realm.
    pub fn read<'a>(field: impl Fn(&str) -> Option<&'a str>, impi: Option<&Impi>) -> Result<Self> {
        let algorithm = field("algorithm").unwrap_or(MILENAGE).to_ascii_lowercase();
        match algorithm.as_str() {
            MILENAGE => read_milenage(&field).map(Self::Aka),
            GSM_MILENAGE => read_milenage(&field).map(Self::Gsm),
            TUAK => read_tuak(&field).map(Self::Aka),
            XOR => Ok(Self::Aka(Algorithm::Xor(read_k(&field)?))),
            SIP_DIGEST => read_sip_ha1(&field, impi).map(Self::Sip),
            _ => bail!("algorithm must be milenage, tuak, xor, gsm-milenage or sip-digest"),
        }
    }

    /// The form for the store, which [`Self::unpack`] reads.
    pub fn packed(&self) -> Result<PackedCredential> {
        let joined = |k: &K, opc: &Opc| [*k.expose(), *opc.expose()].concat().into();
        let (algorithm, secret) = match self {
            Self::Aka(Algorithm::Milenage(k, opc)) => (MILENAGE, joined(k, opc)),
            Self::Gsm(Algorithm::Milenage(k, opc)) => (GSM_MILENAGE, joined(k, opc)),
            Self::Aka(Algorithm::Xor(k)) => (XOR, k.expose().to_vec().into()),
            Self::Aka(Algorithm::Tuak(tuak)) => (TUAK, tuak.expose()),
            Self::Sip(ha1) => (SIP_DIGEST, ha1.expose().to_vec().into()),
            _ => bail!("keys of this algorithm cannot be written down"),
        };
        Ok(PackedCredential { algorithm, secret })
    }

    /// Reads the two parts of a [`PackedCredential`].
    pub fn unpack(algorithm: &str, secret: &[u8]) -> Result<Self> {
        if algorithm == TUAK
            && let Some(parts) = PackedTuak::split(secret)
        {
            let tuak = Tuak::new(parts.k, parts.topc, parts.res_octets, parts.iterations)?;
            return Ok(Self::Aka(Algorithm::Tuak(tuak)));
        }
        // Every other secret is one or two keys of 16 octets, with nothing left over.
        let milenage =
            |k: &[u8; 16], opc: &[u8; 16]| Algorithm::Milenage(K::new(*k), Opc::new(*opc));
        match (algorithm, secret.as_chunks()) {
            (MILENAGE, ([k, opc], [])) => Ok(Self::Aka(milenage(k, opc))),
            (GSM_MILENAGE, ([k, opc], [])) => Ok(Self::Gsm(milenage(k, opc))),
            (XOR, ([k], [])) => Ok(Self::Aka(Algorithm::Xor(K::new(*k)))),
            (SIP_DIGEST, ([ha1], [])) => Ok(Self::Sip(SipHa1::new(*ha1))),
            _ => bail!("the keys are of an unknown kind"),
        }
    }

    /// The lines of TOML from which [`Self::read`] makes the same credential.
    pub fn to_toml(&self) -> Result<Zeroizing<String>> {
        let packed = self.packed()?;
        let mut text = Zeroizing::new(format!("algorithm = \"{}\"\n", packed.algorithm));
        for Field { name, value } in packed.fields() {
            let is_number = matches!(name, "res_bits" | "iterations");
            let quote = if is_number { "" } else { "\"" };
            text.extend([name, " = ", quote, &value, quote, "\n"]);
        }
        Ok(text)
    }
}

/// One of [`KEY_FIELDS`], with its value.
pub struct Field {
    /// The field's name.
    pub name: &'static str,
    /// A key in hex, or a number in decimal.
    pub value: Zeroizing<String>,
}

impl Field {
    fn hex(name: &'static str, octets: &[u8]) -> Self {
        let value = hex::encode(octets).into();
        Self { name, value }
    }

    fn number(name: &'static str, number: u8) -> Self {
        let value = number.to_string().into();
        Self { name, value }
    }
}

impl PackedCredential {
    /// The fields, besides `algorithm`, from which [`Credential::read`] makes the same credential.
    pub fn fields(&self) -> Vec<Field> {
        if self.algorithm == TUAK
            && let Some(parts) = PackedTuak::split(&self.secret)
        {
            return vec![
                Field::number("res_bits", parts.res_octets * BITS_IN_OCTET),
                Field::number("iterations", parts.iterations),
                Field::hex("topc", parts.topc),
                Field::hex("k", parts.k),
            ];
        }
        match self.algorithm {
            XOR => vec![Field::hex("k", &self.secret)],
            SIP_DIGEST => vec![Field::hex("ha1", &self.secret)],
            _ => {
                let (k, opc) = self.secret.split_at(self.secret.len() / 2);
                vec![Field::hex("k", k), Field::hex("opc", opc)]
            }
        }
    }
}

/// The parts of what [`Tuak::expose`] gives.
struct PackedTuak<'a> {
    res_octets: u8,
    iterations: u8,
    topc: &'a [u8],
    k: &'a [u8],
}

impl<'a> PackedTuak<'a> {
    fn split(secret: &'a [u8]) -> Option<Self> {
        let (&[res_octets, iterations], keys) = secret.split_first_chunk()?;
        let (topc, k) = keys.split_at_checked(TOPC_OCTETS)?;
        Some(Self {
            res_octets,
            iterations,
            topc,
            k,
        })
    }
}

fn read_k<'a>(field: &impl Fn(&str) -> Option<&'a str>) -> Result<K> {
    let text = field("k").context("k is missing")?;
    Ok(text.parse()?)
}

fn read_milenage<'a>(field: &impl Fn(&str) -> Option<&'a str>) -> Result<Algorithm> {
    let k = read_k(field)?;
    let given: Option<Opc> = field("opc").map(str::parse).transpose()?;
    let op: Option<Op> = field("op").map(str::parse).transpose()?;
    let derived = op.map(|op| Opc::derive(&k, &op));
    if let (Some(given), Some(derived)) = (&given, &derived) {
        ensure!(
            given == derived,
            "op and opc are both given and do not agree"
        );
    }
    let opc = given.or(derived).context("Milenage needs opc or op")?;
    Ok(Algorithm::Milenage(k, opc))
}

fn read_tuak<'a>(field: &impl Fn(&str) -> Option<&'a str>) -> Result<Algorithm> {
    let k = read_octets(field, "k")?.context("k is missing")?;
    let res_bits = read_number(field, "res_bits")?.unwrap_or(DEFAULT_TUAK_RES_BITS);
    let iterations = read_number(field, "iterations")?.unwrap_or(DEFAULT_TUAK_ITERATIONS);
    ensure!(
        res_bits.is_multiple_of(BITS_IN_OCTET),
        "res_bits must be 32, 64 or 128"
    );
    let res_octets = res_bits / BITS_IN_OCTET;

    let topc = read_octets(field, "topc")?;
    let top = read_octets(field, "top")?;
    let tuak = match (topc, top) {
        (Some(topc), None) => Tuak::new(&k, &topc, res_octets, iterations)?,
        (None, Some(top)) => Tuak::from_top(&k, &top, res_octets, iterations)?,
        _ => bail!("TUAK needs either topc or top"),
    };
    Ok(Algorithm::Tuak(tuak))
}

fn read_sip_ha1<'a>(
    field: &impl Fn(&str) -> Option<&'a str>,
    impi: Option<&Impi>,
) -> Result<SipHa1> {
    match (field("ha1"), field("password"), impi) {
        (Some(ha1), None, Some(_)) => Ok(ha1.parse()?),
        (None, Some(password), Some(impi)) => {
            Ok(SipHa1::of(impi.as_str(), impi.domain(), password))
        }
        _ => bail!("sip-digest needs an impi, and either password or ha1"),
    }
}

/// Reads a field of hex. The decoder's own error is dropped, since it quotes a part of the text.
fn read_octets<'a>(
    field: &impl Fn(&str) -> Option<&'a str>,
    name: &str,
) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let Some(text) = field(name) else {
        return Ok(None);
    };
    let octets = hex::decode(text).map_err(|_| anyhow!("{name} must be hex"))?;
    Ok(Some(Zeroizing::new(octets)))
}

fn read_number<'a>(field: &impl Fn(&str) -> Option<&'a str>, name: &str) -> Result<Option<u8>> {
    let number = field(name).map(str::parse).transpose();
    number.map_err(|_| anyhow!("{name} must be a number"))
}

/// Reads the field `sqn`: a decimal number, or hex after `0x`.
pub fn parse_sqn(text: &str) -> Result<Sqn> {
    let parsed = match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let Ok(value) = parsed else {
        bail!("sqn must be a decimal number, or hex after 0x");
    };
    Ok(Sqn::new(value)?)
}

/// The name that [`parse_gba_u`] reads.
pub fn gba_u_name(hash: GbaUHash) -> String {
    format!("{hash:?}").to_lowercase()
}

/// Reads the field `gba_u`, which names the hash of a GBA_U card.
pub fn parse_gba_u(text: &str) -> Result<GbaUHash> {
    match text {
        "sha1" => Ok(GbaUHash::Sha1),
        "sha256" => Ok(GbaUHash::Sha256),
        _ => bail!("gba_u must be sha1 or sha256"),
    }
}
