//! DER values as a tree, for the few structures that OpenSSL's binding cannot read or write.

use anyhow::{Context, Result, ensure};
use openssl::asn1::Asn1Object;

/// One whole value, with a tag of one octet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Der(pub Vec<u8>);

const SEQUENCE: u8 = 0x30;

impl Der {
    pub(crate) fn new(tag: u8, content: &[u8]) -> Self {
        Self(yasna::construct_der(|writer| writer.write_bytes(content))).tagged(tag)
    }

    /// With another tag in place of its own, as IMPLICIT has it.
    pub(crate) fn tagged(mut self, tag: u8) -> Self {
        self.0
            .first_mut()
            .into_iter()
            .for_each(|first| *first = tag);
        self
    }

    /// Inside the tag `[number]`, as EXPLICIT has it.
    pub(crate) fn within(self, number: u8) -> Self {
        Self::new(0xa0 | number, &self.0)
    }

    pub(crate) fn sequence(members: impl IntoIterator<Item = Self>) -> Self {
        Self::new(
            SEQUENCE,
            &members
                .into_iter()
                .flat_map(|member| member.0)
                .collect::<Vec<_>>(),
        )
    }

    pub(crate) fn octets(content: &[u8]) -> Self {
        Self::new(4, content)
    }

    pub(crate) fn integer(number: u32) -> Self {
        Self(yasna::construct_der(|writer| writer.write_u32(number)))
    }

    pub(crate) fn oid(dotted: &str) -> Result<Self> {
        Ok(Self::new(6, Asn1Object::from_str(dotted)?.as_slice()))
    }

    pub(crate) fn tag(&self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }

    pub(crate) fn content(&self) -> Result<Vec<u8>> {
        let value = yasna::parse_der(&self.0, |reader| reader.read_tagged_der());
        Ok(value.ok().context("malformed DER")?.value().into())
    }

    pub(crate) fn number(&self) -> Result<u32> {
        yasna::parse_der(&self.0, |reader| reader.read_u32())
            .ok()
            .context("malformed DER integer")
    }

    /// The content of a BIT STRING, without the count of unused bits.
    pub(crate) fn bits(&self) -> Result<Vec<u8>> {
        ensure!(self.tag() == 3, "malformed DER bit string");
        Ok(self.content()?.into_iter().skip(1).collect())
    }

    pub(crate) fn children(&self) -> Result<Vec<Self>> {
        ensure!(self.tag() & 0x20 != 0, "malformed DER structure");
        let read = |reader: yasna::BERReader<'_, '_>| {
            reader.collect_sequence_of(|member| member.read_der().map(Self))
        };
        yasna::parse_der(&self.clone().tagged(SEQUENCE).0, read)
            .ok()
            .context("malformed DER")
    }

    /// The value reached by taking the child at each index in turn.
    pub(crate) fn at(&self, path: &[usize]) -> Result<Self> {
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
