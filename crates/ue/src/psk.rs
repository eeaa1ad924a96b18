//! The client's side of PSK-TLS (TS 33.222 5.4).

use openssl::{
    error::ErrorStack,
    ssl::{SslConnector, SslVersion},
};
use simgate_proto::identity::{NafId, UaProtocol};

use super::{Bootstrap, Client, Error, ErrorKind};
use simgate_net::{
    Origin,
    client::{self, ClientConnection},
};

/// Only one PSK suite is offered for TLS 1.2, so its key can be derived before the handshake.
const SUITES: &str = "ECDHE-PSK-CHACHA20-POLY1305:ECDHE+AESGCM:ECDHE+CHACHA20";
const TLS12: UaProtocol = UaProtocol::tls([0xcc, 0xac]);

impl Client {
    fn psk_connector(&mut self, run: &Bootstrap, host: &str) -> Result<SslConnector, Error> {
        let fqdn: simgate_proto::identity::Fqdn = host
            .parse()
            .map_err(ErrorKind::Input.with("a pre-shared key needs a host name"))?;
        let mut key = |protocol| {
            self.card.key(
                run,
                self.key_type,
                &NafId {
                    fqdn: fqdn.clone(),
                    protocol,
                },
            )
        };
        let (old, new, prefix) = (
            key(TLS12)?,
            key(UaProtocol::TLS13_PSK)?,
            self.key_type.realm_prefix(),
        );
        let identity = format!("{prefix};{}\0", run.btid);
        let mut builder = client::builder(&self.transport.roots, None)
            .map_err(ErrorKind::Input.with("cannot set up TLS"))?;
        builder
            .set_cipher_list(SUITES)
            .map_err(ErrorKind::Input.with("cannot set up TLS"))?;
        builder.set_psk_client_callback(move |ssl, hint, identity_out, key_out| {
            let is_hinted = hint.is_none_or(|hint| {
                hint.split(|byte| b";.".contains(byte))
                    .any(|entry| entry == prefix.as_bytes())
            });
            let places = identity_out
                .get_mut(..identity.len())
                .zip(key_out.first_chunk_mut())
                .filter(|_| is_hinted);
            let (identity_out, key_out) = places.ok_or_else(ErrorStack::get)?;
            identity_out.copy_from_slice(identity.as_bytes());
            *key_out = *if ssl.version2() == Some(SslVersion::TLS1_2) {
                &old
            } else {
                &new
            }
            .expose();
            Ok(key_out.len())
        });
        Ok(builder.build())
    }

    /// Offers both kinds of handshake. A TLS 1.2 server that has lost the key can only fail, so an old key is
    /// replaced once; after that, only certificates are offered.
    pub(super) async fn connect_with_psk(
        &mut self,
        origin: &Origin,
    ) -> Result<ClientConnection, Error> {
        let known = self.card.bootstrap.as_ref().map(|run| run.btid.clone());
        for is_retry in [false, true] {
            let run = if is_retry {
                self.bootstrap().await?
            } else {
                self.current().await?
            };
            let connector = self.psk_connector(&run, &origin.host)?;
            let error = match self.transport.connect_with(origin, Some(&connector)).await {
                Ok(connection) => return Ok(connection),
                Err(error) => error.to_string(),
            };
            self.transport
                .note(&format!("* with the pre-shared key: {error}"));
            // Only the server's own alert can mean that it has lost the key. Anything else is not worth a vector.
            if known.as_ref() != Some(&run.btid) || !error.contains(" alert ") {
                break;
            }
        }
        self.transport.connect(origin).await
    }
}
