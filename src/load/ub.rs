//! Bootstraps, one handset after another on one connection (TS 33.220 4.5.2).

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use http::Method;
use simgate_proto::{
    aka::{Auts, Rand},
    digest::{Algorithm, Credentials, Exchange, Ha1},
    gsm::Triplet,
    kdf::{KeyType, Ks},
    sip_digest::Inputs,
    ub::{self, BootstrappingInfo},
};
use zeroize::Zeroizing;

use super::{
    Plan, Sim,
    dial::{Exported, Extra},
    handset::{Handset, Key},
    http1::Http1,
    message::{Call, Reply},
};
use simgate_common::{clock, credential::Credential};

/// Enough for a resynchronisation and one challenge that the BSF lost.
const ROUNDS: usize = 3;
const RENEWAL_MARGIN: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Ub {
    connection: Option<(Http1, Option<Exported>)>,
    reply: Reply,
}

#[derive(Default)]
struct Answer {
    password: Zeroizing<Vec<u8>>,
    /// Under GBA_Digest it is not known until the digest is.
    ks: Option<Ks>,
    auts: Option<Auts>,
}

fn answer(
    sim: &Sim,
    handset: &mut Handset,
    nonce: &str,
    exported: Option<&Exported>,
) -> Result<(Rand, Answer)> {
    let octets = BASE64_STANDARD.decode(nonce).unwrap_or_default();
    match (&sim.keys, octets.as_chunks().0, exported) {
        (Credential::Aka(keys), [_, _, ..], _) => {
            let (rand, autn) = ub::parse_nonce(nonce)?;
            let opened = sim.gba_u.map_or_else(
                || keys.open_autn(&rand, &autn),
                |hash| keys.open_gba_u(&rand, &autn, hash),
            );
            let (sqn, outputs) = opened
                .map_err(|_| anyhow!("AUTN is wrong: the HSS has other keys or another scheme"))?;
            let highest = handset.sqn.max(sim.sqn);
            if sqn <= highest {
                // RFC 3310 3.4
                return Ok((
                    rand,
                    Answer {
                        auts: Some(keys.auts(&rand, highest)),
                        ..Answer::default()
                    },
                ));
            }
            handset.sqn = sqn;
            let (password, ks) = (
                outputs.res.expose().to_vec().into(),
                Ks::from_aka(&outputs.ck, &outputs.ik),
            );
            Ok((
                rand,
                Answer {
                    password,
                    ks: Some(ks),
                    auts: None,
                },
            ))
        }
        (Credential::Gsm(keys), [rand, _, input, ..], Some(_)) => {
            let triplet = Triplet::new(keys, Rand(*rand));
            Ok((
                Rand(*rand),
                Answer {
                    password: triplet.password(),
                    ks: Some(triplet.ks(input)),
                    auts: None,
                },
            ))
        }
        (Credential::Sip(ha1), [nonce], Some(exported)) => Ok((
            Rand(*nonce),
            Answer {
                password: ha1.password(Inputs::default(), exported),
                ..Answer::default()
            },
        )),
        _ => bail!("the BSF's nonce does not fit the SIM's scheme"),
    }
}

fn refusal(status: u16) -> anyhow::Error {
    let hint = match status {
        403 => "; were the SIMs imported, and is their scheme on?",
        429 => "; each handset bootstraps too often, so use more of them",
        _ => "",
    };
    anyhow!("the BSF answered {status}{hint}")
}

impl Ub {
    pub(super) async fn close(&mut self) {
        if let Some((connection, _)) = self.connection.take() {
            connection.close().await;
        }
    }

    async fn connect(&mut self, plan: &Plan) -> Result<()> {
        if !self
            .connection
            .as_mut()
            .is_some_and(|(connection, _)| connection.is_usable())
        {
            let bsf = plan.bsf.as_ref().context("--bsf is missing")?;
            let opened = Box::pin(plan.dialer.open(bsf, Extra::Export)).await?;
            self.connection = Some((Http1::new(opened.socket), opened.exported));
        }
        Ok(())
    }

    async fn send(&mut self, call: Call<'_>, credentials: &str) -> Result<()> {
        let (connection, _) = self.connection.as_mut().context("there is no connection")?;
        connection
            .send(
                &Call {
                    authorization: Some(credentials),
                    ..call
                },
                &mut self.reply,
            )
            .await
    }

    pub(super) async fn bootstrap(&mut self, plan: &Plan, handset: &mut Handset) -> Result<()> {
        let (bsf, sim) = (
            plan.bsf.as_ref().context("--bsf is missing")?,
            plan.sims.get(handset.index)?,
        );
        let (name, is_sip, mut path) = (
            sim.impi.as_str(),
            matches!(sim.keys, Credential::Sip(_)),
            String::new(),
        );
        ensure!(
            bsf.origin.tls || matches!(sim.keys, Credential::Aka(_)),
            "2G GBA and GBA_Digest need an https URL for the BSF"
        );
        bsf.path.fill(&plan.sims, handset.index, &mut path);
        let (token, realm, usual) = match is_sip {
            true => (ub::DIGEST_TOKEN, sim.impi.domain(), KeyType::Digest),
            false => ("load", bsf.origin.host.as_str(), KeyType::Me),
        };
        let call = Call {
            method: &Method::GET,
            authority: &bsf.authority,
            path: &path,
            token,
            headers: &[],
            authorization: None,
            body: &[],
        };
        self.connect(plan).await?;
        self.send(call, &Credentials::opening(name, realm, &path).to_string())
            .await?;
        for _ in 0..ROUNDS {
            if self.reply.status != 401 {
                return Err(refusal(self.reply.status));
            }
            self.connect(plan).await?;
            let exported = self
                .connection
                .as_ref()
                .and_then(|(_, exported)| exported.as_ref());
            let challenge = self
                .reply
                .challenges()
                .find(|challenge| (challenge.algorithm == Algorithm::AkaV1Md5) != is_sip);
            let challenge =
                challenge.context("the BSF sent no challenge that the SIM can answer")?;
            let (
                rand,
                Answer {
                    password,
                    mut ks,
                    auts,
                },
            ) = answer(&sim, handset, &challenge.nonce, exported)?;
            let (nonce, cnonce) = (
                challenge.nonce.to_string(),
                hex::encode(rand::random::<[u8; 8]>()),
            );
            let exchange = Exchange {
                nonce: &nonce,
                nc: "00000001",
                cnonce: &cnonce,
                qop: challenge.qop,
                uri: &path,
            };
            let ha1 = Ha1::new(challenge.algorithm, name, &challenge.realm, &password);
            let response = ha1.response(&exchange, "GET", b"");
            if let (Credential::Sip(secret), Some(exported)) = (&sim.keys, exported) {
                ks = Some(secret.ks(Inputs::default(), exported, &response));
            }
            let mut credentials = Credentials::answer(name, &challenge, &exchange, &response);
            credentials.auts = auts.map(|auts| ub::auts(&auts).into());
            let credentials = credentials.to_string();
            self.send(call, &credentials).await?;

            if let (200, Some(ks)) = (self.reply.status, ks) {
                let rspauth = self.reply.info()?.rspauth.unwrap_or_default();
                ensure!(
                    ha1.rspauth(&exchange, &self.reply.body).matches(&rspauth),
                    "the BSF's rspauth is wrong or missing"
                );
                let info = BootstrappingInfo::parse(&String::from_utf8_lossy(&self.reply.body))
                    .context("the BSF's reply is unusable")?;
                let (now, kind) = (clock::now(), plan.key_type.unwrap_or(usual));
                let life = info.expires.since(now);
                ensure!(
                    !life.is_zero(),
                    "the BSF gave a key that has expired; do the clocks agree?"
                );
                let renewal = now.plus(life - RENEWAL_MARGIN.min(life / 2));
                handset.set_key(Some(Key {
                    btid: info.btid,
                    ks,
                    rand,
                    kind,
                    renewal,
                }));
                return Ok(());
            }
        }
        bail!("the BSF gave no key after {ROUNDS} challenges")
    }
}
