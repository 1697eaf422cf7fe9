//! Where and how rows are to be written.

use std::path::PathBuf;

use crate::formats::WriteOptions;
use crate::storage::output_folder::IfExists;

#[derive(Debug, Clone)]
pub(crate) struct CopyTarget {
    pub path: PathBuf,
    pub options: WriteOptions,
    /// `None` if the path is one file.
    pub folder: Option<FolderOptions>,
}

#[derive(Debug, Clone)]
pub(crate) struct FolderOptions {
    /// The places of the columns that become `key=value` folders, the outermost first.
    pub keys: Vec<usize>,
    /// Whether the files hold those columns too.
    pub keeps_keys: bool,
    pub if_exists: IfExists,
}
