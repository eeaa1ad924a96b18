//! The PROXY protocol, by which a load balancer names the true client before any other byte.
//!
//! Version 1 is a line of text, and version 2 is binary. The `ppp` crate parses both. This module
//! only finds where the header ends, since what follows must stay in the socket for TLS or HTTP.

use std::{io, net::IpAddr};

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

/// The length of `PROXY UNKNOWN\r\n`. No header of either version is shorter.
const SHORTEST_HEADER: usize = 15;

/// The most that version 1 allows, with the line's end.
const LONGEST_LINE: usize = 107;

/// The fixed part of a version 2 header. Its last two octets give the length of the rest.
const BINARY_FIXED_PART: usize = 16;

/// Why a load balancer's header was refused.
#[derive(Debug, thiserror::Error)]
pub enum ProxyHeaderError {
    /// The connection began with something else.
    #[error("this address is in proxy_protocol_from but sent no PROXY header")]
    Missing,
    /// The line is too long, or is not ASCII.
    #[error("the PROXY header is malformed")]
    Malformed,
    /// The line ends in a bare LF.
    #[error("the PROXY header does not end in CR LF")]
    NoCrLf,
    /// A field of the line is wrong.
    #[error(transparent)]
    Version1(#[from] v1::BinaryParseError),
    /// A field of the binary header is wrong.
    #[error(transparent)]
    Version2(#[from] v2::ParseError),
    /// The connection ended or failed first.
    #[error(transparent)]
    Read(#[from] io::Error),
}

/// Reads the header and not a byte more, and gives the client's address. `None` if the balancer
/// speaks for itself, as in a health check.
pub(crate) async fn read(
    socket: &mut (impl AsyncRead + Unpin),
) -> Result<Option<IpAddr>, ProxyHeaderError> {
    let mut header = vec![0; SHORTEST_HEADER];
    socket.read_exact(&mut header).await?;
    if header.starts_with(v2::PROTOCOL_PREFIX) {
        read_rest_of_binary(socket, &mut header).await?;
        client_in_binary(&header)
    } else if header.starts_with(b"PROXY ") {
        read_rest_of_line(socket, &mut header).await?;
        client_in_line(&header)
    } else {
        Err(ProxyHeaderError::Missing)
    }
}

async fn read_rest_of_binary(
    socket: &mut (impl AsyncRead + Unpin),
    header: &mut Vec<u8>,
) -> io::Result<()> {
    // The first read stopped between the two octets of the length.
    let high = header[SHORTEST_HEADER - 1];
    let low = socket.read_u8().await?;
    header.push(low);
    let length = usize::from(u16::from_be_bytes([high, low]));
    header.resize(BINARY_FIXED_PART + length, 0);
    socket.read_exact(&mut header[BINARY_FIXED_PART..]).await?;
    Ok(())
}

fn client_in_binary(header: &[u8]) -> Result<Option<IpAddr>, ProxyHeaderError> {
    let header = v2::Header::try_from(header)?;
    if header.command != v2::Command::Proxy {
        return Ok(None);
    }
    Ok(match header.addresses {
        v2::Addresses::IPv4(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::IPv6(addresses) => Some(addresses.source_address.into()),
        _ => None,
    })
}

async fn read_rest_of_line(
    socket: &mut (impl AsyncRead + Unpin),
    line: &mut Vec<u8>,
) -> Result<(), ProxyHeaderError> {
    while !line.ends_with(b"\n") {
        if line.len() >= LONGEST_LINE || !line.is_ascii() {
            return Err(ProxyHeaderError::Malformed);
        }
        line.push(socket.read_u8().await?);
    }
    Ok(())
}

fn client_in_line(line: &[u8]) -> Result<Option<IpAddr>, ProxyHeaderError> {
    if !line.ends_with(b"\r\n") {
        return Err(ProxyHeaderError::NoCrLf);
    }
    Ok(match v1::Header::try_from(line)?.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    })
}

#[cfg(test)]
mod tests {
    use futures_executor::block_on;

    #[test]
    fn a_line_must_end_in_cr_lf() {
        let read = |mut bytes: &[u8]| block_on(super::read(&mut bytes));
        assert_eq!(read(b"PROXY UNKNOWN \r\n").unwrap(), None);

        let error = read(b"PROXY UNKNOWN \n").unwrap_err();
        assert!(error.to_string().contains("CR LF"));
    }
}
