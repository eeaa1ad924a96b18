//! One worker's requests to the NAF, and the verdict on each reply.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use http::HeaderName;
use simgate_proto::identity::UaProtocol;

use super::{
    Auth, Plan, Request, Target,
    dial::{Extra, PskOffer, TLS12_PSK},
    digest::Signer,
    handset::Handset,
    http1::Http1,
    http2::{Http2, Shared},
    message::{Call, Reply},
    web,
};

/// Enough for a challenge, a stale nonce, and connections that end meanwhile.
const ROUNDS: usize = 6;

enum Wire {
    One(Http1),
    Two(Http2),
}

struct Connection {
    wire: Wire,
    protocol: UaProtocol,
}

impl Connection {
    async fn open(
        plan: &Plan,
        target: &Target,
        shared: &Shared,
        handset: &Handset,
    ) -> Result<Self> {
        let (wire, suite) = match plan.auth {
            _ if plan.streams.is_some() => {
                let joined = shared.join(&plan.dialer, target).await?;
                (Wire::Two(joined.clone()), joined.suite)
            }
            Auth::Web => (Wire::One(web::log_in(plan, target, handset).await?), None),
            auth => {
                let extra = if auth == Auth::Psk {
                    Extra::Psk(offer(plan, target, handset)?)
                } else {
                    Extra::Nothing
                };
                let opened = plan.dialer.open(target, extra).await?;
                (Wire::One(Http1::new(opened.socket)), opened.suite)
            }
        };
        Ok(Self {
            wire,
            protocol: suite.map_or(UaProtocol::HTTP_DIGEST, UaProtocol::tls),
        })
    }

    /// The one in `slot` if it is still of use, and else a new one.
    async fn ready<'a>(
        slot: &'a mut Option<Self>,
        plan: &Plan,
        target: &Target,
        shared: &Shared,
        handset: &Handset,
    ) -> Result<&'a mut Self> {
        if !slot.as_mut().is_some_and(Self::is_usable) {
            *slot = Some(Box::pin(Self::open(plan, target, shared, handset)).await?);
        }
        slot.as_mut().context("there is no connection")
    }

    fn is_usable(&mut self) -> bool {
        match &mut self.wire {
            Wire::One(wire) => wire.is_usable(),
            Wire::Two(wire) => wire.is_usable,
        }
    }

    /// False if the server closed the connection in good order and left the request untouched.
    async fn send(&mut self, call: &Call<'_>, reply: &mut Reply) -> Result<bool> {
        match &mut self.wire {
            Wire::One(wire) => wire.send(call, reply).await.map(|()| true),
            Wire::Two(wire) => wire.send(call, reply).await,
        }
    }
}

fn offer(plan: &Plan, target: &Target, handset: &Handset) -> Result<PskOffer> {
    let (key, host) = (handset.key()?, target.origin.host.parse()?);
    Ok(PskOffer {
        identity: format!("{};{}", key.kind.realm_prefix(), key.btid),
        tls12: handset.naf_key(plan, &host, TLS12_PSK)?,
        tls13: handset.naf_key(plan, &host, UaProtocol::TLS13_PSK)?,
    })
}

#[derive(Default)]
pub(super) struct Ua {
    shared: Arc<Shared>,
    connection: Option<Connection>,
    signer: Signer,
    reply: Reply,
    path: String,
    headers: Vec<(HeaderName, String)>,
}

impl Ua {
    /// Under HTTP/2 it will use `shared`.
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            ..Self::default()
        }
    }

    pub(super) fn is_connected(&mut self) -> bool {
        self.connection.as_mut().is_some_and(Connection::is_usable)
    }

    /// Whether the server has left an HTTP/1.1 connection open.
    pub(super) fn is_held(&mut self) -> bool {
        let Some(Connection {
            wire: Wire::One(wire),
            ..
        }) = &mut self.connection
        else {
            return false;
        };
        wire.is_usable() && wire.is_open()
    }

    pub(super) async fn close(&mut self) {
        if let Some(Connection {
            wire: Wire::One(wire),
            ..
        }) = self.connection.take()
        {
            wire.close().await;
        }
    }

    pub(super) async fn request(
        &mut self,
        plan: &Plan,
        request: &Request,
        handset: &mut Handset,
    ) -> Result<()> {
        let Self {
            shared,
            connection,
            signer,
            reply,
            path,
            headers,
        } = self;
        let target = &request.target;
        target.path.fill(&plan.sims, handset.index, path);
        if headers.is_empty() {
            headers.extend(
                request
                    .headers
                    .iter()
                    .map(|(name, _)| (name.clone(), String::new())),
            );
        }
        for ((_, template), (_, value)) in request.headers.iter().zip(headers.iter_mut()) {
            template.fill(&plan.sims, handset.index, value);
        }
        let token = handset
            .key
            .as_ref()
            .map_or("load", |key| key.kind.product_token());
        let call = Call {
            method: &request.method,
            authority: &target.authority,
            path,
            token,
            headers,
            authorization: None,
            body: &request.body,
        };
        let uses_digest = matches!(plan.auth, Auth::Digest | Auth::WrongDigest | Auth::Password);
        for _ in 0..ROUNDS {
            let connection = Connection::ready(connection, plan, target, shared, handset).await?;
            let is_signed = Signer::can_sign(handset);
            let authorization = if is_signed {
                Some(signer.sign(&call, plan, target, handset, connection.protocol)?)
            } else {
                None
            };
            if !connection
                .send(
                    &Call {
                        authorization,
                        ..call
                    },
                    reply,
                )
                .await?
            {
                continue;
            }
            match reply.status {
                401 | 403 if is_signed && plan.auth == Auth::WrongDigest => return Ok(()),
                401 if uses_digest => {
                    if !signer.accept(reply, plan, target, handset)? && is_signed {
                        // As a handset would, it bootstraps before its next request.
                        handset.set_key(None);
                        bail!("the server answered 401 to a right digest");
                    }
                    continue;
                }
                200..300 | 304 => {}
                status => bail!("the server answered {status}"),
            }
            if uses_digest {
                ensure!(is_signed, "the server asked for no authentication");
                ensure!(
                    plan.auth != Auth::WrongDigest,
                    "the server accepted a wrong digest"
                );
                signer.verify(&call, reply, target.origin.tls, handset)?;
            }
            ensure!(
                request
                    .expected
                    .as_ref()
                    .is_none_or(|body| *body == reply.body),
                "the body is not the one expected"
            );
            return Ok(());
        }
        bail!("the server keeps calling its nonce stale, or turning the request away")
    }
}
