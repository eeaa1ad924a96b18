//! GUSS, the USS list of Zn and the body of Ub's 200: what is read survives writing.
#![no_main]

use simgate::proto::{
    guss::{Guss, Uss},
    ub::BootstrappingInfo,
};

/// Escapes can take a document past the size that is read.
const LONGEST: usize = 64 << 10;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(guss) = Guss::parse(text) {
        assert!(
            guss.services
                .iter()
                .all(|uss| guss.select(&uss.id, uss.naf_group.as_deref()) == Some(uss))
        );
        let written = guss.to_xml();
        if written.len() <= LONGEST {
            assert_eq!(Guss::parse(&written), Ok(guss));
        }
    }
    if let Ok(list) = Uss::parse_list(text) {
        let written = Uss::list_to_xml(&list);
        if written.len() <= LONGEST {
            assert_eq!(Uss::parse_list(&written), Ok(list));
        }
    }
    if let Ok(info) = BootstrappingInfo::parse(text) {
        assert_eq!(BootstrappingInfo::parse(&info.to_xml()), Ok(info));
    }
});
