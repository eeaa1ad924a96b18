//! Each parser on chosen cases, and on seeded random ones.

use base64::{Engine, prelude::BASE64_STANDARD};
use proptest::{prelude::*, test_runner::RngSeed};
use simgate_proto::{
    UnixTime,
    aka::{Amf, K},
    digest::{Algorithm, AuthenticationInfo, Challenge, Credentials, Qop},
    guss::{Guss, KeyChoice, ServiceId, Uss},
    identity::{Btid, Fqdn, Impi, Imsi, Msisdn, Plmn, PublicId, UaProtocol},
    ub::{self, BootstrappingInfo},
};

const GUSS: &str = r#"<g:guss xmlns:g="guss-schema-of-3gpp-gaa"><g:Extension><g:timestamp>2030-01-01T01:00:00+01:00
    </g:timestamp></g:Extension><g:bsfInfo><g:lifeTime> 600 </g:lifeTime><x/></g:bsfInfo><g:ussList>
    <g:uss id="2" type="2"><g:uids><g:uid>tel:+1<!-- -->23</g:uid></g:uids></g:uss>
    <g:uss id="2" type="2" nafGroup="A"><g:flags><g:flag>7</g:flag></g:flags><vendor><g:uid>tel:+9</g:uid></vendor>
    <g:Extension><g:keyChoice>UICC-based-key</g:keyChoice></g:Extension></g:uss></g:ussList></g:guss>"#;

#[test]
fn a_guss_is_read_by_local_name_and_selected_by_group() {
    let guss = Guss::parse(GUSS).unwrap();
    assert_eq!(guss.lifetime.unwrap().as_secs(), 600);
    assert_eq!(guss.timestamp.unwrap().to_string(), "2030-01-01T00:00:00Z");
    assert_eq!(
        guss.select(&2.into(), Some("B")).unwrap().identities[0].as_str(),
        "tel:+123"
    );
    let grouped = guss.select(&2.into(), Some("A")).unwrap();
    assert_eq!(grouped.flags, [7]);
    assert_eq!(grouped.key_choice, Some(KeyChoice::Uicc));
    assert!(grouped.identities.is_empty());
    assert!(guss.select(&1.into(), None).is_none());
    assert_eq!(Guss::parse(&guss.to_xml()).unwrap(), guss);
    assert_eq!(
        Uss::parse_list(&Uss::list_to_xml(&guss.services)).unwrap(),
        guss.services
    );
}

#[test]
fn a_guss_that_could_mislead_is_refused() {
    for (text, cause) in [
        ("<!DOCTYPE guss [<!ENTITY a 'b'>]><guss/>".into(), "DTD"),
        (GUSS.replace("UICC-based-key", "card"), "keyChoice"),
        (GUSS.replace(" nafGroup=\"A\"", ""), "two <uss>"),
        (GUSS.replace("23<", "&#10;X: y<"), "control character"),
        (format!("<guss>{}", "<a>".repeat(19_000)), "malformed"),
        (" ".repeat(70_000), "over 64 KiB"),
    ] {
        let error = Guss::parse(&text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn public_identities_compare_by_the_rules_of_their_scheme() {
    for (left, right, same) in [
        ("sip:%61lice@Example.ORG", "SIP:alice@example.org;x=1", true),
        ("sip:+1:1234@h;user=phone", "sip:+1@h", true),
        ("tel:+1-555-(0100)", "TEL:+15550100", true),
        (
            "tel:7;phone-context=+1-2;ext=3",
            "tel:7;EXT=3;phone-context=+12",
            true,
        ),
        ("tel:+1:1234", "tel:+1", true),
        ("sip:Alice@h", "sip:alice@h", false),
        ("sip:a@h", "sips:a@h", false),
        ("sip:a@h", "sip:a@h:5060", false),
        ("sip:a@h", "sip:a@h;maddr=x", false),
        ("tel:+1", "tel:1", false),
        ("tel:+1", "tel:+1;ext=2", false),
        ("tel:+1", "sip:+1@h", false),
    ] {
        let left: PublicId = left.parse().unwrap();
        let right: PublicId = right.parse().unwrap();
        assert_eq!(left.matches(&right), same, "{left} {right}");
        assert_eq!(right.matches(&left), same, "{right} {left}");
    }
    assert_eq!(
        "sip:a:1234@h".parse::<PublicId>().unwrap().as_str(),
        "sip:a@h"
    );
    for two_users in [
        "sip:a@h@b",
        "sip:a@h,sip:b@h",
        "sip:a@h;x=sip:b%40h",
        "sip:a@h?to=b",
        "sip:a:sip:b@h",
    ] {
        assert!(two_users.parse::<PublicId>().is_err(), "{two_users}");
    }
}

#[test]
fn names_follow_from_the_imsi_or_the_impi() {
    let imsi: Imsi = "001010000000001".parse().unwrap();
    let plmn = Plmn::of(&imsi, 2).unwrap();
    assert_eq!(
        plmn.impi(&imsi).as_str(),
        "001010000000001@ims.mnc001.mcc001.3gppnetwork.org"
    );
    assert_eq!(
        plmn.bsf_name().as_str(),
        "bsf.mnc001.mcc001.pub.3gppnetwork.org"
    );
    assert_eq!(
        plmn.impi(&imsi).bsf_name().unwrap().as_str(),
        "bsf.ims.mnc001.mcc001.pub.3gppnetwork.org"
    );
    assert_eq!(
        "a@example.org"
            .parse::<Impi>()
            .unwrap()
            .bsf_name()
            .unwrap()
            .as_str(),
        "bsf.example.org"
    );
}

#[test]
fn operators_challenges_are_understood_and_ambiguous_credentials_are_not() {
    let challenge = Challenge::parse(
        r#"Digest Algorithm="MD5",realm="a;",domain="/", qop="auth, auth-int",nonce=n"#,
    );
    assert_eq!(
        challenge.unwrap(),
        Challenge::new("a;", "n", Algorithm::Md5, Qop::AuthInt)
    );
    for header in [
        r#"Digest username="a", USERNAME="b""#,
        r#"Digest username="a"#,
        "Digest username=a b",
        "Basic YQ==",
    ] {
        assert!(Credentials::parse(header).is_err(), "{header}");
    }
}

#[test]
fn a_count_that_is_no_number_cannot_add_parameters_when_printed() {
    let credentials = Credentials::parse(r#"Digest username=a, nc="1, qop=auth""#).unwrap();
    assert_eq!(
        Credentials::parse(&credentials.to_string()).unwrap(),
        credentials
    );
}

#[test]
fn an_identity_that_gives_a_parameter_two_values_is_refused() {
    for text in ["sip:a@h;maddr=x;MADDR=y", "tel:+1;ext=2;ext=3"] {
        assert!(
            text.parse::<PublicId>()
                .unwrap_err()
                .to_string()
                .contains("two values"),
            "{text}"
        );
    }
}

#[test]
fn white_space_in_an_attribute_survives_writing() {
    let guss = Guss::parse(r#"<guss id="a&#9;&#10;&#13;b"/>"#).unwrap();
    assert_eq!(Guss::parse(&guss.to_xml()).unwrap().id.unwrap(), "a\t\n\rb");
}

/// Valid input with a stretch replaced, which reaches deeper than noise does.
fn damaged() -> impl Strategy<Value = String> {
    let samples = [
        GUSS,
        r#"Digest username="a\"b", realm="r", nonce="n", qop=auth, nc=00000001, cnonce="c", rspauth="0""#,
        "<BootstrappingInfo><btid>YQ==@b</btid><lifetime>2030-01-01T00:00:00.5Z</lifetime></BootstrappingInfo>",
        "sip:+1:2@h;user=phone",
        "001010000000001@ims.example.org",
        "tel:+1;ext=2",
        "010001002f",
        "9999-12-30T00:00:00Z",
    ];
    let sample = prop::sample::select(samples.to_vec());
    let place = any::<prop::sample::Index>();
    let cut_length = 0..4usize;
    let insert = "[\"\\\\<>%@:;,=é]{0,2}|.{0,3}";
    (sample, place, cut_length, insert).prop_map(|(text, place, cut_length, insert)| {
        let start = place.index(text.len());
        let end = (start + cut_length).min(text.len());
        format!("{}{insert}{}", &text[..start], &text[end..])
    })
}

macro_rules! prints_what_it_reads {
    ($text:expr, $($kind:ty),*) => {$(
        if let Ok(value) = $text.parse::<$kind>() {
            prop_assert_eq!(value.to_string().parse::<$kind>(), Ok(value));
        }
    )*};
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(33_220),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_a_parser_accepts_survives_printing(
        text in prop_oneof![damaged(), ".{0,40}", "[0-9]{0,17}"],
    ) {
        prints_what_it_reads!(text, Imsi, Msisdn, Impi, Fqdn, Btid);
        prints_what_it_reads!(text, UaProtocol, PublicId, UnixTime, ServiceId);
        if let Ok(guss) = Guss::parse(&text) {
            prop_assert_eq!(Guss::parse(&guss.to_xml()), Ok(guss));
        }
        if let Ok(info) = BootstrappingInfo::parse(&text) {
            prop_assert_eq!(BootstrappingInfo::parse(&info.to_xml()), Ok(info));
        }
        if let Ok(challenge) = Challenge::parse(&text) {
            let printed = challenge.to_string();
            prop_assert_eq!(Challenge::parse(&printed), Ok(challenge));
        }
        if let Ok(credentials) = Credentials::parse(&text) && credentials.exchange().is_ok() {
            let printed = credentials.to_string();
            prop_assert_eq!(Credentials::parse(&printed), Ok(credentials));
        }
        if let Ok(info) = AuthenticationInfo::parse(text.trim_start_matches("Digest")) {
            prop_assert!(info.rspauth.is_none_or(|value| value.len() < text.len()));
        }
    }

    #[test]
    fn fixed_lengths_are_enforced(bytes in prop::collection::vec(any::<u8>(), 0..40)) {
        let base64 = BASE64_STANDARD.encode(&bytes);
        let hex = hex::encode(&bytes);
        prop_assert_eq!(ub::parse_auts(&base64).is_ok(), bytes.len() == 14);
        prop_assert_eq!(ub::parse_nonce(&base64).is_ok(), bytes.len() >= 32);
        prop_assert_eq!(hex.parse::<K>().is_ok(), bytes.len() == 16);
        prop_assert_eq!(hex.parse::<Amf>().is_ok(), bytes.len() == 2);
    }

    #[test]
    fn text_stays_text_in_a_guss_and_a_header(text in "[a-z][<>&\"'\\\\, a-z]{0,20}[a-z]") {
        let mut guss = Guss::default();
        guss.services.push(Uss::new(2.into(), vec![text.parse().unwrap()]));
        prop_assert_eq!(Guss::parse(&guss.to_xml()), Ok(guss));
        let credentials = Credentials::opening(&text, &text, &text);
        let printed = credentials.to_string();
        prop_assert_eq!(Credentials::parse(&printed), Ok(credentials));
    }
}
