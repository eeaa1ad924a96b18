//! The three Digest headers: what is read survives printing, and cannot break out of a header.
#![no_main]

use simgate::proto::{
    digest::{Algorithm, AuthenticationInfo, Challenge, Credentials, Ha1},
    ub,
};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(challenge) = Challenge::parse(text) {
        let printed = challenge.to_string();
        assert!(!printed.contains(['\r', '\n', '\0']));
        assert_eq!(Challenge::parse(&printed).as_ref(), Ok(&challenge));
        if let Ok((rand, autn)) = ub::parse_nonce(&challenge.nonce) {
            assert_eq!(ub::parse_nonce(&ub::nonce(&rand, &autn)), Ok((rand, autn)));
        }
    }
    if let Ok(credentials) = Credentials::parse(text) {
        let printed = credentials.to_string();
        assert!(!printed.contains(['\r', '\n', '\0']));
        assert_eq!(Credentials::parse(&printed).as_ref(), Ok(&credentials));
        if let Some(Ok(auts)) = credentials.auts.as_deref().map(ub::parse_auts) {
            assert_eq!(ub::parse_auts(&ub::auts(&auts)), Ok(auts));
        }
        if let Ok((exchange, _)) = credentials.exchange() {
            // The reply echoes the client's own words, which must not add a parameter.
            let rspauth = Ha1::new(Algorithm::Md5, "", "", b"").rspauth(&exchange, b"");
            let header = AuthenticationInfo::header(&exchange, &rspauth);
            let info = AuthenticationInfo::parse(&header).unwrap();
            assert_eq!(
                (info.rspauth.as_deref(), info.nextnonce),
                (Some(rspauth.as_str()), None)
            );
        }
    }
    if let Ok(info) = AuthenticationInfo::parse(text) {
        assert!(
            info.rspauth
                .iter()
                .chain(&info.nextnonce)
                .map(|value| value.len())
                .sum::<usize>()
                <= text.len()
        );
    }
});
