//! The output formats and their names.

use std::fmt;
use std::path::Path;

use crate::storage::compression::Compression;

/// How a [`Writer`](crate::Writer) lays out a result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// A box with the columns' names and types, shortened to fit.
    Table,
    /// Comma-separated values. NULL is an empty field, and a list or struct is compact JSON.
    Csv,
    /// As [`Csv`](Self::Csv), with tabs.
    Tsv,
    /// One JSON array, with an object for each row.
    Json,
    /// One JSON object on each line.
    Jsonl,
    /// A Markdown table.
    Markdown,
    /// One `name = value` line for each column, and a blank line between rows.
    Line,
    /// A bar chart of labels and a number, or of a list of `{value, count}`.
    Bar,
    /// Apache Parquet, compressed with Snappy.
    Parquet,
    /// The Arrow IPC file format, also called Feather, compressed with LZ4.
    Arrow,
    /// An Excel workbook of one sheet. Writing it takes the `excel` feature.
    Xlsx,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[
        Self::Table,
        Self::Csv,
        Self::Tsv,
        Self::Json,
        Self::Jsonl,
        Self::Markdown,
        Self::Line,
        Self::Bar,
        Self::Parquet,
        Self::Arrow,
        Self::Xlsx,
    ];

    /// The format's name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Json => "json",
            Self::Jsonl => "jsonl",
            Self::Markdown => "markdown",
            Self::Line => "line",
            Self::Bar => "bar",
            Self::Parquet => "parquet",
            Self::Arrow => "arrow",
            Self::Xlsx => "xlsx",
        }
    }

    /// Whether the format is not text. Such a format compresses its own contents.
    pub(crate) fn is_binary(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow | Self::Xlsx)
    }

    /// The format with this name or usual extension (`md`, `ndjson`), in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "feather" | "ipc" => Some(Self::Arrow),
            "md" => Some(Self::Markdown),
            "ndjson" => Some(Self::Jsonl),
            "pq" => Some(Self::Parquet),
            "tab" => Some(Self::Tsv),
            name => Self::ALL.iter().copied().find(|format| format.name() == name),
        }
    }

    /// The format that a file's extension names, looking past `.gz`, `.zst`, `.bz2` and `.xz`.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Self> {
        let mut path = path.as_ref();
        if Compression::from_path(path).is_some() {
            path = Path::new(path.file_stem()?);
        }
        Self::from_name(path.extension()?.to_str()?)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
