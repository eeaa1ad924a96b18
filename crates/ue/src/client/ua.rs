//! Sends a request to a NAF, and signs in with HTTP Digest when it asks (TS 33.222 5.3).
//!
//! The first request to a server goes without credentials. If the reply is a challenge for a GBA
//! key, the request is sent again, signed. A further challenge means one of two things:
//!
//! - If it is marked stale, only the nonce was old, and the request is signed again.
//! - Otherwise the server does not take the key. That may be because the BSF has lost it, so a key
//!   from before this request is replaced. A new key that is refused too is an error.

use bytes::Bytes;
use http::{HeaderMap, Request, Response, StatusCode, header};
use simgate_net::{client::ClientConnection, message};
use simgate_proto::{
    digest::Qop,
    identity::{NafId, UaProtocol},
    kdf::KeyType,
};

use super::{
    builder::Client,
    session::{DigestSignIn, UaSession},
};
use crate::{
    bootstrap::Bootstrap,
    error::{Error, ErrorKind},
    protocol::{
        USER_AGENT,
        digest::{DigestSession, ProofError, Rspauth},
        ua::{self, GbaChallenge},
    },
    request::PreparedRequest,
};

/// Enough for a challenge, a stale nonce and a key that the BSF has lost.
const MAX_ROUNDS: usize = 5;

impl Client {
    /// Sends a request with an absolute URL, signing in if the server asks, and bootstrapping if
    /// need be.
    ///
    /// Any final status is a reply and not an error. A challenge that even a new key cannot meet is
    /// an error.
    pub async fn request(
        &mut self,
        request: Request<impl Into<Bytes>>,
    ) -> Result<Response<Bytes>, Error> {
        let mut request = PreparedRequest::new(request.map(Into::into))?;
        announce_gba(&mut request.headers, self.key_type);

        // The session is taken out, so that one which fails or is abandoned halfway is forgotten.
        let mut session = match self.session.take() {
            Some(session) if session.origin == request.origin => session,
            _ => UaSession::new(request.origin.clone()),
        };
        let reply = self.send_until_final(&mut session, &request).await?;
        self.session = Some(session);
        Ok(reply)
    }

    async fn send_until_final(
        &mut self,
        session: &mut UaSession,
        request: &PreparedRequest,
    ) -> Result<Response<Bytes>, Error> {
        let earlier_btid = self.card.btid().cloned();
        let mut digest_key: Option<Bootstrap> = None;

        for _ in 0..MAX_ROUNDS {
            if session.sign_in.is_some() && digest_key.is_none() {
                digest_key = Some(self.current().await?);
            }
            let mut connection = self.ua_connection(session).await?;
            let reply = match (&mut session.sign_in, &digest_key) {
                (Some(sign_in), Some(bootstrap)) => {
                    self.send_signed(&mut connection, request, sign_in, bootstrap)
                        .await?
                }
                _ => self.transport.send(&mut connection, request, None).await?,
            };

            // Under TLS 1.3, a server that has lost the pre-shared key shows its certificate, and
            // may then have no Digest to offer. So a new key is tried, on a new connection.
            let relied_on_psk = self.offers_psk && digest_key.is_none();
            let is_psk_refused = connection.is_certified && reply.status() == StatusCode::FORBIDDEN;
            let has_earlier_key =
                earlier_btid.is_some() && self.card.btid() == earlier_btid.as_ref();
            if relied_on_psk && is_psk_refused && has_earlier_key {
                self.bootstrap().await?;
                continue;
            }

            if self.is_for_portal && reply.status().is_success() {
                require_proof_by_key(session, &connection)?;
            }
            session.connection = Some(connection);
            let Some(offer) = self.gba_challenge(&reply) else {
                return Ok(reply);
            };
            let sign_in = take_up(&offer, &request.origin.host)?;

            if let Some(refused) = &digest_key
                && !offer.challenge.stale
            {
                if earlier_btid.as_ref() != Some(refused.btid()) {
                    break;
                }
                self.transport.remark("the server asks for a new bootstrap");
                digest_key = Some(self.bootstrap().await?);
            }
            session.sign_in = Some(sign_in);
        }
        Err(Error::new(
            ErrorKind::Refused,
            "the server keeps answering 401; \
             it may use another BSF, host name or Ua protocol identifier",
        ))
    }

    /// Takes the session's connection if that is still open, and else opens another.
    async fn ua_connection(&mut self, session: &mut UaSession) -> Result<ClientConnection, Error> {
        if let Some(connection) = self.transport.reuse(session.connection.take()).await {
            return Ok(connection);
        }
        if self.offers_psk && session.origin.tls {
            self.connect_with_psk(&session.origin).await
        } else {
            self.transport.connect(&session.origin).await
        }
    }

    /// The first challenge for our kind of key, if the reply is a 401 that has one.
    fn gba_challenge<'r>(&self, reply: &'r Response<Bytes>) -> Option<GbaChallenge<'r>> {
        if reply.status() != StatusCode::UNAUTHORIZED {
            return None;
        }
        ua::gba_challenges(reply, self.key_type).next()
    }

    /// Sends the request with a digest, and checks the server's proof in the reply.
    async fn send_signed(
        &mut self,
        connection: &mut ClientConnection,
        request: &PreparedRequest,
        sign_in: &mut DigestSignIn,
        bootstrap: &Bootstrap,
    ) -> Result<Response<Bytes>, Error> {
        let DigestSignIn { naf_name, digest } = sign_in;
        let naf = NafId {
            fqdn: naf_name.clone(),
            protocol: self.ua_protocol(connection, digest.qop())?,
        };
        let key = self.card.naf_key(bootstrap, self.key_type, &naf)?;
        let username = bootstrap.btid().as_str();
        let ha1 = digest.ha1(username, key.password().as_bytes());
        let method = request.method.as_str();
        let signature = digest.sign(&ha1, method, request.target(), &request.body);
        let authorization = digest.credentials(username, &signature).to_string();

        let reply = self
            .transport
            .send(connection, request, Some(&authorization))
            .await?;
        let rspauth = self.rspauth_rule(request, reply.status());
        digest
            .verify(&ha1, &signature, &reply, rspauth)
            .map_err(proof_error)?;
        Ok(reply)
    }

    fn ua_protocol(&self, connection: &ClientConnection, qop: Qop) -> Result<UaProtocol, Error> {
        if !self.is_for_portal {
            return Ok(ua::digest_protocol(connection.suite));
        }
        if qop != Qop::AuthInt {
            return Err(Error::new(
                ErrorKind::Unproven,
                "the portal does not offer auth-int",
            ));
        }
        Ok(UaProtocol::PORTAL)
    }

    /// An error needs no proof. Nor does a NAF that has proved itself by TLS, but a portal does.
    fn rspauth_rule(&self, request: &PreparedRequest, status: StatusCode) -> Rspauth {
        let is_error = status >= StatusCode::BAD_REQUEST;
        let is_trusted = request.origin.tls || self.allows_missing_rspauth;
        if is_error || (is_trusted && !self.is_for_portal) {
            Rspauth::Optional
        } else {
            Rspauth::Required
        }
    }
}

/// Adds the token for our kind of key to `User-Agent`, unless the caller has put one there.
fn announce_gba(headers: &mut HeaderMap, key_type: KeyType) {
    let mut agent = match headers.get(header::USER_AGENT) {
        Some(given) => given.as_bytes().to_vec(),
        None => USER_AGENT.into(),
    };
    if KeyType::offered(&agent).next().is_none() {
        agent.push(b' ');
        agent.extend_from_slice(key_type.product_token().as_bytes());
    }
    message::set(headers, header::USER_AGENT, agent);
}

/// Accepts a challenge if its realm names the host that sent it.
fn take_up(offer: &GbaChallenge<'_>, host: &str) -> Result<DigestSignIn, Error> {
    let Some(naf_name) = offer.naf_name(host) else {
        let named = &offer.realm_host;
        let message = format!("the realm names {named}, but the server is {host}");
        return Err(Error::new(ErrorKind::Unproven, message));
    };
    Ok(DigestSignIn {
        naf_name,
        digest: DigestSession::new(&offer.challenge),
    })
}

/// A TLS certificate is not proof enough of a portal. It must have shown that it has the SIM's key,
/// by Digest or as a pre-shared key.
fn require_proof_by_key(session: &UaSession, connection: &ClientConnection) -> Result<(), Error> {
    let took_psk = session.origin.tls && !connection.is_certified;
    if session.sign_in.is_some() || took_psk {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::Unproven,
        "the portal answered without proving itself by the SIM's key",
    ))
}

fn proof_error(error: ProofError) -> Error {
    let kind = match error {
        ProofError::RepeatedInfo | ProofError::MalformedInfo(_) => ErrorKind::Protocol,
        ProofError::WrongRspauth => ErrorKind::Unproven,
    };
    Error::new(kind, error)
}
