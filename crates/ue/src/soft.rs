//! The software SIM's side of a challenge.

use simgate_proto::{
    aka::{Algorithm, Autn, Rand, Sqn},
    kdf::Ks,
};

use super::{Error, ErrorKind, card::Verdict};
use crate::sim_file::SimFile;

/// How far ahead of the card's own a SEQ may be (TS 33.102 C.3.2).
const WINDOW: u64 = 1 << 28;

#[derive(Debug)]
pub(super) struct Soft {
    pub file: SimFile,
    /// The highest SQN accepted in each slot (TS 33.102 C.2.2).
    pub slots: Vec<Sqn>,
}

impl Soft {
    pub(super) fn new(file: SimFile) -> Self {
        Self {
            slots: vec![file.sqn; file.ind_bits.slots().into()],
            file,
        }
    }

    /// TS 33.102 6.3.3.
    pub(super) fn authenticate(
        &mut self,
        keys: &Algorithm,
        rand: &Rand,
        autn: &Autn,
    ) -> Result<Verdict, Error> {
        let opened = self.file.gba_u.map_or_else(
            || keys.open_autn(rand, autn),
            |hash| keys.open_gba_u(rand, autn, hash),
        );
        let (sqn, outputs) = opened.map_err(|failure| {
            Error::new(
                ErrorKind::Unproven,
                format!("the card refused AUTN: {failure}, or else in the use of GBA_U"),
            )
        })?;
        let (bits, highest) = (
            self.file.ind_bits,
            self.slots.iter().max().copied().unwrap_or_default(),
        );
        let slot = &mut self.slots[usize::from(sqn.ind(bits))];
        if sqn.seq(bits) <= slot.seq(bits) || sqn.seq(bits) > highest.seq(bits) + WINDOW {
            return Ok(Verdict::OutOfStep(keys.auts(rand, highest)));
        }
        *slot = sqn;
        Ok(Verdict::Accepted(
            outputs.res.expose().to_vec().into(),
            Some(Ks::from_aka(&outputs.ck, &outputs.ik)),
        ))
    }
}
