//! A card's replies. The input is an octet of options, and then each reply after its length.
#![no_main]

use simgate::{fuzzing, proto::identity::Impi, ue::UiccOptions};

const VERIFY: u8 = 0x20;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((flags, script)) = bytes.split_first() else {
        return;
    };
    let mut options = UiccOptions::default();
    (options.isim, options.gba_u) = (flags & 1 != 0, flags & 2 != 0);
    options.pin = (flags & 4 != 0).then(|| "73915468".into());
    let (script, mut at, mut pins) = (script.to_vec(), 0, 0);
    let transmit = move |command: &[u8]| {
        assert!(command.len() == 5 || command.len() == 5 + usize::from(command[4]));
        // Whatever it says, a card gets one try at the PIN, since three wrong ones block it.
        pins += usize::from(command[1] == VERIFY);
        assert!(pins <= 1);
        let start = at + 1;
        at = start + usize::from(*script.get(at)?);
        script.get(start..at).map(Vec::from)
    };
    match fuzzing::card(transmit, &options) {
        Ok(impi) => assert_eq!(impi.as_str().parse::<Impi>(), Ok(impi)),
        Err(error) => assert!(!error.contains("73915468")),
    }
});
