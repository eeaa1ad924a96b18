//! The coding of a PKIMessage and its header (RFC 4210 5.1).
//!
//! ```text
//! PKIMessage ::= SEQUENCE { header, body, protection [0] OPTIONAL, extraCerts [1] OPTIONAL }
//! ```

use anyhow::Result;
use simgate_common::clock;
use simgate_net::pki::{Der, tag};
use simgate_proto::UnixTime;

/// `cmp2000`.
const PROTOCOL_VERSION: u32 = 2;

// The places of a PKIMessage's fields.
const HEADER: usize = 0;
const BODY: usize = 1;
const PROTECTION: usize = 2;
// The tag numbers of its optional ones.
const PROTECTION_TAG: u8 = 0;
const EXTRA_CERTIFICATES_TAG: u8 = 1;

/// The version, the sender and the recipient, with which every header begins.
const MANDATORY_HEADER_FIELDS: usize = 3;
/// The tag number of a GeneralName that is an X.500 name.
const DIRECTORY_NAME: u8 = 4;

/// The optional fields of a header, by their tag numbers.
#[derive(Clone, Copy)]
pub(super) enum PkiHeaderField {
    MessageTime = 0,
    ProtectionAlgorithm = 1,
    SenderKeyId = 2,
    TransactionId = 4,
    SenderNonce = 5,
    RecipientNonce = 6,
}

impl PkiHeaderField {
    fn with(self, value: Der) -> Der {
        value.within(self as u8)
    }
}

/// The kinds of PKIBody, by their tag numbers (RFC 4210 5.1.2).
#[derive(Clone, Copy)]
pub(super) enum BodyType {
    /// `cr`
    CertificateRequest = 2,
    /// `cp`
    CertificateResponse = 3,
    /// `rr`
    RevocationRequest = 11,
    /// `rp`
    RevocationResponse = 12,
    /// `pkiconf`, the CA's answer to a `certConf`
    Confirmation = 19,
    /// `error`
    Error = 23,
    /// `certConf`
    CertificateConfirmation = 24,
}

impl BodyType {
    /// A PKIBody of this type.
    pub(super) fn with(self, content: Der) -> Der {
        content.within(self as u8)
    }
}

/// What a header says of who sends the message, and of how it is protected.
pub(super) struct SenderFields {
    pub name: Der,
    pub protection_algorithm: Der,
    pub key_id: Option<Der>,
}

/// The header of a message to the CA.
pub(super) struct PkiHeader {
    pub sender: SenderFields,
    pub recipient: Der,
    pub transaction_id: Der,
    pub sender_nonce: Der,
    pub recipient_nonce: Option<Der>,
}

impl PkiHeader {
    /// Encodes it, with the present time.
    pub(super) fn encode(self) -> Der {
        let time = time_digits(clock::now());
        let mut fields = vec![
            Der::integer(PROTOCOL_VERSION),
            self.sender.name.within(DIRECTORY_NAME),
            self.recipient.within(DIRECTORY_NAME),
            PkiHeaderField::MessageTime.with(Der::new(tag::GENERALIZED_TIME, time.as_bytes())),
            PkiHeaderField::ProtectionAlgorithm.with(self.sender.protection_algorithm),
        ];
        if let Some(key_id) = self.sender.key_id {
            fields.push(PkiHeaderField::SenderKeyId.with(key_id));
        }
        fields.push(PkiHeaderField::TransactionId.with(self.transaction_id));
        fields.push(PkiHeaderField::SenderNonce.with(self.sender_nonce));
        if let Some(nonce) = self.recipient_nonce {
            fields.push(PkiHeaderField::RecipientNonce.with(nonce));
        }
        Der::sequence(fields)
    }
}

/// What the MAC or the signature covers (RFC 4210 5.1.3).
pub(super) fn protected_part(header: &Der, body: &Der) -> Vec<u8> {
    Der::sequence([header.clone(), body.clone()]).into_bytes()
}

/// A whole PKIMessage. `certificates` help the CA to verify a signature, and may be empty.
pub(super) fn encode(header: Der, body: Der, protection: &[u8], certificates: Vec<Der>) -> Der {
    let protection = Der::bit_string(protection).within(PROTECTION_TAG);
    let mut fields = vec![header, body, protection];
    if !certificates.is_empty() {
        fields.push(Der::sequence(certificates).within(EXTRA_CERTIFICATES_TAG));
    }
    Der::sequence(fields)
}

/// A message from the CA, which has been taken apart but not verified.
pub(super) struct ReceivedMessage {
    whole: Der,
    header_fields: Vec<Der>,
    body: Der,
}

impl ReceivedMessage {
    pub(super) fn parse(whole: Der) -> Result<Self> {
        Ok(Self {
            header_fields: whole.child(HEADER)?.children()?,
            body: whole.child(BODY)?,
            whole,
        })
    }

    /// `None` if the field is missing or unreadable.
    pub(super) fn header_field(&self, wanted: PkiHeaderField) -> Option<Der> {
        // The mandatory fields can have the same tags as the optional ones.
        let mut optional = self.header_fields.iter().skip(MANDATORY_HEADER_FIELDS);
        let field = optional.find(|field| field.tag() == tag::constructed(wanted as u8))?;
        inside_tag(field).ok()
    }

    pub(super) fn has_body(&self, body_type: BodyType) -> bool {
        self.body.tag() == tag::constructed(body_type as u8)
    }

    /// The body, without the tag that gives its type.
    pub(super) fn content(&self) -> Result<Der> {
        inside_tag(&self.body)
    }

    pub(super) fn protected_part(&self) -> Result<Vec<u8>> {
        Ok(protected_part(&self.whole.child(HEADER)?, &self.body))
    }

    /// The MAC or the signature.
    pub(super) fn protection(&self) -> Result<Vec<u8>> {
        let field = self.whole.child(PROTECTION)?;
        Ok(inside_tag(&field)?.bits()?)
    }
}

/// The value inside an explicit tag.
pub(super) fn inside_tag(tagged: &Der) -> Result<Der> {
    Ok(tagged.child(0)?)
}

/// A time as `YYYYMMDDHHMMSSZ`, the text of a GeneralizedTime.
pub(super) fn time_digits(time: UnixTime) -> String {
    time.to_string().replace(['-', ':', 'T'], "")
}
