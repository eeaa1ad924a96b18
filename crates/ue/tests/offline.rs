//! What can be tried without a server: the public interface's own checks, and Ub in memory.

#![cfg(test)]

use bytes::Bytes;
use http::{Request, Response, StatusCode, header};
use simgate_common::credential::Credential;
use simgate_ue::{
    Card, Client, ErrorKind,
    internal::{
        sim::{SoftwareSim, SqnHistory},
        ub::{UbError, UbRun, UbScheme, UbStep},
    },
    proto::{
        UnixTime,
        aka::{Algorithm, Amf, K, Opc, Rand, Sqn, Vector},
        digest::{self, AuthenticationInfo, Challenge, Credentials, Ha1, Qop},
        kdf::Ks,
        sip_digest::Inputs,
        ub::{self, BootstrappingInfo},
    },
};

const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const REALM: &str = "bsf.example.org";

fn keys() -> Algorithm {
    Algorithm::Milenage(K::new([1; 16]), Opc::new([2; 16]))
}

#[tokio::test]
async fn unusable_input_is_refused_before_any_connection() {
    let client = || Client::new(Card::new(IMPI.parse().unwrap(), keys()).unwrap());

    let missing = Card::open("no-such-sim.toml").unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::Input);
    let no_certificate = client().trust(b"not PEM").unwrap_err();
    assert_eq!(no_certificate.kind(), ErrorKind::Input);

    // Spawning also shows that the client and its future can move between threads.
    let mut client = client();
    let relative = Request::get("/no-host").body(Vec::new()).unwrap();
    let outcome = tokio::spawn(async move { client.request(relative).await });
    assert_eq!(outcome.await.unwrap().unwrap_err().kind(), ErrorKind::Input);
}

struct LastSqn(Sqn);

impl SqnHistory for LastSqn {
    fn accept_if_fresh(&mut self, sqn: Sqn) -> bool {
        let is_fresh = sqn > self.0;
        self.0 = self.0.max(sqn);
        is_fresh
    }

    fn highest(&self) -> Sqn {
        self.0
    }
}

fn vector(sqn: u64) -> Vector {
    keys().vector(Rand([3; 16]), Sqn::new(sqn).unwrap(), Amf([0; 2]))
}

/// Challenges a card that has seen the SQN 100, and gives the `Authorization` of its answer.
fn challenge(run: &mut UbRun<'_>, vector: &Vector) -> Result<String, UbError> {
    let nonce = ub::nonce(&vector.rand, &vector.autn);
    let challenge = Challenge::new(REALM, &nonce, digest::Algorithm::AkaV1Md5, Qop::AuthInt);
    let reply = Response::builder()
        .status(StatusCode::UNAUTHORIZED)
        .header(header::WWW_AUTHENTICATE, challenge.to_string())
        .body(Bytes::new())
        .unwrap();
    let UbStep::Challenged(challenge) = run.receive(&reply)? else {
        panic!("a 401 gave a key");
    };
    let sim = SoftwareSim {
        credential: &Credential::Aka(keys()),
        gba_u: None,
        digest_inputs: Inputs::default(),
    };
    let mut sqns = LastSqn(Sqn::new(100).unwrap());
    let answer = sim.answer(&challenge.nonce, &mut sqns, None).unwrap();
    Ok(run.answer(&challenge, answer))
}

/// The 200 of a BSF that takes `password` for the card's RES.
fn success(authorization: &str, password: &[u8]) -> Response<Bytes> {
    let credentials = Credentials::parse(authorization).unwrap();
    let (exchange, _) = credentials.exchange().unwrap();
    let btid = "YQ==@bsf.example.org".parse().unwrap();
    let body = BootstrappingInfo::new(btid, UnixTime::from_seconds(2_000_000_000)).to_xml();
    let ha1 = Ha1::new(digest::Algorithm::AkaV1Md5, IMPI, REALM, password);
    let info = AuthenticationInfo::header(&exchange, &ha1.rspauth(&exchange, body.as_bytes()));
    let reply = Response::builder().header("authentication-info", info);
    reply.body(body.into()).unwrap()
}

#[test]
fn a_card_that_is_ahead_resynchronises_and_then_gets_its_key() {
    let mut run = UbRun::new(UbScheme::Aka, IMPI, "/");
    let old = vector(50);
    let authorization = challenge(&mut run, &old).unwrap();
    let auts = Credentials::parse(&authorization).unwrap().auts.unwrap();
    let reported = keys().open_auts(&old.rand, &ub::parse_auts(&auts).unwrap());
    assert_eq!(reported.unwrap().value(), 100);

    let fresh = vector(101);
    let authorization = challenge(&mut run, &fresh).unwrap();
    let reply = success(&authorization, fresh.outputs.res.expose());
    let Ok(UbStep::Finished(key)) = run.receive(&reply) else {
        panic!("a right 200 gave no key");
    };
    let expected = Ks::from_aka(&fresh.outputs.ck, &fresh.outputs.ik);
    assert_eq!(key.ks, Some(expected));
}

#[test]
fn a_success_counts_only_with_proof_of_an_accepted_challenge() {
    let mut run = UbRun::new(UbScheme::Aka, IMPI, "/");
    let authorization = challenge(&mut run, &vector(101)).unwrap();
    let reply = success(&authorization, b"a guess");
    assert!(matches!(run.receive(&reply), Err(UbError::WrongRspauth)));

    // Anyone can prove the empty password that goes with AUTS.
    let mut run = UbRun::new(UbScheme::Aka, IMPI, "/");
    let authorization = challenge(&mut run, &vector(50)).unwrap();
    let reply = success(&authorization, b"");
    assert!(matches!(run.receive(&reply), Err(UbError::Refused(200))));
}

#[test]
fn a_fourth_challenge_is_not_answered() {
    let mut run = UbRun::new(UbScheme::Aka, IMPI, "/");
    for _ in 0..3 {
        challenge(&mut run, &vector(50)).unwrap();
    }
    let outcome = challenge(&mut run, &vector(50));
    assert!(matches!(outcome, Err(UbError::TooManyChallenges)));
}
