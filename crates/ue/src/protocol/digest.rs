//! The client's side of HTTP Digest (RFC 7616), which Ub and Ua both use.
//!
//! A challenge begins a [`DigestSession`]. Each request is signed under it, and the [`Signature`]
//! is kept until the reply comes, because the server's `rspauth` covers the same values. Neither
//! signing nor verifying allocates, since the load generator does both for every request.

use std::sync::Arc;

use simgate_proto::{
    ParseError,
    digest::{AuthenticationInfo, Challenge, Credentials, Exchange, Ha1, HexDigest, Qop},
};

use super::reply::HttpReply;

const NC_DIGITS: usize = 8;
const CNONCE_DIGITS: usize = 16;

/// What a client keeps of a challenge, so that it can sign one request after another.
pub struct DigestSession {
    /// The challenge without its nonce. Many sessions can share it; see [`ParameterCache`].
    parameters: Arc<Challenge<'static>>,
    nonce: Box<str>,
    /// How many requests have been signed with this nonce.
    count: u32,
}

/// The values that were hashed for one request, and the result.
pub struct Signature<'a> {
    uri: &'a str,
    nc: [u8; NC_DIGITS],
    cnonce: [u8; CNONCE_DIGITS],
    response: HexDigest,
}

/// Whether a reply must carry `rspauth`. One that it does carry must be right in either case.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rspauth {
    /// Nothing else shows who answered.
    Required,
    /// The server may leave it out.
    Optional,
}

/// Why a reply does not prove that the server knows the password.
#[derive(Debug, thiserror::Error)]
pub enum ProofError {
    /// It is unclear which header to go by.
    #[error("Authentication-Info is repeated")]
    RepeatedInfo,
    /// The header cannot be parsed.
    #[error("Authentication-Info is malformed: {0}")]
    MalformedInfo(ParseError),
    /// The proof is not the one that the password gives, or is absent where it is required.
    #[error("the server's rspauth is wrong or missing")]
    WrongRspauth,
}

impl DigestSession {
    /// Takes up a challenge.
    pub fn new(challenge: &Challenge<'_>) -> Self {
        let mut parameters = Challenge::new("", "", challenge.algorithm, challenge.qop);
        parameters.realm = challenge.realm.to_string().into();
        if let Some(opaque) = &challenge.opaque {
            parameters.opaque = Some(opaque.to_string().into());
        }
        Self {
            parameters: Arc::new(parameters),
            nonce: challenge.nonce.as_ref().into(),
            count: 0,
        }
    }

    /// The quality of protection that requests are signed with.
    pub fn qop(&self) -> Qop {
        self.parameters.qop
    }

    /// Whether there is a nonce with a count left to use.
    pub fn can_sign(&self) -> bool {
        !self.nonce.is_empty() && self.count < u32::MAX
    }

    /// Hashes a user's password for this session's realm. The result serves for all its requests.
    pub fn ha1(&self, username: &str, password: &[u8]) -> Ha1 {
        let parameters = &self.parameters;
        Ha1::new(parameters.algorithm, username, &parameters.realm, password)
    }

    /// Signs a request, with the next nonce count and a fresh client nonce.
    pub fn sign<'a>(
        &mut self,
        ha1: &Ha1,
        method: &str,
        uri: &'a str,
        body: &[u8],
    ) -> Signature<'a> {
        self.count = self.count.wrapping_add(1);
        let nc = hex_digits(self.count.into());
        let cnonce = hex_digits(rand::random());
        let response = ha1.response(&self.exchange(uri, &nc, &cnonce), method, body);
        Signature {
            uri,
            nc,
            cnonce,
            response,
        }
    }

    /// The `Authorization` value for the request that was signed last.
    pub fn credentials<'a>(
        &'a self,
        username: &'a str,
        signature: &'a Signature<'_>,
    ) -> Credentials<'a> {
        let exchange = self.exchange(signature.uri, &signature.nc, &signature.cnonce);
        Credentials::answer(username, &self.parameters, &exchange, &signature.response)
    }

    /// Checks the reply to the request that was signed last, and then takes up any `nextnonce`.
    pub fn verify(
        &mut self,
        ha1: &Ha1,
        signature: &Signature<'_>,
        reply: &impl HttpReply,
        rspauth: Rspauth,
    ) -> Result<(), ProofError> {
        let header = reply
            .authentication_info()
            .map_err(|_| ProofError::RepeatedInfo)?;
        let info = AuthenticationInfo::parse(header.unwrap_or_default())
            .map_err(ProofError::MalformedInfo)?;

        let is_acceptable = match &info.rspauth {
            Some(received) => {
                let exchange = self.exchange(signature.uri, &signature.nc, &signature.cnonce);
                ha1.rspauth(&exchange, reply.content()).matches(received)
            }
            None => rspauth == Rspauth::Optional,
        };
        if !is_acceptable {
            return Err(ProofError::WrongRspauth);
        }

        if let Some(nonce) = info.nextnonce {
            self.nonce = nonce.into();
            self.count = 0;
        }
        Ok(())
    }

    fn exchange<'a>(&'a self, uri: &'a str, nc: &'a [u8], cnonce: &'a [u8]) -> Exchange<'a> {
        Exchange {
            nonce: &self.nonce,
            nc: str::from_utf8(nc).unwrap_or_default(),
            cnonce: str::from_utf8(cnonce).unwrap_or_default(),
            qop: self.parameters.qop,
            uri,
        }
    }
}

impl Signature<'_> {
    /// The `response` parameter.
    pub fn response(&self) -> &HexDigest {
        &self.response
    }
}

/// The last `N` hex digits of a number, with leading zeros.
fn hex_digits<const N: usize>(mut number: u64) -> [u8; N] {
    let mut digits = [0; N];
    for digit in digits.iter_mut().rev() {
        *digit = b"0123456789abcdef"[(number % 16) as usize];
        number /= 16;
    }
    digits
}

/// Lets sessions share one copy of their realm and other parameters.
///
/// A server's challenges mostly differ in the nonce alone, so this saves memory where there are
/// very many sessions.
#[derive(Default)]
pub struct ParameterCache {
    latest: Option<Arc<Challenge<'static>>>,
}

impl ParameterCache {
    /// Takes up a challenge, sharing with the session before it if they are alike.
    pub fn session(&mut self, challenge: &Challenge<'_>) -> DigestSession {
        let mut session = DigestSession::new(challenge);
        match &self.latest {
            Some(latest) if *latest == session.parameters => session.parameters = latest.clone(),
            _ => self.latest = Some(session.parameters.clone()),
        }
        session
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use http::Response;
    use simgate_proto::digest::Algorithm;

    use super::*;

    fn reply_with(info: &str) -> Response<Bytes> {
        let reply = Response::builder().header("authentication-info", info);
        reply.body(Bytes::new()).unwrap()
    }

    #[test]
    fn counts_rise_until_an_accepted_reply_gives_the_next_nonce() {
        let challenge = Challenge::new("realm", "first", Algorithm::Md5, Qop::Auth);
        let mut session = DigestSession::new(&challenge);
        let ha1 = session.ha1("user", b"password");
        session.sign(&ha1, "GET", "/", b"");
        let signature = session.sign(&ha1, "GET", "/", b"");
        let header = session.credentials("user", &signature).to_string();
        assert!(header.contains("nc=00000002"), "{header}");

        let forged = reply_with("rspauth=\"00\", nextnonce=\"forged\"");
        let unproven = reply_with("nextnonce=\"second\"");
        let mut verify = |reply, rspauth| session.verify(&ha1, &signature, reply, rspauth);
        assert!(verify(&unproven, Rspauth::Required).is_err());
        assert!(verify(&unproven, Rspauth::Optional).is_ok());
        assert!(verify(&forged, Rspauth::Optional).is_err());

        let signature = session.sign(&ha1, "GET", "/", b"");
        let credentials = session.credentials("user", &signature);
        assert_eq!(credentials.nonce, "second");
        assert_eq!(credentials.nc.as_deref(), Some("00000001"));
    }
}
