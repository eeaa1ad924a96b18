//! The USIM or ISIM on a real card, as GBA uses it (TS 31.102 7.1.2).
//!
//! Under GBA_ME the card runs plain AKA, and gives out CK and IK, which make up Ks. Under GBA_U it
//! keeps Ks, and is asked again for each NAF's key.

use std::{fmt, path::PathBuf};

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    aka::{Autn, Auts, Ck, Ik, Rand},
    identity::Impi,
    kdf::{Ks, KsNaf},
};

use super::{
    channel::{Channel, ResponseData, StatusWord},
    files::UiccApplication,
    pin,
    port::ApduPort,
    tlv,
};
use crate::{
    bootstrap::Bootstrap,
    error::{Error, ErrorKind},
    identity::CardIdentity,
    protocol::sim::{PendingKs, SimVerdict},
};

// The security contexts of AUTHENTICATE.
const AKA_CONTEXT: u8 = 0x81;
const GBA_CONTEXT: u8 = 0x84;

// In the GBA context, the data begins with the mode.
const BOOTSTRAPPING_MODE: u8 = 0xdd;
const NAF_DERIVATION_MODE: u8 = 0xde;

// The answer to AUTHENTICATE begins with the outcome.
const SUCCESS: u8 = 0xdb;
const SYNCHRONISATION_FAILURE: u8 = 0xdc;

/// How to use a real card.
///
/// Start from the default, which runs GBA_ME on the USIM, and set what differs:
///
/// ```
/// let mut options = simgate_ue::UiccOptions::default();
/// options.isim = true;
/// options.pin = std::env::var("SIM_PIN").ok();
/// ```
#[derive(Default)]
#[non_exhaustive]
pub struct UiccOptions {
    /// Use the ISIM in place of the USIM.
    pub isim: bool,
    /// Run GBA_U in place of GBA_ME. It must match the subscriber's GUSS.
    pub gba_u: bool,
    /// The card's PIN. It is presented once, and only if the card asks.
    pub pin: Option<String>,
    /// Where to keep the TMPI between runs.
    pub state_file: Option<PathBuf>,
}

/// A real card whose USIM or ISIM is selected and unlocked.
pub(crate) struct Uicc {
    channel: Channel,
    application: UiccApplication,
    runs_gba_u: bool,
}

impl fmt::Debug for Uicc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Uicc")
            .field("application", &self.application)
            .field("runs_gba_u", &self.runs_gba_u)
            .finish_non_exhaustive()
    }
}

impl Uicc {
    /// Selects the application and reads its identity, with the PIN if the card wants it.
    pub(crate) fn open(
        port: Box<dyn ApduPort>,
        options: &UiccOptions,
    ) -> Result<(Self, CardIdentity)> {
        let application = if options.isim {
            UiccApplication::Isim
        } else {
            UiccApplication::Usim
        };
        let mut channel = Channel::open(port);
        ensure!(
            !(application == UiccApplication::Isim && channel.is_shared()),
            "the modem gives no logical channel, \
             and selecting the ISIM would end its use of the USIM"
        );

        let fcp = application.select(&mut channel)?;
        let identity = match application.read_identity(&mut channel) {
            Err(error) if StatusWord::of(&error) == Some(StatusWord::PIN_NEEDED) => {
                let digits = options.pin.as_deref().context("the card needs its PIN")?;
                pin::present(&mut channel, pin::reference(&fcp), digits)?;
                application.read_identity(&mut channel)?
            }
            identity => identity?,
        };
        let uicc = Self {
            channel,
            application,
            runs_gba_u: options.gba_u,
        };
        Ok((uicc, identity))
    }

    /// Has the card answer a challenge (TS 31.102 7.1.2.1 and 7.1.2.3).
    pub(crate) fn authenticate(&mut self, rand: &Rand, autn: &Autn) -> Result<SimVerdict, Error> {
        match self.send_challenge(rand, autn) {
            Ok(answer) => self.parse_verdict(&answer).ok_or_else(|| {
                Error::new(
                    ErrorKind::Card,
                    "the card's answer to AUTHENTICATE is malformed",
                )
            }),
            Err(error) if StatusWord::of(&error) == Some(StatusWord::WRONG_MAC) => Err(Error::new(
                ErrorKind::Unproven,
                "the card refused AUTN: it and the network most likely differ in K or OP/OPc, \
                 or else in the use of GBA_U",
            )),
            Err(error) => Err(Error::new(ErrorKind::Card, error)),
        }
    }

    fn send_challenge(&mut self, rand: &Rand, autn: &Autn) -> Result<ResponseData> {
        let (context, mut data) = if self.runs_gba_u {
            (GBA_CONTEXT, vec![BOOTSTRAPPING_MODE])
        } else {
            (AKA_CONTEXT, Vec::new())
        };
        tlv::push_value(&mut data, &rand.0)?;
        tlv::push_value(&mut data, &autn.0)?;
        self.channel.authenticate(context, &data)
    }

    fn parse_verdict(&self, mut answer: &[u8]) -> Option<SimVerdict> {
        match *answer.split_off_first()? {
            SUCCESS => {
                let res = tlv::take_value(&mut answer)?;
                let ks = if self.runs_gba_u {
                    PendingKs::OnCard
                } else {
                    let ck = Ck::new(tlv::take_value(&mut answer)?.try_into().ok()?);
                    let ik = Ik::new(tlv::take_value(&mut answer)?.try_into().ok()?);
                    PendingKs::Known(Ks::from_aka(&ck, &ik))
                };
                let password = res.to_vec().into();
                Some(SimVerdict::Accepted { password, ks })
            }
            SYNCHRONISATION_FAILURE => {
                let auts = tlv::take_value(&mut answer)?.try_into().ok()?;
                Some(SimVerdict::OutOfStep(Auts(auts)))
            }
            _ => None,
        }
    }

    /// Tells the card the name and lifetime of the key that it has kept under GBA_U.
    pub(crate) fn store_bootstrap(&mut self, bootstrap: &Bootstrap) -> Result<(), Error> {
        self.application
            .write_bootstrap(&mut self.channel, bootstrap)
            .map_err(ErrorKind::Card.with("cannot store the B-TID on the card"))
    }

    /// Has the card derive Ks_ext_NAF (TS 31.102 7.1.2.4).
    pub(crate) fn naf_key(&mut self, naf_id: &[u8], impi: &Impi) -> Result<KsNaf, Error> {
        self.derive(naf_id, impi)
            .map_err(ErrorKind::Card.with("the card derived no key"))
    }

    fn derive(&mut self, naf_id: &[u8], impi: &Impi) -> Result<KsNaf> {
        let mut data = vec![NAF_DERIVATION_MODE];
        tlv::push_value(&mut data, naf_id)?;
        // An ISIM knows its own IMPI.
        if self.application == UiccApplication::Usim {
            tlv::push_value(&mut data, impi.as_str().as_bytes())?;
        }
        let answer = self.channel.authenticate(GBA_CONTEXT, &data)?;
        let key = tlv::find(&answer, SUCCESS).and_then(|key| key.try_into().ok());
        key.map(KsNaf::new).context("its answer is malformed")
    }
}
