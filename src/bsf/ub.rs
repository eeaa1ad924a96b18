//! Ub: HTTP Digest with the handset (TS 33.220 4.5.2).

use std::time::Instant;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Method, Request, Response, StatusCode, header, request::Parts};
use simgate_proto::{
    aka::{Auts, Rand},
    digest::{Algorithm, AuthenticationInfo, Challenge, Credentials, Ha1},
    identity::{Btid, Impi},
    kdf::{KeyType, Ks},
    ub::{self, BootstrappingInfo},
};

use super::{Bsf, challenges::AwaitingAnswer, diagnose, refusal::UbRefusal, schemes::Secret};
use crate::{
    config::Fault,
    observe::{Attempt, Event, Exchange, RefusalReport},
    source::keys::Scheme,
    store::StoredBootstrap,
};
use simgate_common::clock;
use simgate_net::{Body, ConnectionInfo, Handler, message};

/// Some modems refuse a challenge without it. The nonce alone identifies the exchange.
const OPAQUE: &str = "simgate";

/// A request with what has been read from it.
struct Call<'a> {
    head: &'a Parts,
    body: &'a [u8],
    link: &'a ConnectionInfo,
    credentials: Credentials<'a>,
    impi: &'a Impi,
}

impl Call<'_> {
    fn has_token(&self, token: &str) -> bool {
        self.head
            .headers
            .get_all(header::USER_AGENT)
            .iter()
            .any(|agent| ub::has_token(agent.as_bytes(), token))
    }
}

impl Handler for Bsf {
    async fn handle(&self, request: Request<Body>, link: &ConnectionInfo) -> Response<Body> {
        let (head, body) = request.into_parts();
        let mut record = Exchange::on_ub(&self.recorder, link.into(), &head);
        let mut response = self
            .respond(&head, body, link, &mut record)
            .await
            .unwrap_or_else(|refusal| {
                let status = refusal.status();
                record.record(Event::UbRefused(RefusalReport {
                    status,
                    label: refusal.label(),
                    cause: &refusal,
                }));
                let mut response = message::plain(status);
                match refusal {
                    UbRefusal::TooFast(wait)
                    | UbRefusal::TooManyUnanswered(wait)
                    | UbRefusal::TooManyKeys(wait) => {
                        message::set(
                            response.headers_mut(),
                            header::RETRY_AFTER,
                            (wait.as_secs() + 1).to_string(),
                        );
                    }
                    UbRefusal::Method => message::set(response.headers_mut(), header::ALLOW, "GET"),
                    _ => {}
                }
                response
            });
        message::set(
            response.headers_mut(),
            header::SERVER,
            format!("simgate; {}", ub::TMPI_TOKEN),
        );
        message::set(response.headers_mut(), header::CACHE_CONTROL, "no-store");
        record.end(&response);
        response
    }
}

impl Bsf {
    async fn respond(
        &self,
        head: &Parts,
        mut body: Body,
        link: &ConnectionInfo,
        record: &mut Exchange<'_>,
    ) -> Result<Response<Body>, UbRefusal> {
        let body = body
            .buffer(4096)
            .await
            .map_err(|_| UbRefusal::Malformed("its body is long or incomplete"))?;
        if head.method != Method::GET {
            return Err(UbRefusal::Method);
        }
        let header = message::only(&head.headers, &header::AUTHORIZATION)
            .map_err(|_| UbRefusal::Malformed("Authorization is repeated or not text"))?
            .ok_or(UbRefusal::Malformed(
                "there is no Authorization header to name the subscriber",
            ))?;
        let credentials = Credentials::parse(header)?;
        if let Some(diagnosis) = diagnose::user_name(&self.recorder, &credentials.username) {
            record.record(Event::Diagnosed(&diagnosis));
            // So that a search for the IMSI finds it.
            record.impi = format!("{}@impi.invalid", credentials.username)
                .parse()
                .ok();
        }
        let impi = &self.identify(&credentials.username).await?;
        record.impi = Some(impi.clone());
        let call = Call {
            head,
            body: &body,
            link,
            credentials,
            impi,
        };
        if call.credentials.nonce.is_empty() {
            record.record(Event::BootstrapBegun {
                username: &call.credentials.username,
            });
            return self.challenge(&call, record, None).await;
        }
        let auts = call
            .credentials
            .auts
            .as_deref()
            .filter(|auts| !auts.is_empty())
            .map(ub::parse_auts)
            .transpose()?;
        let rand = BASE64_STANDARD
            .decode(&*call.credentials.nonce)
            .ok()
            .and_then(|nonce| nonce.first_chunk().copied())
            .map(Rand);
        let pending = match rand {
            Some(rand) => self
                .challenges
                .take(impi, rand, Instant::now())
                .await
                .map_err(UbRefusal::Store)?,
            None => None,
        };
        match (pending, auts) {
            // MAC-S proves the card. The digest beside it has an empty password, and proves nothing.
            (Some(pending), Some(auts)) => {
                record.record(Event::SynchronisationFailure);
                let response = self
                    .challenge(&call, record, Some((pending.rand, auts)))
                    .await?;
                // No other scheme's challenge has a MAC-S to check.
                if matches!(pending.scheme, Scheme::GbaMe | Scheme::GbaU) {
                    self.allowances
                        .reward(impi, simgate_net::network(link.client), pending.is_charged)
                        .await;
                }
                Ok(response)
            }
            (Some(pending), None) => self.conclude(&call, record, pending).await,
            (None, _) => {
                let response = self.challenge(&call, record, None).await?;
                record.record(Event::UnknownNonce);
                Ok(response)
            }
        }
    }

    async fn identify(&self, username: &str) -> Result<Impi, UbRefusal> {
        let name: Impi = username.parse()?;
        if !name.is_temporary() {
            return Ok(name);
        }
        self.sessions
            .behind_tmpi(name)
            .await
            .map_err(UbRefusal::Store)?
            .ok_or(UbRefusal::UnknownTmpi)
    }

    /// Whether a realm is one of our names, or one without its `bsf.`, with or without a port.
    fn is_our_realm(&self, realm: &str) -> bool {
        let host = message::without_port(realm);
        let forms = self
            .names
            .iter()
            .flat_map(|name| [Some(name.as_str()), name.as_str().strip_prefix("bsf.")]);
        forms.flatten().any(|form| form.eq_ignore_ascii_case(host))
    }

    /// Qualcomm modems refuse a challenge whose realm is not the one they sent.
    fn realm<'a>(&'a self, call: &'a Call<'_>) -> &'a str {
        let sent = &*call.credentials.realm;
        if self.is_our_realm(sent)
            || sent.eq_ignore_ascii_case(call.impi.domain()) && sent.len() <= 100
        {
            return sent;
        }
        message::host(call.head)
            .ok()
            .filter(|host| self.is_our_realm(host))
            .unwrap_or(self.name.as_str())
    }

    async fn challenge(
        &self,
        call: &Call<'_>,
        record: &mut Exchange<'_>,
        resync: Option<(Rand, Auts)>,
    ) -> Result<Response<Body>, UbRefusal> {
        let is_by_tmpi = call.credentials.username != call.impi.as_str();
        let is_charged = self
            .allowances
            .take(
                call.impi,
                simgate_net::network(call.link.client),
                is_by_tmpi,
            )
            .await?;
        record.record(Event::VectorRequested {
            after_auts: resync.is_some(),
        });
        let pending = match call.has_token(ub::DIGEST_TOKEN) {
            true => self.digest_challenge(call.impi, call.link).await?,
            false => self.card_challenge(call.impi, call.link, resync).await?,
        };
        record.record(Event::VectorReceived);
        let (unanswered, resynchronisations) = self
            .challenges
            .note(call.impi, resync.is_some())
            .await
            .map_err(UbRefusal::Store)?;
        let (realm, algorithm) = self.terms(call, &pending);
        record.record_diagnosis(diagnose::history(
            &self.recorder,
            call.impi,
            unanswered,
            resynchronisations,
            [&call.credentials.realm, realm],
        ));
        let mut challenge = Challenge::new(realm, &pending.nonce, algorithm, self.qop);
        challenge.opaque = Some(OPAQUE.into());
        let mut response = message::empty(StatusCode::UNAUTHORIZED);
        message::set(
            response.headers_mut(),
            header::WWW_AUTHENTICATE,
            challenge.to_string().into_bytes(),
        );
        record.record(Event::ChallengeSent(pending.scheme));
        self.challenges
            .add(
                call.impi,
                AwaitingAnswer {
                    is_charged,
                    ..pending
                },
                Instant::now(),
            )
            .await?;
        Ok(response)
    }

    fn terms<'a>(
        &'a self,
        call: &'a Call<'_>,
        pending: &'a AwaitingAnswer,
    ) -> (&'a str, Algorithm) {
        match &pending.secret {
            Secret::Card { .. } => (self.realm(call), Algorithm::AkaV1Md5),
            Secret::Sip { realm, .. } => (realm, Algorithm::Md5),
        }
    }

    async fn conclude(
        &self,
        call: &Call<'_>,
        record: &mut Exchange<'_>,
        pending: AwaitingAnswer,
    ) -> Result<Response<Body>, UbRefusal> {
        record.record(Event::ChallengeAnswered);
        let (credentials, (realm, algorithm)) = (&call.credentials, self.terms(call, &pending));
        let (exchange, _) = credentials.exchange()?;
        if !message::uri_names(
            exchange.uri,
            &call.head.uri,
            message::host(call.head).unwrap_or_default(),
        ) {
            return Err(UbRefusal::Malformed(
                "uri= names something other than the request",
            ));
        }
        let password = pending.password(self.digest_inputs, call.link)?;
        let ha1 = Ha1::new(
            algorithm,
            &credentials.username,
            &credentials.realm,
            &password,
        );
        let expected = ha1.response(&exchange, "GET", call.body);
        let faults = [
            (credentials.nonce != pending.nonce, "its nonce was altered"),
            (
                credentials.realm != realm,
                "its realm is not one of bsf.names",
            ),
            (
                exchange.qop != self.qop,
                "its qop is not the one offered; see bsf.qop",
            ),
            (
                !matches!(
                    credentials.algorithm,
                    None | Some(Algorithm::AkaV1Md5 | Algorithm::Md5)
                ),
                "its algorithm is not the one offered",
            ),
            (
                !expected.matches(&credentials.response),
                "its digest was not made from this challenge's password",
            ),
        ];
        if let Some((_, fault)) = faults.into_iter().find(|(is_fault, _)| *is_fault) {
            let attempt = Attempt {
                algorithm,
                credentials,
                exchange: &exchange,
                method: "GET",
                body: call.body,
            };
            record.record_diagnosis(diagnose::answer(
                &self.recorder,
                call.impi,
                &attempt,
                realm,
                &password,
            ));
            return Err(UbRefusal::WrongAnswer(fault));
        }

        if let Err(refusal) = self.allowances.take_key(call.impi).await {
            // The challenge was answered, so the handset's neighbours must not pay for it.
            self.allowances
                .reward(
                    call.impi,
                    simgate_net::network(call.link.client),
                    pending.is_charged,
                )
                .await;
            return Err(refusal);
        }
        let info = self
            .store(
                call,
                &pending,
                pending.key(self.digest_inputs, call.link, &expected)?,
            )
            .await
            .map_err(UbRefusal::Store)?;
        record.btid = Some(info.btid.clone());
        record.record(Event::Bootstrapped {
            btid: &info.btid,
            expires: info.expires,
        });
        self.allowances
            .reward(
                call.impi,
                simgate_net::network(call.link.client),
                pending.is_charged,
            )
            .await;
        let body = info.to_xml();
        let mut rspauth = ha1.rspauth(&exchange, body.as_bytes());
        if self.has_fault(call.impi, Fault::WrongRspauth) {
            rspauth = expected;
        }
        let mut response = Response::new(Body::whole(body));
        message::set(
            response.headers_mut(),
            message::AUTHENTICATION_INFO,
            AuthenticationInfo::header(&exchange, &rspauth).into_bytes(),
        );
        message::set(
            response.headers_mut(),
            header::CONTENT_TYPE,
            ub::CONTENT_TYPE,
        );
        Ok(response)
    }

    /// The bootstrap and its TMPI are on disk when this returns.
    async fn store(
        &self,
        call: &Call<'_>,
        pending: &AwaitingAnswer,
        (ks, salt): (Ks, Vec<u8>),
    ) -> anyhow::Result<BootstrappingInfo> {
        let (btid, impi, created) = (
            Btid::new(&pending.rand, &self.name),
            call.impi.clone(),
            clock::now(),
        );
        let info = BootstrappingInfo::new(btid.clone(), created.plus(pending.key_lifetime));
        let tmpi = call
            .has_token(ub::TMPI_TOKEN)
            .then(|| ks.derive(KeyType::Me, &salt, &impi, &btid.bsf_id()).tmpi());
        let (generation, scheme) = (pending.generation, pending.scheme);
        let bootstrap = StoredBootstrap {
            btid,
            impi,
            generation,
            scheme,
            salt,
            ks,
            created,
            expires: info.expires,
        };
        self.sessions.add(bootstrap, tmpi).await.map(|()| info)
    }
}
