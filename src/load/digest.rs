//! Digest on Ua, with a GBA key or a password (TS 33.222 5.3).

use std::{fmt::Write, sync::Arc};

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    digest::{Algorithm, Challenge, Credentials, Exchange, Ha1},
    identity::UaProtocol,
};

use super::{
    Auth, Plan, Target,
    handset::Handset,
    message::{Call, Reply},
};

/// Signs one worker's requests, and checks the replies.
#[derive(Default)]
pub(super) struct Signer {
    /// The latest, for the next handset to share.
    terms: Option<Arc<Challenge<'static>>>,
    /// The latest request's count and client nonce, eight digits each.
    counters: String,
    header: String,
}

fn exchange<'a>(
    terms: &Challenge<'_>,
    counters: &'a str,
    nonce: &'a str,
    call: &Call<'a>,
) -> Exchange<'a> {
    let (nc, cnonce) = counters.split_at(8);
    Exchange {
        nonce,
        nc,
        cnonce,
        qop: terms.qop,
        uri: call.path,
    }
}

impl Signer {
    pub(super) fn can_sign(handset: &Handset) -> bool {
        handset.terms.is_some() && !handset.nonce.is_empty() && handset.count < u32::MAX
    }

    /// Takes up a 401's challenge, and says whether it calls the last nonce stale.
    pub(super) fn accept(
        &mut self,
        reply: &Reply,
        plan: &Plan,
        target: &Target,
        handset: &mut Handset,
    ) -> Result<bool> {
        let prefix = handset
            .key
            .as_ref()
            .filter(|_| plan.auth.needs_key())
            .map(|key| key.kind.realm_prefix());
        let wanted = prefix.map(|prefix| format!("{prefix}@{}", target.origin.host));
        let fitting = reply
            .challenges()
            .filter(|challenge| challenge.algorithm != Algorithm::AkaV1Md5)
            .find_map(|challenge| {
                let mut entries = challenge.realm.split(';').map(str::trim);
                let realm = match &wanted {
                    Some(wanted) => entries
                        .find(|entry| entry.eq_ignore_ascii_case(wanted))?
                        .to_owned(),
                    None => challenge.realm.to_string(),
                };
                Some((realm, challenge))
            });
        let (realm, challenge) = fitting
            .context("the server's 401 has no Digest challenge for this host and kind of key")?;
        let mut terms = Challenge::new("", "", challenge.algorithm, challenge.qop);
        (terms.realm, terms.opaque) = (
            realm.into(),
            challenge.opaque.map(|opaque| opaque.into_owned().into()),
        );
        self.terms.take_if(|last| **last != terms);
        handset.terms = Some(self.terms.get_or_insert_with(|| Arc::new(terms)).clone());
        (handset.nonce, handset.count, handset.ha1) = (challenge.nonce.into(), 0, None);
        Ok(challenge.stale)
    }

    /// The `Authorization` value.
    pub(super) fn sign(
        &mut self,
        call: &Call<'_>,
        plan: &Plan,
        target: &Target,
        handset: &mut Handset,
        protocol: UaProtocol,
    ) -> Result<&str> {
        let terms = handset.terms.as_ref().context("there is no challenge")?;
        let name = if plan.auth == Auth::Password {
            &plan.user
        } else {
            handset.key.as_ref().map_or("", |key| key.btid.as_str())
        };
        let ha1 = match handset
            .ha1
            .take()
            .filter(|(made_for, _)| *made_for == protocol)
        {
            Some((_, ha1)) => ha1,
            None => {
                let password = match plan.auth {
                    Auth::Password => plan.password.clone(),
                    Auth::WrongDigest => String::from("wrong").into(),
                    _ => handset
                        .naf_key(plan, &target.origin.host.parse()?, protocol)?
                        .password(),
                };
                Ha1::new(terms.algorithm, name, &terms.realm, password.as_bytes())
            }
        };
        handset.count += 1;
        self.counters.clear();
        write!(
            self.counters,
            "{:08x}{:08x}",
            handset.count,
            rand::random::<u32>()
        )?;
        let exchange = exchange(terms, &self.counters, &handset.nonce, call);
        let response = ha1.response(&exchange, call.method.as_str(), call.body);
        self.header.clear();
        write!(
            self.header,
            "{}",
            Credentials::answer(name, terms, &exchange, &response)
        )?;
        handset.ha1 = Some((protocol, ha1));
        Ok(&self.header)
    }

    /// Checks the reply to the request that was signed last. Under TLS the server need not prove itself again.
    pub(super) fn verify(
        &self,
        call: &Call<'_>,
        reply: &Reply,
        is_tls: bool,
        handset: &mut Handset,
    ) -> Result<()> {
        let (terms, (_, ha1)) = handset
            .terms
            .as_ref()
            .zip(handset.ha1.as_ref())
            .context("nothing was signed")?;
        let (info, exchange) = (
            reply.info()?,
            exchange(terms, &self.counters, &handset.nonce, call),
        );
        let is_proven = info.rspauth.map_or(is_tls, |rspauth| {
            ha1.rspauth(&exchange, &reply.body).matches(&rspauth)
        });
        ensure!(is_proven, "the server's rspauth is wrong or missing");
        if let Some(next) = info.nextnonce {
            (handset.nonce, handset.count) = (next.into(), 0);
        }
        Ok(())
    }
}
