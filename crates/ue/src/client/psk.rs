//! Connects to a NAF with the card's key as a TLS pre-shared key (TS 33.222 5.4).
//!
//! The handshake offers certificate suites too, so a server that takes no such key can still be
//! reached, and may then ask for Digest.

use openssl::{error::ErrorStack, ssl::SslConnector, x509::X509};
use simgate_net::{
    Origin,
    client::{self, ClientConnection},
};
use simgate_proto::identity::Fqdn;

use super::builder::Client;
use crate::{
    bootstrap::Bootstrap,
    error::{Error, ErrorKind},
    protocol::psk::{self, PskOffer},
};

/// What is offered for TLS 1.2 after the PSK suite.
const CERTIFICATE_SUITES: &str = "ECDHE+AESGCM:ECDHE+CHACHA20";

impl Client {
    /// Connects with the key on offer, and without it if that fails.
    ///
    /// A TLS 1.2 server that has lost the key can only end the handshake, so a key from before this
    /// call is replaced once.
    pub(super) async fn connect_with_psk(
        &mut self,
        origin: &Origin,
    ) -> Result<ClientConnection, Error> {
        let earlier_btid = self.card.btid().cloned();
        let mut bootstrap = self.current().await?;
        let mut may_replace_key = earlier_btid.as_ref() == Some(bootstrap.btid());
        loop {
            let connector = self.psk_connector(&bootstrap, &origin.host)?;
            let failure = match self.transport.connect_with(origin, Some(&connector)).await {
                Ok(connection) => return Ok(connection),
                Err(failure) => failure,
            };
            self.transport
                .remark(&format!("with the pre-shared key: {}", failure.error));

            // Only the server's own alert can mean that it has lost the key. Anything else is not
            // worth a vector.
            if !(may_replace_key && failure.is_tls_alert) {
                return self.transport.connect(origin).await;
            }
            bootstrap = self.bootstrap().await?;
            may_replace_key = false;
        }
    }

    fn psk_connector(&mut self, bootstrap: &Bootstrap, host: &str) -> Result<SslConnector, Error> {
        let host: Fqdn = host
            .parse()
            .map_err(ErrorKind::Input.with("a pre-shared key needs a host name"))?;
        let offer = PskOffer::new(bootstrap.btid(), self.key_type, &host, |naf| {
            self.card.naf_key(bootstrap, self.key_type, naf)
        })?;
        connector_offering(offer, self.transport.roots())
            .map_err(ErrorKind::Input.with("cannot set up TLS"))
    }
}

fn connector_offering(offer: PskOffer, roots: &[X509]) -> Result<SslConnector, ErrorStack> {
    let mut builder = client::builder(roots, None)?;
    builder.set_cipher_list(&format!("{}:{CERTIFICATE_SUITES}", psk::TLS12_SUITE))?;
    builder.set_psk_client_callback(move |ssl, hint, identity_out, key_out| {
        if hint.is_some_and(|hint| !offer.fits_hint(hint)) {
            return Err(ErrorStack::get());
        }
        offer.write(ssl, identity_out, key_out)
    });
    Ok(builder.build())
}
