//! Ua with HTTP Digest (TS 33.222 5.3).

use http::{Method, Response, header, request::Parts};
use simgate_proto::{
    digest::{Algorithm, AuthenticationInfo, Credentials, Exchange, Ha1, Qop},
    identity::{Btid, Impi, NafId, UaProtocol},
    kdf::KeyType,
};

use super::{Authenticator, Connection, Policy, Subscriber, UaRefusal};
use crate::{
    observe::{self, Attempt, Event},
    source::keys::{KeyError, KeyRequest},
};
use simgate_net::{Body, message};

/// What it takes to prove to the client that the reply is ours.
pub(crate) struct Proof {
    ha1: Ha1,
    qop: Qop,
    /// The nonce, nc, cnonce and uri.
    values: [Box<str>; 4],
    is_head: bool,
}

impl Proof {
    /// Adds `rspauth`. Under auth-int it covers the body, which is therefore read whole first.
    pub(crate) async fn sign(
        &self,
        response: &mut Response<Body>,
        limit: usize,
    ) -> Result<(), UaRefusal> {
        let body = match self.qop {
            Qop::AuthInt if !self.is_head => {
                response.body_mut().buffer(limit).await.map_err(|error| {
                    UaRefusal::BadGateway(format!(
                        "auth-int must cover its reply, but {error}; see body_limit"
                    ))
                })?
            }
            _ => bytes::Bytes::new(),
        };
        let [nonce, nc, cnonce, uri] = &self.values;
        let exchange = Exchange {
            nonce,
            nc,
            cnonce,
            qop: self.qop,
            uri,
        };
        let info = AuthenticationInfo::header(&exchange, &self.ha1.rspauth(&exchange, &body));
        message::set(
            response.headers_mut(),
            message::AUTHENTICATION_INFO,
            info.into_bytes(),
        );
        Ok(())
    }
}

fn credentials(head: &Parts) -> Result<Credentials<'_>, UaRefusal> {
    let header = message::only(&head.headers, &header::AUTHORIZATION)
        .map_err(|_| UaRefusal::Malformed("Authorization is repeated or not text"))?
        .filter(|header| {
            header
                .get(..6)
                .is_some_and(|scheme| scheme.eq_ignore_ascii_case("Digest"))
        })
        .ok_or(UaRefusal::NoCredentials)?;
    Some(Credentials::parse(header)?)
        .filter(|parsed| !parsed.nonce.is_empty())
        .ok_or(UaRefusal::NoCredentials)
}

/// The kind of key that the credentials' realm names, if that realm is one of ours.
fn named_key(policy: &Policy, credentials: &Credentials<'_>) -> Option<KeyType> {
    let (prefix, _) = credentials
        .realm
        .split_once('@')
        .filter(|(_, host)| host.eq_ignore_ascii_case(policy.host.as_str()))?;
    KeyType::from_prefix(prefix).filter(|kind| policy.keys.contains(kind))
}

fn check_terms(policy: &Policy, credentials: &Credentials<'_>) -> Result<(), UaRefusal> {
    let fault = if named_key(policy, credentials).is_none() {
        "another realm"
    } else if credentials.algorithm.unwrap_or(Algorithm::Md5) != policy.algorithm {
        "another algorithm"
    } else if policy.qop == Qop::AuthInt && credentials.qop != Some(Qop::AuthInt) {
        "qop is lower than auth-int"
    } else {
        return Ok(());
    };
    Err(UaRefusal::NotAsOffered(fault))
}

impl Authenticator {
    /// Finds who sent a request. `record` learns whose key it named, right or wrong.
    pub(crate) async fn authenticate(
        &self,
        policy: &Policy,
        connection: &Connection,
        head: &Parts,
        body: &mut Body,
        record: &mut observe::Exchange<'_>,
    ) -> Result<(Subscriber, Proof), UaRefusal> {
        let mode = policy.mode(&head.headers).ok_or(UaRefusal::NoCommonMode)?;
        let credentials = credentials(head)?;
        let (exchange, count) = credentials.exchange()?;
        let lacks_query =
            policy.is_portal && head.uri.query().is_some() && !exchange.uri.contains('?');
        if lacks_query || !message::uri_names(exchange.uri, &head.uri, policy.host.as_str()) {
            return Err(UaRefusal::UriMismatch);
        }
        let btid: Btid = credentials
            .username
            .parse()
            .map_err(|_| UaRefusal::NotAsOffered("the user name is no B-TID"))?;
        record.btid = Some(btid.clone());
        let by_suite = connection.suite.map(UaProtocol::tls);
        let (protocol, fallbacks) = match policy.is_portal {
            true => (UaProtocol::PORTAL, by_suite.as_slice()),
            false => (
                by_suite.unwrap_or(UaProtocol::HTTP_DIGEST),
                &policy.fallbacks[..],
            ),
        };
        let naf = NafId {
            fqdn: policy.host.clone(),
            protocol,
        };
        let kind = named_key(policy, &credentials).unwrap_or(mode);
        let mut request = KeyRequest {
            btid,
            naf,
            service: policy.service.clone(),
            wants_uicc_key: kind == KeyType::Uicc,
        };

        // The key comes before the body, so that a stranger cannot make us hold one.
        let mut key = self
            .keys
            .get(&request, connection.asker(), Some(record))
            .await?;
        record.impi.clone_from(&key.impi);
        let fail = async |key, refusal| {
            self.replays
                .fail(&Subscriber(key, kind), connection, refusal)
                .await
        };
        if let Err(refusal) = check_terms(policy, &credentials) {
            return Err(fail(key, refusal).await);
        }
        let mut content = bytes::Bytes::new();
        if exchange.qop == Qop::AuthInt {
            // Unasked, auth-int is a courtesy that must not cost much memory.
            let limit = if policy.qop == Qop::AuthInt {
                policy.body_limit
            } else {
                policy.body_limit.min(64 << 10)
            };
            body.charge_to(Subscriber(key.clone(), kind).subject());
            content = body.buffer(limit).await?;
            // The key may have ended while the body came in.
            key = self.keys.get(&request, connection.asker(), None).await?;
        }

        let mut fallbacks = fallbacks.iter().filter(|fallback| **fallback != protocol);
        let mut tried = Vec::new();
        let ha1 = loop {
            let password = Subscriber(key.clone(), kind).key()?.password();
            let ha1 = Ha1::new(
                policy.algorithm,
                &credentials.username,
                &credentials.realm,
                password.as_bytes(),
            );
            if ha1
                .response(&exchange, head.method.as_str(), &content)
                .matches(&credentials.response)
            {
                break Some(ha1);
            }
            tried.push(Subscriber(key.clone(), kind));
            let Some(fallback) = fallbacks.next() else {
                break None;
            };
            request.naf.protocol = *fallback;
            match self.keys.get(&request, connection.asker(), None).await {
                // A BSF may allow the true identifier and no other.
                Err(KeyError::Refused(_)) => break None,
                next => key = next?,
            }
        };
        let Some(ha1) = ha1 else {
            // Each mistake tried hashes the body again.
            if content.len() <= 64 << 10
                && self.recorder.may_diagnose(
                    record
                        .impi
                        .as_ref()
                        .map_or(request.btid.as_str(), Impi::as_str),
                )
            {
                Box::pin(Authenticator::drain(head, body)).await;
                let (method, body) = (
                    head.method.as_str(),
                    body.bytes().map_or(&[][..], |bytes| bytes),
                );
                let attempt = Attempt {
                    algorithm: policy.algorithm,
                    credentials: &credentials,
                    exchange: &exchange,
                    method,
                    body,
                };
                record.record_diagnosis(
                    Box::pin(self.diagnose(policy, &tried, head, &attempt)).await,
                );
            }
            return Err(fail(key, UaRefusal::WrongDigest(protocol)).await);
        };

        let subscriber = Subscriber(key, kind);
        self.replays
            .admit(exchange.nonce, count, &policy.host, &subscriber, connection)
            .await?;
        if request.naf.protocol != protocol
            && !policy.is_portal
            && self.is_first_fallback(&subscriber)
        {
            record.record(Event::FallbackUsed {
                host: policy.host.as_str(),
                used: request.naf.protocol,
                right: protocol,
            });
        }

        let values = [exchange.nonce, exchange.nc, exchange.cnonce, exchange.uri].map(Box::from);
        Ok((
            subscriber,
            Proof {
                ha1,
                qop: exchange.qop,
                values,
                is_head: head.method == Method::HEAD,
            },
        ))
    }
}
