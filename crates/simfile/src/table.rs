//! Rows of cells under a header, as in CSV, a vendor's batch or a sheet.

use anyhow::{Result, bail};

use super::{
    Column, Fault, Options, Place, Reading, SqnBase, cell,
    columns::{self, Title},
    pysim,
    record::Row,
    srsran,
};

/// Which cell holds what.
pub(super) struct Layout {
    /// For a format that is known by its rows and has no header.
    pub format: Option<&'static str>,
    pub columns: Vec<(Column, usize)>,
    /// How many cells a row must have, and how many it may.
    pub width: (usize, usize),
    pub sqn_base: Option<SqnBase>,
}

fn titles(cells: &[String]) -> Vec<(usize, Title)> {
    cells
        .iter()
        .enumerate()
        .filter_map(|(at, cell)| Some((at, columns::title(cell)?)))
        .collect()
}

fn has(titles: &[(usize, Title)], wanted: Column) -> bool {
    titles.iter().any(|(_, title)| title.column == wanted)
}

fn is_header(cells: &[String], options: &Options) -> bool {
    let titles = titles(cells);
    has(&titles, Column::Imsi)
        && (options.profiles_only || has(&titles, Column::K) || has(&titles, Column::Algorithm))
}

/// A header that marks some keys as encrypted says of the others that they are clear. Decrypting those would
/// store wrong keys unnoticed.
fn ensure_clear_is_kept(
    column: Column,
    titles: &[(usize, Title)],
    options: &Options,
) -> Result<(), String> {
    let keys = &options.transport_keys;
    let marked = || {
        titles
            .iter()
            .filter(|(_, title)| title.is_encrypted)
            .map(|(_, title)| title.column)
    };
    if keys.covers(column) && marked().any(|other| other == column) {
        return Err("the header has it both clear and encrypted; remove one of the two".into());
    }
    match marked()
        .next()
        .filter(|_| keys.covers(column) && !keys.names(column))
    {
        Some(other) => Err(format!(
            "only {other} is titled as encrypted, but the transport key would apply here too; give it as \
             {other}:HEX, or title this column e{column} if it is encrypted"
        )),
        None => Ok(()),
    }
}

impl Layout {
    fn of_header(cells: &[String], place: Place, reading: &mut Reading<'_>) -> Result<Self> {
        let (options, all) = (reading.options, titles(cells));
        let is_outdone = |title: &Title| {
            title.is_loose
                && all
                    .iter()
                    .any(|(_, other)| other.column == title.column && !other.is_loose)
        };
        let last = cells
            .iter()
            .rposition(|cell| !cell::clean(cell).is_empty())
            .map_or(0, |at| at + 1);
        let mut layout = Self {
            format: None,
            columns: Vec::new(),
            width: (last, cells.len()),
            sqn_base: None,
        };
        for (at, title) in all.iter().filter(|(_, title)| !is_outdone(title)) {
            let fault = |message: &str| place.fault(message).in_column(title.column);
            if layout.place_of(title.column).is_some() {
                bail!(fault(
                    "the header has two such columns; remove or rename one"
                ));
            }
            if title.is_encrypted
                && !options.profiles_only
                && !options.transport_keys.covers(title.column)
            {
                bail!(fault(
                    "its title says that it is encrypted; give --transport-key"
                ));
            }
            if title.column.is_key() && !title.is_encrypted && !options.profiles_only {
                ensure_clear_is_kept(title.column, &all, options)
                    .map_err(|message| fault(&message))?;
            }
            layout.columns.push((title.column, *at));
            layout.sqn_base = layout
                .sqn_base
                .or(title.base.filter(|_| title.column == Column::Sqn));
        }
        let is_used = |at| layout.columns.iter().any(|(_, used)| *used == at);
        let unknown = cells
            .iter()
            .enumerate()
            .filter(|(at, cell)| !is_used(*at) && !columns::is_unwanted(cell));
        let unknown: Vec<_> = unknown.map(|(at, _)| at + 1).take(50).collect();
        if !unknown.is_empty() {
            reading.warn(format!(
                "skipped columns {unknown:?}, whose titles are unknown"
            ));
        }
        Ok(layout)
    }

    fn place_of(&self, wanted: Column) -> Option<usize> {
        self.columns
            .iter()
            .find(|(column, _)| *column == wanted)
            .map(|(_, at)| *at)
    }

    /// A `#` can also start a row's name or a spreadsheet's error, and such a row must not vanish.
    fn is_comment(&self, cells: &[String]) -> bool {
        let Some(text) = cells
            .first()
            .and_then(|cell| cell.trim_start().strip_prefix('#'))
        else {
            return false;
        };
        let imsi = self.place_of(Column::Imsi);
        let is_struck_out = imsi == Some(0) && cell::is_digits(cell::clean(text));
        let is_row = imsi
            .and_then(|at| cells.get(at))
            .is_some_and(|imsi| cell::is_digits(cell::clean(imsi)))
            || cells.iter().any(|cell| cell::holds_key(cell));
        self.format.is_some() || is_struck_out || !is_row
    }
}

#[derive(Default)]
pub(super) struct Table {
    layout: Option<Layout>,
    is_header_a_remark: bool,
    /// Rows under the present header.
    rows: u64,
    /// A header that would do, had it a key column.
    keyless: Option<Place>,
    /// In a sheet, a cell cannot move by losing a separator, and empty ones at the end are not stored.
    is_grid: bool,
}

impl Table {
    pub(super) fn grid() -> Self {
        Self {
            is_grid: true,
            ..Self::default()
        }
    }

    /// Whether a table can begin with this row.
    pub(super) fn starts(cells: &[String], options: &Options) -> bool {
        is_header(cells, options)
            || srsran::layout(cells)
                .or_else(|| pysim::layout(cells))
                .is_some()
    }

    pub(super) fn has_begun(&self) -> bool {
        self.layout.is_some()
    }

    pub(super) fn rows(&self) -> u64 {
        self.rows
    }

    pub(super) fn push(
        &mut self,
        cells: &[String],
        place: Place,
        reading: &mut Reading<'_>,
    ) -> Result<()> {
        if cells.iter().all(|cell| cell::clean(cell).is_empty()) {
            return Ok(());
        }
        // Files that were joined end to end have a header each.
        let imsi = self
            .layout
            .as_ref()
            .and_then(|layout| cells.get(layout.place_of(Column::Imsi)?));
        let is_remark = cells
            .first()
            .is_some_and(|cell| cell.trim_start().starts_with('#'));
        let is_row = imsi.is_some_and(|imsi| cell::is_digits(cell::clean(imsi)));
        if !is_row && (self.rows == 0 || !is_remark) && is_header(cells, reading.options) {
            (self.layout, self.rows) = (Some(Layout::of_header(cells, place, reading)?), 0);
            self.is_header_a_remark = is_remark;
            return Ok(());
        }
        if self.rows == 0 && !is_remark {
            // srsRAN's remarks name its columns, but only its rows show that the SQN is hex.
            let known = srsran::layout(cells)
                .or_else(|| pysim::layout(cells).filter(|_| !self.has_begun()));
            // A header of the file's own that names other columns, or a base, has the last word.
            let gives_way = |known: &Layout| match &self.layout {
                Some(own) if !self.is_header_a_remark => {
                    own.columns == known.columns && own.sqn_base.is_none()
                }
                _ => true,
            };
            if let Some(layout) = known.filter(gives_way) {
                reading.found.format = layout.format.unwrap_or_default();
                reading
                    .found
                    .warnings
                    .retain(|warning| self.is_grid || !warning.starts_with("skipped"));
                self.layout = Some(layout);
            }
        }
        let Some(layout) = &self.layout else {
            return if is_remark {
                Ok(())
            } else {
                self.pass_over(cells, place, reading)
            };
        };
        if layout.is_comment(cells)
            || (self.rows == 0 && is_remark && srsran::layout(cells).is_some())
        {
            return Ok(());
        }
        self.rows += 1;
        if layout
            .sqn_base
            .zip(reading.options.sqn_base)
            .is_some_and(|(own, given)| own != given)
        {
            let message = "the file's title or format gives another base than --sqn-base; correct one of them";
            bail!(place.fault(message).in_column(Column::Sqn));
        }
        let (least, most) = layout.width;
        let has_more = cells
            .iter()
            .skip(most)
            .any(|cell| !cell::clean(cell).is_empty());
        if !self.is_grid && (cells.len() < least || has_more) {
            return reading.fault(place.fault(format!(
                "{} cells, where {least} are due, so they may have moved; look for a lost or stray separator",
                cells.len()
            )));
        }
        let filled = layout
            .columns
            .iter()
            .filter_map(|(column, at)| Some((*column, &**cells.get(*at)?)));
        let mut row = Row::new(place, filled);
        row.sqn_base = layout.sqn_base;
        row.has_key_columns = layout.columns.iter().any(|(column, _)| column.is_secret());
        reading.row(&row)
    }

    /// Takes a row above the header, which must be no more than a title.
    pub(super) fn pass_over(
        &mut self,
        cells: &[String],
        place: Place,
        reading: &mut Reading<'_>,
    ) -> Result<()> {
        if cells.len() > 1 && has(&titles(cells), Column::Imsi) {
            self.keyless = Some(place);
        }
        if !cell::holds_card(&cells.join(" ")) {
            return Ok(());
        }
        match self.keyless {
            Some(_) => bail!(self.missing()),
            None => bail!(place.fault(format!(
                "this looks like a subscriber, but no header above it says which cell is which; add a line \
                 such as {}",
                if reading.options.profiles_only { "imsi,msisdn" } else { "imsi,k,opc" }
            ))),
        }
    }

    /// Why no table began.
    pub(super) fn missing(&self) -> Fault {
        match self.keyless {
            Some(place) => place
                .fault("the header has no k column; title the keys k or ki, or import with --profiles-only"),
            None => Fault::of_file(
                "no subscribers were recognised; a table needs a header such as imsi,k,opc above its rows",
            ),
        }
    }
}
