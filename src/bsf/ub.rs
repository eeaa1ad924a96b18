//! Ub: the bootstrapping procedure with the handset, over HTTP Digest (TS 33.220 4.5.2).
//!
//! ```text
//! UE                                   BSF                        HSS
//!  │── GET, naming an IMPI or TMPI ────▶│ identify                 │
//!  │                                    │── asks for a vector ────▶│
//!  │◀─ 401, with RAND and AUTN ─────────│ challenge                │
//!  │── GET, with a digest made of RES ─▶│ check the answer, store  │
//!  │◀─ 200, with B-TID and lifetime ────│                          │
//! ```
//!
//! A card that finds the challenge's SQN out of range answers with AUTS instead. It gets a new
//! challenge once the HSS has resynchronised.

use std::time::Instant;

use http::{Request, Response, StatusCode, header, request::Parts};
use simgate_common::clock;
use simgate_net::{Body, ConnectionInfo, Handler, message};
use simgate_proto::{
    aka::Auts,
    digest::{AuthenticationInfo, Challenge},
    identity::{Btid, Impi},
    kdf::KeyType,
    ub::{self, BootstrappingInfo},
};

use super::{
    answer::RightAnswer,
    diagnose,
    pending::PendingChallenge,
    refusal::UbRefusal,
    schemes::BootstrapKey,
    state::Bsf,
    ub_request::{self, UbRequest},
};
use crate::{
    config::FaultKind,
    observe::{Event, Exchange},
    source::{keys::Scheme, vectors::Resynchronisation},
    store::StoredBootstrap,
};

/// The most of a request's body that is read. It serves only to be hashed under `auth-int`.
const MAX_BODY_LENGTH: usize = 4096;

/// Some modems refuse a challenge without `opaque`. We never read it back, since the nonce alone
/// identifies the challenge.
const OPAQUE: &str = "simgate";

impl Handler for Bsf {
    async fn handle(&self, request: Request<Body>, connection: &ConnectionInfo) -> Response<Body> {
        let (head, body) = request.into_parts();
        let mut exchange = Exchange::on_ub(&self.recorder, connection.into(), &head);
        let mut response = match self.respond(&head, body, connection, &mut exchange).await {
            Ok(response) => response,
            Err(refusal) => {
                exchange.record(Event::UbRefused(refusal.report()));
                refusal.response()
            }
        };
        // The token tells the handset that it may name itself by a TMPI.
        let server = format!("simgate; {}", ub::TMPI_TOKEN);
        message::set(response.headers_mut(), header::SERVER, server);
        message::set(response.headers_mut(), header::CACHE_CONTROL, "no-store");
        exchange.end(&response);
        response
    }
}

impl Bsf {
    /// Finds out who is asking and how far they have come, and takes the next step.
    async fn respond(
        &self,
        head: &Parts,
        mut body: Body,
        connection: &ConnectionInfo,
        exchange: &mut Exchange<'_>,
    ) -> Result<Response<Body>, UbRefusal> {
        let body = body
            .buffer(MAX_BODY_LENGTH)
            .await
            .map_err(|_| UbRefusal::Malformed("its body is long or incomplete"))?;
        let credentials = ub_request::credentials(head)?;
        let impi = self.identify(&credentials.username, exchange).await?;
        exchange.impi = Some(impi.clone());
        let request = UbRequest {
            head,
            body: &body,
            connection,
            credentials,
            impi: &impi,
        };

        if request.is_opening() {
            let username = &request.credentials.username;
            exchange.record(Event::BootstrapBegun { username });
            return self.challenge(&request, None, exchange).await;
        }
        let auts = request.auts()?;
        let Some(pending) = self.take_answered_challenge(&request).await? else {
            let response = self.challenge(&request, None, exchange).await?;
            exchange.record(Event::UnknownNonce);
            return Ok(response);
        };
        match auts {
            Some(auts) => self.resynchronise(&request, &pending, auts, exchange).await,
            None => self.complete(&request, &pending, exchange).await,
        }
    }

    /// The IMPI for a user name, which is either that IMPI or a TMPI from an earlier bootstrap.
    async fn identify(
        &self,
        username: &str,
        exchange: &mut Exchange<'_>,
    ) -> Result<Impi, UbRefusal> {
        diagnose::user_name(&self.recorder, username, exchange);
        let name: Impi = username.parse()?;
        if !name.is_temporary() {
            return Ok(name);
        }
        self.sessions
            .resolve_tmpi(name)
            .await
            .map_err(UbRefusal::Store)?
            .ok_or(UbRefusal::UnknownTmpi)
    }

    /// Fetches a vector, makes a 401 of it, and keeps what is needed to check the answer.
    async fn challenge(
        &self,
        request: &UbRequest<'_>,
        resync: Option<Resynchronisation>,
        exchange: &mut Exchange<'_>,
    ) -> Result<Response<Body>, UbRefusal> {
        let charge = self.allowances.take_challenge(request).await?;

        let after_auts = resync.is_some();
        exchange.record(Event::VectorRequested { after_auts });
        let pending = self.new_challenge(request, resync, charge).await?;
        exchange.record(Event::VectorReceived);

        let counts = self
            .history
            .count_challenge(request.impi, resync.as_ref())
            .await
            .map_err(UbRefusal::Store)?;
        let realm = self.realm(request, &pending);
        exchange.record_diagnosis(diagnose::history(&self.recorder, request, counts, realm));

        let response = self.challenge_response(realm, &pending);
        exchange.record(Event::ChallengeSent(pending.scheme));
        self.challenges
            .add(request.impi, pending, Instant::now())
            .await?;
        Ok(response)
    }

    fn challenge_response(&self, realm: &str, pending: &PendingChallenge) -> Response<Body> {
        let mut challenge = Challenge::new(realm, &pending.nonce, pending.algorithm(), self.qop);
        challenge.opaque = Some(OPAQUE.into());
        let challenge = challenge.to_string().into_bytes();
        let mut response = message::empty(StatusCode::UNAUTHORIZED);
        message::set(response.headers_mut(), header::WWW_AUTHENTICATE, challenge);
        response
    }

    /// Takes the challenge that a request answers out of the table, if we still hold it.
    async fn take_answered_challenge(
        &self,
        request: &UbRequest<'_>,
    ) -> Result<Option<PendingChallenge>, UbRefusal> {
        let Some(rand) = request.rand() else {
            return Ok(None);
        };
        let pending = self
            .challenges
            .take(request.impi, rand, Instant::now())
            .await
            .map_err(UbRefusal::Store)?;
        if pending.is_some() {
            self.history
                .count_answer(request.impi)
                .await
                .map_err(UbRefusal::Store)?;
        }
        Ok(pending)
    }

    /// Passes the card's AUTS to the HSS, and challenges again with the vector that comes back.
    ///
    /// The digest beside an AUTS has an empty password and proves nothing, so it is not checked.
    /// The card proves itself by MAC-S, which the HSS checks.
    async fn resynchronise(
        &self,
        request: &UbRequest<'_>,
        refused: &PendingChallenge,
        auts: Auts,
        exchange: &mut Exchange<'_>,
    ) -> Result<Response<Body>, UbRefusal> {
        exchange.record(Event::SynchronisationFailure);
        let resync = Resynchronisation {
            rand: refused.rand,
            auts,
        };
        let response = self.challenge(request, Some(resync), exchange).await?;
        // No other scheme has a MAC-S, so under those an AUTS has proved nothing.
        if matches!(refused.scheme, Scheme::GbaMe | Scheme::GbaU) {
            self.allowances.credit_answer(request, refused.charge).await;
        }
        Ok(response)
    }

    /// Checks the handset's answer, stores Ks, and tells the handset its B-TID.
    async fn complete(
        &self,
        request: &UbRequest<'_>,
        pending: &PendingChallenge,
        exchange: &mut Exchange<'_>,
    ) -> Result<Response<Body>, UbRefusal> {
        exchange.record(Event::ChallengeAnswered);
        let answer = self.check_answer(request, pending, exchange)?;

        if let Err(refusal) = self.allowances.take_key(request.impi).await {
            // The challenge was answered, so the handset's neighbours must not pay for it.
            self.allowances.credit_answer(request, pending.charge).await;
            return Err(refusal);
        }
        let key = pending.key(self.digest_inputs, request.connection, &answer.response)?;
        let info = self.store(request, pending, key).await?;
        exchange.btid = Some(info.btid.clone());
        exchange.record(Event::Bootstrapped {
            btid: &info.btid,
            expires: info.expires,
        });
        self.allowances.credit_answer(request, pending.charge).await;

        Ok(self.success_response(request.impi, &answer, &info))
    }

    /// Stores the bootstrap, with a TMPI if the handset can use one. Both are on disk when this
    /// returns, so a handset is never told a B-TID that a crash could lose.
    async fn store(
        &self,
        request: &UbRequest<'_>,
        pending: &PendingChallenge,
        key: BootstrapKey,
    ) -> Result<BootstrappingInfo, UbRefusal> {
        let btid = Btid::new(&pending.rand, &self.name);
        let created = clock::now();
        let info = BootstrappingInfo::new(btid.clone(), created.plus(pending.key_lifetime));
        // The TMPI is never sent. The handset derives the same one from its own Ks.
        let tmpi = request.has_token(ub::TMPI_TOKEN).then(|| {
            key.ks
                .derive(KeyType::Me, &key.salt, request.impi, &btid.bsf_id())
                .tmpi()
        });
        let bootstrap = StoredBootstrap {
            btid,
            impi: request.impi.clone(),
            generation: pending.generation,
            scheme: pending.scheme,
            salt: key.salt,
            ks: key.ks,
            created,
            expires: info.expires,
        };
        self.sessions
            .add(bootstrap, tmpi)
            .await
            .map_err(UbRefusal::Store)?;
        Ok(info)
    }

    /// The 200, whose `rspauth` shows the handset that we know the password too.
    fn success_response(
        &self,
        impi: &Impi,
        answer: &RightAnswer<'_>,
        info: &BootstrappingInfo,
    ) -> Response<Body> {
        let body = info.to_xml();
        let rspauth = if self.lab_faults.should_send(impi, FaultKind::WrongRspauth) {
            answer.response.clone()
        } else {
            answer.ha1.rspauth(&answer.hashed_values, body.as_bytes())
        };
        let proof = AuthenticationInfo::header(&answer.hashed_values, &rspauth).into_bytes();

        let mut response = Response::new(Body::whole(body));
        let headers = response.headers_mut();
        message::set(headers, message::AUTHENTICATION_INFO, proof);
        message::set(headers, header::CONTENT_TYPE, ub::CONTENT_TYPE);
        response
    }
}
