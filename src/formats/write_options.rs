//! What can be chosen about how a result is written.

use std::path::Path;

use super::output_format::Format;
use crate::runtime::task_pool::TaskPool;
use crate::storage::OutputFile;
use crate::storage::compression::Compression;

/// An encoding or compressing thread holds about this much, so a small limit allows few of them.
const THREAD_BYTES: usize = 4 << 20;
/// A writer takes one part in this many of the memory limit, and leaves the rest to the query.
const MEMORY_DIVISOR: usize = 4;

/// A [`Format`] and its settings. A setting that means nothing to the format is ignored.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct WriteOptions {
    pub(crate) format: Format,
    pub(crate) header: bool,
    pub(crate) delimiter: Option<char>,
    pub(crate) escape_formulas: bool,
    pub(crate) terminal: bool,
    pub(crate) color: bool,
    pub(crate) width: Option<usize>,
    pub(crate) max_rows: Option<usize>,
    threads: usize,
    memory_limit: usize,
    /// In lower case and without a level. `None` is the format's default.
    pub(crate) codec: Option<String>,
    pub(crate) level: Option<u32>,
    pub(crate) csv: CsvOptions,
    /// The name of a workbook's sheet.
    pub(crate) sheet: Option<String>,
    /// By DataFusion's names for them.
    pub(crate) parquet: Vec<(String, String)>,
}

/// The finer settings of CSV and TSV, which only `COPY` can choose.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct CsvOptions {
    pub quote: u8,
    /// What goes before a quote within a field. `None` doubles it.
    pub escape: Option<u8>,
    pub quoting: Quoting,
    /// Text that holds this is quoted, so that no reader takes it for a comment.
    pub comment: Option<u8>,
    pub null: String,
    pub line_end: String,
    pub trim_start: bool,
    pub trim_end: bool,
    pub patterns: TimePatterns,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quoting {
    Necessary,
    Always,
    NonNumeric,
    Never,
}

/// A `strftime` pattern for each type that is not to be written as ISO 8601.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct TimePatterns {
    pub date32: Option<String>,
    pub date64: Option<String>,
    pub time: Option<String>,
    pub timestamp: Option<String>,
    pub zoned_timestamp: Option<String>,
}

impl Default for CsvOptions {
    fn default() -> Self {
        Self {
            quote: b'"',
            escape: None,
            quoting: Quoting::Necessary,
            comment: None,
            null: String::new(),
            line_end: "\n".to_owned(),
            trim_start: false,
            trim_end: false,
            patterns: TimePatterns::default(),
        }
    }
}

impl WriteOptions {
    /// The format with a header, no colour and no limits, written on the calling thread.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            header: true,
            delimiter: None,
            escape_formulas: false,
            terminal: false,
            color: false,
            width: None,
            max_rows: None,
            threads: 1,
            memory_limit: usize::MAX,
            codec: None,
            level: None,
            csv: CsvOptions::default(),
            sheet: None,
            parquet: Vec::new(),
        }
    }

    /// Whether CSV, TSV, Markdown and a table begin with the columns' names.
    pub fn header(self, header: bool) -> Self {
        Self { header, ..self }
    }

    /// Separates the fields of CSV or TSV with another ASCII character.
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// Whether CSV and TSV put `'` before text that a spreadsheet would run as a formula.
    pub fn escape_formulas(self, escape_formulas: bool) -> Self {
        Self { escape_formulas, ..self }
    }

    /// Whether the bytes go to a terminal. CSV and TSV then spell out control characters, as the
    /// other text formats always do, and Parquet and Arrow are refused.
    pub fn terminal(self, terminal: bool) -> Self {
        Self { terminal, ..self }
    }

    /// Whether a table is styled with ANSI escape sequences.
    pub fn color(self, color: bool) -> Self {
        Self { color, ..self }
    }

    /// The number of terminal columns that a table or bar chart must fit.
    pub fn width(self, width: Option<usize>) -> Self {
        Self { width, ..self }
    }

    /// The most rows that a table or bar chart shows. It still counts them all.
    pub fn max_rows(self, max_rows: Option<usize>) -> Self {
        Self { max_rows, ..self }
    }

    /// How many threads encode CSV, TSV, JSON and Parquet. The bytes are the same for any number,
    /// but with more than one, rows may reach the output only during a later call.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// The memory limit of the query whose result this is. The writer keeps to about a quarter of
    /// it, with fewer threads and smaller Parquet row groups if need be.
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self { memory_limit: bytes, ..self }
    }

    /// Fits these options and `file` to each other. Call it last, before any writing.
    ///
    /// It sets [`terminal`](Self::terminal), and has the file compress on as many threads. If the
    /// file's name asks for compression, Parquet and Arrow compress their contents instead, since
    /// no reader expects them inside a gzip file.
    pub fn for_file(self, file: &mut OutputFile) -> Self {
        let options = self.terminal(file.is_terminal()).compressed_as_named(file.path());
        if file.can_change_compression() {
            let pool = TaskPool::new(options.usable_threads());
            file.compress(options.file_compression(), options.level, pool);
        }
        options
    }

    /// Takes the codec from the extension of `path`, if none is chosen and the format has that one.
    pub(crate) fn compressed_as_named(self, path: &Path) -> Self {
        let named = Compression::from_path(path).filter(|&named| match self.format {
            Format::Parquet => matches!(named, Compression::Gzip | Compression::Zstd),
            Format::Arrow => named == Compression::Zstd,
            Format::Xlsx => false,
            _ => true,
        });
        Self { codec: self.codec.or(named.map(|named| named.name().to_owned())), ..self }
    }

    /// The compression of the file as a whole.
    pub(crate) fn file_compression(&self) -> Option<Compression> {
        Compression::from_name(self.codec.as_deref().filter(|_| !self.format.is_binary())?)
    }

    /// The memory that the writer may hold.
    pub(crate) fn memory(&self) -> usize {
        self.memory_limit / MEMORY_DIVISOR
    }

    pub(crate) fn usable_threads(&self) -> usize {
        self.threads.min(self.memory() / THREAD_BYTES).max(1)
    }
}
