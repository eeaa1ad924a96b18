//! Bootstraps, one handset after another on one connection.
//!
//! The client's [`UbRun`] and [`SoftwareSim`] decide what is sent and check what comes back. This
//! file carries the messages, and words the failures for someone who is running a load.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use http::Method;
use simgate_common::clock;
use simgate_proto::{UnixTime, digest::Credentials, sip_digest::Inputs};
use simgate_ue::internal::{
    sim::{ExportedSecret, SimError, SoftwareSim},
    ub::{AgreedKey, UbError, UbRun, UbScheme, UbStep},
};

use super::{
    handset::{Handset, HandsetKey},
    plan::LoadPlan,
    sims::HandsetSim,
    transport::{
        dial::HandshakeKind,
        http1::Http1Connection,
        message::{LOAD_TOKEN, OutgoingRequest, ReplyBuffer},
    },
};

/// How long before its end a key is renewed.
const RENEWAL_MARGIN: Duration = Duration::from_secs(5);

/// One worker's side of Ub.
#[derive(Default)]
pub(super) struct UbDriver {
    connection: Option<BsfConnection>,
    reply: ReplyBuffer,
}

struct BsfConnection {
    http: Http1Connection,
    /// What GBA_Digest binds its answers to. `None` without TLS.
    exported: Option<ExportedSecret>,
}

impl UbDriver {
    /// Gets a handset a new key.
    pub(super) async fn bootstrap(&mut self, plan: &LoadPlan, handset: &mut Handset) -> Result<()> {
        let bsf = plan.bsf()?;
        let sim = plan.sims.get(handset.sim_index)?;
        let scheme = UbScheme::of(&sim.credential, Inputs::default());
        ensure!(bsf.origin.tls || !scheme.needs_tls(), UbError::NeedsTls);

        let mut path = String::new();
        bsf.path.fill(&plan.sims, handset.sim_index, &mut path);
        let request = OutgoingRequest {
            method: &Method::GET,
            authority: &bsf.authority,
            path: &path,
            product_token: scheme.product_token().unwrap_or(LOAD_TOKEN),
            headers: &[],
            authorization: None,
            body: &[],
        };
        let agreed = self.agree_key(plan, request, &sim, scheme, handset).await?;

        handset.set_key(Some(HandsetKey {
            btid: agreed.btid,
            ks: agreed.ks.context("the SIM has kept its key")?,
            rand: agreed.rand,
            scheme,
            key_type: plan.key_type.unwrap_or(scheme.usual_key_type()),
            renew_at: renewal_time(agreed.expires)?,
        }));
        Ok(())
    }

    /// Sends `request` with one `Authorization` after another, until the BSF confirms a key.
    async fn agree_key(
        &mut self,
        plan: &LoadPlan,
        request: OutgoingRequest<'_>,
        sim: &HandsetSim,
        scheme: UbScheme,
        handset: &mut Handset,
    ) -> Result<AgreedKey> {
        let software_sim = SoftwareSim {
            credential: &sim.credential,
            gba_u: sim.gba_u,
            digest_inputs: Inputs::default(),
        };
        handset.sqn.raise_to(sim.sqn);

        let username = sim.impi.as_str();
        let realm = scheme.opening_realm(&sim.impi, &plan.bsf()?.origin.host);
        let mut authorization = Credentials::opening(username, realm, request.path).to_string();
        let mut run = UbRun::new(scheme, username, request.path);
        let mut connection = usable_connection(&mut self.connection, plan).await?;
        loop {
            let signed = request.with_authorization(&authorization);
            connection.http.send(&signed, &mut self.reply).await?;
            let challenge = match run.receive(&self.reply).map_err(ub_failure)? {
                UbStep::Challenged(challenge) => challenge,
                UbStep::Finished(key) => return Ok(key),
            };
            connection = usable_connection(&mut self.connection, plan).await?;
            let exported = connection.exported.as_ref();
            let answer = software_sim
                .answer(&challenge.nonce, &mut handset.sqn, exported)
                .map_err(sim_failure)?;
            authorization = run.answer(&challenge, answer);
        }
    }

    pub(super) async fn close(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.http.close().await;
        }
    }
}

/// The connection in `slot` if it is still of use, and else a new one.
async fn usable_connection<'a>(
    slot: &'a mut Option<BsfConnection>,
    plan: &LoadPlan,
) -> Result<&'a mut BsfConnection> {
    if !slot.as_mut().is_some_and(|kept| kept.http.is_usable()) {
        let dialling = plan.dialer.open(plan.bsf()?, HandshakeKind::ForUb);
        let stream = Box::pin(dialling).await?;
        *slot = Some(BsfConnection {
            http: Http1Connection::new(stream.socket),
            exported: stream.exported,
        });
    }
    slot.as_mut().context("there is no connection")
}

/// A key with a very short life is still used for half of it.
fn renewal_time(expires: UnixTime) -> Result<UnixTime> {
    let now = clock::now();
    let lifetime = expires.since(now);
    ensure!(
        !lifetime.is_zero(),
        "the BSF gave a key that has expired; do the clocks agree?"
    );
    let margin = RENEWAL_MARGIN.min(lifetime / 2);
    Ok(now.plus(lifetime - margin))
}

fn ub_failure(error: UbError) -> anyhow::Error {
    match error {
        UbError::Refused(403) => {
            anyhow!("{error}; were the SIMs imported, and is their scheme on?")
        }
        UbError::Refused(429) => {
            anyhow!("{error}; each handset bootstraps too often, so use more of them")
        }
        UbError::NoChallenge => anyhow!("the BSF sent no challenge that the SIM can answer"),
        UbError::MalformedBody(cause) => anyhow!("the BSF's reply is unusable: {cause}"),
        other => other.into(),
    }
}

fn sim_failure(error: SimError) -> anyhow::Error {
    match error {
        SimError::WrongAutn(_) => {
            anyhow!("AUTN is wrong: the HSS has other keys or another scheme")
        }
        SimError::NotAkaNonce(_)
        | SimError::NotGsmNonce
        | SimError::NotDigestNonce
        | SimError::NoExportedSecret => anyhow!("the BSF's nonce does not fit the SIM's scheme"),
    }
}
