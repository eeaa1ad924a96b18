//! One worker's requests to the NAF, and the verdict on each reply.
//!
//! Where the client would recover from a refusal, or hand it to its caller, a load must count it.
//! So an operation succeeds only with the answer that `docs/load.md` lists for its `--auth`.

use anyhow::{Context, Result, bail, ensure};
use simgate_ue::internal::digest::Signature;

use super::{
    handset::Handset,
    plan::{LoadAuth, LoadPlan, RequestTemplate},
    signer::{self, UaSigner},
    sims::SimSet,
    transport::{
        http2::SharedHttp2,
        message::{Delivery, LOAD_TOKEN, OutgoingHeader, OutgoingRequest, ReplyBuffer},
    },
    ua_connection::NafConnectionSlot,
};

/// Enough for a challenge, a stale nonce, and connections that end meanwhile.
const MAX_ROUNDS: usize = 6;

/// One worker's side of Ua. Its buffers serve one request after another.
pub(super) struct UaDriver {
    pub connection: NafConnectionSlot,
    signer: UaSigner,
    request: RequestBuffer,
    reply: ReplyBuffer,
}

impl UaDriver {
    pub(super) fn new(http2: SharedHttp2) -> Self {
        Self {
            connection: NafConnectionSlot::new(http2),
            signer: UaSigner::default(),
            request: RequestBuffer::default(),
            reply: ReplyBuffer::default(),
        }
    }

    /// Makes one handset's request, and answers any challenge that it draws.
    pub(super) async fn request(
        &mut self,
        plan: &LoadPlan,
        template: &RequestTemplate,
        handset: &mut Handset,
    ) -> Result<()> {
        let target = &template.target;
        let unsigned = self.request.fill(template, &plan.sims, handset);
        for _ in 0..MAX_ROUNDS {
            let connection = self.connection.get(plan, target, handset).await?;
            let protocol = connection.digest_protocol();
            let signature = self
                .signer
                .sign(plan, target, protocol, &unsigned, handset)?;
            let is_signed = signature.is_some();
            let request = if is_signed {
                unsigned.with_authorization(self.signer.authorization())
            } else {
                unsigned
            };
            if connection.send(&request, &mut self.reply).await? == Delivery::NotProcessed {
                continue;
            }

            match self.reply.status {
                401 | 403 if is_signed && plan.auth == LoadAuth::WrongDigest => return Ok(()),
                401 if plan.auth.uses_digest() => {
                    let challenge =
                        signer::find_challenge(&self.reply, plan.auth, target, handset)?;
                    self.signer.take_up(&challenge, handset);
                    if is_signed && !challenge.stale {
                        // As a real handset would, it bootstraps before its next request.
                        handset.set_key(None);
                        bail!("the server answered 401 to a right digest");
                    }
                }
                200..300 | 304 => {
                    let signature = signature.as_ref();
                    return check_success(plan.auth, template, signature, &self.reply, handset);
                }
                status => bail!("the server answered {status}"),
            }
        }
        bail!("the server keeps calling its nonce stale, or turning the request away")
    }
}

/// Checks that a reply which reports success has the right to.
fn check_success(
    auth: LoadAuth,
    template: &RequestTemplate,
    signature: Option<&Signature<'_>>,
    reply: &ReplyBuffer,
    handset: &mut Handset,
) -> Result<()> {
    if auth.uses_digest() {
        let signature = signature.context("the server asked for no authentication")?;
        ensure!(
            auth != LoadAuth::WrongDigest,
            "the server accepted a wrong digest"
        );
        signer::verify(signature, reply, &template.target, handset)?;
    }
    if let Some(expected) = &template.expected_body {
        ensure!(*expected == reply.body, "the body is not the one expected");
    }
    Ok(())
}

/// The parts of the request that differ from handset to handset.
#[derive(Default)]
struct RequestBuffer {
    path: String,
    headers: Vec<OutgoingHeader>,
}

impl RequestBuffer {
    /// The template's request as this handset makes it, without credentials.
    fn fill<'a>(
        &'a mut self,
        template: &'a RequestTemplate,
        sims: &SimSet,
        handset: &Handset,
    ) -> OutgoingRequest<'a> {
        let target = &template.target;
        target.path.fill(sims, handset.sim_index, &mut self.path);

        if self.headers.is_empty() {
            for header in &template.headers {
                self.headers.push(OutgoingHeader {
                    name: header.name.clone(),
                    value: String::new(),
                });
            }
        }
        for (header, filled) in template.headers.iter().zip(&mut self.headers) {
            header
                .value
                .fill(sims, handset.sim_index, &mut filled.value);
        }

        OutgoingRequest {
            method: &template.method,
            authority: &target.authority,
            path: &self.path,
            product_token: match &handset.key {
                Some(key) => key.key_type.product_token(),
                None => LOAD_TOKEN,
            },
            headers: &self.headers,
            authorization: None,
            body: &template.body,
        }
    }
}
