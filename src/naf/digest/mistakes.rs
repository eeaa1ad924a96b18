//! The mistakes that handsets are known to make in deriving a key.
//!
//! Each is given as the inputs that a handset with that mistake would use, and as what to tell the
//! operator if the key from those inputs fits its digest.

use http::request::Parts;
use simgate_net::{message, tls};
use simgate_proto::{
    identity::{Fqdn, Impi, UaProtocol},
    kdf::KeyType,
};

use crate::{naf::policy::Policy, observe::Diagnosis};

/// The cipher suites that a handset most likely put into its identifier. The commonest come first,
/// since a BSF on another node is asked about only a few.
const LIKELY_SUITES: [u16; 14] = [
    0x002f, // TLS_RSA_WITH_AES_128_CBC_SHA
    0xc02f, // TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256
    0xc02b, // TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256
    0x1301, // TLS_AES_128_GCM_SHA256
    0x1302, // TLS_AES_256_GCM_SHA384
    0x1303, // TLS_CHACHA20_POLY1305_SHA256
    0x0000, // TLS_NULL_WITH_NULL_NULL
    0x0004, // TLS_RSA_WITH_RC4_128_MD5
    0x0005, // TLS_RSA_WITH_RC4_128_SHA
    0x000a, // TLS_RSA_WITH_3DES_EDE_CBC_SHA
    0x0033, // TLS_DHE_RSA_WITH_AES_128_CBC_SHA
    0x0039, // TLS_DHE_RSA_WITH_AES_256_CBC_SHA
    0x003d, // TLS_RSA_WITH_AES_256_CBC_SHA256
    0x009f, // TLS_DHE_RSA_WITH_AES_256_GCM_SHA384
];

/// How many of the identifiers that name no suite are tried, from `01 00 00 00 00` upwards.
const SUITELESS_PROTOCOLS: u8 = 10;

const LIKELY_PORTS: [u16; 4] = [80, 443, 8080, 8443];

/// How many of our other host names are tried.
const MAX_OTHER_HOSTS: usize = 32;

/// What goes into a key, beside the bootstrap's own secrets (TS 33.220 Annex B).
#[derive(Clone)]
pub(super) struct KeyInputs {
    pub key_type: KeyType,
    /// What stands in place of the IMPI, if anything does.
    pub identity: Option<String>,
    /// The first part of the NAF_Id. A mistaken one need not be a valid FQDN.
    pub naf_name: String,
    /// The second part of the NAF_Id, unless the handset left it out.
    pub protocol: Option<UaProtocol>,
}

/// One way to derive the wrong key.
pub(super) struct Mistake {
    pub inputs: KeyInputs,
    pub diagnosis: Diagnosis,
}

/// Each Ua security protocol identifier that has not been tried, and then none at all.
pub(super) fn in_protocol(
    right: &KeyInputs,
    right_protocol: UaProtocol,
    tried: &[UaProtocol],
    policy: &Policy,
) -> Vec<Mistake> {
    let mistake = |protocol, text: String| Mistake {
        inputs: KeyInputs {
            protocol,
            ..right.clone()
        },
        diagnosis: Diagnosis::new("ua-identifier", text),
    };
    let mut mistakes = Vec::new();
    for used in possible_protocols().filter(|protocol| !tried.contains(protocol)) {
        let cure = if policy.is_portal || is_reserved(used) {
            "no setting allows that, so the handset must change"
        } else {
            "add it to fallback_protocols"
        };
        let text = format!(
            "the handset derived its key with identifier {used}, \
             but this connection's is {right_protocol}; {cure}"
        );
        mistakes.push(mistake(Some(used), text));
    }
    let text = "the handset derived its key with no Ua identifier at all; it must change";
    mistakes.push(mistake(None, text.into()));
    mistakes
}

/// The likeliest come first.
fn possible_protocols() -> impl Iterator<Item = UaProtocol> {
    let suites = || {
        let codes = LIKELY_SUITES.into_iter().chain(tls::suite_codes());
        codes.map(u16::to_be_bytes)
    };
    let suiteless = (0..SUITELESS_PROTOCOLS).map(|last| UaProtocol([1, 0, 0, 0, last]));
    [UaProtocol::HTTP_DIGEST]
        .into_iter()
        .chain(suites().map(UaProtocol::tls))
        .chain(suiteless)
        .chain(suites().map(UaProtocol::browser))
}

/// Whether keys with this identifier serve another purpose, so that it cannot be a fallback.
fn is_reserved(protocol: UaProtocol) -> bool {
    [UaProtocol::TMPI, UaProtocol::PORTAL, UaProtocol::TLS13_PSK].contains(&protocol)
        || protocol.is_browser()
}

/// The NAF's name with a port, in another case, or with a final dot.
///
/// The spellings in the request's `Host` and realm come first, and then guesses.
pub(super) fn in_spelling(right: &KeyInputs, head: &Parts, realm: &str) -> Vec<Mistake> {
    let host = &right.naf_name;
    let in_host = message::authority(head).unwrap_or_default();
    let in_realm = realm.rsplit('@').next().unwrap_or_default();
    let mut spellings = vec![
        in_host.to_owned(),
        in_realm.to_owned(),
        message::without_port(in_host).to_owned(),
        message::without_port(in_realm).to_owned(),
    ];
    spellings.extend(LIKELY_PORTS.map(|port| format!("{host}:{port}")));
    spellings.push(host.to_uppercase());
    spellings.push(format!("{host}."));
    spellings.retain(|name| name != host);

    let mistakes = spellings.into_iter().map(|name| Mistake {
        diagnosis: misspelt(&name, host),
        inputs: KeyInputs {
            naf_name: name,
            ..right.clone()
        },
    });
    mistakes.collect()
}

fn misspelt(name: &str, host: &str) -> Diagnosis {
    let fault = format!("the handset derived its key for \"{name}\", but the name is {host}");
    let has_port = message::without_port(name) != name;
    if has_port {
        let cure = "take the port out of the server's name in the handset's carrier profile, \
                    or serve on 80 or 443";
        Diagnosis::new("fqdn-port", format!("{fault}; {cure}"))
    } else {
        let cure = "write the name in lower case, with no final dot, \
                    in the handset's carrier profile";
        Diagnosis::new("fqdn-case", format!("{fault}; {cure}"))
    }
}

/// Each kind of key other than the one that the realm asks for.
pub(super) fn in_key_type(right: &KeyInputs) -> Vec<Mistake> {
    let asked = name_in_configuration(right.key_type);
    let mut mistakes = Vec::new();
    for key_type in [KeyType::Me, KeyType::Uicc, KeyType::Digest] {
        if key_type == right.key_type {
            continue;
        }
        let used = name_in_configuration(key_type);
        let text = format!(
            "the handset used the \"{used}\" key where the realm asks for \"{asked}\"; \
             set keys = [\"{used}\"], and check the subscriber's GBA_U setting"
        );
        mistakes.push(Mistake {
            inputs: KeyInputs {
                key_type,
                ..right.clone()
            },
            diagnosis: Diagnosis::new("key-type", text),
        });
    }
    mistakes
}

fn name_in_configuration(key_type: KeyType) -> &'static str {
    match key_type {
        KeyType::Uicc => "uicc",
        KeyType::Digest => "digest",
        _ => "me",
    }
}

/// The name of another of our hosts.
pub(super) fn in_host(right: &KeyInputs, our_hosts: &[Fqdn]) -> Vec<Mistake> {
    let host = &right.naf_name;
    let others = our_hosts.iter().filter(|other| other.as_str() != host);
    let mut mistakes = Vec::new();
    for other in others.take(MAX_OTHER_HOSTS) {
        let text = format!(
            "the handset derived its key for {other}, but asked {host}; \
             give the application that `host`, or mend the handset's carrier profile"
        );
        mistakes.push(Mistake {
            inputs: KeyInputs {
                naf_name: other.to_string(),
                ..right.clone()
            },
            diagnosis: Diagnosis::new("fqdn-other-host", text),
        });
    }
    mistakes
}

/// The bare IMSI in place of the IMPI.
pub(super) fn in_identity(right: &KeyInputs, impi: Option<&Impi>) -> Option<Mistake> {
    let (imsi, _) = impi?.as_str().split_once('@')?;
    let text = "the handset derived its key with the bare IMSI in place of the IMPI; \
                no setting allows that, so the handset must change";
    Some(Mistake {
        inputs: KeyInputs {
            identity: Some(imsi.into()),
            ..right.clone()
        },
        diagnosis: Diagnosis::new("imsi-for-impi", text),
    })
}
