//! The commands of a UICC (TS 102 221), on one logical channel.
//!
//! They are worded for T=0, which every UICC has. A command there is five octets, of which the last
//! is the length either of the data that follows or of the answer that is expected. A card that has
//! an answer to a command with data says so in its status word, and gives it to GET RESPONSE.

use std::{fmt, mem};

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use super::{port::ApduPort, tlv};

const VERIFY_PIN: u8 = 0x20;
const MANAGE_CHANNEL: u8 = 0x70;
const AUTHENTICATE: u8 = 0x88;
const SELECT: u8 = 0xa4;
const READ_BINARY: u8 = 0xb0;
const READ_RECORD: u8 = 0xb2;
const GET_RESPONSE: u8 = 0xc0;
const UPDATE_BINARY: u8 = 0xd6;

// The parameters P1 and P2 of those instructions.
const OPEN_CHANNEL: u8 = 0x00;
const CLOSE_CHANNEL: u8 = 0x80;
const SELECT_BY_FILE_ID: u8 = 0x00;
const SELECT_BY_NAME: u8 = 0x04;
const RETURN_FCP: u8 = 0x04;
const RECORD_BY_NUMBER: u8 = 0x04;

// The first octets of the status words that are no failure.
const SW1_DONE: u8 = 0x90;
const SW1_DONE_WITH_PROACTIVE_COMMAND: u8 = 0x91;
const SW1_ANSWER_READY: u8 = 0x61;
const SW1_WRONG_EXPECTED_LENGTH: u8 = 0x6c;

const BASIC_CHANNEL: u8 = 0;
const LAST_CHANNEL: u8 = 19;

// The class octet has another form from this channel on (TS 102 221 10.1.1).
const FIRST_EXTENDED_CHANNEL: u8 = 4;
const EXTENDED_CLASS: u8 = 0x40;

/// Where in a command its length octet stands. A command without data ends there.
const LENGTH_OFFSET: usize = 4;

/// How many APDUs one command may take, so that a faulty card cannot hold us for ever.
const MAX_TRANSMISSIONS: usize = 8;

/// The tag of the file control parameters (FCP), with which a card describes what was selected.
const FCP_TEMPLATE: u8 = 0x62;

/// The data of a card's answer, which may hold keys.
pub(super) type ResponseData = Zeroizing<Vec<u8>>;

/// A status word other than success.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) struct StatusWord(u16);

impl StatusWord {
    pub(super) const PIN_NEEDED: Self = Self(0x6982);
    pub(super) const WRONG_MAC: Self = Self(0x9862);
    const PIN_BLOCKED: Self = Self(0x6983);
    const CONDITIONS_NOT_MET: Self = Self(0x6985);
    const FILE_NOT_FOUND: Self = Self(0x6a82);
    const CONTEXT_NOT_SUPPORTED: Self = Self(0x9864);

    // A wrong PIN is reported with the number of tries left in the last four bits.
    const WRONG_PIN: u16 = 0x63c0;
    const TRIES_LEFT_MASK: u16 = 0x000f;

    /// The status word, if that is how a command failed.
    pub(super) fn of(error: &anyhow::Error) -> Option<Self> {
        error.downcast_ref().copied()
    }

    /// How many tries are left, if this says that a PIN was wrong.
    pub(super) fn pin_tries_left(self) -> Option<u16> {
        let is_wrong_pin = self.0 & !Self::TRIES_LEFT_MASK == Self::WRONG_PIN;
        is_wrong_pin.then_some(self.0 & Self::TRIES_LEFT_MASK)
    }
}

impl fmt::Display for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hint = match *self {
            Self::CONTEXT_NOT_SUPPORTED => ", so it has no GBA_U",
            Self::CONDITIONS_NOT_MET => ", so it holds no key",
            Self::PIN_BLOCKED => ": the PIN is blocked",
            Self::FILE_NOT_FOUND => ": it has no such file",
            _ => "",
        };
        write!(f, "the card answered {:04x}{hint}", self.0)
    }
}

/// One item of the file control parameters that SELECT gave.
pub(super) fn fcp_item(fcp: &[u8], tag: u8) -> Option<&[u8]> {
    tlv::find(tlv::find(fcp, FCP_TEMPLATE)?, tag)
}

/// A logical channel to a card, with a selection of its own. Dropping it closes it.
pub(super) struct Channel {
    port: Box<dyn ApduPort>,
    number: u8,
}

impl Channel {
    /// Asks the card for a channel, and uses the basic one if it gives none.
    ///
    /// On a channel of our own, what a modem has selected stays selected.
    pub(super) fn open(port: Box<dyn ApduPort>) -> Self {
        let mut channel = Self {
            port,
            number: BASIC_CHANNEL,
        };
        if let Ok(answer) = channel.fetch(MANAGE_CHANNEL, OPEN_CHANNEL, 0, 1)
            && let [number @ 1..=LAST_CHANNEL] = answer[..]
        {
            channel.number = number;
        }
        channel
    }

    /// Whether what is selected here changes what another user of the card has selected.
    pub(super) fn is_shared(&self) -> bool {
        self.number == BASIC_CHANNEL && self.port.is_shared()
    }

    /// Selects a file, and gives its file control parameters.
    pub(super) fn select_file(&mut self, id: u16) -> Result<ResponseData> {
        self.send(SELECT, SELECT_BY_FILE_ID, RETURN_FCP, &id.to_be_bytes())
    }

    /// Selects an application by its full identifier, and gives its file control parameters.
    pub(super) fn select_application(&mut self, aid: &[u8]) -> Result<ResponseData> {
        self.send(SELECT, SELECT_BY_NAME, RETURN_FCP, aid)
    }

    /// Reads from the start of the selected file.
    pub(super) fn read_binary(&mut self, length: u8) -> Result<ResponseData> {
        self.fetch(READ_BINARY, 0, 0, length)
    }

    /// Reads a record of the selected file. The first has the number 1.
    pub(super) fn read_record(&mut self, number: u8, length: u8) -> Result<ResponseData> {
        self.fetch(READ_RECORD, number, RECORD_BY_NUMBER, length)
    }

    /// Writes at the start of the selected file.
    pub(super) fn update_binary(&mut self, content: &[u8]) -> Result<()> {
        self.send(UPDATE_BINARY, 0, 0, content).map(drop)
    }

    pub(super) fn verify_pin(&mut self, reference: u8, padded_pin: &[u8]) -> Result<()> {
        self.send(VERIFY_PIN, 0, reference, padded_pin).map(drop)
    }

    pub(super) fn authenticate(&mut self, context: u8, data: &[u8]) -> Result<ResponseData> {
        self.send(AUTHENTICATE, 0, context, data)
    }

    /// Runs a command that has no data, and whose answer is `length` octets long.
    fn fetch(&mut self, instruction: u8, p1: u8, p2: u8, length: u8) -> Result<ResponseData> {
        let command = vec![self.class(), instruction, p1, p2, length];
        self.run(Zeroizing::new(command))
    }

    /// Runs a command that has data.
    fn send(&mut self, instruction: u8, p1: u8, p2: u8, data: &[u8]) -> Result<ResponseData> {
        let mut command = Zeroizing::new(vec![self.class(), instruction, p1, p2]);
        tlv::push_value(&mut command, data)?;
        self.run(command)
    }

    /// Transmits a command, and then whatever the card asks for until its answer is complete.
    fn run(&mut self, mut command: Zeroizing<Vec<u8>>) -> Result<ResponseData> {
        let mut data = ResponseData::default();
        for _ in 0..MAX_TRANSMISSIONS {
            let answer = Zeroizing::new(self.port.transmit(&command)?);
            let (content, status) = answer
                .split_last_chunk()
                .context("the card's answer has no status")?;
            data.extend(content);

            let has_data = command.len() > LENGTH_OFFSET + 1;
            match *status {
                [SW1_DONE, 0] | [SW1_DONE_WITH_PROACTIVE_COMMAND, _] => return Ok(data),
                [SW1_ANSWER_READY, length] => {
                    *command = vec![self.class(), GET_RESPONSE, 0, 0, length];
                }
                // Only a command without data is sent again, so never a PIN.
                [SW1_WRONG_EXPECTED_LENGTH, length] if !has_data => command[LENGTH_OFFSET] = length,
                failure => bail!(StatusWord(u16::from_be_bytes(failure))),
            }
        }
        bail!("the card's answer does not end")
    }

    /// The class octet, which names the channel.
    fn class(&self) -> u8 {
        if self.number < FIRST_EXTENDED_CHANNEL {
            self.number
        } else {
            EXTENDED_CLASS | (self.number - FIRST_EXTENDED_CHANNEL)
        }
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        // The command that closes a channel goes on the basic one.
        let number = mem::replace(&mut self.number, BASIC_CHANNEL);
        if number != BASIC_CHANNEL {
            let _ = self.fetch(MANAGE_CHANNEL, CLOSE_CHANNEL, number, 0);
        }
    }
}
