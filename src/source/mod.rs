//! The two joints between roles. A role knows its neighbour only through one of these traits.

pub(crate) mod keys;
pub(crate) mod nbsp;
pub(crate) mod vectors;
pub(crate) mod zn;
