//! Diameter messages: what is decoded survives encoding, and is no larger than what came.
#![no_main]

use simgate::proto::diameter::{Avp, Avps, Message};

fn open(avps: &[Avp], depth: usize) {
    for avp in avps.iter().take(16) {
        assert_eq!(
            avps.required(avp.kind()).is_ok(),
            avps.every(avp.kind()).count() == 1
        );
        assert_eq!(avp.number().is_ok(), avp.octets().len() == 4);
        if let Some(time) = avp.time().ok().filter(|time| time.seconds() > 0) {
            assert_eq!(&avp.kind().time(time), avp);
        }
        if let Ok(text) = avp.text::<String>() {
            assert_eq!(text.as_bytes(), avp.octets());
        }
        if let Some(members) = avp.members().ok().filter(|_| depth < 4) {
            let group = avp.kind().group(&members);
            assert_eq!(group.octets().len(), avp.octets().len().next_multiple_of(4));
            assert_eq!(group.members().as_ref(), Ok(&members));
            open(&members, depth + 1);
        }
    }
    assert_eq!(
        avps.refuse_unknown(&[]).is_err(),
        avps.iter().any(|avp| avp.kind().mandatory)
    );
}

fn decode(bytes: &[u8]) {
    let Ok((message, fault)) = Message::decode(bytes) else {
        return;
    };
    let encoded = message.encode();
    assert_eq!(encoded.len() == bytes.len(), fault.is_none());
    assert!(encoded.len() <= bytes.len());
    open(&message.avps, 0);
    assert_eq!(Message::decode(&encoded), Ok((message, None)));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    decode(bytes);
    // Few mutations leave the length right, so it is also put right.
    let mut framed = bytes[..bytes.len() / 4 * 4].to_vec();
    let first = (1 << 24 | framed.len() as u32).to_be_bytes();
    if let Some(word) = framed.first_chunk_mut() {
        *word = first;
        decode(&framed);
    }
});
