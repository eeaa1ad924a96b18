//! The peek at a TLS handshake: it alters no byte, and does not depend on how the bytes arrive.
#![no_main]

use simgate::fuzzing::handshake;

const CLIENT_HELLO: u8 = 1;
const CLIENT_KEY_EXCHANGE: u8 = 16;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let cut = bytes
        .last()
        .map_or(0, |last| usize::from(*last) % bytes.len());
    let kind = if bytes.get(5) == Some(&CLIENT_KEY_EXCHANGE) {
        CLIENT_KEY_EXCHANGE
    } else {
        CLIENT_HELLO
    };
    let whole = handshake(bytes, &[], kind);
    assert_eq!(handshake(&bytes[..cut], &bytes[cut..], kind), whole);
    let (message, parsed_size, passed) = whole;
    assert_eq!(passed, bytes);
    let length = message.map_or(0, |message| message.len());
    assert!(parsed_size <= length && length <= bytes.len().min(32 << 10));
});
