//! Which versions and suites each profile takes.

use anyhow::Result;
use openssl::{
    bn::BigNum,
    dh::Dh,
    ssl::{SslContextBuilder, SslVersion},
};

use super::hello::Hello;
use crate::settings::TlsProfile::{self, Compatible, Legacy, Modern};

pub(super) const TLS13_SUITES: &str =
    "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

/// The IANA code, OpenSSL's name, and the first profile to have it.
type Suite = (u16, &'static str, TlsProfile);

/// Keys are bound to the suite and some handsets cache them by host alone, so this order decides. AES-128-GCM
/// leads because every handset's table of suites has it.
const SUITES: &[Suite] = &[
    (0xc02b, "ECDHE-ECDSA-AES128-GCM-SHA256", Modern),
    (0xc02f, "ECDHE-RSA-AES128-GCM-SHA256", Modern),
    (0xc02c, "ECDHE-ECDSA-AES256-GCM-SHA384", Modern),
    (0xc030, "ECDHE-RSA-AES256-GCM-SHA384", Modern),
    (0xcca9, "ECDHE-ECDSA-CHACHA20-POLY1305", Modern),
    (0xcca8, "ECDHE-RSA-CHACHA20-POLY1305", Modern),
    // OpenSSL lacks the suites of RFC 8442, which 3GPP names.
    (0xccac, "ECDHE-PSK-CHACHA20-POLY1305", Modern),
    (0xc023, "ECDHE-ECDSA-AES128-SHA256", Compatible),
    (0xc027, "ECDHE-RSA-AES128-SHA256", Compatible),
    (0xc009, "ECDHE-ECDSA-AES128-SHA", Compatible),
    (0xc013, "ECDHE-RSA-AES128-SHA", Compatible),
    (0xc00a, "ECDHE-ECDSA-AES256-SHA", Compatible),
    (0xc014, "ECDHE-RSA-AES256-SHA", Compatible),
    (0x009e, "DHE-RSA-AES128-GCM-SHA256", Compatible),
    (0x009c, "AES128-GCM-SHA256", Compatible),
    (0x009d, "AES256-GCM-SHA384", Compatible),
    (0x003c, "AES128-SHA256", Compatible),
    (0x002f, "AES128-SHA", Compatible),
    (0x0035, "AES256-SHA", Compatible),
    (0xc037, "ECDHE-PSK-AES128-CBC-SHA256", Compatible),
    (0xc035, "ECDHE-PSK-AES128-CBC-SHA", Compatible),
    (0x00aa, "DHE-PSK-AES128-GCM-SHA256", Compatible),
    (0x00ab, "DHE-PSK-AES256-GCM-SHA384", Compatible),
    (0x00b2, "DHE-PSK-AES128-CBC-SHA256", Compatible),
    (0x0090, "DHE-PSK-AES128-CBC-SHA", Compatible),
    (0x00a8, "PSK-AES128-GCM-SHA256", Compatible),
    (0x00a9, "PSK-AES256-GCM-SHA384", Compatible),
    (0x00ae, "PSK-AES128-CBC-SHA256", Compatible),
    (0x008c, "PSK-AES128-CBC-SHA", Compatible),
    (0x008d, "PSK-AES256-CBC-SHA", Compatible),
    (0xc006, "ECDHE-ECDSA-NULL-SHA", Legacy),
    (0xc010, "ECDHE-RSA-NULL-SHA", Legacy),
    (0x003b, "NULL-SHA256", Legacy),
    (0x0002, "NULL-SHA", Legacy),
    (0xc03a, "ECDHE-PSK-NULL-SHA256", Legacy),
    (0x00b0, "PSK-NULL-SHA256", Legacy),
    (0x002c, "PSK-NULL-SHA", Legacy),
];

fn suites(profile: TlsProfile, psk: bool) -> impl Iterator<Item = &'static Suite> {
    SUITES
        .iter()
        .filter(move |(_, name, first)| *first <= profile && name.contains("PSK") == psk)
}

pub fn suite_codes() -> impl Iterator<Item = u16> {
    SUITES.iter().map(|(code, ..)| *code)
}

/// Our first choice among what the client offers, up to TLS 1.2.
pub(super) fn choose(profile: TlsProfile, psk: bool, hello: &Hello) -> Option<&'static Suite> {
    let fits_version = |name: &str| {
        hello.version >= 0x0303
            || profile == Legacy && hello.version >= 0x0301 && name.ends_with("-SHA")
    };
    suites(profile, psk).find(|(code, name, _)| hello.suites.contains(code) && fits_version(name))
}

pub(super) fn apply(profile: TlsProfile, psk: bool, context: &mut SslContextBuilder) -> Result<()> {
    if profile == Legacy {
        context.set_security_level(0);
    }
    context.set_min_proto_version(Some(if profile == Legacy {
        SslVersion::TLS1
    } else {
        SslVersion::TLS1_2
    }))?;
    context.set_cipher_list(
        &suites(profile, psk)
            .map(|(_, name, _)| *name)
            .collect::<Vec<_>>()
            .join(":"),
    )?;
    if profile > Modern {
        context.set_tmp_dh(&*Dh::from_pqg(
            BigNum::get_rfc3526_prime_2048()?,
            None,
            BigNum::from_u32(2)?,
        )?)?;
    }
    Ok(())
}

/// What a client whose handshake failed had offered, and what would have suited it.
pub(super) fn advice(current: TlsProfile, hello: &Hello) -> String {
    let takes = |profile: &TlsProfile| {
        hello.version >= 0x0304
            || [false, true]
                .iter()
                .any(|psk| choose(*profile, *psk, hello).is_some())
    };
    let verdict = match [Modern, Compatible, Legacy].into_iter().find(takes) {
        Some(profile) if profile > current => {
            format!("profile = \"{}\" would take it", format!("{profile:?}").to_lowercase())
        }
        Some(_) => {
            "the profile takes that, but the certificate's kind of key, the curves or the PSK may not fit"
                .into()
        }
        None => "no profile takes that".into(),
    };
    let offered: Vec<String> = hello
        .suites
        .iter()
        .take(40)
        .map(|code| format!("{code:04x}"))
        .collect();
    format!(
        "the client offered TLS 1.{} with suites {}; {verdict}",
        hello.version.saturating_sub(0x0301),
        offered.join(" ")
    )
}
