//! Which versions and suites each profile takes (TS 33.222 5.3.1 and 5.4.1), and what to tell an
//! operator whose client fits none.

use openssl::{
    bn::BigNum,
    dh::Dh,
    error::ErrorStack,
    ssl::{SslContextBuilder, SslVersion},
};

use super::{
    hello::ClientHello,
    wire::{TLS_1_0, TLS_1_2, TLS_1_3},
};
use crate::settings::TlsProfile::{self, Compatible, Legacy, Modern};

/// The suites of TLS 1.3, which are the same in every profile. A pre-shared key takes fewer, which
/// `psk_context` lists.
pub(super) const TLS13_SUITES: &str =
    "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

/// The generator of the groups in RFC 3526.
const DH_GENERATOR: u32 = 2;

/// How many of a client's suites the log shows.
const MOST_SUITES_LOGGED: usize = 40;

/// How a handshake authenticates the server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ServerProof {
    Certificate,
    PreSharedKey,
}

/// A cipher suite of TLS 1.2 or earlier.
pub(super) struct Suite {
    /// IANA's number for it.
    pub code: u16,
    /// OpenSSL's name for it.
    pub name: &'static str,
    /// The first profile to have it.
    profile: TlsProfile,
}

const fn suite(code: u16, name: &'static str, profile: TlsProfile) -> Suite {
    Suite {
        code,
        name,
        profile,
    }
}

/// The suites, in our order of preference.
///
/// Keys are bound to the suite and some handsets cache them by host alone, so this order decides,
/// and not the client's. AES-128-GCM leads because every handset's table of suites has it.
const SUITES: &[Suite] = &[
    suite(0xc02b, "ECDHE-ECDSA-AES128-GCM-SHA256", Modern),
    suite(0xc02f, "ECDHE-RSA-AES128-GCM-SHA256", Modern),
    suite(0xc02c, "ECDHE-ECDSA-AES256-GCM-SHA384", Modern),
    suite(0xc030, "ECDHE-RSA-AES256-GCM-SHA384", Modern),
    suite(0xcca9, "ECDHE-ECDSA-CHACHA20-POLY1305", Modern),
    suite(0xcca8, "ECDHE-RSA-CHACHA20-POLY1305", Modern),
    // OpenSSL lacks the suites of RFC 8442, which 3GPP names.
    suite(0xccac, "ECDHE-PSK-CHACHA20-POLY1305", Modern),
    suite(0xc023, "ECDHE-ECDSA-AES128-SHA256", Compatible),
    suite(0xc027, "ECDHE-RSA-AES128-SHA256", Compatible),
    suite(0xc009, "ECDHE-ECDSA-AES128-SHA", Compatible),
    suite(0xc013, "ECDHE-RSA-AES128-SHA", Compatible),
    suite(0xc00a, "ECDHE-ECDSA-AES256-SHA", Compatible),
    suite(0xc014, "ECDHE-RSA-AES256-SHA", Compatible),
    suite(0x009e, "DHE-RSA-AES128-GCM-SHA256", Compatible),
    suite(0x009c, "AES128-GCM-SHA256", Compatible),
    suite(0x009d, "AES256-GCM-SHA384", Compatible),
    suite(0x003c, "AES128-SHA256", Compatible),
    suite(0x002f, "AES128-SHA", Compatible),
    suite(0x0035, "AES256-SHA", Compatible),
    suite(0xc037, "ECDHE-PSK-AES128-CBC-SHA256", Compatible),
    suite(0xc035, "ECDHE-PSK-AES128-CBC-SHA", Compatible),
    suite(0x00aa, "DHE-PSK-AES128-GCM-SHA256", Compatible),
    suite(0x00ab, "DHE-PSK-AES256-GCM-SHA384", Compatible),
    suite(0x00b2, "DHE-PSK-AES128-CBC-SHA256", Compatible),
    suite(0x0090, "DHE-PSK-AES128-CBC-SHA", Compatible),
    suite(0x00a8, "PSK-AES128-GCM-SHA256", Compatible),
    suite(0x00a9, "PSK-AES256-GCM-SHA384", Compatible),
    suite(0x00ae, "PSK-AES128-CBC-SHA256", Compatible),
    suite(0x008c, "PSK-AES128-CBC-SHA", Compatible),
    suite(0x008d, "PSK-AES256-CBC-SHA", Compatible),
    suite(0xc006, "ECDHE-ECDSA-NULL-SHA", Legacy),
    suite(0xc010, "ECDHE-RSA-NULL-SHA", Legacy),
    suite(0x003b, "NULL-SHA256", Legacy),
    suite(0x0002, "NULL-SHA", Legacy),
    suite(0xc03a, "ECDHE-PSK-NULL-SHA256", Legacy),
    suite(0x00b0, "PSK-NULL-SHA256", Legacy),
    suite(0x002c, "PSK-NULL-SHA", Legacy),
];

impl Suite {
    fn server_proof(&self) -> ServerProof {
        if self.name.contains("PSK") {
            ServerProof::PreSharedKey
        } else {
            ServerProof::Certificate
        }
    }

    fn has_sha1(&self) -> bool {
        self.name.ends_with("-SHA")
    }
}

/// The IANA codes of all the suites, up to TLS 1.2, that any profile takes.
pub fn suite_codes() -> impl Iterator<Item = u16> {
    SUITES.iter().map(|suite| suite.code)
}

fn suites(profile: TlsProfile, proof: ServerProof) -> impl Iterator<Item = &'static Suite> {
    SUITES
        .iter()
        .filter(move |suite| suite.profile <= profile && suite.server_proof() == proof)
}

/// Our first choice among what the client offers, up to TLS 1.2.
pub(super) fn choose(
    profile: TlsProfile,
    proof: ServerProof,
    hello: &ClientHello,
) -> Option<&'static Suite> {
    let fits_version = |suite: &Suite| match hello.version {
        TLS_1_2.. => true,
        TLS_1_0..TLS_1_2 => profile == Legacy && suite.has_sha1(),
        _ => false,
    };
    suites(profile, proof).find(|suite| hello.suites.contains(&suite.code) && fits_version(suite))
}

/// Gives a context the profile's oldest version, and its suites up to TLS 1.2.
pub(super) fn apply(
    profile: TlsProfile,
    proof: ServerProof,
    context: &mut SslContextBuilder,
) -> Result<(), ErrorStack> {
    if profile == Legacy {
        // At any higher level, OpenSSL refuses the old versions and the NULL suites.
        context.set_security_level(0);
        context.set_min_proto_version(Some(SslVersion::TLS1))?;
    } else {
        context.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    }
    let names: Vec<&str> = suites(profile, proof).map(|suite| suite.name).collect();
    context.set_cipher_list(&names.join(":"))?;
    if profile > Modern {
        let prime = BigNum::get_rfc3526_prime_2048()?;
        let generator = BigNum::from_u32(DH_GENERATOR)?;
        let group = Dh::from_pqg(prime, None, generator)?;
        context.set_tmp_dh(&group)?;
    }
    Ok(())
}

/// What a client whose handshake failed had offered, and what would have suited it.
pub(super) fn advice(current: TlsProfile, hello: &ClientHello) -> String {
    let strictest_that_fits = [Modern, Compatible, Legacy]
        .into_iter()
        .find(|profile| takes(*profile, hello));
    let verdict = match strictest_that_fits {
        Some(profile) if profile > current => {
            format!("profile = \"{}\" would take it", name(profile))
        }
        Some(_) => "the profile takes that, but the certificate's kind of key, the curves or the \
                    PSK may not fit"
            .into(),
        None => "no profile takes that".into(),
    };

    let minor_version = hello.version.saturating_sub(TLS_1_0);
    let shown = hello.suites.iter().take(MOST_SUITES_LOGGED);
    let codes: Vec<String> = shown.map(|code| format!("{code:04x}")).collect();
    let codes = codes.join(" ");
    format!("the client offered TLS 1.{minor_version} with suites {codes}; {verdict}")
}

/// Whether a profile has a version and a suite in common with a client.
fn takes(profile: TlsProfile, hello: &ClientHello) -> bool {
    hello.version >= TLS_1_3
        || choose(profile, ServerProof::Certificate, hello).is_some()
        || choose(profile, ServerProof::PreSharedKey, hello).is_some()
}

/// The word by which an operator chooses a profile.
fn name(profile: TlsProfile) -> &'static str {
    match profile {
        Modern => "modern",
        Compatible => "compatible",
        Legacy => "legacy",
    }
}
