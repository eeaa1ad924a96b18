//! Text that users bring: files, secrets, and keys on standard input.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, IsTerminal, Read, Write, stdin},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use simgate_common::credential::KEY_FIELDS;
use zeroize::Zeroizing;

/// The file name that stands for standard input.
const STDIN: &str = "-";

const LONGEST_SECRET_FILE: usize = 4096;

/// A file, or standard input for `-`.
pub(super) fn bytes(path: &Path) -> Result<Vec<u8>> {
    let content = if path == STDIN {
        read_stdin()
    } else {
        std::fs::read(path)
    };
    content.with_context(|| format!("cannot read {}", path.display()))
}

fn read_stdin() -> io::Result<Vec<u8>> {
    let mut content = Vec::new();
    stdin().read_to_end(&mut content)?;
    Ok(content)
}

/// Reads UTF-8, or UTF-16 with a byte order mark, as spreadsheets and Windows editors save text.
pub(super) fn text(path: &Path) -> Result<Zeroizing<String>> {
    let bytes = Zeroizing::new(bytes(path)?);
    // A zero is the sign of UTF-16 without its mark, or of a file that is no text at all.
    let Some(text) = decode(&bytes).filter(|text| !text.contains('\0')) else {
        bail!(
            "{} is not text in UTF-8; save it in that encoding",
            path.display()
        );
    };
    Ok(Zeroizing::new(
        text.replace("\r\n", "\n").replace('\r', "\n"),
    ))
}

fn decode(bytes: &[u8]) -> Option<Zeroizing<String>> {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes)?,
        _ => str::from_utf8(bytes)
            .ok()?
            .trim_start_matches('\u{feff}')
            .into(),
    };
    Some(Zeroizing::new(text))
}

fn decode_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else {
        return None;
    };
    let units = Vec::from_iter(pairs.iter().copied().map(read_unit));
    String::from_utf16(&units).ok()
}

/// A secret from a file if one is named, else from a flag, else from the environment.
///
/// An error leaves the file's name out, in case the secret itself was typed there.
pub(super) fn secret(
    flag: Option<String>,
    file: Option<&Path>,
    variable: &str,
) -> Result<Option<Zeroizing<String>>> {
    if let Some(path) = file {
        return read_secret_file(path).map(Some);
    }
    let inherited = std::env::var_os(variable)
        .filter(|value| !value.is_empty())
        .map(|value| value.to_string_lossy().into_owned());
    Ok(flag.or(inherited).map(Zeroizing::new))
}

fn read_secret_file(path: &Path) -> Result<Zeroizing<String>> {
    let mut bytes = Zeroizing::new(Vec::new());
    File::open(path)?
        .take(LONGEST_SECRET_FILE as u64 + 1)
        .read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() <= LONGEST_SECRET_FILE,
        "it is too long to hold only keys"
    );
    // A byte order mark overrules the UTF-8.
    let (text, _encoding, _had_errors) = encoding_rs::UTF_8.decode(&bytes);
    Ok(Zeroizing::new(text.replace('\r', "\n")))
}

/// Reads named keys such as `k=… opc=…` from standard input, or just K and then OPc.
pub(super) fn keys() -> Result<HashMap<String, Zeroizing<String>>> {
    let text = if stdin().is_terminal() {
        ask_without_echo()?
    } else {
        text(Path::new(STDIN))?
    };
    let mut implied_names = ["k", "opc"].into_iter();
    let mut fields = HashMap::new();
    for word in text.lines().flat_map(words) {
        let (name, value) = match word.split_once('=') {
            Some(named) => named,
            None => (implied_names.next().unwrap_or_default(), word),
        };
        ensure!(
            KEY_FIELDS.contains(&name),
            "standard input must hold named keys, such as k=HEX opc=HEX, and nothing else"
        );
        let earlier = fields.insert(name.to_owned(), Zeroizing::new(value.to_owned()));
        ensure!(earlier.is_none(), "standard input gives {name} twice");
    }
    ensure!(
        !fields.is_empty(),
        "no keys: give them on standard input or with --k, or use --generate"
    );
    Ok(fields)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    // A password runs to the end of its line.
    let separators: &[char] = if line.starts_with("password=") {
        &[]
    } else {
        &[' ', '\t', ',']
    };
    line.split(separators).filter(|word| !word.is_empty())
}

fn ask_without_echo() -> Result<Zeroizing<String>> {
    let visible = tcgetattr(stdin())?;
    let mut hidden = visible.clone();
    hidden.local_modes.remove(LocalModes::ECHO);
    hidden.local_modes.insert(LocalModes::ECHONL);

    tcsetattr(stdin(), OptionalActions::Now, &hidden)?;
    let mut line = Zeroizing::new(String::new());
    let outcome = write!(io::stderr(), "K and OPc, with a space between: ")
        .and_then(|()| stdin().read_line(&mut line));
    // The terminal gets its echo back whatever the outcome.
    tcsetattr(stdin(), OptionalActions::Now, &visible)?;
    outcome?;
    Ok(line)
}
