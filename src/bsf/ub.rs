//! Ub: Digest AKA with the handset (TS 33.220 4.5.2).

use std::time::Instant;

use http::{Method, Request, Response, StatusCode, header, request::Parts};
use simgate_proto::{
    aka::{Auts, Rand},
    digest::{Algorithm, AuthenticationInfo, Challenge, Credentials, Ha1},
    identity::{Btid, Impi},
    kdf::Ks,
    ub::{self, BootstrappingInfo},
};

use super::{Bsf, challenges::AwaitingAnswer, refusal::Refusal};
use crate::{
    clock,
    net::{self, Body, Handler, Link, message},
    store::Bootstrap,
};

const TMPI_DOMAIN: &str = "tmpi.bsf.3gppnetwork.org";

/// Some modems refuse a challenge without it. The nonce alone identifies the exchange.
const OPAQUE: &str = "simgate";

/// A request with what has been read from it.
struct Call<'a> {
    head: &'a Parts,
    body: &'a [u8],
    link: &'a Link,
    credentials: Credentials<'a>,
    impi: &'a Impi,
}

impl Handler for Bsf {
    async fn handle(&self, request: Request<Body>, link: &Link) -> Response<Body> {
        let (head, body) = request.into_parts();
        let mut impi = None;
        let mut response = self.respond(&head, body, link, &mut impi).await.unwrap_or_else(|refusal| {
            let (status, impi) = (refusal.status(), impi.as_ref().map(Impi::as_str));
            tracing::info!(status = status.as_u16(), client = %link.client, impi, "Ub refused: {refusal}");
            step!("BSF", "UE", "{status}: {refusal}");
            let mut response = message::plain(status);
            match refusal {
                Refusal::TooFast(wait) => {
                    message::set(
                        response.headers_mut(),
                        header::RETRY_AFTER,
                        (wait.as_secs() + 1).to_string(),
                    );
                }
                Refusal::Method => message::set(response.headers_mut(), header::ALLOW, "GET"),
                _ => {}
            }
            response
        });
        message::set(response.headers_mut(), header::SERVER, "simgate");
        message::set(response.headers_mut(), header::CACHE_CONTROL, "no-store");
        response
    }
}

impl Bsf {
    async fn respond(
        &self,
        head: &Parts,
        mut body: Body,
        link: &Link,
        impi: &mut Option<Impi>,
    ) -> Result<Response<Body>, Refusal> {
        let body =
            body.buffer(4096).await.map_err(|_| Refusal::Malformed("its body is long or incomplete"))?;
        if head.method != Method::GET {
            return Err(Refusal::Method);
        }
        let header = message::only(&head.headers, &header::AUTHORIZATION)
            .map_err(|_| Refusal::Malformed("Authorization is repeated or not text"))?
            .ok_or(Refusal::Malformed("there is no Authorization header to name the subscriber"))?;
        let credentials = Credentials::parse(header)?;
        let impi = impi.insert(credentials.username.parse()?);
        if impi.domain().eq_ignore_ascii_case(TMPI_DOMAIN) {
            return Err(Refusal::UnknownTmpi);
        }
        let call = Call { head, body: &body, link, credentials, impi };
        if call.credentials.nonce.is_empty() {
            step!("UE", "BSF", "GET, as {impi}");
            return self.challenge(&call, None).await;
        }
        let auts = call
            .credentials
            .auts
            .as_deref()
            .filter(|auts| !auts.is_empty())
            .map(ub::parse_auts)
            .transpose()?;
        let rand = ub::parse_nonce(&call.credentials.nonce).ok().map(|(rand, _)| rand);
        match (rand.and_then(|rand| self.challenges.take(impi, rand, Instant::now())), auts) {
            // MAC-S proves the card. The digest beside it has an empty password, and proves nothing.
            (Some(pending), Some(auts)) => {
                step!("UE", "BSF", "GET with AUTS: the card's SQN is ahead");
                self.challenge(&call, Some((pending.vector.rand, auts))).await
            }
            (Some(pending), None) => self.conclude(&call, pending).await,
            (None, _) => {
                let response = self.challenge(&call, None).await?;
                let cause = "the nonce is unknown, answered or expired, so a new challenge follows";
                tracing::info!(status = 401, client = %link.client, impi = impi.as_str(), "Ub refused: {cause}");
                Ok(response)
            }
        }
    }

    /// Whether a realm is one of our names, or one without its `bsf.`, with or without a port.
    fn is_our_realm(&self, realm: &str) -> bool {
        let host = message::without_port(realm);
        let forms =
            self.names.iter().flat_map(|name| [Some(name.as_str()), name.as_str().strip_prefix("bsf.")]);
        forms.flatten().any(|form| form.eq_ignore_ascii_case(host))
    }

    /// Qualcomm modems refuse a challenge whose realm is not the one they sent.
    fn realm<'a>(&'a self, call: &'a Call<'_>) -> &'a str {
        let sent = &*call.credentials.realm;
        if self.is_our_realm(sent) || sent.eq_ignore_ascii_case(call.impi.domain()) && sent.len() <= 100 {
            return sent;
        }
        message::host(call.head).ok().filter(|host| self.is_our_realm(host)).unwrap_or(self.name.as_str())
    }

    async fn challenge(
        &self,
        call: &Call<'_>,
        resync: Option<(Rand, Auts)>,
    ) -> Result<Response<Body>, Refusal> {
        self.challenges
            .allow(call.impi, net::network(call.link.client), Instant::now())
            .map_err(Refusal::TooFast)?;
        step!("BSF", "HSS", "a vector for this IMPI");
        let (vector, profile) = self.vectors.vector(call.impi, resync).await?;
        let nonce = ub::nonce(&vector.rand, &vector.autn);
        let key_lifetime = profile.guss.lifetime.unwrap_or(self.key_lifetime);
        let pending = AwaitingAnswer { vector, generation: profile.generation, key_lifetime };
        self.challenges.add(call.impi, pending, Instant::now()).map_err(|_| Refusal::Overloaded)?;

        let mut challenge = Challenge::new(self.realm(call), &nonce, Algorithm::AkaV1Md5, self.qop);
        challenge.opaque = Some(OPAQUE.into());
        let mut response = message::empty(StatusCode::UNAUTHORIZED);
        message::set(response.headers_mut(), header::WWW_AUTHENTICATE, challenge.to_string());
        step!("BSF", "UE", "401, with RAND and AUTN");
        Ok(response)
    }

    async fn conclude(&self, call: &Call<'_>, pending: AwaitingAnswer) -> Result<Response<Body>, Refusal> {
        step!("UE", "BSF", "GET, with a digest made from RES");
        let (credentials, vector) = (&call.credentials, &pending.vector);
        let (exchange, _) = credentials.exchange()?;
        if !message::uri_names(exchange.uri, &call.head.uri, message::host(call.head).unwrap_or_default()) {
            return Err(Refusal::Malformed("uri= names something other than the request"));
        }
        let ha1 = Ha1::new(
            Algorithm::AkaV1Md5,
            call.impi.as_str(),
            &credentials.realm,
            vector.outputs.res.expose(),
        );
        let faults = [
            (credentials.nonce != ub::nonce(&vector.rand, &vector.autn), "its nonce was altered"),
            (credentials.realm != self.realm(call), "its realm is not one of bsf.names"),
            (exchange.qop != self.qop, "its qop is not the one offered; see bsf.qop"),
            (
                !matches!(credentials.algorithm, None | Some(Algorithm::AkaV1Md5 | Algorithm::Md5)),
                "its algorithm is not AKAv1-MD5",
            ),
            (
                !ha1.response(&exchange, "GET", call.body).matches(&credentials.response),
                "its digest was not made from this challenge's RES",
            ),
        ];
        if let Some((_, fault)) = faults.into_iter().find(|(is_fault, _)| *is_fault) {
            return Err(Refusal::WrongAnswer(fault));
        }

        let info = self.store(call.impi, pending).await.map_err(Refusal::Store)?;
        tracing::info!(client = %call.link.client, impi = call.impi.as_str(), expires = %info.expires, "bootstrapped");
        step!("BSF", "UE", "200, B-TID {}", info.btid);
        let body = info.to_xml();
        let proof = AuthenticationInfo::header(&exchange, &ha1.rspauth(&exchange, body.as_bytes()));
        let mut response = Response::new(Body::whole(body));
        message::set(response.headers_mut(), message::AUTHENTICATION_INFO, proof);
        message::set(response.headers_mut(), header::CONTENT_TYPE, ub::CONTENT_TYPE);
        Ok(response)
    }

    /// The bootstrap is on disk when this returns.
    async fn store(&self, impi: &Impi, pending: AwaitingAnswer) -> anyhow::Result<BootstrappingInfo> {
        let (vector, created) = (pending.vector, clock::now());
        let info =
            BootstrappingInfo::new(Btid::new(&vector.rand, &self.name), created.plus(pending.key_lifetime));
        let bootstrap = Bootstrap {
            btid: info.btid.clone(),
            impi: impi.clone(),
            generation: pending.generation,
            rand: vector.rand,
            ks: Ks::from_aka(&vector.outputs.ck, &vector.outputs.ik),
            created,
            expires: info.expires,
        };
        let revisions = self.revisions.clone();
        let end = move |ended: &Vec<Btid>| ended.iter().for_each(|btid| revisions.end(btid));
        self.writer.run_then(move |state| state.add_bootstrap(&bootstrap), end).await.map(|_| info)
    }
}
