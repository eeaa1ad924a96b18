//! The software SIM, and what it remembers between runs.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use simgate_proto::{
    UnixTime,
    aka::{Algorithm, Amf, Autn, Auts, IndBits, MacFailure, Outputs, Rand, Sqn},
    identity::{Btid, Fqdn, Impi, NafId},
    kdf::{Ks, KsNaf},
};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::{Error, ErrorKind};
use crate::{files, sim::SimFile};

/// How far ahead of the card's own a SEQ may be (TS 33.102 C.3.2).
const WINDOW: u64 = 1 << 28;
const STATE_VERSION: u32 = 1;

/// The outcome of a run on Ub.
#[derive(Debug, Clone)]
pub struct Bootstrap {
    pub(super) btid: Btid,
    pub(super) expires: UnixTime,
    pub(super) impi: Impi,
    pub(super) rand: Rand,
    pub(super) ks: Ks,
}

impl Bootstrap {
    /// The key's name, which is the user name on Ua.
    pub fn btid(&self) -> &Btid {
        &self.btid
    }

    /// When the key expires.
    pub fn expires(&self) -> UnixTime {
        self.expires
    }

    /// The key for one NAF and Ua protocol.
    pub fn key(&self, naf: &NafId) -> KsNaf {
        self.ks.naf_key(&self.rand, &self.impi, naf)
    }
}

/// A software SIM.
#[derive(Debug)]
pub struct Card {
    pub(super) impi: Impi,
    pub(super) bsf: Fqdn,
    keys: Algorithm,
    ind_bits: IndBits,
    /// The highest SQN accepted in each slot (TS 33.102 C.2.2).
    slots: Vec<Sqn>,
    pub(super) bootstrap: Option<Bootstrap>,
    state_file: Option<PathBuf>,
}

pub(super) enum Verdict {
    Accepted(Outputs),
    OutOfStep(Auts),
}

#[derive(Serialize, Deserialize, ZeroizeOnDrop)]
struct State {
    version: u32,
    card: String,
    slots: Vec<u64>,
    /// B-TID, expiry, RAND and Ks.
    bootstrap: Option<[String; 4]>,
}

impl Card {
    /// An ISIM that remembers its sequence numbers and key only while it exists.
    pub fn new(impi: Impi, keys: Algorithm) -> Result<Self, Error> {
        let bsf = impi.bsf_name().map_err(ErrorKind::Input.with("the IMPI gives no BSF name"))?;
        Ok(Self::of(SimFile { impi, bsf, keys, sqn: Sqn::default(), ind_bits: IndBits::default() }))
    }

    fn of(SimFile { impi, bsf, keys, sqn, ind_bits }: SimFile) -> Self {
        Self {
            impi,
            bsf,
            keys,
            ind_bits,
            slots: vec![sqn; ind_bits.slots().into()],
            bootstrap: None,
            state_file: None,
        }
    }

    /// Reads a SIM file. The card keeps its sequence numbers and key beside it, with `.state` added to the name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let mut card =
            Self::of(SimFile::read(path.as_ref()).map_err(|error| Error::new(ErrorKind::Input, error))?);
        let state_file = path.as_ref().with_added_extension("state");
        let context = format!("cannot use {} (delete it to start afresh)", state_file.display());
        card.load(&state_file).map_err(ErrorKind::Input.with(&context))?;
        card.state_file = Some(state_file);
        Ok(card)
    }

    /// The card's private identity.
    pub fn impi(&self) -> &Impi {
        &self.impi
    }

    /// Tells whether a state file was written for this identity and these keys.
    fn fingerprint(&self) -> String {
        use sha2::Digest;
        let proof = self.keys.vector(Rand([0; 16]), Sqn::default(), Amf::default()).outputs.ck;
        hex::encode(
            sha2::Sha256::new().chain_update(proof.expose()).chain_update(self.impi.as_str()).finalize(),
        )
    }

    fn load(&mut self, path: &Path) -> Result<()> {
        if !path.try_exists()? {
            return Ok(());
        }
        let state: State =
            serde_json::from_slice(&Zeroizing::new(std::fs::read(path)?)).ok().context("it is damaged")?;
        ensure!(state.version <= STATE_VERSION, "it is from a newer release of simgate");
        if state.card != self.fingerprint() {
            return Ok(());
        }
        for (slot, stored) in self.slots.iter_mut().zip(&state.slots) {
            *slot = Sqn::new(*stored)?.max(*slot);
        }
        if let Some([btid, expires, rand, ks]) = &state.bootstrap {
            let (impi, rand) = (self.impi.clone(), Rand(hex::FromHex::from_hex(rand)?));
            self.bootstrap = Some(Bootstrap {
                btid: btid.parse()?,
                expires: expires.parse()?,
                impi,
                rand,
                ks: ks.parse()?,
            });
        }
        Ok(())
    }

    pub(super) fn save(&self) -> Result<(), Error> {
        let Some(path) = &self.state_file else { return Ok(()) };
        let bootstrap = self.bootstrap.as_ref().map(|run| {
            [
                run.btid.to_string(),
                run.expires.to_string(),
                hex::encode(run.rand.0),
                hex::encode(run.ks.expose()),
            ]
        });
        let slots = self.slots.iter().map(|sqn| sqn.value()).collect();
        let state = State { version: STATE_VERSION, card: self.fingerprint(), slots, bootstrap };
        let write =
            || -> Result<()> { Ok(files::replace(path, &Zeroizing::new(serde_json::to_vec(&state)?))?) };
        write().map_err(ErrorKind::Input.with(&format!("cannot write {}", path.display())))
    }

    /// TS 33.102 6.3.3.
    pub(super) fn authenticate(&mut self, rand: &Rand, autn: &Autn) -> Result<Verdict, MacFailure> {
        let (sqn, outputs) = self.keys.open_autn(rand, autn)?;
        let (bits, highest) = (self.ind_bits, self.slots.iter().max().copied().unwrap_or_default());
        let slot = &mut self.slots[usize::from(sqn.ind(bits))];
        if sqn.seq(bits) <= slot.seq(bits) || sqn.seq(bits) > highest.seq(bits) + WINDOW {
            return Ok(Verdict::OutOfStep(self.keys.auts(rand, highest)));
        }
        *slot = sqn;
        Ok(Verdict::Accepted(outputs))
    }
}
