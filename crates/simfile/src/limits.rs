//! Bounds on how much of a file is held in memory at once.

/// The most bytes in a line, a row or a JSON document. It leaves room for the largest GUSS, quoted.
pub(crate) const LINE_LIMIT: usize = LINE_LIMIT_KIB * 1024;
/// [`LINE_LIMIT`], as messages state it.
pub(crate) const LINE_LIMIT_KIB: usize = 256;

/// The most bytes in what cannot be streamed: a workbook, packed or unpacked, and a database that
/// is not in a file.
pub(crate) const SIZE_LIMIT: u64 = SIZE_LIMIT_MIB * 1024 * 1024;
/// [`SIZE_LIMIT`], as messages state it.
pub(crate) const SIZE_LIMIT_MIB: u64 = 256;
