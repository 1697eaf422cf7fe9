//! Recognising the folders of lakehouse tables, in which a log says which files count. The rest are
//! old versions, and reading them all would show deleted rows.

use std::fmt;
use std::fs;
use std::path::Path;

pub(super) const DELTA_LOG: &str = "_delta_log";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TableFormat {
    Delta,
    Iceberg,
    Hudi,
}

/// The subfolder in which each keeps its log.
const LOGS: [(&str, TableFormat); 3] = [
    (DELTA_LOG, TableFormat::Delta),
    ("metadata", TableFormat::Iceberg),
    (".hoodie", TableFormat::Hudi),
];

impl TableFormat {
    /// The kind of table that `folder` is, if any.
    pub fn of(folder: &Path) -> Option<Self> {
        LOGS.iter().find_map(|(log, _)| Self::of_log(&folder.join(log)))
    }

    /// The kind of table whose log `path` is. Only a path with a log's name costs a system call.
    pub fn of_log(path: &Path) -> Option<Self> {
        let &(_, format) = LOGS.iter().find(|(log, _)| path.ends_with(log))?;
        let mut entries = fs::read_dir(path).ok()?.flatten();
        // Any folder may be called `metadata`.
        let is_iceberg =
            |entry: fs::DirEntry| entry.file_name().to_string_lossy().contains(".metadata.json");
        (format != Self::Iceberg || entries.any(is_iceberg)).then_some(format)
    }

    /// The kind of table whose log a key with these `names` is in, and how many of them lead to it.
    #[cfg(feature = "remote")]
    pub fn of_key(names: &[&str]) -> Option<(usize, Self)> {
        let (file, folders) = names.split_last()?;
        folders.iter().enumerate().find_map(|(depth, name)| {
            let &(_, format) = LOGS.iter().find(|(log, _)| log == name)?;
            (format != Self::Iceberg || file.contains(".metadata.json")).then_some((depth, format))
        })
    }

    /// The kind of table that `folder` is a part of, unless it is a part of its log.
    pub fn above(folder: &Path) -> Option<(Self, &Path)> {
        let outside_log = folder.ancestors().take_while(|it| Self::of_log(it).is_none());
        outside_log.filter_map(Path::parent).find_map(|table| Some((Self::of(table)?, table)))
    }
}

impl fmt::Display for TableFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Delta => "a Delta table",
            Self::Iceberg => "an Iceberg table",
            Self::Hudi => "a Hudi table",
        })
    }
}
