//! The client's side of Ub (TS 33.220 4.5.2).

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{Request, Response, StatusCode, header};
use simgate_proto::{
    aka::Rand,
    digest::{Algorithm, AuthenticationInfo, Challenge, Credentials, Exchange, Ha1},
    identity::NafId,
    kdf::KsNaf,
    ub::{self, BootstrappingInfo},
};

use super::{Bootstrap, Client, Error, ErrorKind, card::Verdict, transport::Call};
use simgate_common::clock;
use simgate_net::{client::ClientConnection, message};

/// Enough for a resynchronisation and one challenge that the BSF lost.
const ROUNDS: usize = 3;

pub(super) const USER_AGENT: &str = concat!("simgate/", env!("CARGO_PKG_VERSION"));

/// The Digest challenges of a reply.
pub(super) fn challenges(reply: &Response<Bytes>) -> impl Iterator<Item = Challenge<'_>> {
    let headers = reply
        .headers()
        .get_all(header::WWW_AUTHENTICATE)
        .into_iter();
    headers.filter_map(|header| Challenge::parse(header.to_str().ok()?).ok())
}

pub(super) fn authentication_info(
    reply: &Response<Bytes>,
) -> Result<Option<AuthenticationInfo<'_>>, Error> {
    let header = message::only(reply.headers(), &message::AUTHENTICATION_INFO);
    let header =
        header.map_err(|_| Error::new(ErrorKind::Protocol, "Authentication-Info is repeated"))?;
    header
        .map(AuthenticationInfo::parse)
        .transpose()
        .map_err(ErrorKind::Protocol.with("Authentication-Info is malformed"))
}

fn refused(status: StatusCode) -> Error {
    let hint = match status.as_u16() {
        403 => "; it does not know this IMPI, or rejected the card's answer",
        429 => "; wait a few seconds",
        503 => "; its HSS may be down",
        _ => "",
    };
    Error::new(
        ErrorKind::Refused,
        format!("the BSF answered {status}{hint}"),
    )
}

impl Client {
    /// The card's key if it has not expired, and else a new one.
    pub async fn current(&mut self) -> Result<Bootstrap, Error> {
        match self
            .card
            .bootstrap
            .as_ref()
            .filter(|run| run.expires > clock::now())
        {
            Some(run) => Ok(run.clone()),
            None => self.bootstrap().await,
        }
    }

    /// The current bootstrap's key for one NAF and Ua protocol.
    pub async fn key(&mut self, naf: &NafId) -> Result<(Bootstrap, KsNaf), Error> {
        let run = self.current().await?;
        self.card
            .key(&run, self.key_type, naf)
            .map(|key| (run, key))
    }

    fn ub_call(&self) -> Result<Call, Error> {
        let scheme = if self.card.needs_tls() {
            "https"
        } else {
            "http"
        };
        let url = self.bsf.as_ref().map_or(
            format!("{scheme}://{}/", self.card.bsf),
            ToString::to_string,
        );
        let token = self
            .card
            .sip()
            .map(|_| format!(" {}", ub::DIGEST_TOKEN))
            .unwrap_or_default();
        let request = Request::get(url)
            .header(
                header::USER_AGENT,
                format!("{USER_AGENT}{token} {}", ub::TMPI_TOKEN),
            )
            .body(Bytes::new());
        let call = Call::new(request.map_err(ErrorKind::Input.with("the BSF's URL is unusable"))?)?;
        if self.card.needs_tls() && !call.origin.tls {
            return Err(Error::new(
                ErrorKind::Input,
                "2G GBA and GBA_Digest need an https URL for the BSF",
            ));
        }
        Ok(call)
    }

    /// Sends the first request, under the TMPI if the BSF still knows it. Returns the name that it took.
    async fn open_ub(
        &mut self,
        slot: &mut Option<ClientConnection>,
        call: &Call,
    ) -> Result<(String, Response<Bytes>), Error> {
        let realm = match call.origin.host.parse::<std::net::IpAddr>() {
            _ if self.card.sip().is_some() => self.card.impi.domain().into(),
            Ok(_) => self.card.bsf.to_string(),
            Err(_) => call.origin.host.clone(),
        };
        loop {
            let name = self
                .card
                .tmpi
                .as_ref()
                .unwrap_or(&self.card.impi)
                .to_string();
            let opening =
                Credentials::opening(&name, &realm, message::target(&call.uri)).to_string();
            let mut connection = self.ub_connection(slot, call).await?;
            let reply = self
                .transport
                .send(&mut connection, call, Some(opening))
                .await?;
            *slot = Some(connection);
            // A BSF that is busy or down has not lost the TMPI, so that is no reason to show the IMPI.
            if matches!(reply.status().as_u16(), 401 | 429 | 503) || self.card.tmpi.take().is_none()
            {
                return Ok((name, reply));
            }
        }
    }

    async fn ub_connection(
        &mut self,
        slot: &mut Option<ClientConnection>,
        call: &Call,
    ) -> Result<ClientConnection, Error> {
        match self.transport.reuse(slot).await {
            Some(connection) => Ok(connection),
            None => self.transport.connect(&call.origin).await,
        }
    }

    /// Runs Ub with the BSF for a new key.
    pub async fn bootstrap(&mut self) -> Result<Bootstrap, Error> {
        let (call, mut slot, sip) = (self.ub_call()?, None, self.card.sip());
        let (name, mut reply) = self.open_ub(&mut slot, &call).await?;
        for _ in 0..ROUNDS {
            if reply.status() != StatusCode::UNAUTHORIZED {
                return Err(refused(reply.status()));
            }
            let challenge = challenges(&reply)
                .find(|challenge| (challenge.algorithm == Algorithm::AkaV1Md5) == sip.is_none());
            let challenge = challenge.ok_or(Error::new(
                ErrorKind::Protocol,
                "the BSF sent no challenge that this card can answer",
            ))?;
            let mut connection = self.ub_connection(&mut slot, &call).await?;
            let sip = sip.as_ref().zip(connection.exported.clone());
            let (salt, verdict) = match &sip {
                None => self.card.answer(&challenge.nonce)?,
                Some(((ha1, inputs), exported)) => {
                    let nonce = BASE64_STANDARD
                        .decode(&*challenge.nonce)
                        .ok()
                        .and_then(|nonce| nonce.try_into().ok());
                    let nonce = nonce.ok_or(Error::new(
                        ErrorKind::Protocol,
                        "the BSF's nonce is not base64 of 16 octets",
                    ))?;
                    (
                        inputs.salt(&Rand(nonce)),
                        Verdict::Accepted(ha1.password(*inputs, exported), None),
                    )
                }
            };
            let (password, auts) = match &verdict {
                Verdict::Accepted(password, _) => (&password[..], None),
                // RFC 3310 3.4
                Verdict::OutOfStep(auts) => (&[][..], Some(ub::auts(auts).into())),
            };
            let (cnonce, uri) = (
                hex::encode(rand::random::<[u8; 8]>()),
                message::target(&call.uri),
            );
            let exchange = Exchange {
                nonce: &challenge.nonce,
                nc: "00000001",
                cnonce: &cnonce,
                qop: challenge.qop,
                uri,
            };
            let ha1 = Ha1::new(challenge.algorithm, &name, &challenge.realm, password);
            let response = ha1.response(&exchange, "GET", b"");
            let mut answer = Credentials::answer(&name, &challenge, &exchange, &response);
            answer.auts = auts;
            let next = self
                .transport
                .send(&mut connection, &call, Some(answer.to_string()))
                .await?;
            slot = Some(connection);

            if let (StatusCode::OK, Verdict::Accepted(_, ks)) = (next.status(), verdict) {
                let rspauth = authentication_info(&next)?
                    .and_then(|info| info.rspauth)
                    .unwrap_or_default();
                if !ha1.rspauth(&exchange, next.body()).matches(&rspauth) {
                    return Err(Error::new(
                        ErrorKind::Unproven,
                        "the BSF's rspauth is wrong or missing",
                    ));
                }
                let info = BootstrappingInfo::parse(&String::from_utf8_lossy(next.body()));
                let BootstrappingInfo { btid, expires, .. } =
                    info.map_err(ErrorKind::Protocol.with("the BSF's reply"))?;
                let ks = sip
                    .map(|((ha1, inputs), exported)| ha1.ks(*inputs, &exported, &response))
                    .or(ks);
                let uses_tmpi = next
                    .headers()
                    .get(header::SERVER)
                    .is_some_and(|server| ub::has_token(server.as_bytes(), ub::TMPI_TOKEN));
                return self.card.adopt(
                    Bootstrap {
                        btid,
                        expires,
                        salt,
                        ks,
                    },
                    uses_tmpi,
                );
            }
            reply = next;
        }
        Err(Error::new(
            ErrorKind::Refused,
            format!("the BSF gave no key after {ROUNDS} challenges"),
        ))
    }
}
