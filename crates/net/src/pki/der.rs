//! DER values as a tree, for the few structures that OpenSSL's binding cannot read or write.
//!
//! A value is kept as its encoding (X.690), and is taken apart only as far as it is asked for.
//! So a part that was signed can be handed on exactly as it came.

use openssl::{asn1::Asn1Object, error::ErrorStack};

/// The first octets of DER values.
pub mod tag {
    /// `BOOLEAN`.
    pub const BOOLEAN: u8 = 0x01;
    /// `INTEGER`.
    pub const INTEGER: u8 = 0x02;
    /// `BIT STRING`.
    pub const BIT_STRING: u8 = 0x03;
    /// `OCTET STRING`.
    pub const OCTET_STRING: u8 = 0x04;
    /// `NULL`.
    pub const NULL: u8 = 0x05;
    /// `OBJECT IDENTIFIER`.
    pub const OID: u8 = 0x06;
    /// `UTCTime`.
    pub const UTC_TIME: u8 = 0x17;
    /// `GeneralizedTime`.
    pub const GENERALIZED_TIME: u8 = 0x18;
    /// `SEQUENCE` and `SEQUENCE OF`.
    pub const SEQUENCE: u8 = 0x30;
    /// `SET` and `SET OF`.
    pub const SET: u8 = 0x31;

    /// The bit which says that the content is made of further values.
    pub(super) const CONSTRUCTED: u8 = 0x20;
    /// The class of the tags that ASN.1 writes as `[number]`.
    const CONTEXT_SPECIFIC: u8 = 0x80;

    /// `[number]` on a value whose content is plain octets.
    pub const fn primitive(number: u8) -> u8 {
        CONTEXT_SPECIFIC | number
    }

    /// `[number]` on a value that holds others, as every `EXPLICIT` tag does.
    pub const fn constructed(number: u8) -> u8 {
        CONTEXT_SPECIFIC | CONSTRUCTED | number
    }
}

/// Why a DER value could not be read or made.
#[derive(Debug, thiserror::Error)]
pub enum DerError {
    /// The encoding is broken.
    #[error("malformed DER")]
    Malformed,
    /// It is no `INTEGER`, or does not fit 32 bits.
    #[error("malformed DER integer")]
    NotAnInteger,
    /// It is no `BIT STRING`.
    #[error("malformed DER bit string")]
    NotABitString,
    /// It is of a type that holds no other values.
    #[error("malformed DER structure")]
    NotConstructed,
    /// It holds fewer values than it should.
    #[error("a DER field is missing")]
    MissingField,
    /// OpenSSL could not encode something.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// The encoding of one whole value, with a tag of one octet. It is checked only as it is read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Der(pub Vec<u8>);

impl Der {
    /// A value with this [`tag`] and content.
    pub fn new(tag: u8, content: &[u8]) -> Self {
        // The library writes an OCTET STRING, whose length is encoded as that of any other type.
        let octet_string = yasna::construct_der(|writer| writer.write_bytes(content));
        Self(octet_string).tagged(tag)
    }

    /// A `SEQUENCE` of these members.
    pub fn sequence(members: impl IntoIterator<Item = Self>) -> Self {
        let content: Vec<u8> = members.into_iter().flat_map(Self::into_bytes).collect();
        Self::new(tag::SEQUENCE, &content)
    }

    /// An `OCTET STRING`.
    pub fn octets(content: &[u8]) -> Self {
        Self::new(tag::OCTET_STRING, content)
    }

    /// A `BIT STRING` of whole octets.
    pub fn bit_string(octets: &[u8]) -> Self {
        const NO_UNUSED_BITS: &[u8] = &[0];
        Self::new(tag::BIT_STRING, &[NO_UNUSED_BITS, octets].concat())
    }

    /// An `INTEGER`.
    pub fn integer(number: u32) -> Self {
        Self(yasna::construct_der(|writer| writer.write_u32(number)))
    }

    /// `NULL`.
    pub fn null() -> Self {
        Self::new(tag::NULL, &[])
    }

    /// An `OBJECT IDENTIFIER`, from a text such as `2.5.29.17`.
    pub fn oid(dotted: &str) -> Result<Self, DerError> {
        let object = Asn1Object::from_str(dotted)?;
        Ok(Self::new(tag::OID, object.as_slice()))
    }

    /// The value with another tag in place of its own, as `IMPLICIT` has it.
    pub fn tagged(mut self, tag: u8) -> Self {
        if let Some(first) = self.0.first_mut() {
            *first = tag;
        }
        self
    }

    /// The value inside the tag `[number]`, as `EXPLICIT` has it.
    pub fn within(self, number: u8) -> Self {
        Self::new(tag::constructed(number), self.as_bytes())
    }

    /// The whole encoding: tag, length and content.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The whole encoding: tag, length and content.
    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// The first octet, or zero if there is none.
    pub fn tag(&self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }

    /// What follows the tag and the length.
    pub fn content(&self) -> Result<Vec<u8>, DerError> {
        let value = yasna::parse_der(self.as_bytes(), |reader| reader.read_tagged_der())
            .map_err(|_| DerError::Malformed)?;
        Ok(value.value().into())
    }

    /// Whether it is the `BOOLEAN` true.
    pub fn is_true(&self) -> bool {
        self.tag() == tag::BOOLEAN && self.0.last() != Some(&0)
    }

    /// The value of an `INTEGER`.
    pub fn number(&self) -> Result<u32, DerError> {
        yasna::parse_der(self.as_bytes(), |reader| reader.read_u32())
            .map_err(|_| DerError::NotAnInteger)
    }

    /// The content of a `BIT STRING`, without the count of unused bits.
    pub fn bits(&self) -> Result<Vec<u8>, DerError> {
        if self.tag() != tag::BIT_STRING {
            return Err(DerError::NotABitString);
        }
        Ok(self.content()?.into_iter().skip(1).collect())
    }

    /// The values inside a `SEQUENCE`, a `SET` or any other constructed value.
    pub fn children(&self) -> Result<Vec<Self>, DerError> {
        if self.tag() & tag::CONSTRUCTED == 0 {
            return Err(DerError::NotConstructed);
        }
        let sequence = self.clone().tagged(tag::SEQUENCE);
        let members = yasna::parse_der(sequence.as_bytes(), |reader| {
            reader.collect_sequence_of(|member| member.read_der().map(Self))
        });
        members.map_err(|_| DerError::Malformed)
    }

    /// One of the [children](Self::children), counted from zero.
    pub fn child(&self, index: usize) -> Result<Self, DerError> {
        let child = self.children()?.into_iter().nth(index);
        child.ok_or(DerError::MissingField)
    }

    /// The value reached by taking the child at each index in turn.
    pub fn at(&self, path: &[usize]) -> Result<Self, DerError> {
        path.iter()
            .try_fold(self.clone(), |value, index| value.child(*index))
    }
}
