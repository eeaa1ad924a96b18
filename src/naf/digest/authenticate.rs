//! Verifies a request's digest with the key from the BSF (TS 33.222 5.3.0 step 6).
//!
//! The key depends on the NAF_Id: our FQDN and a Ua security protocol identifier, which inside TLS
//! holds the cipher suite (TS 33.220 Annex H). Some handsets derive with a fixed suite instead, so
//! an application may list *fallback* identifiers, which are tried when the right one fails.

use bytes::Bytes;
use http::request::Parts;
use simgate_net::Body;
use simgate_proto::{
    digest::{self, Credentials, Ha1, Qop},
    identity::{Impi, UaProtocol},
};

use super::{credentials, proof::ReplyProof};
use crate::{
    naf::{
        authenticator::Authenticator, connection::Connection, drain::drain_body, policy::Policy,
        refusal::UaRefusal, replay::UsedNonce, subscriber::Subscriber,
    },
    observe::{Attempt, Event, Exchange},
    source::keys::{KeyError, KeyRequest},
};

/// Where the client chose auth-int unasked, it is a courtesy that must not cost much memory.
const UNASKED_AUTH_INT_LIMIT: usize = 64 * 1024;

/// Each mistake that a diagnosis tries hashes the body again, so larger ones get no diagnosis.
const DIAGNOSIS_BODY_LIMIT: usize = 64 * 1024;

impl Authenticator {
    /// Finds who sent a request. `exchange` learns whose key it named, right or wrong.
    pub(in crate::naf) async fn authenticate_digest(
        &self,
        policy: &Policy,
        connection: &Connection,
        head: &Parts,
        body: &mut Body,
        exchange: &mut Exchange<'_>,
    ) -> Result<(Subscriber, ReplyProof), UaRefusal> {
        let mode = policy
            .choose_mode(&head.headers)
            .ok_or(UaRefusal::NoCommonMode)?;
        let credentials = credentials::read(head)?;
        let check = DigestCheck::new(self, policy, connection, head, &credentials)?;
        // A realm that is not ours is refused below, once the key has shown whose failure it is.
        let key_type = credentials::key_type_in_realm(policy, &credentials).unwrap_or(mode);
        let btid = credentials::btid(&credentials)?;
        let mut request = policy.key_request(btid, check.right_protocol(), key_type);
        exchange.btid = Some(request.btid.clone());

        // The key comes before the body, so that a stranger cannot make us hold one.
        let bootstrap = self
            .keys
            .get(&request, connection.requester(), Some(exchange))
            .await?;
        let mut subscriber = Subscriber::new(bootstrap, key_type);
        exchange.impi = subscriber.impi().cloned();
        if let Err(refusal) = credentials::check_as_offered(policy, &credentials) {
            return Err(check.count_failure(&subscriber, refusal).await);
        }

        let content = check
            .read_covered_body(body, &request, &mut subscriber)
            .await?;
        let ha1 = match check
            .verify(&content, &mut request, &mut subscriber)
            .await?
        {
            DigestVerdict::Right(ha1) => ha1,
            DigestVerdict::Wrong { tried } => {
                if check.may_diagnose(&content, &request, exchange) {
                    // Boxed, so that a right digest does not carry a diagnosis's state.
                    Box::pin(check.diagnose(&tried, body, exchange)).await;
                }
                let refusal = UaRefusal::WrongDigest(check.right_protocol());
                return Err(check.count_failure(&subscriber, refusal).await);
            }
        };

        self.replay_guard
            .admit(&check.used_nonce(&subscriber))
            .await?;
        check.report_fallback(&subscriber, exchange);
        let proof = ReplyProof::new(ha1, &check.values, &head.method);
        Ok((subscriber, proof))
    }
}

/// The check of one request's digest. Its methods are the steps of
/// [`Authenticator::authenticate_digest`], in order.
struct DigestCheck<'a> {
    authenticator: &'a Authenticator,
    policy: &'a Policy,
    connection: &'a Connection,
    head: &'a Parts,
    credentials: &'a Credentials<'a>,
    /// The values in `credentials` that the digest covers.
    values: digest::Exchange<'a>,
    /// The nonce count, as a number.
    count: u32,
}

enum DigestVerdict {
    Right(Ha1),
    /// `tried` has the right key, and then those of the fallbacks.
    Wrong {
        tried: Vec<Subscriber>,
    },
}

impl<'a> DigestCheck<'a> {
    /// Fails if the credentials are incomplete, or were made for another target.
    fn new(
        authenticator: &'a Authenticator,
        policy: &'a Policy,
        connection: &'a Connection,
        head: &'a Parts,
        credentials: &'a Credentials<'a>,
    ) -> Result<Self, UaRefusal> {
        let (values, count) = credentials.exchange()?;
        credentials::check_uri(policy, head, values.uri)?;
        Ok(Self {
            authenticator,
            policy,
            connection,
            head,
            credentials,
            values,
            count,
        })
    }

    /// The Ua security protocol identifier that the client should have derived its key with
    /// (TS 33.220 Annex H).
    fn right_protocol(&self) -> UaProtocol {
        if self.policy.is_portal {
            return UaProtocol::PORTAL;
        }
        match self.connection.suite {
            Some(suite) => UaProtocol::tls(suite),
            None => UaProtocol::HTTP_DIGEST,
        }
    }

    /// The identifier to try after `index` fallbacks have failed, if there is another.
    ///
    /// The portal has only one fallback: inside TLS, the identifier of the suite.
    fn fallback_protocol(&self, index: usize) -> Option<UaProtocol> {
        if self.policy.is_portal {
            let suite = self.connection.suite.filter(|_| index == 0);
            return suite.map(UaProtocol::tls);
        }
        let right = self.right_protocol();
        let listed = self.policy.fallback_protocols.iter().copied();
        listed.filter(|protocol| *protocol != right).nth(index)
    }

    /// The body, if the digest covers it, and else nothing.
    ///
    /// The key may end while the body comes in, so `subscriber` is then looked up again.
    async fn read_covered_body(
        &self,
        body: &mut Body,
        request: &KeyRequest,
        subscriber: &mut Subscriber,
    ) -> Result<Bytes, UaRefusal> {
        if self.values.qop != Qop::AuthInt {
            return Ok(Bytes::new());
        }
        let limit = if self.policy.qop == Qop::AuthInt {
            self.policy.body_limit
        } else {
            self.policy.body_limit.min(UNASKED_AUTH_INT_LIMIT)
        };
        body.charge_to(subscriber.subject());
        let content = body.buffer(limit).await?;

        let keys = &self.authenticator.keys;
        subscriber.bootstrap = keys.get(request, self.connection.requester(), None).await?;
        Ok(content)
    }

    /// Tries the key in `subscriber`, and then that of each fallback.
    ///
    /// It leaves `subscriber` with the last key that it tried.
    async fn verify(
        &self,
        content: &[u8],
        request: &mut KeyRequest,
        subscriber: &mut Subscriber,
    ) -> Result<DigestVerdict, UaRefusal> {
        let mut tried = Vec::new();
        loop {
            if let Some(ha1) = self.try_key(subscriber, content)? {
                return Ok(DigestVerdict::Right(ha1));
            }
            let fallback = self.fallback_protocol(tried.len());
            tried.push(subscriber.clone());
            let Some(fallback) = fallback else {
                return Ok(DigestVerdict::Wrong { tried });
            };

            request.naf.protocol = fallback;
            let keys = &self.authenticator.keys;
            match keys.get(request, self.connection.requester(), None).await {
                Ok(bootstrap) => subscriber.bootstrap = bootstrap,
                // A BSF may allow the right identifier and no other.
                Err(KeyError::Refused(_)) => return Ok(DigestVerdict::Wrong { tried }),
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// H(A1), if the digest was made with this subscriber's key.
    fn try_key(&self, subscriber: &Subscriber, content: &[u8]) -> Result<Option<Ha1>, UaRefusal> {
        let password = subscriber.key()?.password();
        let ha1 = Ha1::new(
            self.policy.algorithm,
            &self.credentials.username,
            &self.credentials.realm,
            password.as_bytes(),
        );
        let expected = ha1.response(&self.values, self.head.method.as_str(), content);
        Ok(expected.matches(&self.credentials.response).then_some(ha1))
    }

    fn may_diagnose(&self, content: &[u8], request: &KeyRequest, exchange: &Exchange<'_>) -> bool {
        let impi = exchange.impi.as_ref();
        let subject = impi.map_or(request.btid.as_str(), Impi::as_str);
        content.len() <= DIAGNOSIS_BODY_LIMIT && self.authenticator.recorder.may_diagnose(subject)
    }

    /// Looks for the client's mistake, and records what it finds.
    async fn diagnose(&self, tried: &[Subscriber], body: &mut Body, exchange: &mut Exchange<'_>) {
        // The client may have hashed the body without saying so.
        drain_body(self.head, body).await;
        let attempt = Attempt {
            algorithm: self.policy.algorithm,
            credentials: self.credentials,
            exchange: &self.values,
            method: self.head.method.as_str(),
            body: body.bytes().map_or(&[][..], |bytes| bytes),
        };
        let authenticator = self.authenticator;
        let found = authenticator
            .diagnose(self.policy, tried, self.head, &attempt)
            .await;
        exchange.record_diagnosis(found);
    }

    /// Counts a wrong digest against the subscriber that it claimed, and gives the refusal for it.
    async fn count_failure(&self, claimed: &Subscriber, refusal: UaRefusal) -> UaRefusal {
        let replay_guard = &self.authenticator.replay_guard;
        replay_guard
            .count_failure(claimed, self.connection, refusal)
            .await
    }

    fn used_nonce(&self, subscriber: &'a Subscriber) -> UsedNonce<'a> {
        UsedNonce {
            nonce: self.values.nonce,
            count: self.count,
            host: &self.policy.host,
            subscriber,
            connection: self.connection,
        }
    }

    /// Tells the operator if the key that fitted was a fallback's, once for each such key.
    fn report_fallback(&self, subscriber: &Subscriber, exchange: &mut Exchange<'_>) {
        let used = subscriber.key_request().naf.protocol;
        let right = self.right_protocol();
        if used == right || self.policy.is_portal {
            return;
        }
        if self.authenticator.is_first_use_of_fallback(subscriber) {
            let host = self.policy.host.as_str();
            exchange.record(Event::FallbackUsed { host, used, right });
        }
    }
}
