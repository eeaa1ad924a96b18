//! The form in which a GUSS is stored, in the database and in Redis alike.

use anyhow::Result;
use simgate_proto::guss::Guss;

/// Writes a GUSS as XML, and fails unless that parses again. A stored GUSS that could not be read
/// back would make the subscriber's whole record unreadable.
pub(super) fn checked_xml(guss: &Guss) -> Result<String> {
    let xml = guss.to_xml();
    Guss::parse(&xml)?;
    Ok(xml)
}
