//! Figures that others published. The Milenage sets are beside that algorithm.
#![allow(clippy::unwrap_used, reason = "test helpers fail by panicking")]

use simgate_proto::{
    aka::{Algorithm, Amf, GbaUHash, IndBits, MacFailure, Rand, Sqn},
    digest::{self, Exchange, Ha1, Qop},
    identity::{Btid, NafId, UaProtocol},
    kdf::{KeyType, Ks},
    ub,
};

fn rand(text: &str) -> Rand {
    Rand(hex::decode(text).unwrap().try_into().unwrap())
}

fn milenage(k: &str, opc: &str) -> Algorithm {
    Algorithm::Milenage(k.parse().unwrap(), opc.parse().unwrap())
}

/// From libosmocore's test of osmo-auc-gen.
#[test]
fn resynchronisation_reproduces_the_osmocom_vector() {
    let card = milenage(
        "eb215756028d60e3275e613320aec880",
        "fb2a3d1b360f599abab99db8669f8308",
    );
    let rand = rand("39fa2f4e3d523d8619a73b4f65c3e14d");
    let mut auts = ub::parse_auts("l5SYsfctPijFn6LnL5w=").unwrap();
    let sqn = card.open_auts(&rand, &auts).unwrap();
    assert_eq!(sqn.value(), 23);
    assert_eq!(card.auts(&rand, sqn), auts);

    let next = |ind| {
        card.vector(
            rand,
            sqn.next(IndBits::default(), ind).unwrap(),
            Amf::default(),
        )
    };
    assert_eq!(
        ub::nonce(&rand, &next(0).autn),
        "OfovTj1SPYYZpztPZcPhTYcE9bpV0wAAVB3ed+pbHYw="
    );
    assert_eq!(
        hex::encode(next(5).autn.0),
        "8704f5ba55d6000079267a4b347ad890"
    );
    let (seen, outputs) = card.open_autn(&rand, &next(5).autn).unwrap();
    assert_eq!(seen.value(), 37);
    assert_eq!(hex::encode(outputs.res.expose()), "e229c19e791f2e41");
    assert_eq!(
        hex::encode(outputs.ck.expose()),
        "f64735036e5871319c679f4742a75ea1"
    );
    assert_eq!(
        hex::encode(outputs.ik.expose()),
        "27497388b6cb044648f396aa155b95ef"
    );

    auts.0[13] ^= 1;
    assert_eq!(card.open_auts(&rand, &auts), Err(MacFailure));
}

#[test]
fn sequence_numbers_end_instead_of_wrapping() {
    assert_eq!(
        Sqn::new((1 << 48) - 1).unwrap().next(IndBits::default(), 0),
        None
    );
    assert!(Sqn::new(1 << 48).is_err());
}

#[test]
fn digest_reproduces_the_examples_of_rfc_2617_and_rfc_7616() {
    let respond = |algorithm, realm, password: &str, nonce, cnonce| {
        let exchange = Exchange {
            nonce,
            nc: "00000001",
            cnonce,
            qop: Qop::Auth,
            uri: "/dir/index.html",
        };
        Ha1::new(algorithm, "Mufasa", realm, password.as_bytes()).response(&exchange, "GET", b"")
    };
    let nonce = "dcd98b7102dd2f0e8b11d0f600bfb0c093";
    let old = respond(
        digest::Algorithm::Md5,
        "testrealm@host.com",
        "Circle Of Life",
        nonce,
        "0a4f113b",
    );
    assert!(old.matches("6629FAE49393A05397450978507C4EF1"));
    assert!(!old.matches("6629fae49393a05397450978507c4ef") && !old.matches(""));

    let nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v";
    let cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ";
    for (algorithm, expected) in [
        (digest::Algorithm::Md5, "8ca523f5e9506fed4657c9700eebdbec"),
        (
            digest::Algorithm::Sha256,
            "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
        ),
    ] {
        assert_eq!(
            respond(
                algorithm,
                "http-auth@example.org",
                "Circle of Life",
                nonce,
                cnonce
            )
            .as_str(),
            expected
        );
    }
}

/// No published vector reaches Ks_NAF. This one was computed apart from this crate, from
/// Milenage set 1.
#[test]
fn a_whole_bootstrap_reproduces_the_worked_example() {
    let card = milenage(
        "465b5ce8b199b49faa5f0a2ee238a6bc",
        "cd63cb71954a9f4e48a5994e37a02baf",
    );
    let sqn = Sqn::new(0xff9b_b4d0_b607).unwrap();
    let vector = card.vector(
        rand("23553cbe9637a89d218ae64dae47bf35"),
        sqn,
        Amf([0xb9; 2]),
    );
    for (hash, mac) in [
        (GbaUHash::Sha1, "8c7f3f0d723fb244"),
        (GbaUHash::Sha256, "2d83035ab7c3bbf1"),
    ] {
        let altered = vector.clone().for_gba_u(hash);
        let (_, outputs) = card.open_gba_u(&altered.rand, &altered.autn, hash).unwrap();
        assert_eq!(hex::encode(&altered.autn.0[8..]), mac);
        assert_eq!(hex::encode(outputs.res.expose()), "a54211d5e3ba50be");
    }
    let nonce = ub::nonce(&vector.rand, &vector.autn);
    let out = vector.outputs;
    assert_eq!(nonce, "I1U8vpY3qJ0hiuZNrke/NVXzKLQ1d7m5Sp/6w1Tfr7M=");

    let impi = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
    let exchange = Exchange {
        nonce: &nonce,
        nc: "00000001",
        cnonce: "0a4f113b",
        qop: Qop::AuthInt,
        uri: "/",
    };
    let ha1 = Ha1::new(
        digest::Algorithm::AkaV1Md5,
        impi,
        "bsf.example.org",
        out.res.expose(),
    );
    assert_eq!(
        ha1.response(&exchange, "GET", b"").as_str(),
        "78486094df22fe6ec39138ac4d2d6e8d"
    );

    let btid = Btid::new(&vector.rand, &"bsf.example.org".parse().unwrap());
    assert_eq!(btid.as_str(), "I1U8vpY3qJ0hiuZNrke/NQ==@bsf.example.org");
    let naf = NafId {
        fqdn: "naf.example.org".parse().unwrap(),
        protocol: UaProtocol::HTTP_DIGEST,
    };
    let key = Ks::from_aka(&out.ck, &out.ik).naf_key(&vector.rand, &impi.parse().unwrap(), &naf);
    assert_eq!(
        *key.password(),
        "09W0GEF+7f/3fFzOm5Yr1iprvtv/KzCasVzckIgrGPI="
    );
    let derive = |kind, id: &[u8]| {
        Ks::from_aka(&out.ck, &out.ik).derive(kind, &vector.rand.0, &impi.parse().unwrap(), id)
    };
    assert_eq!(
        derive(KeyType::Me, &btid.bsf_id()).tmpi().as_str(),
        "pklG4GYrUI2nw1xTNSS2Q/qrJkRfWnhw@tmpi.bsf.3gppnetwork.org"
    );
    assert_eq!(
        hex::encode(derive(KeyType::Uicc, &naf.to_bytes()).expose()),
        "4e0b3cc8f0444a8c1583dab770e1aa2b5703cea3666ec6640ba8982e2a17a25f"
    );
    assert_eq!(
        format!("{key:?} {:?}", out.res),
        "KsNaf(redacted) Res(redacted)"
    );
}
