//! Identities and XCAP paths. The input is two texts with a line break between them.
#![no_main]

use std::{
    fmt::{Debug, Display},
    str::FromStr,
};

use simgate::{
    fuzzing,
    proto::{
        UnixTime,
        guss::ServiceId,
        identity::{Btid, Fqdn, Impi, Imsi, Msisdn, Plmn, PublicId, UaProtocol},
    },
};

fn survives_printing<T: FromStr<Err: Debug> + Display + Debug + PartialEq>(
    text: &str,
) -> Option<T> {
    let value = text.parse::<T>().ok()?;
    let printed = value.to_string();
    assert!(!printed.contains(char::is_control));
    assert_eq!(printed.parse::<T>().unwrap(), value);
    Some(value)
}

fn identities(text: &str, other: &str) {
    survives_printing::<Msisdn>(text);
    survives_printing::<Fqdn>(text);
    survives_printing::<Btid>(text);
    survives_printing::<UaProtocol>(text);
    survives_printing::<ServiceId>(text);
    survives_printing::<UnixTime>(text);
    if let Some(Ok(name)) = survives_printing::<Impi>(text).map(|impi| impi.bsf_name()) {
        assert!(name.as_str().starts_with("bsf."));
    }
    if let Some(imsi) = survives_printing::<Imsi>(text)
        && let Ok(plmn) = Plmn::of(&imsi, other.len())
    {
        assert!(plmn.issued(&imsi) && plmn.impi(&imsi).as_str().parse::<Impi>().is_ok());
    }
    if let Some(left) = survives_printing::<PublicId>(text) {
        assert!(left.matches(&left));
        if let Ok(right) = other.parse::<PublicId>() {
            assert_eq!(left.matches(&right), right.matches(&left));
        }
    }
}

fn path(text: &str, is_write: bool) {
    let Some((is_under, users)) = fuzzing::path(is_write, text, &["app".into()]) else {
        return;
    };
    let segments: Vec<&str> = text
        .split('/')
        .filter(|segment| !segment.is_empty())
        .collect();
    assert!(
        !segments
            .iter()
            .any(|segment| ["..", ".", "%2e%2e", ".%2E"].contains(segment))
    );
    assert!(is_under || segments.first() != Some(&"app"));
    let Some(users) = users else { return };
    // Whoever the plainest server would take for the user is among those checked.
    let document: Vec<&str> = segments
        .into_iter()
        .take_while(|segment| *segment != "~~")
        .collect();
    if !text.contains('%') {
        assert!(!(is_write && document.contains(&"global")));
        for pair in document.windows(2).filter(|pair| pair[0] == "users") {
            assert!(users.iter().any(|user| user == pair[1]));
        }
    }
    assert!(!users.concat().contains(char::is_control));
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (text, other) = input.split_once('\n').unwrap_or((input, ""));
    identities(text, other);
    path(text, !other.is_empty());
});
