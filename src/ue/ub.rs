//! The client's side of Ub (TS 33.220 4.5.2).

use bytes::Bytes;
use http::{Request, Response, StatusCode, header};
use simgate_proto::{
    digest::{Algorithm, AuthenticationInfo, Challenge, Credentials, Exchange, Ha1},
    kdf::Ks,
    ub::{self, BootstrappingInfo},
};

use super::{Bootstrap, Client, Error, ErrorKind, card::Verdict, transport::Call};
use crate::{
    clock,
    net::{client::Connection, message},
};

/// Enough for a resynchronisation and one challenge that the BSF lost.
const ROUNDS: usize = 3;

pub(super) const USER_AGENT: &str = concat!("simgate/", env!("CARGO_PKG_VERSION"), " 3gpp-gba");

/// The Digest challenges of a reply.
pub(super) fn challenges(reply: &Response<Bytes>) -> impl Iterator<Item = Challenge<'_>> {
    let headers = reply.headers().get_all(header::WWW_AUTHENTICATE).into_iter();
    headers.filter_map(|header| Challenge::parse(header.to_str().ok()?).ok())
}

pub(super) fn authentication_info(reply: &Response<Bytes>) -> Result<Option<AuthenticationInfo<'_>>, Error> {
    let header = message::only(reply.headers(), &message::AUTHENTICATION_INFO);
    let header = header.map_err(|_| Error::new(ErrorKind::Protocol, "Authentication-Info is repeated"))?;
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
    Error::new(ErrorKind::Refused, format!("the BSF answered {status}{hint}"))
}

impl Client {
    /// The card's key if it has not expired, and else a new one.
    pub async fn current(&mut self) -> Result<Bootstrap, Error> {
        match self.card.bootstrap.as_ref().filter(|run| run.expires > clock::now()) {
            Some(run) => Ok(run.clone()),
            None => self.bootstrap().await,
        }
    }

    /// Runs AKA with the BSF for a new key.
    pub async fn bootstrap(&mut self) -> Result<Bootstrap, Error> {
        let url = self.bsf.as_ref().map_or(format!("http://{}/", self.card.bsf), ToString::to_string);
        let request = Request::get(url).header(header::USER_AGENT, USER_AGENT).body(Bytes::new());
        let call = Call::new(request.map_err(ErrorKind::Input.with("the BSF's URL is unusable"))?)?;
        let (impi, uri, mut slot) = (self.card.impi.clone(), message::target(&call.uri), None);
        let is_address = call.origin.host.parse::<std::net::IpAddr>().is_ok();
        let realm = if is_address { self.card.bsf.as_str() } else { &call.origin.host };
        let opening = Credentials::opening(impi.as_str(), realm, uri).to_string();
        let mut reply = self.ub_send(&mut slot, &call, opening).await?;

        for _ in 0..ROUNDS {
            if reply.status() != StatusCode::UNAUTHORIZED {
                return Err(refused(reply.status()));
            }
            let challenge = challenges(&reply).find(|challenge| challenge.algorithm == Algorithm::AkaV1Md5);
            let challenge =
                challenge.ok_or(Error::new(ErrorKind::Protocol, "the BSF sent no AKAv1-MD5 challenge"))?;
            let (rand, autn) =
                ub::parse_nonce(&challenge.nonce).map_err(ErrorKind::Protocol.with("the BSF's challenge"))?;
            let verdict = self
                .card
                .authenticate(&rand, &autn)
                .map_err(ErrorKind::Unproven.with("the card refused AUTN"))?;
            self.card.save()?;
            let (password, auts) = match &verdict {
                Verdict::Accepted(outputs) => (outputs.res.expose(), None),
                // RFC 3310 3.4
                Verdict::OutOfStep(auts) => (&[][..], Some(ub::auts(auts).into())),
            };
            let cnonce = hex::encode(rand::random::<[u8; 8]>());
            let exchange = Exchange {
                nonce: &challenge.nonce,
                nc: "00000001",
                cnonce: &cnonce,
                qop: challenge.qop,
                uri,
            };
            let ha1 = Ha1::new(challenge.algorithm, impi.as_str(), &challenge.realm, password);
            let response = ha1.response(&exchange, "GET", b"");
            let mut answer = Credentials::answer(impi.as_str(), &challenge, &exchange, &response);
            answer.auts = auts;
            let next = self.ub_send(&mut slot, &call, answer.to_string()).await?;

            if let (StatusCode::OK, Verdict::Accepted(outputs)) = (next.status(), &verdict) {
                let rspauth = authentication_info(&next)?.and_then(|info| info.rspauth).unwrap_or_default();
                if !ha1.rspauth(&exchange, next.body()).matches(&rspauth) {
                    return Err(Error::new(ErrorKind::Unproven, "the BSF's rspauth is wrong or missing"));
                }
                let info = BootstrappingInfo::parse(&String::from_utf8_lossy(next.body()));
                let BootstrappingInfo { btid, expires, .. } =
                    info.map_err(ErrorKind::Protocol.with("the BSF's reply"))?;
                let run = Bootstrap { btid, expires, impi, rand, ks: Ks::from_aka(&outputs.ck, &outputs.ik) };
                self.card.bootstrap = Some(run.clone());
                return self.card.save().map(|()| run);
            }
            reply = next;
        }
        Err(Error::new(ErrorKind::Refused, format!("the BSF gave no key after {ROUNDS} challenges")))
    }

    async fn ub_send(
        &mut self,
        slot: &mut Option<Connection>,
        call: &Call,
        credentials: String,
    ) -> Result<Response<Bytes>, Error> {
        let mut connection = self.transport.connect(slot, &call.origin).await?;
        let reply = self.transport.send(&mut connection, call, Some(credentials)).await;
        *slot = Some(connection);
        reply
    }
}
