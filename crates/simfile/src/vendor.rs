//! SIM vendors' `.out` batches: lines of `Name : value`, then `var_out: A/B/C` and rows with spaces between.

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use super::{Place, Reading, cell, columns, table::Table, text::Text};

#[derive(Default)]
pub(super) struct Header {
    quantity: Option<(Place, Option<u64>)>,
    /// The line that names a transport key.
    encrypted: Option<Place>,
    /// The line that says that there is none.
    clear: Option<Place>,
}

/// Splits `Name : value`. A name starts with a letter, which no row does whose key has colons in it.
fn field(line: &str) -> Option<(String, &str)> {
    let (name, value) = line.split_once(':')?;
    let is_name = cell::clean(name).starts_with(char::is_alphabetic) && !cell::holds_card(line);
    is_name.then(|| (columns::squeezed(name), cell::clean(value)))
}

impl Header {
    pub(super) fn note(&mut self, line: &str, place: Place) {
        let Some((name, value)) = field(line) else {
            return;
        };
        match &*name {
            "quantity" | "qty" => self.quantity = Some((place, value.parse().ok())),
            // Index 0 stands for keys in the clear.
            "transportkey" | "transportkeyindex" | "transportkeyid" => {
                let is_clear =
                    ["", "none", "no"].contains(&columns::squeezed(value).trim_matches('0'));
                self.encrypted = (!is_clear).then_some(place);
                self.clear = (is_clear && !value.is_empty()).then_some(place);
            }
            _ => {}
        }
    }

    fn check(&self, rows: u64, reading: &mut Reading<'_>) -> Result<()> {
        match self.quantity {
            Some((_, Some(quantity))) if quantity == rows => Ok(()),
            Some((place, Some(quantity))) => reading.fault(place.fault(format!(
                "Quantity is {quantity}, but the batch has {rows} rows: it was cut short or edited; get the \
                 whole file, or correct Quantity"
            ))),
            Some((place, None)) => reading.fault(place.fault("Quantity is not a whole number; correct it")),
            None => {
                reading.warn("the batch gives no Quantity, so it could have been cut short unnoticed");
                Ok(())
            }
        }
    }
}

/// The columns, if this is the line that names them.
pub(super) fn titles(line: &str) -> Option<Vec<String>> {
    let (_, value) = field(line).filter(|(name, _)| name == "varout" || name == "varoutlist")?;
    Some(value.split('/').map(Into::into).collect())
}

fn begin(
    header: &Header,
    titles: &[String],
    place: Place,
    reading: &mut Reading<'_>,
) -> Result<Table> {
    let options = reading.options;
    if let Some(place) = header
        .encrypted
        .filter(|_| options.transport_keys.is_empty() && !options.profiles_only)
    {
        bail!(place.fault(
            "the batch names a transport key, so its keys are encrypted; give --transport-key, or set this \
             line to 0 if the vendor says that they are clear"
        ));
    }
    if let Some(place) = header
        .clear
        .filter(|_| !options.transport_keys.is_empty() && !options.profiles_only)
    {
        bail!(place.fault(
            "the batch says that its keys are clear; import it without a transport key, or remove this line if \
             the vendor says that they are encrypted"
        ));
    }
    let mut table = Table::default();
    table.push(titles, place, reading)?;
    if !table.has_begun() {
        bail!(place.fault("var_out must name IMSI and KI, with / between the names"));
    }
    Ok(table)
}

/// A rule, a block's title, or closing words below the rows.
fn is_decoration(line: &str, rows: u64) -> bool {
    let is_wordy = rows > 0 && !line.contains(|c: char| c.is_ascii_digit());
    (is_wordy || line.trim_start().starts_with(['*', '-', '='])) && !cell::holds_card(line)
}

pub(super) fn read(
    mut header: Header,
    first_titles: &[String],
    place: Place,
    text: &mut Text<'_>,
    reading: &mut Reading<'_>,
) -> Result<()> {
    reading.found.format = "vendor's .out batch";
    let (mut table, mut next) = (
        begin(&header, first_titles, place, reading)?,
        Header::default(),
    );
    while let Some((place, line)) = text.line()? {
        if let Some(titles) = titles(&line) {
            header.check(table.rows(), reading)?;
            header = std::mem::take(&mut next);
            table = begin(&header, &titles, place, reading)?;
        } else if field(&line).is_some() {
            next.note(&line, place);
        } else if !is_decoration(&line, table.rows()) {
            let cells = line
                .split(cell::is_padding)
                .filter(|word| !word.is_empty())
                .map(Into::into);
            table.push(
                &Zeroizing::new(cells.collect::<Vec<String>>()),
                place,
                reading,
            )?;
        }
    }
    header.check(table.rows(), reading)?;
    // A further batch that ends within its header.
    if next.quantity.is_some() {
        next.check(0, reading)
    } else {
        Ok(())
    }
}
