//! A card, in software or real, and what the handset remembers of it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};
use simgate_proto::{
    UnixTime,
    aka::{Algorithm, Auts, IndBits, Sqn},
    gsm::Triplet,
    identity::{Btid, Fqdn, Impi, NafId},
    kdf::{KeyType, Ks, KsNaf},
    sip_digest::{Inputs, SipHa1},
    ub,
};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::{
    Error, ErrorKind,
    soft::Soft,
    uicc::{Slot, Uicc, UiccOptions},
};
use crate::sim_file::SimFile;
use simgate_common::{credential::Credential, files};

const STATE_VERSION: u32 = 1;

/// The outcome of a run on Ub.
#[derive(Debug, Clone)]
pub struct Bootstrap {
    pub(super) btid: Btid,
    pub(super) expires: UnixTime,
    /// RAND, or what stands in for it.
    pub(super) salt: Vec<u8>,
    /// `None` if a real card keeps it.
    pub(super) ks: Option<Ks>,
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
}

/// A software SIM, or a real USIM or ISIM.
#[derive(Debug)]
pub struct Card {
    pub(super) impi: Impi,
    pub(super) bsf: Fqdn,
    core: Core,
    pub(super) bootstrap: Option<Bootstrap>,
    pub(super) tmpi: Option<Impi>,
    state_file: Option<PathBuf>,
}

#[derive(Debug)]
enum Core {
    Soft(Box<Soft>),
    Real(Uicc),
}

pub(super) enum Verdict {
    /// The Digest password, and Ks unless the card keeps it.
    Accepted(Zeroizing<Vec<u8>>, Option<Ks>),
    OutOfStep(Auts),
}

#[derive(Serialize, Deserialize, ZeroizeOnDrop)]
struct State {
    version: u32,
    card: String,
    slots: Vec<u64>,
    /// B-TID, expiry, salt and Ks.
    bootstrap: Option<[String; 4]>,
    tmpi: Option<String>,
}

impl Card {
    /// A software ISIM that remembers its sequence numbers and key only while it exists.
    pub fn new(impi: Impi, keys: Algorithm) -> Result<Self, Error> {
        let bsf = impi
            .bsf_name()
            .map_err(ErrorKind::Input.with("the IMPI gives no BSF name"))?;
        let (keys, digest_inputs) = (Credential::Aka(keys), Inputs::default());
        Ok(Self::soft(SimFile {
            impi,
            bsf,
            keys,
            gba_u: None,
            digest_inputs,
            sqn: Sqn::default(),
            ind_bits: IndBits::default(),
        }))
    }

    fn of(impi: Impi, bsf: Fqdn, core: Core) -> Self {
        Self {
            impi,
            bsf,
            core,
            bootstrap: None,
            tmpi: None,
            state_file: None,
        }
    }

    fn soft(file: SimFile) -> Self {
        Self::of(
            file.impi.clone(),
            file.bsf.clone(),
            Core::Soft(Box::new(Soft::new(file))),
        )
    }

    /// Reads a SIM file. The card keeps its sequence numbers and key beside it, with `.state` added to the name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let card = Self::soft(
            SimFile::read(path.as_ref()).map_err(|error| Error::new(ErrorKind::Input, error))?,
        );
        card.remembering(path.as_ref().with_added_extension("state"))
    }

    fn remembering(mut self, state_file: PathBuf) -> Result<Self, Error> {
        let context = format!(
            "cannot use {} (delete it to start afresh)",
            state_file.display()
        );
        self.load(&state_file)
            .map_err(ErrorKind::Input.with(&context))?;
        self.state_file = Some(state_file);
        Ok(self)
    }

    fn real(slot: Result<impl Slot + 'static>, options: &UiccOptions) -> Result<Self, Error> {
        let opened = slot.and_then(|slot| Uicc::open(Box::new(slot), options));
        let (uicc, impi, bsf) = opened.map_err(|error| Error::new(ErrorKind::Card, error))?;
        options
            .state_file
            .clone()
            .into_iter()
            .try_fold(Self::of(impi, bsf, Core::Real(uicc)), Self::remembering)
    }

    /// The card in a modem, through `AT+CSIM` on a serial port. Each command to it blocks the thread briefly.
    pub fn modem(port: impl AsRef<Path>, options: &UiccOptions) -> Result<Self, Error> {
        Self::real(super::slots::Modem::open(port.as_ref()), options)
    }

    /// The card in the first PC/SC reader whose name contains `name`. Each command to it blocks the thread briefly.
    #[cfg(feature = "pcsc")]
    pub fn reader(name: &str, options: &UiccOptions) -> Result<Self, Error> {
        Self::real(super::slots::reader(name), options)
    }

    /// The card's private identity.
    pub fn impi(&self) -> &Impi {
        &self.impi
    }

    fn file(&self) -> Option<&SimFile> {
        if let Core::Soft(soft) = &self.core {
            Some(&soft.file)
        } else {
            None
        }
    }

    pub(super) fn sip(&self) -> Option<(SipHa1, Inputs)> {
        let file = self.file()?;
        if let Credential::Sip(ha1) = &file.keys {
            Some((ha1.clone(), file.digest_inputs))
        } else {
            None
        }
    }

    /// Neither 2G GBA nor GBA_Digest authenticates the BSF, or hides enough, without TLS.
    pub(super) fn needs_tls(&self) -> bool {
        self.file()
            .is_some_and(|file| !matches!(file.keys, Credential::Aka(_)))
    }

    /// The kind of key that an application on the handset gets.
    pub(super) fn usual_key(&self) -> KeyType {
        if self.sip().is_some() {
            KeyType::Digest
        } else {
            KeyType::Me
        }
    }

    /// Answers the nonce of a challenge with a card's algorithm.
    pub(super) fn answer(&mut self, nonce: &str) -> Result<(Vec<u8>, Verdict), Error> {
        let (rand, autn) =
            ub::parse_nonce(nonce).map_err(ErrorKind::Protocol.with("the BSF's challenge"))?;
        let verdict = match &mut self.core {
            Core::Real(uicc) => uicc.authenticate(&rand, &autn)?,
            Core::Soft(soft) => match soft.file.keys.clone() {
                Credential::Aka(keys) => soft.authenticate(&keys, &rand, &autn)?,
                Credential::Gsm(keys) => {
                    let input = BASE64_STANDARD
                        .decode(nonce)
                        .unwrap_or_default()
                        .as_chunks()
                        .0
                        .get(2)
                        .copied();
                    let input = input.ok_or(Error::new(
                        ErrorKind::Protocol,
                        "the BSF's challenge is not one of 2G GBA",
                    ))?;
                    let triplet = Triplet::new(&keys, rand);
                    Verdict::Accepted(triplet.password(), Some(triplet.ks(&input)))
                }
                Credential::Sip(_) => {
                    return Err(Error::new(
                        ErrorKind::Protocol,
                        "SIP credentials cannot answer AKA",
                    ));
                }
            },
        };
        self.save().map(|()| (rand.0.into(), verdict))
    }

    /// Takes a finished bootstrap into use. `uses_tmpi` says that the BSF will know its TMPI.
    pub(super) fn adopt(&mut self, run: Bootstrap, uses_tmpi: bool) -> Result<Bootstrap, Error> {
        if let (Core::Real(uicc), None) = (&mut self.core, &run.ks) {
            uicc.record(&run)?;
        }
        let tmpi = uses_tmpi
            .then(|| self.derive(&run, KeyType::Me, &run.btid.bsf_id()))
            .transpose()?;
        (self.bootstrap, self.tmpi) = (Some(run.clone()), tmpi.map(|key| key.tmpi()));
        self.save().map(|()| run)
    }

    fn derive(&mut self, run: &Bootstrap, kind: KeyType, naf_id: &[u8]) -> Result<KsNaf, Error> {
        match (&run.ks, &mut self.core) {
            (Some(ks), _) => Ok(ks.derive(kind, &run.salt, &self.impi, naf_id)),
            (None, Core::Real(uicc)) => uicc.naf_key(naf_id, &self.impi),
            (None, Core::Soft(_)) => Err(Error::new(ErrorKind::Card, "the card has no key")),
        }
    }

    pub(super) fn key(
        &mut self,
        run: &Bootstrap,
        kind: KeyType,
        naf: &NafId,
    ) -> Result<KsNaf, Error> {
        let has_uicc_key = self.file().is_some_and(|file| file.gba_u.is_some());
        if kind != self.usual_key() && !(kind == KeyType::Uicc && has_uicc_key) {
            return Err(Error::new(
                ErrorKind::Input,
                "this card cannot give that kind of key; Ks_int_NAF needs a software SIM with gba_u",
            ));
        }
        self.derive(run, kind, &naf.to_bytes())
    }

    /// Tells whether a state file was written for this identity and these keys.
    fn fingerprint(&self) -> Result<String> {
        use sha2::Digest;
        let mut hash = sha2::Sha256::new().chain_update(self.impi.as_str());
        if let Some(file) = self.file() {
            hash = hash
                .chain_update(format!(" {:?}", file.gba_u))
                .chain_update(file.keys.pack()?.1);
        }
        Ok(hex::encode(hash.finalize()))
    }

    fn load(&mut self, path: &Path) -> Result<()> {
        if !path.try_exists()? {
            return Ok(());
        }
        let state: State = serde_json::from_slice(&Zeroizing::new(std::fs::read(path)?))
            .ok()
            .context("it is damaged")?;
        ensure!(
            state.version <= STATE_VERSION,
            "it is from a newer release of simgate"
        );
        if state.card != self.fingerprint()? {
            return Ok(());
        }
        self.tmpi = state.tmpi.as_deref().map(str::parse).transpose()?;
        let Core::Soft(soft) = &mut self.core else {
            return Ok(());
        };
        for (slot, stored) in soft.slots.iter_mut().zip(&state.slots) {
            *slot = Sqn::new(*stored)?.max(*slot);
        }
        if let Some([btid, expires, salt, ks]) = &state.bootstrap {
            self.bootstrap = Some(Bootstrap {
                btid: btid.parse()?,
                expires: expires.parse()?,
                salt: hex::decode(salt)?,
                ks: Some(ks.parse()?),
            });
        }
        Ok(())
    }

    /// Of a real card only the TMPI is kept, since its key must not outlast its presence (TS 33.220 4.4.11).
    pub(super) fn save(&self) -> Result<(), Error> {
        let Some(path) = &self.state_file else {
            return Ok(());
        };
        let write = || -> Result<()> {
            let tmpi = self.tmpi.as_ref().map(Impi::to_string);
            let mut state = State {
                version: STATE_VERSION,
                card: self.fingerprint()?,
                slots: Vec::new(),
                bootstrap: None,
                tmpi,
            };
            if let Core::Soft(soft) = &self.core {
                state.slots = soft.slots.iter().map(|sqn| sqn.value()).collect();
                state.bootstrap = self.bootstrap.as_ref().and_then(|run| {
                    Some([
                        run.btid.to_string(),
                        run.expires.to_string(),
                        hex::encode(&run.salt),
                        hex::encode(run.ks.as_ref()?.expose()),
                    ])
                });
            }
            Ok(files::replace(
                path,
                &Zeroizing::new(serde_json::to_vec(&state)?),
            )?)
        };
        write().map_err(ErrorKind::Input.with(&format!("cannot write {}", path.display())))
    }
}
