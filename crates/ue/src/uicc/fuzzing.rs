//! The way in for the fuzzer, which plays the card. Only `cargo fuzz` compiles this.

use anyhow::{Context, Result};
use simgate_proto::{
    UnixTime,
    aka::{Autn, Rand},
    identity::Impi,
};

use super::{
    application::{Uicc, UiccOptions},
    port::ApduPort,
};
use crate::bootstrap::Bootstrap;

struct ScriptedCard<F>(F);

impl<F: FnMut(&[u8]) -> Option<Vec<u8>> + Send + Sync> ApduPort for ScriptedCard<F> {
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        self.0(command).context("the card is gone")
    }
}

/// Opens a card that answers by `transmit`, and takes it through a bootstrap.
pub fn fuzz(
    transmit: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + Sync + 'static,
    options: &UiccOptions,
) -> Result<Impi> {
    let (mut uicc, identity) = Uicc::open(Box::new(ScriptedCard(transmit)), options)?;
    uicc.authenticate(&Rand([1; 16]), &Autn([2; 16]))?;
    uicc.store_bootstrap(&Bootstrap {
        btid: "YQ==@bsf".parse()?,
        expires: UnixTime::from_seconds(0),
        salt: vec![1; 16],
        ks: None,
    })?;
    uicc.naf_key(b"naf", &identity.impi)?;
    Ok(identity.impi)
}
