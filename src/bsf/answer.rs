//! Checks a handset's answer to its challenge (TS 33.220 4.5.2).
//!
//! The answer is an ordinary HTTP digest. Only its password is special: under AKA it is RES, which
//! no one but the card and the HSS can compute.

use simgate_net::message;
use simgate_proto::digest::{self, Algorithm, Credentials, Ha1, HexDigest, Qop};

use super::{
    diagnose, pending::PendingChallenge, refusal::UbRefusal, state::Bsf, ub_request::UbRequest,
};
use crate::observe::{Attempt, Exchange};

/// The only method on Ub. It enters the digest.
const METHOD: &str = "GET";

/// An answer that has been found right, with what our own proof is made from.
pub(super) struct RightAnswer<'a> {
    pub ha1: Ha1,
    /// The nonces, count, qop and URI, as the handset sent them.
    pub hashed_values: digest::Exchange<'a>,
    /// The handset's digest.
    pub response: HexDigest,
}

impl Bsf {
    /// Checks an answer. For a wrong one, it also records the handset's mistake if it can tell.
    pub(super) fn check_answer<'a>(
        &self,
        request: &'a UbRequest<'_>,
        pending: &PendingChallenge,
        exchange: &mut Exchange<'_>,
    ) -> Result<RightAnswer<'a>, UbRefusal> {
        let credentials = &request.credentials;
        let (hashed_values, _nonce_count) = credentials.exchange()?;
        let host = message::host(request.head).unwrap_or_default();
        if !message::uri_names(hashed_values.uri, &request.head.uri, host) {
            let cause = "uri= names something other than the request";
            return Err(UbRefusal::Malformed(cause));
        }

        let algorithm = pending.algorithm();
        let password = pending.password(self.digest_inputs, request.connection)?;
        let ha1 = Ha1::new(
            algorithm,
            &credentials.username,
            &credentials.realm,
            &password,
        );
        let expected = ExpectedAnswer {
            nonce: &pending.nonce,
            realm: self.realm(request, pending),
            qop: self.qop,
            response: ha1.response(&hashed_values, METHOD, request.body),
        };

        if let Some(cause) = expected.first_difference(credentials, hashed_values.qop) {
            let attempt = Attempt {
                algorithm,
                credentials,
                exchange: &hashed_values,
                method: METHOD,
                body: request.body,
            };
            exchange.record_diagnosis(diagnose::wrong_answer(
                &self.recorder,
                request.impi,
                &attempt,
                expected.realm,
                &password,
            ));
            return Err(UbRefusal::WrongAnswer(cause));
        }
        Ok(RightAnswer {
            ha1,
            hashed_values,
            response: expected.response,
        })
    }
}

/// What the credentials of a right answer hold.
struct ExpectedAnswer<'a> {
    nonce: &'a str,
    realm: &'a str,
    qop: Qop,
    response: HexDigest,
}

impl ExpectedAnswer<'_> {
    /// Says what is wrong with an answer, if anything.
    fn first_difference(&self, sent: &Credentials<'_>, sent_qop: Qop) -> Option<&'static str> {
        let names_md5 = matches!(
            sent.algorithm,
            None | Some(Algorithm::AkaV1Md5 | Algorithm::Md5)
        );
        if sent.nonce != self.nonce {
            Some("its nonce was altered")
        } else if sent.realm != self.realm {
            Some("its realm is not one of bsf.names")
        } else if sent_qop != self.qop {
            Some("its qop is not the one offered; see bsf.qop")
        } else if !names_md5 {
            Some("its algorithm is not the one offered")
        } else if !self.response.matches(&sent.response) {
            Some("its digest was not made from this challenge's password")
        } else {
            None
        }
    }
}
