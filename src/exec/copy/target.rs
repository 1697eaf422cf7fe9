//! Where and how rows are to be written.

use std::path::PathBuf;

use arrow::datatypes::Fields;
use datafusion::common::{Result, plan_err};

use crate::formats::WriteOptions;
use crate::formats::values::names::{type_name, value_type};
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

impl FolderOptions {
    /// Fails if rows with these `columns` cannot be partitioned so.
    pub fn check(&self, columns: &Fields) -> Result<()> {
        for key in self.keys.iter().map(|&key| &columns[key]) {
            if value_type(key.data_type()).is_nested() {
                let (name, kind) = (key.name(), type_name(key.data_type()));
                return plan_err!("'{name}' is a {kind}, which cannot be a partition key");
            } else if key.name().is_empty() {
                return plan_err!("a partition key needs a name");
            }
        }
        if !self.keys.is_empty() && self.keys.len() == columns.len() && !self.keeps_keys {
            return plan_err!("every column is a partition key: add (WRITE_PARTITION_COLUMNS)");
        }
        Ok(())
    }
}
