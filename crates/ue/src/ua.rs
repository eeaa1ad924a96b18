//! The client's side of Ua with HTTP Digest (TS 33.222 5.3).

use bytes::Bytes;
use http::{Request, Response, StatusCode, header};
use simgate_proto::{
    digest::{Algorithm, Challenge, Credentials, Exchange, Ha1, Qop},
    identity::{Fqdn, NafId, UaProtocol},
    kdf::KeyType,
};

use super::{
    Bootstrap, Client, Error, ErrorKind,
    transport::Call,
    ub::{USER_AGENT, authentication_info, challenges},
};
use simgate_net::{Origin, client::ClientConnection, message};

/// Enough for a challenge, a stale nonce and a key that the BSF has lost.
const ROUNDS: usize = 5;

/// What is kept from the last server, so that the next request needs no new connection or challenge.
pub(super) struct Session {
    origin: Origin,
    connection: Option<ClientConnection>,
    offer: Option<Offer>,
}

struct Offer {
    challenge: Challenge<'static>,
    fqdn: Fqdn,
    count: u32,
}

/// The reply's challenge for this kind of key, if it has one.
fn offer(reply: &Response<Bytes>, host: &str, kind: KeyType) -> Result<Option<Offer>, Error> {
    for challenge in
        challenges(reply).filter(|challenge| challenge.algorithm != Algorithm::AkaV1Md5)
    {
        let entries: Vec<&str> = challenge
            .realm
            .split(';')
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
            .collect();
        for entry in &entries {
            let Some((prefix, name)) = entry.split_once('@') else {
                continue;
            };
            if !prefix.eq_ignore_ascii_case(kind.realm_prefix()) {
                continue;
            }
            // TS 33.222 5.3.0 step 4: otherwise a server could get the answer to another's challenge.
            let Some(fqdn) = name
                .parse::<Fqdn>()
                .ok()
                .filter(|fqdn| host.parse().as_ref() == Ok(fqdn))
            else {
                return Err(Error::new(
                    ErrorKind::Unproven,
                    format!("the realm names {name}, but the server is {host}"),
                ));
            };
            let mut owned = Challenge::new("", "", challenge.algorithm, challenge.qop);
            // From a list, the entry chosen tells the server which key was used.
            owned.realm = if entries.len() > 1 {
                entry.to_string()
            } else {
                challenge.realm.to_string()
            }
            .into();
            owned.nonce = challenge.nonce.to_string().into();
            owned.opaque = challenge
                .opaque
                .as_ref()
                .map(|opaque| opaque.to_string().into());
            owned.stale = challenge.stale;
            return Ok(Some(Offer {
                challenge: owned,
                fqdn,
                count: 0,
            }));
        }
    }
    Ok(None)
}

impl Client {
    /// Sends a request with an absolute URL, signing in if the server asks, and bootstrapping if need be.
    ///
    /// Any final status is a reply and not an error. A challenge that even a new key cannot meet is an error.
    pub async fn request(
        &mut self,
        request: Request<impl Into<Bytes>>,
    ) -> Result<Response<Bytes>, Error> {
        let mut call = Call::new(request.map(Into::into))?;
        let agent = match call
            .headers
            .get(header::USER_AGENT)
            .map(|agent| agent.as_bytes())
        {
            Some(agent) if KeyType::offered(agent).next().is_some() => agent.to_vec(),
            agent => [
                agent.unwrap_or(USER_AGENT.as_bytes()),
                b" ",
                self.key_type.product_token().as_bytes(),
            ]
            .concat(),
        };
        message::set(&mut call.headers, header::USER_AGENT, agent);
        let kept = self
            .session
            .take()
            .filter(|session| session.origin == call.origin);
        let mut session = kept.unwrap_or(Session {
            origin: call.origin.clone(),
            connection: None,
            offer: None,
        });
        let reply = self.converse(&mut session, &call).await?;
        self.session = Some(session);
        Ok(reply)
    }

    async fn converse(
        &mut self,
        session: &mut Session,
        call: &Call,
    ) -> Result<Response<Bytes>, Error> {
        let known = self.card.bootstrap.as_ref().map(|run| run.btid.clone());
        let mut key: Option<Bootstrap> = None;
        for _ in 0..ROUNDS {
            if session.offer.is_some() && key.is_none() {
                key = Some(self.current().await?);
            }
            let mut connection = match self.transport.reuse(&mut session.connection).await {
                Some(connection) => connection,
                None if self.offers_psk && call.origin.tls => {
                    self.connect_with_psk(&call.origin).await?
                }
                None => self.transport.connect(&call.origin).await?,
            };
            let reply = match session.offer.as_mut().zip(key.as_ref()) {
                Some((offer, key)) => self.send_signed(&mut connection, call, offer, key).await?,
                None => self.transport.send(&mut connection, call, None).await?,
            };
            // Under TLS 1.3, a server that has lost the key shows its certificate, and may then have no Digest to offer.
            let is_old = known.is_some()
                && self.card.bootstrap.as_ref().map(|run| &run.btid) == known.as_ref();
            if self.offers_psk
                && connection.is_certified
                && key.is_none()
                && is_old
                && reply.status() == StatusCode::FORBIDDEN
            {
                self.bootstrap().await?;
                continue;
            }
            let is_proven = session.offer.is_some() || call.origin.tls && !connection.is_certified;
            if self.is_at_portal && reply.status().is_success() && !is_proven {
                return Err(Error::new(
                    ErrorKind::Unproven,
                    "the portal answered without proving itself by the SIM's key",
                ));
            }
            session.connection = Some(connection);
            if reply.status() != StatusCode::UNAUTHORIZED {
                return Ok(reply);
            }
            let Some(next) = offer(&reply, &call.origin.host, self.key_type)? else {
                return Ok(reply);
            };
            if let Some(refused) = key.as_ref().filter(|_| !next.challenge.stale) {
                if known.as_ref() != Some(&refused.btid) {
                    break;
                }
                self.transport.note("* the server asks for a new bootstrap");
                key = Some(self.bootstrap().await?);
            }
            session.offer = Some(next);
        }
        let cause = "the server keeps answering 401; it may use another BSF, host name or Ua protocol identifier";
        Err(Error::new(ErrorKind::Refused, cause))
    }

    async fn send_signed(
        &mut self,
        connection: &mut ClientConnection,
        call: &Call,
        offer: &mut Offer,
        key: &Bootstrap,
    ) -> Result<Response<Bytes>, Error> {
        offer.count = offer.count.wrapping_add(1);
        let (challenge, btid) = (&offer.challenge, key.btid.as_str());
        let protocol = match self.is_at_portal {
            true if challenge.qop != Qop::AuthInt => {
                return Err(Error::new(
                    ErrorKind::Unproven,
                    "the portal does not offer auth-int",
                ));
            }
            true => UaProtocol::PORTAL,
            false => connection
                .suite
                .map_or(UaProtocol::HTTP_DIGEST, UaProtocol::tls),
        };
        let password = self
            .card
            .key(
                key,
                self.key_type,
                &NafId {
                    fqdn: offer.fqdn.clone(),
                    protocol,
                },
            )?
            .password();
        let ha1 = Ha1::new(
            challenge.algorithm,
            btid,
            &challenge.realm,
            password.as_bytes(),
        );
        let (nc, cnonce) = (
            format!("{:08x}", offer.count),
            hex::encode(rand::random::<[u8; 8]>()),
        );
        let uri = message::target(&call.uri);
        let exchange = Exchange {
            nonce: &challenge.nonce,
            nc: &nc,
            cnonce: &cnonce,
            qop: challenge.qop,
            uri,
        };
        let response = ha1.response(&exchange, call.method.as_str(), &call.body);
        let credentials = Credentials::answer(btid, challenge, &exchange, &response).to_string();
        let reply = self
            .transport
            .send(connection, call, Some(credentials))
            .await?;

        let (rspauth, nextnonce) = authentication_info(&reply)?
            .map_or((None, None), |info| (info.rspauth, info.nextnonce));
        let is_proven = match rspauth {
            Some(rspauth) => ha1.rspauth(&exchange, reply.body()).matches(&rspauth),
            None => {
                !self.is_at_portal && (call.origin.tls || !self.needs_rspauth)
                    || reply.status().as_u16() >= 400
            }
        };
        if !is_proven {
            return Err(Error::new(
                ErrorKind::Unproven,
                "the server's rspauth is wrong or missing",
            ));
        }
        if let Some(nonce) = nextnonce {
            (offer.challenge.nonce, offer.count) = (nonce.into_owned().into(), 0);
        }
        Ok(reply)
    }
}
