//! Text that users bring: files, and keys on standard input.

use std::{
    collections::HashMap,
    io::{IsTerminal, Read, Write, stdin},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use zeroize::Zeroizing;

/// A file, or standard input for `-`.
pub(super) fn bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = if path == "-" {
        stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    read.with_context(|| format!("cannot read {}", path.display()))
}

/// Reads UTF-8, or UTF-16 with a byte order mark, as spreadsheets and Windows editors save text.
pub(super) fn text(path: &Path) -> Result<Zeroizing<String>> {
    let bytes = Zeroizing::new(bytes(path)?);
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, rest) = bytes[2..].as_chunks();
        String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>())
            .ok()
            .filter(|_| rest.is_empty())
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(&bytes)
            .ok()
            .map(|text| text.trim_start_matches('\u{feff}').into()),
    };
    let text = text.filter(|text| !text.contains('\0')).map(Zeroizing::new);
    let text = text.with_context(|| {
        format!(
            "{} is not text in UTF-8; save it in that encoding",
            path.display()
        )
    })?;
    Ok(Zeroizing::new(
        text.replace("\r\n", "\n").replace('\r', "\n"),
    ))
}

/// A secret from a flag, else from a file, else from the environment.
///
/// An error leaves the file's name out, in case the secret itself was typed there.
pub(super) fn secret(
    flag: Option<String>,
    file: Option<&Path>,
    variable: &str,
) -> Result<Option<Zeroizing<String>>> {
    let Some(path) = file else {
        let inherited = std::env::var_os(variable).filter(|value| !value.is_empty());
        return Ok(flag
            .or(inherited.map(|value| value.to_string_lossy().into()))
            .map(Zeroizing::new));
    };
    let mut bytes = Zeroizing::new(Vec::new());
    std::fs::File::open(path)?
        .take(4097)
        .read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= 4096, "it is too long to hold only keys");
    Ok(Some(
        encoding_rs::UTF_8
            .decode(&bytes)
            .0
            .replace('\r', "\n")
            .into(),
    ))
}

/// Reads named keys such as `k=… opc=…`, or just K and then OPc.
pub(super) fn keys() -> Result<HashMap<String, Zeroizing<String>>> {
    let text = if stdin().is_terminal() {
        hidden_line()?
    } else {
        text(Path::new("-"))?
    };
    let (mut fields, mut unnamed) = (HashMap::new(), ["k", "opc"].into_iter());
    // A password runs to the end of its line.
    let words = text
        .lines()
        .flat_map(|line| line.split(move |c| !line.starts_with("password=") && " \t,".contains(c)));
    for word in words.filter(|word| !word.is_empty()) {
        let named = word
            .split_once('=')
            .or_else(|| unnamed.next().zip(Some(word)));
        let Some((name, value)) =
            named.filter(|(name, _)| simgate_common::credential::KEY_FIELDS.contains(name))
        else {
            bail!("standard input must hold named keys, such as k=HEX opc=HEX, and nothing else");
        };
        ensure!(
            fields
                .insert(name.into(), value.to_owned().into())
                .is_none(),
            "standard input gives {name} twice"
        );
    }
    ensure!(
        !fields.is_empty(),
        "no keys: give them on standard input or with --k, or use --generate"
    );
    Ok(fields)
}

fn hidden_line() -> Result<Zeroizing<String>> {
    let (visible, mut line) = (tcgetattr(stdin())?, Zeroizing::new(String::new()));
    let mut hidden = visible.clone();
    hidden.local_modes.remove(LocalModes::ECHO);
    hidden.local_modes.insert(LocalModes::ECHONL);
    tcsetattr(stdin(), OptionalActions::Now, &hidden)?;
    let read = write!(std::io::stderr(), "K and OPc, with a space between: ")
        .and_then(|()| stdin().read_line(&mut line));
    tcsetattr(stdin(), OptionalActions::Now, &visible)?;
    Ok(read.map(|_| line)?)
}
