//! Reaches the card in a modem, by `AT+CSIM` on a serial port (TS 27.007 8.17).
//!
//! ```text
//! AT+CSIM=10,"0070000001"       the command in hex, after the number of its digits
//! +CSIM: 6,"019000"             the card's answer, in the same form
//! OK
//! ```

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

use super::port::ApduPort;

const BAUD_RATE: u32 = 115_200;

/// A read returns after this many tenths of a second even if nothing came, so that
/// [`ANSWER_TIMEOUT`] can be kept.
const READ_TIMEOUT_TENTHS: u8 = 2;
const READ_SIZE: usize = 512;

// How long, and through how much text, we wait for the end of an answer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_OUTPUT: usize = 64 << 10;

const LINE_ENDS: [char; 2] = ['\r', '\n'];

/// A modem's serial port.
pub(crate) struct Modem {
    port: File,
}

impl Modem {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let port = open_serial_port(path)
            .with_context(|| format!("cannot open the modem at {}", path.display()))?;
        Ok(Self { port })
    }
}

impl ApduPort for Modem {
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        let digits = Zeroizing::new(hex::encode_upper(command));
        let line = Zeroizing::new(format!("AT+CSIM={},\"{}\"\r", digits.len(), *digits));
        self.port.write_all(line.as_bytes())?;

        let deadline = Instant::now() + ANSWER_TIMEOUT;
        let mut output = Zeroizing::new(String::new());
        loop {
            let mut chunk = [0; READ_SIZE];
            let length = self.port.read(&mut chunk)?;
            output.push_str(&String::from_utf8_lossy(&chunk[..length]));
            ensure!(
                Instant::now() < deadline && output.len() < MAX_OUTPUT,
                "the modem does not answer AT+CSIM"
            );
            if let Some(answer) = parse_output(&output)? {
                return Ok(answer);
            }
        }
    }

    /// The modem itself uses the USIM on the basic channel.
    fn is_shared(&self) -> bool {
        true
    }
}

/// Opens a port in raw mode, and discards what it has received so far.
fn open_serial_port(path: &Path) -> Result<File> {
    // Without NONBLOCK, opening would wait for a carrier.
    let flags = OFlags::NOCTTY | OFlags::NONBLOCK;
    let port = OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(flags.bits() as i32)
        .open(path)?;

    let mut settings = tcgetattr(&port).context("it is not a serial port")?;
    settings.make_raw();
    settings.set_speed(BAUD_RATE)?;
    settings.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
    settings.special_codes[SpecialCodeIndex::VMIN] = 0;
    settings.special_codes[SpecialCodeIndex::VTIME] = READ_TIMEOUT_TENTHS;
    tcsetattr(&port, OptionalActions::Now, &settings)?;

    fcntl_setfl(&port, OFlags::empty())?;
    tcflush(&port, QueueSelector::IFlush)?;
    Ok(port)
}

/// Finds the card's answer in what the modem has sent. `None` if the modem has not finished.
///
/// The echo of the command and unsolicited reports may stand between the lines that matter.
fn parse_output(output: &str) -> Result<Option<Vec<u8>>> {
    let is_error = |line: &&str| *line == "ERROR" || line.starts_with("+CME ERROR");
    if let Some(error) = finished_lines(output).find(is_error) {
        bail!("the modem refused AT+CSIM: {error}");
    }
    if !finished_lines(output).any(|line| line == "OK") {
        return Ok(None);
    }
    let answer = finished_lines(output)
        .find_map(|line| line.strip_prefix("+CSIM:")?.split_once(','))
        .and_then(|(_length, digits)| hex::decode(digits.trim().trim_matches('"')).ok())
        .context("the modem's answer is malformed")?;
    Ok(Some(answer))
}

fn finished_lines(output: &str) -> impl Iterator<Item = &str> {
    output
        .split_inclusive(LINE_ENDS)
        .filter(|line| line.ends_with(LINE_ENDS))
        .map(str::trim)
}
