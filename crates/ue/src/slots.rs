//! The two ways to reach a real card: a modem's serial port, and a PC/SC reader.

use std::{
    fs::{File, OpenOptions},
    io::{Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use rustix::{
    fs::{OFlags, fcntl_setfl},
    termios::{
        ControlModes, OptionalActions, QueueSelector, SpecialCodeIndex, tcflush, tcgetattr,
        tcsetattr,
    },
};
use zeroize::Zeroizing;

use super::uicc::Slot;

/// TS 27.007 8.17.
pub(super) struct Modem(File);

impl Modem {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let open = || -> Result<File> {
            // Without NONBLOCK, opening would wait for a carrier.
            let flags = (OFlags::NOCTTY | OFlags::NONBLOCK).bits() as i32;
            let port = OpenOptions::new()
                .read(true)
                .write(true)
                .custom_flags(flags)
                .open(path)?;
            let mut settings = tcgetattr(&port).context("it is not a serial port")?;
            settings.make_raw();
            settings.set_speed(115_200)?;
            settings.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
            (
                settings.special_codes[SpecialCodeIndex::VMIN],
                settings.special_codes[SpecialCodeIndex::VTIME],
            ) = (0, 2);
            tcsetattr(&port, OptionalActions::Now, &settings)?;
            fcntl_setfl(&port, OFlags::empty())?;
            tcflush(&port, QueueSelector::IFlush)?;
            Ok(port)
        };
        open()
            .map(Self)
            .with_context(|| format!("cannot open the modem at {}", path.display()))
    }
}

impl Slot for Modem {
    fn is_shared(&self) -> bool {
        true
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        let line = Zeroizing::new(format!(
            "AT+CSIM={},\"{}\"\r",
            command.len() * 2,
            hex::encode_upper(command)
        ));
        self.0.write_all(line.as_bytes())?;
        let (deadline, mut heard) = (
            Instant::now() + Duration::from_secs(10),
            Zeroizing::new(String::new()),
        );
        loop {
            let mut chunk = [0; 512];
            let length = self.0.read(&mut chunk)?;
            heard.push_str(&String::from_utf8_lossy(&chunk[..length]));
            ensure!(
                Instant::now() < deadline && heard.len() < 64 << 10,
                "the modem does not answer AT+CSIM"
            );
            // The echo and unsolicited reports come between, and the last line may be unfinished.
            let lines = || {
                heard
                    .split_inclusive(['\r', '\n'])
                    .filter(|line| line.ends_with(['\r', '\n']))
                    .map(str::trim)
            };
            if let Some(error) =
                lines().find(|line| *line == "ERROR" || line.starts_with("+CME ERROR"))
            {
                bail!("the modem refused AT+CSIM: {error}");
            }
            if lines().any(|line| line == "OK") {
                let answer = lines().find_map(|line| line.strip_prefix("+CSIM:")?.split_once(','));
                return answer
                    .and_then(|(_, digits)| hex::decode(digits.trim().trim_matches('"')).ok())
                    .context("the modem's answer is malformed");
            }
        }
    }
}

#[cfg(feature = "pcsc")]
pub(super) fn reader(name: &str) -> Result<pcsc::Card> {
    let context =
        pcsc::Context::establish(pcsc::Scope::User).context("cannot reach the PC/SC service")?;
    let readers = context
        .list_readers_owned()
        .context("cannot list the card readers")?;
    let reader = readers
        .iter()
        .find(|reader| reader.to_string_lossy().contains(name));
    let reader = reader
        .with_context(|| format!("no reader has \"{name}\" in its name; there are {readers:?}"))?;
    // Our commands are worded for T=0, which every UICC has.
    context
        .connect(reader, pcsc::ShareMode::Exclusive, pcsc::Protocols::T0)
        .context("cannot reach the card")
}

#[cfg(feature = "pcsc")]
impl Slot for pcsc::Card {
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        Ok(pcsc::Card::transmit(
            self,
            command,
            &mut *Zeroizing::new([0; pcsc::MAX_BUFFER_SIZE]),
        )?
        .into())
    }
}
