//! The PROXY protocol, versions 1 and 2, by which a load balancer names the true client.

use std::net::IpAddr;

use anyhow::{Result, bail, ensure};
use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

const LONGEST_LINE: usize = 107;

/// Reads the header and not a byte more. `None` if the balancer speaks for itself, as in a health check.
pub(super) async fn read(socket: &mut (impl AsyncRead + Unpin)) -> Result<Option<IpAddr>> {
    let mut header = vec![0; 15];
    socket.read_exact(&mut header).await?;
    if header.starts_with(v2::PROTOCOL_PREFIX) {
        header.push(socket.read_u8().await?);
        header.resize(
            16 + usize::from(u16::from_be_bytes([header[14], header[15]])),
            0,
        );
        socket.read_exact(&mut header[16..]).await?;
        let header = v2::Header::try_from(&header[..])?;
        return Ok(match (header.command, header.addresses) {
            (v2::Command::Proxy, v2::Addresses::IPv4(addresses)) => {
                Some(addresses.source_address.into())
            }
            (v2::Command::Proxy, v2::Addresses::IPv6(addresses)) => {
                Some(addresses.source_address.into())
            }
            _ => None,
        });
    }
    if !header.starts_with(b"PROXY ") {
        bail!("this address is in proxy_protocol_from but sent no PROXY header");
    }
    while !header.ends_with(b"\n") {
        ensure!(
            header.len() < LONGEST_LINE && header.is_ascii(),
            "the PROXY header is malformed"
        );
        header.push(socket.read_u8().await?);
    }
    ensure!(
        header.ends_with(b"\r\n"),
        "the PROXY header does not end in CR LF"
    );
    Ok(match v1::Header::try_from(&header[..])?.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    })
}

#[cfg(fuzzing)]
pub async fn fuzz(bytes: &mut &[u8]) -> Result<Option<IpAddr>> {
    read(bytes).await
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_line_must_end_in_cr_lf() {
        let read = |mut bytes: &[u8]| futures_executor::block_on(super::read(&mut bytes));
        assert_eq!(read(b"PROXY UNKNOWN \r\n").unwrap(), None);
        assert!(
            read(b"PROXY UNKNOWN \n")
                .unwrap_err()
                .to_string()
                .contains("CR LF")
        );
    }
}
