//! Where every reader delivers what it finds.
//!
//! A reader hands over named rows, faults and warnings. Each row is checked at once and passed on
//! to the caller of `read`, so a file of any length needs the memory of one row.

use std::{cell::Cell, fmt};

use anyhow::Result;

use crate::{
    column::Column,
    fault::Fault,
    named_row::NamedRow,
    options::Options,
    record::{self, Record, SqnParser},
};

const WARNING_LIMIT: usize = 20;

/// How far the reading has come.
#[derive(Debug, Default, Clone, Copy)]
pub struct Progress {
    /// The rows that have been checked.
    pub rows: u64,
    /// It is given only where it says how much is left, which is for text of a known length.
    pub bytes: Option<ByteProgress>,
}

/// How much of a file has been read.
#[derive(Debug, Clone, Copy)]
pub struct ByteProgress {
    /// The bytes so far.
    pub read: u64,
    /// The length of the file.
    pub total: u64,
}

/// What was recognised in a file that has been read to its end.
#[derive(Default)]
pub struct FileSummary {
    /// The format's name, for the operator.
    pub format: &'static str,
    /// The columns that were read, and were not empty in every row.
    pub columns: Vec<Column>,
    /// The first few things that the operator should know, though they are no faults.
    pub warnings: Vec<String>,
}

/// Takes each record or fault in turn. An error from it ends the reading.
type Sink<'a> = &'a mut dyn FnMut(Result<Record, Fault>, Progress) -> Result<()>;

/// The state of one reading that does not depend on the format.
pub(crate) struct Collector<'a> {
    pub options: &'a Options,
    sink: Sink<'a>,
    format: &'static str,
    columns: Vec<Column>,
    warnings: Vec<FileWarning>,
    rows: u64,
    byte_counter: Option<ByteCounter<'a>>,
    sqn_parser: SqnParser,
}

struct ByteCounter<'a> {
    /// The input raises this as it is read.
    read: &'a Cell<u64>,
    total: u64,
}

#[derive(PartialEq)]
enum FileWarning {
    /// The numbers of a header's columns, counted from 1. This warning can be withdrawn.
    UnknownColumns(Vec<usize>),
    Other(String),
}

impl fmt::Display for FileWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownColumns(numbers) => {
                write!(f, "skipped columns {numbers:?}, whose titles are unknown")
            }
            Self::Other(text) => f.write_str(text),
        }
    }
}

impl<'a> Collector<'a> {
    pub(crate) fn new(options: &'a Options, sink: Sink<'a>) -> Self {
        Self {
            options,
            sink,
            format: "",
            columns: Vec::new(),
            warnings: Vec::new(),
            rows: 0,
            byte_counter: None,
            sqn_parser: SqnParser::default(),
        }
    }

    /// Makes the progress tell of bytes as well as rows.
    pub(crate) fn count_bytes(&mut self, read: &'a Cell<u64>, total: u64) {
        self.byte_counter = Some(ByteCounter { read, total });
    }

    /// Names the format. A later call may name it more exactly.
    pub(crate) fn set_format(&mut self, format: &'static str) {
        self.format = format;
    }

    /// Checks a row, and passes on its record or each of its faults.
    pub(crate) fn add_row(&mut self, row: &NamedRow<'_>) -> Result<()> {
        self.rows += 1;
        self.note_columns(row);
        match record::check(row, self.options, &mut self.sqn_parser) {
            Ok(record) => self.emit(Ok(record)),
            Err(faults) => faults
                .into_iter()
                .try_for_each(|fault| self.add_fault(fault)),
        }
    }

    /// Passes on a fault after which reading can go on. A reader returns any other as its error.
    pub(crate) fn add_fault(&mut self, fault: Fault) -> Result<()> {
        self.emit(Err(fault))
    }

    pub(crate) fn warn(&mut self, text: impl Into<String>) {
        self.add_warning(FileWarning::Other(text.into()));
    }

    /// Warns of columns in a header, which are counted from 1.
    pub(crate) fn warn_of_unknown_columns(&mut self, numbers: Vec<usize>) {
        self.add_warning(FileWarning::UnknownColumns(numbers));
    }

    /// Withdraws those warnings, for a header that has turned out not to matter.
    pub(crate) fn forget_unknown_columns(&mut self) {
        self.warnings
            .retain(|warning| !matches!(warning, FileWarning::UnknownColumns(_)));
    }

    pub(crate) fn finish(mut self) -> FileSummary {
        if let Some(place) = self.sqn_parser.first_assumed_decimal() {
            self.warn(format!(
                "SQNs were read as decimal, from {place}; if they are hex, import again with \
                 --sqn-base hex"
            ));
        }
        FileSummary {
            format: self.format,
            columns: self.columns,
            warnings: self.warnings.iter().map(ToString::to_string).collect(),
        }
    }

    fn note_columns(&mut self, row: &NamedRow<'_>) {
        for column in row.columns() {
            let is_unread = self.options.profiles_only && column.is_credential();
            if !is_unread && !self.columns.contains(&column) {
                self.columns.push(column);
            }
        }
    }

    fn add_warning(&mut self, warning: FileWarning) {
        if self.warnings.len() < WARNING_LIMIT && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn emit(&mut self, item: Result<Record, Fault>) -> Result<()> {
        let bytes = self.byte_counter.as_ref().map(|counter| ByteProgress {
            read: counter.read.get(),
            total: counter.total,
        });
        let progress = Progress {
            rows: self.rows,
            bytes,
        };
        (self.sink)(item, progress)
    }
}
