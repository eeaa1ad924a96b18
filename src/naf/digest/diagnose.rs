//! Finds out why a digest on Ua was wrong, by making each known mistake until one fits.
//!
//! The outcome is only for the operator. The request is refused whatever is found.

use std::time::Duration;

use http::request::Parts;
use simgate_proto::{
    identity::{Fqdn, NafId, UaProtocol},
    kdf::{KeyType, KsNaf},
};

use super::mistakes::{self, KeyInputs, Mistake};
use crate::{
    naf::{authenticator::Authenticator, policy::Policy, subscriber::Subscriber},
    observe::{Attempt, Diagnosis, PasswordForm},
    source::keys::{KeyMaterial, KeyRequest, KeySource},
};

const TIMEOUT: Duration = Duration::from_secs(1);

/// How many keys a BSF on another node is asked for, in each of the two rounds of a search.
const QUESTIONS_PER_ROUND: usize = 8;

impl Authenticator {
    /// `tried` has the right key, and then those of the fallbacks. `None` if time runs out.
    pub(super) async fn diagnose(
        &self,
        policy: &Policy,
        tried: &[Subscriber],
        head: &Parts,
        attempt: &Attempt<'_>,
    ) -> Option<Diagnosis> {
        let search = self.find_mistake(policy, tried, head, attempt);
        tokio::time::timeout(TIMEOUT, search).await.ok()?
    }

    async fn find_mistake(
        &self,
        policy: &Policy,
        tried: &[Subscriber],
        head: &Parts,
        attempt: &Attempt<'_>,
    ) -> Option<Diagnosis> {
        // The client may hold a good key, and have used it wrongly.
        let mut good_keys = tried.iter().filter_map(|subscriber| subscriber.key().ok());
        if let Some(found) = good_keys.find_map(|key| misuse_of(key, attempt)) {
            return Some(found);
        }

        // Or else it derived another key.
        let subscriber = tried.first()?;
        let our_hosts = self.host_names.load_full();
        let search = KeySearch {
            source: &*self.keys.source,
            material: self.keys.source.material(subscriber.btid()).await,
            right_request: subscriber.key_request(),
            attempt,
        };
        let right_protocol = search.right_request.naf.protocol;
        let tried_protocols: Vec<UaProtocol> = tried
            .iter()
            .map(|subscriber| subscriber.key_request().naf.protocol)
            .collect();
        let inputs_with = |protocol| KeyInputs {
            key_type: subscriber.key_type(),
            identity: None,
            naf_name: policy.host.to_string(),
            protocol: Some(protocol),
        };

        // The first round varies the identifier.
        let right = inputs_with(right_protocol);
        let candidates = mistakes::in_protocol(&right, right_protocol, &tried_protocols, policy);
        if let Some(found) = search.first_that_fits(candidates).await {
            return Some(found);
        }

        // The second varies each other input, under every identifier that would have been taken.
        let mut candidates = Vec::new();
        for protocol in tried_protocols {
            let right = inputs_with(protocol);
            candidates.extend(mistakes::in_spelling(
                &right,
                head,
                &attempt.credentials.realm,
            ));
            candidates.extend(mistakes::in_key_type(&right));
            candidates.extend(mistakes::in_host(&right, &our_hosts));
            candidates.extend(mistakes::in_identity(&right, subscriber.impi()));
        }
        let found = search.first_that_fits(candidates).await;
        Some(found.unwrap_or_else(|| search.nothing_fits()))
    }
}

/// Whether the digest was made from `key` in the wrong form, or with the wrong idea of the body.
fn misuse_of(key: &KsNaf, attempt: &Attempt<'_>) -> Option<Diagnosis> {
    let cure = "where base64 belongs; no setting allows that, so the client must change";
    match attempt.form_of(key.expose()) {
        Some(PasswordForm::Hex) => Some(Diagnosis::new(
            "key-as-hex",
            format!("the handset used its key in hex {cure}"),
        )),
        Some(PasswordForm::Raw) => Some(Diagnosis::new(
            "key-as-raw",
            format!("the handset used its key as raw octets {cure}"),
        )),
        Some(PasswordForm::Base64) | None => attempt.body_mistake(key.password().as_bytes(), "qop"),
    }
}

/// A search among the keys of one bootstrap, for the one that a digest was made with.
struct KeySearch<'a> {
    source: &'a dyn KeySource,
    /// With the BSF in this process, any key can be derived from this. A BSF on another node must
    /// be asked for each, and gives only those that its policy allows.
    material: Option<KeyMaterial>,
    right_request: &'a KeyRequest,
    attempt: &'a Attempt<'a>,
}

impl KeySearch<'_> {
    async fn first_that_fits(&self, candidates: Vec<Mistake>) -> Option<Diagnosis> {
        let mut questions_left = QUESTIONS_PER_ROUND;
        for Mistake { inputs, diagnosis } in candidates {
            let key = match &self.material {
                Some(material) => Some(derive(material, &inputs)),
                None => self.ask_bsf(&inputs, &mut questions_left).await,
            };
            if key.is_some_and(|key| self.attempt.fits(key.password().as_bytes())) {
                return Some(diagnosis);
            }
        }
        None
    }

    async fn ask_bsf(&self, inputs: &KeyInputs, questions_left: &mut usize) -> Option<KsNaf> {
        let request = self.request_for(inputs)?;
        *questions_left = questions_left.checked_sub(1)?;
        let answer = self.source.key(&request).await.ok()?;
        if request.wants_uicc_key {
            answer.uicc_key
        } else {
            answer.key
        }
    }

    /// `None` for inputs that a request cannot express: another identity, no identifier, or a name
    /// that is not an FQDN in its normal form.
    fn request_for(&self, inputs: &KeyInputs) -> Option<KeyRequest> {
        let fqdn: Fqdn = inputs.naf_name.parse().ok()?;
        if fqdn.as_str() != inputs.naf_name || inputs.identity.is_some() {
            return None;
        }
        Some(KeyRequest {
            naf: NafId {
                fqdn,
                protocol: inputs.protocol?,
            },
            wants_uicc_key: inputs.key_type == KeyType::Uicc,
            ..self.right_request.clone()
        })
    }

    fn nothing_fits(&self) -> Diagnosis {
        let caveat = if self.material.is_some() {
            ""
        } else {
            " (with the BSF on another node, a port, letter case or the IMSI cannot be tried)"
        };
        let text = format!(
            "no known mistake fits{caveat}; the handset may hold the key of another bootstrap, \
             or have derived with another IMPI"
        );
        Diagnosis::new("unknown", text)
    }
}

fn derive(material: &KeyMaterial, inputs: &KeyInputs) -> KsNaf {
    let mut naf_id = inputs.naf_name.as_bytes().to_vec();
    if let Some(UaProtocol(octets)) = inputs.protocol {
        naf_id.extend(octets);
    }
    let identity = inputs.identity.as_deref().unwrap_or(material.impi.as_str());
    let KeyMaterial { ks, salt, .. } = material;
    ks.derive_as(inputs.key_type, salt, identity, &naf_id)
}
