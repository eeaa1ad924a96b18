//! Reaches the card in a PC/SC reader.

use anyhow::{Context, Result};
use pcsc::{MAX_BUFFER_SIZE, Protocols, Scope, ShareMode};
use zeroize::Zeroizing;

use super::port::ApduPort;

/// Takes sole use of the card in the first reader whose name contains `name`.
pub(crate) fn connect(name: &str) -> Result<pcsc::Card> {
    let service =
        pcsc::Context::establish(Scope::User).context("cannot reach the PC/SC service")?;
    let readers = service
        .list_readers_owned()
        .context("cannot list the card readers")?;
    let reader = readers
        .iter()
        .find(|reader| reader.to_string_lossy().contains(name))
        .with_context(|| format!("no reader has \"{name}\" in its name; there are {readers:?}"))?;
    // Our commands are worded for T=0, which every UICC has.
    service
        .connect(reader, ShareMode::Exclusive, Protocols::T0)
        .context("cannot reach the card")
}

impl ApduPort for pcsc::Card {
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        let mut buffer = Zeroizing::new([0; MAX_BUFFER_SIZE]);
        let answer = pcsc::Card::transmit(self, command, &mut *buffer)?;
        Ok(answer.into())
    }
}
