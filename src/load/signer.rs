//! Digest on Ua for many handsets, with a GBA key, a wrong key or a plain password.
//!
//! The client's [`DigestSession`](simgate_ue::internal::digest::DigestSession) signs and verifies.
//! This file chooses the challenge and the password that `--auth` calls for, and keeps what can be
//! used again, so that a request costs no allocation and no key derivation.

use std::fmt::Write;

use anyhow::{Context, Result};
use simgate_proto::{
    digest::Challenge,
    identity::{NafId, UaProtocol},
};
use simgate_ue::internal::{
    digest::{ParameterCache, Rspauth, Signature},
    ua,
};
use zeroize::Zeroizing;

use super::{
    handset::{CachedHa1, Handset},
    plan::{LoadAuth, LoadPlan},
    target::HttpTarget,
    transport::message::{OutgoingRequest, ReplyBuffer},
};

/// Signs one worker's requests.
#[derive(Default)]
pub(super) struct UaSigner {
    parameters: ParameterCache,
    /// The `Authorization` value of the request that was signed last.
    authorization: String,
}

impl UaSigner {
    /// Has a handset sign under this challenge from now on.
    pub(super) fn take_up(&mut self, challenge: &Challenge<'_>, handset: &mut Handset) {
        handset.digest = Some(self.parameters.session(challenge));
        handset.ha1 = None;
    }

    /// Signs a request. `None` if the handset has no nonce, and so must first draw a challenge.
    pub(super) fn sign<'a>(
        &mut self,
        plan: &LoadPlan,
        target: &HttpTarget,
        protocol: UaProtocol,
        request: &OutgoingRequest<'a>,
        handset: &mut Handset,
    ) -> Result<Option<Signature<'a>>> {
        let Some(session) = handset.digest.as_ref().filter(|session| session.can_sign()) else {
            return Ok(None);
        };
        let username = match (plan.auth, &handset.key) {
            (LoadAuth::Password, _) => &plan.user,
            (_, Some(key)) => key.btid.as_str(),
            (_, None) => "",
        };
        let cached_for = handset.ha1.as_ref().map(|cached| cached.protocol);
        if cached_for != Some(protocol) {
            let password = password(plan, target, protocol, handset)?;
            let ha1 = session.ha1(username, password.as_bytes());
            handset.ha1 = Some(CachedHa1 { protocol, ha1 });
        }

        let session = handset.digest.as_mut().context("there is no challenge")?;
        let cached = handset.ha1.as_ref().context("there is no password")?;
        let method = request.method.as_str();
        let signature = session.sign(&cached.ha1, method, request.path, request.body);
        let credentials = session.credentials(username, &signature);
        self.authorization.clear();
        write!(self.authorization, "{credentials}")?;
        Ok(Some(signature))
    }

    /// The `Authorization` value of the request that was signed last.
    pub(super) fn authorization(&self) -> &str {
        &self.authorization
    }
}

/// The challenge in a 401 that this handset is to answer.
pub(super) fn find_challenge<'r>(
    reply: &'r ReplyBuffer,
    auth: LoadAuth,
    target: &HttpTarget,
    handset: &Handset,
) -> Result<Challenge<'r>> {
    let challenge = match &handset.key {
        Some(key) if auth.needs_key() => ua::gba_challenges(reply, key.key_type)
            .find(|offer| offer.naf_name(&target.origin.host).is_some())
            .map(|offer| offer.challenge),
        _ => ua::password_challenges(reply).next(),
    };
    challenge.context("the server's 401 has no Digest challenge for this host and kind of key")
}

/// Checks the reply to a signed request. Under TLS the server need not prove itself again.
pub(super) fn verify(
    signature: &Signature<'_>,
    reply: &ReplyBuffer,
    target: &HttpTarget,
    handset: &mut Handset,
) -> Result<()> {
    let session = handset.digest.as_mut().context("nothing was signed")?;
    let cached = handset.ha1.as_ref().context("nothing was signed")?;
    let rspauth = if target.origin.tls {
        Rspauth::Optional
    } else {
        Rspauth::Required
    };
    Ok(session.verify(&cached.ha1, signature, reply, rspauth)?)
}

fn password(
    plan: &LoadPlan,
    target: &HttpTarget,
    protocol: UaProtocol,
    handset: &Handset,
) -> Result<Zeroizing<String>> {
    match plan.auth {
        LoadAuth::Password => Ok(plan.password.clone()),
        LoadAuth::WrongDigest => Ok(Zeroizing::new("wrong".into())),
        _ => {
            let fqdn = target.origin.host.parse()?;
            let key = handset.naf_key(&plan.sims, &NafId { fqdn, protocol })?;
            Ok(key.password())
        }
    }
}
