//! Which of a folder's files belong to an external table. These are DataFusion's rules.

use serde::{Deserialize, Serialize};

use super::input::Input;
use crate::error::Warning;

/// The default takes every file with data, and there must be one.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Selection {
    /// How a file's name must end, such as `.csv`.
    pub suffix: Option<String>,
    /// Whether subfolders are left out, other than `key=value` ones.
    pub skips_subfolders: bool,
    /// Whether a path with no data, or with nothing at all, is a table with no rows.
    pub may_be_empty: bool,
}

impl Selection {
    /// Drops the `files` of `folder` that do not belong, and says so.
    pub(super) fn apply(&self, folder: &str, files: &mut Vec<Input>) -> Vec<Warning> {
        let mut skip = |reason: String, is_skipped: &dyn Fn(&Input) -> bool| {
            let skipped: Vec<_> = files.extract_if(.., |file| is_skipped(file)).collect();
            let first = &skipped.first()?.name;
            let others = match skipped.len() - 1 {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            Some(Warning::new(format!(
                "{first}{others}: skipped, as the table in {folder} {reason}"
            )))
        };
        let nested = skip("leaves out subfolders other than key=value ones".to_owned(), &|file| {
            self.skips_subfolders && file.folders.iter().any(|name| !name.contains('='))
        });
        let other = self.suffix.as_ref().and_then(|suffix| {
            skip(format!("is its {suffix} files"), &|file| !file.name.ends_with(suffix))
        });
        nested.into_iter().chain(other).collect()
    }
}
