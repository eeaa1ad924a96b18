//! A card, in software or real, together with what the handset remembers of it.
//!
//! [`Card`] hides the difference from the client: it answers challenges, holds the current
//! bootstrap and TMPI, derives keys for NAFs, and keeps its state file up to date.

use std::path::{Path, PathBuf};

use simgate_common::credential::Credential;
use simgate_proto::{
    aka::{Algorithm, IndBits, Sqn},
    identity::{Btid, Fqdn, Impi, NafId},
    kdf::{KeyType, KsNaf},
    sip_digest::Inputs,
};

#[cfg(feature = "pcsc")]
use crate::uicc::reader;
use crate::{
    bootstrap::Bootstrap,
    error::{Error, ErrorKind},
    identity::CardIdentity,
    protocol::{
        sim::{self, ExportedSecret, SimAnswer, SimError, SoftwareSim},
        ub::UbScheme,
    },
    sim_file::SimFile,
    sqn_array::SqnArray,
    state_file::{self, SavedState},
    uicc::{ApduPort, Modem, Uicc, UiccOptions},
};

/// A software SIM, or a real USIM or ISIM.
///
/// Make one with [`open`](Self::open) from a SIM file, with [`new`](Self::new) from keys in memory,
/// or with [`modem`](Self::modem) from a real card. With the feature `pcsc` there is also `reader`.
/// Then give it to a [`Client`](crate::Client).
#[derive(Debug)]
pub struct Card {
    identity: CardIdentity,
    kind: CardKind,
    bootstrap: Option<Bootstrap>,
    /// The name to bootstrap under in place of the IMPI, if the BSF knows one.
    tmpi: Option<Impi>,
    state_file: Option<PathBuf>,
}

#[derive(Debug)]
enum CardKind {
    Software { file: Box<SimFile>, sqns: SqnArray },
    Real(Uicc),
}

/// Whether the BSF has said that it will know the card by a TMPI next time.
#[derive(Clone, Copy)]
pub(crate) enum TmpiSupport {
    Offered,
    NotOffered,
}

impl Card {
    /// A software ISIM that remembers its sequence numbers and key only while it exists.
    pub fn new(impi: Impi, keys: Algorithm) -> Result<Self, Error> {
        let identity = CardIdentity::of_isim(impi)
            .map_err(ErrorKind::Input.with("the IMPI gives no BSF name"))?;
        Ok(Self::software(SimFile {
            identity,
            credential: Credential::Aka(keys),
            gba_u: None,
            digest_inputs: Inputs::default(),
            sqn: Sqn::default(),
            ind_bits: IndBits::default(),
        }))
    }

    /// Reads a SIM file, such as `simgate subscriber add --sim-file` writes.
    ///
    /// The card keeps its sequence numbers and key beside it, with `.state` added to the name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let file = SimFile::read(path).map_err(|error| Error::new(ErrorKind::Input, error))?;
        Self::software(file).with_state_file(path.with_added_extension("state"))
    }

    /// The card in a modem, through `AT+CSIM` on a serial port.
    ///
    /// Each command to it blocks the thread briefly.
    pub fn modem(port: impl AsRef<Path>, options: &UiccOptions) -> Result<Self, Error> {
        let modem = Modem::open(port.as_ref()).map_err(card_error)?;
        Self::real(Box::new(modem), options)
    }

    /// The card in the first PC/SC reader whose name contains `name`.
    ///
    /// Each command to it blocks the thread briefly.
    #[cfg(feature = "pcsc")]
    pub fn reader(name: &str, options: &UiccOptions) -> Result<Self, Error> {
        let card = reader::connect(name).map_err(card_error)?;
        Self::real(Box::new(card), options)
    }

    /// The card's private identity.
    pub fn impi(&self) -> &Impi {
        &self.identity.impi
    }

    fn software(file: SimFile) -> Self {
        let identity = file.identity.clone();
        let sqns = SqnArray::new(file.sqn, file.ind_bits);
        let file = Box::new(file);
        Self::without_state(identity, CardKind::Software { file, sqns })
    }

    fn real(port: Box<dyn ApduPort>, options: &UiccOptions) -> Result<Self, Error> {
        let (uicc, identity) = Uicc::open(port, options).map_err(card_error)?;
        let card = Self::without_state(identity, CardKind::Real(uicc));
        match &options.state_file {
            Some(path) => card.with_state_file(path.clone()),
            None => Ok(card),
        }
    }

    fn without_state(identity: CardIdentity, kind: CardKind) -> Self {
        Self {
            identity,
            kind,
            bootstrap: None,
            tmpi: None,
            state_file: None,
        }
    }

    fn sim_file(&self) -> Option<&SimFile> {
        match &self.kind {
            CardKind::Software { file, .. } => Some(file),
            CardKind::Real(_) => None,
        }
    }
}

// Bootstrapping, and the keys that come of it.
impl Card {
    pub(crate) fn bsf_name(&self) -> &Fqdn {
        &self.identity.bsf_name
    }

    pub(crate) fn scheme(&self) -> UbScheme {
        match self.sim_file() {
            Some(file) => UbScheme::of(&file.credential, file.digest_inputs),
            None => UbScheme::Aka,
        }
    }

    pub(crate) fn tmpi(&self) -> Option<&Impi> {
        self.tmpi.as_ref()
    }

    pub(crate) fn forget_tmpi(&mut self) {
        self.tmpi = None;
    }

    /// The name of the latest bootstrap, even if that has expired.
    pub(crate) fn btid(&self) -> Option<&Btid> {
        self.bootstrap.as_ref().map(Bootstrap::btid)
    }

    /// The latest bootstrap, unless it has expired.
    pub(crate) fn live_bootstrap(&self) -> Option<&Bootstrap> {
        self.bootstrap
            .as_ref()
            .filter(|bootstrap| bootstrap.is_live())
    }

    /// Answers the nonce of a challenge. `exported` is from the connection that will carry it.
    pub(crate) fn answer(
        &mut self,
        nonce: &str,
        exported: Option<&ExportedSecret>,
    ) -> Result<SimAnswer, Error> {
        let answer = match &mut self.kind {
            CardKind::Software { file, sqns } => {
                let sim = SoftwareSim {
                    credential: &file.credential,
                    gba_u: file.gba_u,
                    digest_inputs: file.digest_inputs,
                };
                sim.answer(nonce, sqns, exported).map_err(sim_error)?
            }
            CardKind::Real(uicc) => {
                let (rand, autn) = sim::parse_aka_nonce(nonce).map_err(sim_error)?;
                let verdict = uicc.authenticate(&rand, &autn)?;
                SimAnswer { rand, verdict }
            }
        };
        // A sequence number is on disk before the answer leaves, so it is never accepted twice.
        if !self.scheme().is_digest() {
            self.save()?;
        }
        Ok(answer)
    }

    /// Takes a finished bootstrap into use.
    pub(crate) fn set_bootstrap(
        &mut self,
        bootstrap: &Bootstrap,
        tmpi_support: TmpiSupport,
    ) -> Result<(), Error> {
        if let CardKind::Real(uicc) = &mut self.kind
            && bootstrap.ks.is_none()
        {
            uicc.store_bootstrap(bootstrap)?;
        }
        self.tmpi = match tmpi_support {
            TmpiSupport::Offered => {
                let bsf_id = bootstrap.btid.bsf_id();
                Some(self.derive(bootstrap, KeyType::Me, &bsf_id)?.tmpi())
            }
            TmpiSupport::NotOffered => None,
        };
        self.bootstrap = Some(bootstrap.clone());
        self.save()
    }

    /// A bootstrap's key for one NAF, if this card gives out that kind.
    pub(crate) fn naf_key(
        &mut self,
        bootstrap: &Bootstrap,
        key_type: KeyType,
        naf: &NafId,
    ) -> Result<KsNaf, Error> {
        if !self.gives_out(key_type) {
            return Err(Error::new(
                ErrorKind::Input,
                "this card cannot give that kind of key; \
                 Ks_int_NAF needs a software SIM with gba_u",
            ));
        }
        self.derive(bootstrap, key_type, &naf.to_bytes())
    }

    fn gives_out(&self, key_type: KeyType) -> bool {
        match key_type {
            // Ks_int_NAF never leaves a real card.
            KeyType::Uicc => self.sim_file().is_some_and(|file| file.gba_u.is_some()),
            _ => key_type == self.scheme().usual_key_type(),
        }
    }

    fn derive(
        &mut self,
        bootstrap: &Bootstrap,
        key_type: KeyType,
        naf_id: &[u8],
    ) -> Result<KsNaf, Error> {
        let impi = &self.identity.impi;
        if let Some(ks) = &bootstrap.ks {
            return Ok(ks.derive(key_type, &bootstrap.salt, impi, naf_id));
        }
        match &mut self.kind {
            CardKind::Real(uicc) => uicc.naf_key(naf_id, impi),
            CardKind::Software { .. } => Err(Error::new(ErrorKind::Card, "the card has no key")),
        }
    }
}

// The state file. Of a real card only the TMPI is kept, since its key must not outlast its presence
// (TS 33.220 4.4.11).
impl Card {
    fn with_state_file(mut self, path: PathBuf) -> Result<Self, Error> {
        let context = format!("cannot use {} (delete it to start afresh)", path.display());
        self.restore(&path)
            .map_err(ErrorKind::Input.with(&context))?;
        self.state_file = Some(path);
        Ok(self)
    }

    /// A file that is absent, or was written for another card, leaves the card as it is.
    fn restore(&mut self, path: &Path) -> anyhow::Result<()> {
        let Some(state) = SavedState::read(path)? else {
            return Ok(());
        };
        if !state.belongs_to(&self.fingerprint()?) {
            return Ok(());
        }
        self.tmpi = state.tmpi()?;
        if let CardKind::Software { sqns, .. } = &mut self.kind {
            state.restore_sqns(sqns)?;
            self.bootstrap = state.bootstrap()?;
        }
        Ok(())
    }

    fn save(&self) -> Result<(), Error> {
        let Some(path) = &self.state_file else {
            return Ok(());
        };
        let context = format!("cannot write {}", path.display());
        self.write_state(path)
            .map_err(ErrorKind::Input.with(&context))
    }

    fn write_state(&self, path: &Path) -> anyhow::Result<()> {
        let mut state = SavedState::new(self.fingerprint()?, self.tmpi());
        if let CardKind::Software { sqns, .. } = &self.kind {
            state.set_sqns(sqns);
            if let Some(bootstrap) = &self.bootstrap {
                state.set_bootstrap(bootstrap);
            }
        }
        state.write(path)
    }

    fn fingerprint(&self) -> anyhow::Result<String> {
        state_file::fingerprint(self.impi(), self.sim_file())
    }
}

fn card_error(error: anyhow::Error) -> Error {
    Error::new(ErrorKind::Card, error)
}

fn sim_error(error: SimError) -> Error {
    let kind = match error {
        SimError::WrongAutn(_) => ErrorKind::Unproven,
        SimError::NotAkaNonce(_)
        | SimError::NotGsmNonce
        | SimError::NotDigestNonce
        | SimError::NoExportedSecret => ErrorKind::Protocol,
    };
    Error::new(kind, error)
}
