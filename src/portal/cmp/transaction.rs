//! A run of messages that belong together (RFC 4210 5.1.1).
//!
//! They all carry one transaction id. Each has a new nonce and repeats the other side's last, so
//! an old answer cannot pass for a new one.

use anyhow::{Context, Result, bail, ensure};
use openssl::x509::X509;
use simgate_net::{client::ClientConnection, pki::Der};

use super::{
    content,
    message::{BodyType, PkiHeader, PkiHeaderField, ReceivedMessage},
    protection::Protection,
    transport::CmpEndpoint,
};

/// One transaction with the CA, which keeps its connection from one message to the next.
pub(super) struct CmpTransaction<'a> {
    ca: &'a X509,
    endpoint: &'a CmpEndpoint,
    protection: &'a Protection,
    connection: Option<ClientConnection>,
    id: Der,
    /// The nonce in the CA's last answer.
    ca_nonce: Option<Der>,
}

impl<'a> CmpTransaction<'a> {
    pub(super) fn new(ca: &'a X509, endpoint: &'a CmpEndpoint, protection: &'a Protection) -> Self {
        Self {
            ca,
            endpoint,
            protection,
            connection: None,
            id: random_128_bits(),
            ca_nonce: None,
        }
    }

    /// Sends one PKIBody, and gives the content of the answer, whose type must be `expected`.
    pub(super) async fn exchange(&mut self, body: Der, expected: BodyType) -> Result<Der> {
        let nonce = random_128_bits();
        let header = PkiHeader {
            sender: self.protection.sender()?,
            recipient: Der(self.ca.subject_name().to_der()?),
            transaction_id: self.id.clone(),
            sender_nonce: nonce.clone(),
            recipient_nonce: self.ca_nonce.take(),
        };
        let message = self.protection.protect(header, body)?;
        let answer = self.endpoint.round_trip(&mut self.connection, message);
        let answer = ReceivedMessage::parse(answer.await?)?;

        // An error is believed without its protection, since it can only make us fail.
        if answer.has_body(BodyType::Error) {
            let status = content::error_status(&answer.content()?)?;
            bail!("it reports an error: {}", status.text());
        }
        let algorithm = answer
            .header_field(PkiHeaderField::ProtectionAlgorithm)
            .context("its answer is not protected")?;
        self.protection.verify(&answer, &algorithm)?;

        let transaction_id = answer.header_field(PkiHeaderField::TransactionId);
        let repeated_nonce = answer.header_field(PkiHeaderField::RecipientNonce);
        let is_ours = transaction_id.as_ref() == Some(&self.id) && repeated_nonce == Some(nonce);
        ensure!(
            is_ours && answer.has_body(expected),
            "it answered some other request"
        );
        self.ca_nonce = answer.header_field(PkiHeaderField::SenderNonce);
        answer.content()
    }
}

fn random_128_bits() -> Der {
    Der::octets(&rand::random::<[u8; 16]>())
}
