//! Parses the parts of a ClientHello (RFC 8446 4.1.2) that decide how to go on with a handshake.
//!
//! This is no check of the message. OpenSSL gets the same bytes afterwards, and judges them.

use super::wire::{TLS_1_2, TLS_1_3, WireReader};

const RANDOM_LENGTH: usize = 32;

/// The length of the `obfuscated_ticket_age` after each PSK identity.
const TICKET_AGE_LENGTH: usize = 4;

// The types of extensions.
const SERVER_NAME: u16 = 0;
const PRE_SHARED_KEY: u16 = 41;
const SUPPORTED_VERSIONS: u16 = 43;
const PSK_KEY_EXCHANGE_MODES: u16 = 45;

/// The mode in which a pre-shared key is used together with (EC)DHE.
const PSK_DHE_KE: u8 = 1;

/// What a client offers.
#[derive(Default)]
pub(super) struct ClientHello {
    /// The highest version that it offers and that we know.
    pub version: u16,
    /// The TLS 1.2 session that it wants to resume. Empty for none.
    pub session_id: Vec<u8>,
    /// The IANA codes of its cipher suites.
    pub suites: Vec<u16>,
    /// The host that it names by SNI, in lower case.
    pub server_name: Option<String>,
    /// The identities of its TLS 1.3 pre-shared keys, among which are any tickets.
    pub psk_identities: Vec<Vec<u8>>,
    /// Whether it offers the one PSK mode that 3GPP allows.
    pub has_psk_dhe: bool,
}

impl ClientHello {
    /// Parses the body of the handshake message. `None` if it is malformed.
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let mut body = WireReader::new(body);
        let legacy_version = body.u16()?;
        let _random = body.take(RANDOM_LENGTH)?;
        let session_id = body.vector8()?;
        let suites = body.vector16()?;
        let _compression_methods = body.vector8()?;
        let mut extensions = body.vector16().unwrap_or_default();

        let mut hello = Self {
            // Only an extension can offer TLS 1.3.
            version: legacy_version.min(TLS_1_2),
            session_id: session_id.rest().into(),
            suites: suites.into_u16s().collect(),
            ..Self::default()
        };
        while let Some(extension_type) = extensions.u16() {
            let content = extensions.vector16()?;
            match extension_type {
                SERVER_NAME => hello.server_name = Some(server_name(content)?),
                PRE_SHARED_KEY => hello.psk_identities = psk_identities(content)?,
                SUPPORTED_VERSIONS => hello.version = highest_known_version(content)?,
                PSK_KEY_EXCHANGE_MODES => hello.has_psk_dhe = has_psk_dhe(content)?,
                _ => {}
            }
        }
        Some(hello)
    }
}

fn server_name(mut extension: WireReader<'_>) -> Option<String> {
    let mut names = extension.vector16()?;
    let _name_type = names.u8()?;
    let name = str::from_utf8(names.vector16()?.rest()).ok()?;
    Some(name.to_ascii_lowercase())
}

fn psk_identities(mut extension: WireReader<'_>) -> Option<Vec<Vec<u8>>> {
    let mut offers = extension.vector16()?;
    let mut identities = Vec::new();
    while let Some(identity) = offers.vector16()
        && let Some(_ticket_age) = offers.take(TICKET_AGE_LENGTH)
    {
        identities.push(identity.rest().into());
    }
    Some(identities)
}

fn highest_known_version(mut extension: WireReader<'_>) -> Option<u16> {
    let versions = extension.vector8()?.into_u16s();
    versions.filter(|version| *version <= TLS_1_3).max()
}

fn has_psk_dhe(mut extension: WireReader<'_>) -> Option<bool> {
    let modes = extension.vector8()?;
    Some(modes.rest().contains(&PSK_DHE_KE))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn sample_body() -> Vec<u8> {
        let fields: &[&[u8]] = &[
            b"\x03\x03",
            &[0; RANDOM_LENGTH],
            // No session, one suite, and one compression method.
            b"\0\0\x02\x13\x01\x01\0",
            // The length of the extensions.
            b"\0\x27",
            // The server `A`.
            b"\0\0\0\x06\0\x04\0\0\x01A",
            // An unknown version, and TLS 1.3.
            b"\0\x2b\0\x05\x04\x7a\x7a\x03\x04",
            // The PSK identities `a` and `b`.
            b"\0\x29\0\x10\0\x0e\0\x01a\0\0\0\0\0\x01b\0\0\0\0",
        ];
        fields.concat()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 3000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_hello_is_read_whole_and_a_damaged_one_yields_no_more(
            at in 0..86usize,
            byte in any::<u8>(),
        ) {
            let mut body = sample_body();
            let hello = ClientHello::parse(&body).unwrap();
            prop_assert_eq!(hello.version, TLS_1_3);
            prop_assert_eq!(hello.server_name.unwrap(), "a");
            prop_assert_eq!(hello.psk_identities, [b"a", b"b"]);

            let length = body.len();
            body[at % length] = byte;
            if let Some(damaged) = ClientHello::parse(&body) {
                prop_assert!(damaged.psk_identities.concat().len() < length);
            }
        }
    }
}
