//! Follows a table row by row, and tells headers, remarks and subscribers apart.
//!
//! A table begins with a header, or with a row of a format that has none. What stands above that is
//! the preamble, such as a heading. A remark is a row that starts with `#`. Throughout, a row that
//! might be a subscriber's is reported rather than skipped, so that nobody is lost unnoticed.

use anyhow::{Result, bail};

use super::{header::HeaderRow, layout::Layout, pysim, srsran};
use crate::{
    cell,
    collector::Collector,
    column::Column,
    fault::{Fault, Place},
    options::Options,
};

/// The state of one table, into which a format pushes its rows in order.
pub(crate) struct TableReader {
    source: CellSource,
    /// It is `None` until the table begins.
    layout: Option<Layout>,
    is_header_a_remark: bool,
    /// The subscribers' rows under the present header.
    rows: u64,
    /// A row of the preamble that would be a header, if it had a column for the key.
    keyless_header: Option<Place>,
}

#[derive(Clone, Copy, PartialEq)]
enum CellSource {
    /// Lines of text, in which a lost or stray separator moves the cells after it.
    Text,
    /// A sheet, in which cells cannot move so, and empty ones at the end of a row are not stored.
    Sheet,
}

impl TableReader {
    /// For cells that are split out of lines of text.
    pub(crate) fn for_text() -> Self {
        Self::new(CellSource::Text)
    }

    /// For the cells of one sheet of a workbook.
    pub(crate) fn for_sheet() -> Self {
        Self::new(CellSource::Sheet)
    }

    fn new(source: CellSource) -> Self {
        Self {
            source,
            layout: None,
            is_header_a_remark: false,
            rows: 0,
            keyless_header: None,
        }
    }

    /// Whether a table can begin with this row.
    pub(crate) fn can_begin_with(cells: &[String], options: &Options) -> bool {
        HeaderRow::new(cells).is_complete(options)
            || srsran::layout(cells).is_some()
            || pysim::layout(cells).is_some()
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.layout.is_some()
    }

    /// The number of subscribers' rows under the present header.
    pub(crate) fn rows(&self) -> u64 {
        self.rows
    }

    /// Takes the next row, of whatever kind it is.
    pub(crate) fn push(
        &mut self,
        cells: &[String],
        place: Place,
        collector: &mut Collector<'_>,
    ) -> Result<()> {
        if cells.iter().all(|cell| cell::is_blank(cell)) {
            return Ok(());
        }
        let is_remark = remark_text(cells).is_some();
        if let Some(header) = self.as_header(cells, collector.options) {
            self.begin_under(&header, place, collector)?;
            self.is_header_a_remark = is_remark;
            return Ok(());
        }
        if self.rows == 0 && !is_remark {
            self.recognise_headerless_format(cells, collector);
        }

        let Some(layout) = &self.layout else {
            if !is_remark {
                self.skip_preamble(cells, place, collector.options)?;
            }
            return Ok(());
        };
        if self.is_mere_remark(layout, cells) {
            return Ok(());
        }
        self.rows += 1;
        self.read_subscriber(layout, cells, place, collector)
    }

    /// Takes a row above the header, and fails if it seems to be a subscriber's.
    pub(crate) fn skip_preamble(
        &mut self,
        cells: &[String],
        place: Place,
        options: &Options,
    ) -> Result<(), Fault> {
        if cells.len() > 1 && HeaderRow::new(cells).has(Column::Imsi) {
            self.keyless_header = Some(place);
        }
        if !cell::holds_card(&cells.join(" ")) {
            return Ok(());
        }
        if self.keyless_header.is_some() {
            return Err(self.why_not_begun());
        }
        let example = if options.profiles_only {
            "imsi,msisdn"
        } else {
            "imsi,k,opc"
        };
        Err(place.fault(format!(
            "this looks like a subscriber, but no header above it says which cell is which; add a \
             line such as {example}"
        )))
    }

    /// The fault for a file or a sheet in which no table began.
    pub(crate) fn why_not_begun(&self) -> Fault {
        match self.keyless_header {
            Some(place) => place.fault(
                "the header has no k column; title the keys k or ki, or import with \
                 --profiles-only",
            ),
            None => Fault::of_file(
                "no subscribers were recognised; a table needs a header such as imsi,k,opc above \
                 its rows",
            ),
        }
    }

    /// The row as a header, if it is one. It may come below other rows, since files that were
    /// joined end to end have a header each. But a remark can be a header only above the rows.
    fn as_header<'a>(&self, cells: &'a [String], options: &Options) -> Option<HeaderRow<'a>> {
        if let Some(layout) = &self.layout
            && layout.has_imsi(cells)
        {
            return None;
        }
        if self.rows > 0 && remark_text(cells).is_some() {
            return None;
        }
        let header = HeaderRow::new(cells);
        header.is_complete(options).then_some(header)
    }

    fn begin_under(
        &mut self,
        header: &HeaderRow<'_>,
        place: Place,
        collector: &mut Collector<'_>,
    ) -> Result<()> {
        let layout = header.layout(place, collector.options)?;
        let unknown_columns = header.unknown_columns(&layout);
        if !unknown_columns.is_empty() {
            collector.warn_of_unknown_columns(unknown_columns);
        }
        self.layout = Some(layout);
        self.rows = 0;
        Ok(())
    }

    /// Takes the layout of srsRAN or pySim, if the first row is one of theirs.
    ///
    /// srsRAN's is looked for even under a header. The remarks in its file name the columns, but
    /// only the rows show that the file is srsRAN's, and so that the SQN is hex.
    fn recognise_headerless_format(&mut self, cells: &[String], collector: &mut Collector<'_>) {
        let mut known = srsran::layout(cells);
        if known.is_none() && !self.has_begun() {
            known = pysim::layout(cells);
        }
        let Some(known) = known else {
            return;
        };
        if self.header_overrules(&known) {
            return;
        }
        collector.set_format(known.headerless_format.unwrap_or_default());
        if self.source == CellSource::Text {
            collector.forget_unknown_columns();
        }
        self.layout = Some(known);
    }

    /// A header that is no remark has the last word if it names other columns, or states a base.
    fn header_overrules(&self, known: &Layout) -> bool {
        let Some(stated) = &self.layout else {
            return false;
        };
        !self.is_header_a_remark && (stated.columns != known.columns || stated.sqn_base.is_some())
    }

    /// Whether the row is a remark that can be skipped.
    ///
    /// A `#` can also start a row's name or a spreadsheet's error, and such a row must not vanish.
    fn is_mere_remark(&self, layout: &Layout, cells: &[String]) -> bool {
        let Some(text) = remark_text(cells) else {
            return false;
        };
        if layout.headerless_format.is_some() {
            return true;
        }
        // The file is srsRAN's, though no row has shown that yet.
        if self.rows == 0 && srsran::layout(cells).is_some() {
            return true;
        }
        let is_imsi_struck_out =
            layout.index_of(Column::Imsi) == Some(0) && cell::is_digits(cell::clean(text));
        let may_be_subscriber =
            layout.has_imsi(cells) || cells.iter().any(|cell| cell::holds_key(cell));
        is_imsi_struck_out || !may_be_subscriber
    }

    fn read_subscriber(
        &self,
        layout: &Layout,
        cells: &[String],
        place: Place,
        collector: &mut Collector<'_>,
    ) -> Result<()> {
        if let Some(file_base) = layout.sqn_base
            && let Some(operator_base) = collector.options.sqn_base
            && file_base != operator_base
        {
            bail!(place.fault_in(
                Column::Sqn,
                "the file's title or format gives another base than --sqn-base; correct one of them"
            ));
        }
        if self.source == CellSource::Text && !layout.fits(cells) {
            return collector.add_fault(place.fault(format!(
                "{} cells, where {} are due, so they may have moved; look for a lost or stray \
                 separator",
                cells.len(),
                layout.min_cells
            )));
        }
        collector.add_row(&layout.name_cells(cells, place))
    }
}

/// What follows the `#` in the first cell, if the row is a remark.
fn remark_text(cells: &[String]) -> Option<&str> {
    cells.first()?.trim_start().strip_prefix('#')
}
