//! The PROXY header: it takes its own bytes and no more, and gives the address that they spell.
#![no_main]

use std::net::IpAddr;

use simgate::fuzzing::proxy_header;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut rest = bytes;
    let Some(client) = proxy_header(&mut rest) else {
        return;
    };
    let header = &bytes[..bytes.len() - rest.len()];
    assert_eq!(proxy_header(&mut &header[..]), Some(client));
    assert_eq!(proxy_header(&mut &header[..header.len() - 1]), None);
    if header.starts_with(b"PROXY ") {
        assert!(header.len() <= 107 && header.ends_with(b"\r\n"));
        assert_eq!(
            header.windows(2).position(|pair| pair == b"\r\n"),
            Some(header.len() - 2)
        );
        if let Some(client) = client {
            assert_eq!(
                str::from_utf8(header)
                    .unwrap()
                    .split(' ')
                    .nth(2)
                    .unwrap()
                    .parse(),
                Ok(client)
            );
        }
    } else {
        assert_eq!(
            header.len(),
            16 + usize::from(u16::from_be_bytes([header[14], header[15]]))
        );
        match client {
            Some(IpAddr::V4(address)) => assert_eq!(address.octets(), header[16..20]),
            Some(IpAddr::V6(address)) => assert_eq!(address.octets(), header[16..32]),
            None => {}
        }
    }
});
