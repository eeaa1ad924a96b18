//! DER values as a tree, for the few structures that OpenSSL's binding cannot read or write.

use anyhow::{Context, Result, ensure};
use openssl::asn1::Asn1Object;

/// One whole value, with a tag of one octet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Der(pub Vec<u8>);

const SEQUENCE: u8 = 0x30;

impl Der {
    pub fn new(tag: u8, content: &[u8]) -> Self {
        Self(yasna::construct_der(|writer| writer.write_bytes(content))).tagged(tag)
    }

    /// With another tag in place of its own, as IMPLICIT has it.
    pub fn tagged(mut self, tag: u8) -> Self {
        self.0
            .first_mut()
            .into_iter()
            .for_each(|first| *first = tag);
        self
    }

    /// Inside the tag `[number]`, as EXPLICIT has it.
    pub fn within(self, number: u8) -> Self {
        Self::new(0xa0 | number, &self.0)
    }

    pub fn sequence(members: impl IntoIterator<Item = Self>) -> Self {
        Self::new(
            SEQUENCE,
            &members
                .into_iter()
                .flat_map(|member| member.0)
                .collect::<Vec<_>>(),
        )
    }

    pub fn octets(content: &[u8]) -> Self {
        Self::new(4, content)
    }

    pub fn integer(number: u32) -> Self {
        Self(yasna::construct_der(|writer| writer.write_u32(number)))
    }

    pub fn oid(dotted: &str) -> Result<Self> {
        Ok(Self::new(6, Asn1Object::from_str(dotted)?.as_slice()))
    }

    pub fn tag(&self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }

    pub fn content(&self) -> Result<Vec<u8>> {
        let value = yasna::parse_der(&self.0, |reader| reader.read_tagged_der());
        Ok(value.ok().context("malformed DER")?.value().into())
    }

    pub fn number(&self) -> Result<u32> {
        yasna::parse_der(&self.0, |reader| reader.read_u32())
            .ok()
            .context("malformed DER integer")
    }

    /// The content of a BIT STRING, without the count of unused bits.
    pub fn bits(&self) -> Result<Vec<u8>> {
        ensure!(self.tag() == 3, "malformed DER bit string");
        Ok(self.content()?.into_iter().skip(1).collect())
    }

    pub fn children(&self) -> Result<Vec<Self>> {
        ensure!(self.tag() & 0x20 != 0, "malformed DER structure");
        let read = |reader: yasna::BERReader<'_, '_>| {
            reader.collect_sequence_of(|member| member.read_der().map(Self))
        };
        yasna::parse_der(&self.clone().tagged(SEQUENCE).0, read)
            .ok()
            .context("malformed DER")
    }

    /// The value reached by taking the child at each index in turn.
    pub fn at(&self, path: &[usize]) -> Result<Self> {
        let step = |value: Self, index: &usize| {
            value
                .children()?
                .into_iter()
                .nth(*index)
                .context("a DER field is missing")
        };
        path.iter().try_fold(self.clone(), step)
    }
}
