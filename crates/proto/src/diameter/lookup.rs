//! Finds AVPs in a message or a group, with the faults of RFC 6733 7.1 for too few or too many.

use super::avp::{Avp, Fault, Kind};

/// Look-ups in a list of AVPs that enforce how often each may occur.
pub trait Avps: AsRef<[Avp]> {
    /// Every AVP of a kind.
    fn every(&self, kind: Kind) -> impl Iterator<Item = &Avp> {
        self.as_ref().iter().filter(move |avp| avp.is(kind))
    }

    /// The AVP of a kind that may occur once.
    fn optional(&self, kind: Kind) -> Result<Option<&Avp>, Fault> {
        let mut found = self.every(kind);
        let first = found.next();
        match found.next() {
            Some(second) => Err(Fault::occurs_too_often(second)),
            None => Ok(first),
        }
    }

    /// The AVP of a kind that must occur once.
    fn required(&self, kind: Kind) -> Result<&Avp, Fault> {
        self.optional(kind)?.ok_or_else(|| Fault::missing(kind))
    }

    /// Fails on the first AVP that has the M flag and is not `known`.
    fn refuse_unknown(&self, known: &[Kind]) -> Result<(), Fault> {
        for avp in self.as_ref() {
            if avp.kind().mandatory && !known.iter().any(|kind| avp.is(*kind)) {
                return Err(Fault::unsupported(avp));
            }
        }
        Ok(())
    }
}

impl<T: AsRef<[Avp]> + ?Sized> Avps for T {}
