//! Tries the known mistakes on a wrong digest on Ua.

use std::time::Duration;

use http::request::Parts;
use simgate_proto::{
    identity::{Fqdn, NafId, UaProtocol},
    kdf::{KeyType, KsNaf},
};

use super::{Authenticator, Policy, Subscriber};
use crate::{
    observe::{Attempt, Diagnosis, PasswordForm},
    source::keys::{KeyMaterial, KeyRequest},
};
use simgate_net::{message, tls};

/// The commonest first, since a BSF on another node is asked about only a few.
const LIKELY: [u16; 14] = [
    0x002f, 0xc02f, 0xc02b, 0x1301, 0x1302, 0x1303, 0x0000, 0x0004, 0x0005, 0x000a, 0x0033, 0x0039,
    0x003d, 0x009f,
];
const QUESTIONS: usize = 8;

/// What goes into a key.
#[derive(Clone)]
struct Recipe {
    kind: KeyType,
    identity: Option<String>,
    name: String,
    protocol: Option<UaProtocol>,
}

fn key_name(kind: KeyType) -> &'static str {
    match kind {
        KeyType::Uicc => "uicc",
        KeyType::Digest => "digest",
        _ => "me",
    }
}

fn other_protocol(used: UaProtocol, right: UaProtocol, policy: &Policy) -> Diagnosis {
    let is_reserved = [UaProtocol::TMPI, UaProtocol::PORTAL, UaProtocol::TLS13_PSK].contains(&used)
        || used.is_browser();
    let cure = if is_reserved || policy.is_portal {
        "no setting allows that, so the handset must change"
    } else {
        "add it to fallback_protocols"
    };
    Diagnosis::new(
        "ua-identifier",
        format!(
            "the handset derived its key with identifier {used}, but this connection's is {right}; {cure}"
        ),
    )
}

/// Each mistake in the inputs but the identifier, with what it makes of the right recipe.
fn mistakes(
    right: &Recipe,
    subscriber: &Subscriber,
    head: &Parts,
    realm: &str,
    hosts: &[Fqdn],
) -> Vec<(Recipe, Diagnosis)> {
    let (host, mut all) = (&right.name, Vec::new());
    let sent = [
        message::authority(head).unwrap_or_default(),
        realm.rsplit('@').next().unwrap_or_default(),
    ]
    .map(String::from);
    let guessed = [80, 443, 8080, 8443]
        .map(|port| format!("{host}:{port}"))
        .into_iter()
        .chain([host.to_uppercase(), format!("{host}.")]);
    let bare = sent
        .clone()
        .map(|name| message::without_port(&name).to_owned());
    for name in sent
        .into_iter()
        .chain(bare)
        .chain(guessed)
        .filter(|name| name != host)
    {
        let (mistake, cure) = match message::without_port(&name) == name {
            true => (
                "fqdn-case",
                "write the name in lower case, with no final dot, in the handset's carrier profile",
            ),
            false => (
                "fqdn-port",
                "take the port out of the server's name in the handset's carrier profile, or serve on 80 or 443",
            ),
        };
        let text =
            format!("the handset derived its key for \"{name}\", but the name is {host}; {cure}");
        all.push((
            Recipe {
                name,
                ..right.clone()
            },
            Diagnosis::new(mistake, text),
        ));
    }
    for kind in [KeyType::Me, KeyType::Uicc, KeyType::Digest]
        .into_iter()
        .filter(|kind| *kind != right.kind)
    {
        let (used, asked) = (key_name(kind), key_name(right.kind));
        let text = format!(
            "the handset used the \"{used}\" key where the realm asks for \"{asked}\"; set keys = [\"{used}\"], and check the subscriber's GBA_U setting"
        );
        all.push((
            Recipe {
                kind,
                ..right.clone()
            },
            Diagnosis::new("key-type", text),
        ));
    }
    for other in hosts.iter().filter(|other| other.as_str() != host).take(32) {
        let text = format!(
            "the handset derived its key for {other}, but asked {host}; give the application that `host`, or mend the handset's carrier profile"
        );
        all.push((
            Recipe {
                name: other.to_string(),
                ..right.clone()
            },
            Diagnosis::new("fqdn-other-host", text),
        ));
    }
    if let Some((imsi, _)) = subscriber
        .impi()
        .and_then(|impi| impi.as_str().split_once('@'))
    {
        let text = "the handset derived its key with the bare IMSI in place of the IMPI; no setting allows that, so the handset must change";
        all.push((
            Recipe {
                identity: Some(imsi.into()),
                ..right.clone()
            },
            Diagnosis::new("imsi-for-impi", text),
        ));
    }
    all
}

impl Authenticator {
    /// With the bootstrap at hand any key can be derived. Another node's BSF gives only those that its policy allows.
    async fn cook(
        &self,
        recipe: &Recipe,
        material: Option<&KeyMaterial>,
        like: &KeyRequest,
        questions: &mut usize,
    ) -> Option<KsNaf> {
        if let Some(KeyMaterial { ks, salt, impi }) = material {
            let naf_id = [
                recipe.name.as_bytes(),
                recipe
                    .protocol
                    .as_ref()
                    .map_or(&[][..], |protocol| &protocol.0),
            ]
            .concat();
            return Some(ks.derive_as(
                recipe.kind,
                salt,
                recipe.identity.as_deref().unwrap_or(impi.as_str()),
                &naf_id,
            ));
        }
        let fqdn = recipe
            .name
            .parse::<Fqdn>()
            .ok()
            .filter(|fqdn| fqdn.as_str() == recipe.name && recipe.identity.is_none())?;
        let (naf, wants_uicc_key) = (
            NafId {
                fqdn,
                protocol: recipe.protocol?,
            },
            recipe.kind == KeyType::Uicc,
        );
        *questions = questions.checked_sub(1)?;
        let answer = self
            .keys
            .source
            .key(&KeyRequest {
                naf,
                wants_uicc_key,
                ..like.clone()
            })
            .await
            .ok()?;
        if wants_uicc_key {
            answer.uicc_key
        } else {
            answer.key
        }
    }

    async fn search(
        &self,
        policy: &Policy,
        tried: &[Subscriber],
        head: &Parts,
        attempt: &Attempt<'_>,
    ) -> Option<Diagnosis> {
        for key in tried.iter().flat_map(Subscriber::key) {
            let cure = "where base64 belongs; no setting allows that, so the client must change";
            match attempt.form_of(key.expose()) {
                Some(PasswordForm::Hex) => {
                    return Some(Diagnosis::new(
                        "key-as-hex",
                        format!("the handset used its key in hex {cure}"),
                    ));
                }
                Some(PasswordForm::Raw) => {
                    return Some(Diagnosis::new(
                        "key-as-raw",
                        format!("the handset used its key as raw octets {cure}"),
                    ));
                }
                _ => {}
            }
            if let Some(found) = attempt.body_mistake(key.password().as_bytes(), "qop") {
                return Some(found);
            }
        }
        let (first, hosts) = (tried.first()?, self.names.load_full());
        let (request, material) = (
            &first.0.request,
            self.keys.source.material(first.btid()).await,
        );
        let recipe = |protocol| Recipe {
            kind: first.1,
            identity: None,
            name: policy.host.to_string(),
            protocol,
        };
        let known: Vec<UaProtocol> = tried
            .iter()
            .map(|subscriber| subscriber.0.request.naf.protocol)
            .collect();

        let suites = || {
            LIKELY
                .into_iter()
                .chain(tls::suite_codes())
                .map(u16::to_be_bytes)
        };
        let protocols = [UaProtocol::HTTP_DIGEST]
            .into_iter()
            .chain(suites().map(UaProtocol::tls));
        let protocols = protocols
            .chain((0..10).map(|last| UaProtocol([1, 0, 0, 0, last])))
            .chain(suites().map(UaProtocol::browser));
        let protocols = protocols.filter(|protocol| !known.contains(protocol));
        let mut by_identifier: Vec<_> = protocols
            .map(|used| {
                (
                    recipe(Some(used)),
                    other_protocol(used, request.naf.protocol, policy),
                )
            })
            .collect();
        by_identifier.push((
            recipe(None),
            Diagnosis::new(
                "ua-identifier",
                "the handset derived its key with no Ua identifier at all; it must change",
            ),
        ));
        let by_input = known.iter().flat_map(|protocol| {
            mistakes(
                &recipe(Some(*protocol)),
                first,
                head,
                &attempt.credentials.realm,
                &hosts,
            )
        });

        for candidates in [by_identifier, by_input.collect()] {
            let mut questions = QUESTIONS;
            for (recipe, diagnosis) in candidates {
                let key = self
                    .cook(&recipe, material.as_ref(), request, &mut questions)
                    .await;
                if key.is_some_and(|key| attempt.fits(key.password().as_bytes())) {
                    return Some(diagnosis);
                }
            }
        }
        let limit = if material.is_some() {
            ""
        } else {
            " (with the BSF on another node, a port, letter case or the IMSI cannot be tried)"
        };
        Some(Diagnosis::new(
            "unknown",
            format!(
                "no known mistake fits{limit}; the handset may hold the key of another bootstrap, or have derived with another IMPI"
            ),
        ))
    }

    /// `tried` has the right key, and then those of the fallbacks.
    pub(super) async fn diagnose(
        &self,
        policy: &Policy,
        tried: &[Subscriber],
        head: &Parts,
        attempt: &Attempt<'_>,
    ) -> Option<Diagnosis> {
        let found = tokio::time::timeout(
            Duration::from_secs(1),
            self.search(policy, tried, head, attempt),
        )
        .await
        .ok()??;
        Some(found)
    }
}
