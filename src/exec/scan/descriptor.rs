//! A scan of files, as plain data from which another process can open the very same morsels.
//!
//! Detection depends on nothing but the files and the options, so it is done again there, and its
//! outcome compared.

use std::any::Any;
use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::prelude::SessionConfig;
use serde::{Deserialize, Serialize};

use super::files::FileMorsels;
use super::morsels::Morsels;
use crate::catalog::Request;
use crate::catalog::prune::PartId;
use crate::catalog::snapshot::Snapshot;
use crate::catalog::table::FileTable;
use crate::error::FileError;
use crate::formats::input_format::Format;
use crate::runtime::Report;
use crate::storage::input::Input;
use crate::storage::listing::Paths;
use crate::storage::selection::Selection;

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ScanDescriptor {
    pub description: String,
    paths: Vec<String>,
    /// What relative paths start from. serde would refuse a `PathBuf` that is not UTF-8.
    base: OsString,
    selection: Selection,
    format: Option<Format>,
    option_names: Vec<String>,
    /// These have no serde form, and travel beside the rest.
    #[serde(skip)]
    pub option_values: Vec<ScalarValue>,
    thorough: bool,
    files: Vec<FileIdentity>,
    layout_hash: u64,
    columns: Vec<usize>,
    parts: Vec<(usize, usize)>,
    limit: Option<usize>,
}

/// A file's name, size and version, on which all machines that can see it agree.
type FileIdentity = (String, u64, String);

fn identities(files: &[Input]) -> Vec<FileIdentity> {
    files.iter().map(|file| (file.name.clone(), file.size(), file.stamp())).collect()
}

/// A digest of the columns and parts that were detected.
fn layout_hash(snapshot: &Snapshot) -> u64 {
    let mut hasher = DefaultHasher::new();
    snapshot.schema.hash(&mut hasher);
    snapshot.files.iter().flat_map(|file| &file.parts).for_each(|it| it.bytes.hash(&mut hasher));
    hasher.finish()
}

fn is_sampled(snapshot: &Snapshot) -> bool {
    snapshot.files.iter().any(|file| file.reader.is_sampled())
}

impl ScanDescriptor {
    /// `None` for morsels that are not files'.
    pub fn of(morsels: &dyn Morsels) -> Result<Option<Self>> {
        let Some(FileMorsels { scan, parts, limit, .. }) = (morsels as &dyn Any).downcast_ref()
        else {
            return Ok(None);
        };
        let (request, paths) = (scan.table.request(), scan.table.paths());
        if let Some(pipe) = paths.pipes.keys().min() {
            return Err(FileError::new(pipe, "a pipe cannot be read on a cluster").into());
        }
        let (option_names, option_values) = request.options.iter().cloned().unzip();
        Ok(Some(Self {
            description: morsels.describe(),
            paths: request.paths.clone(),
            base: paths.base.clone().into(),
            selection: paths.selection.clone(),
            format: request.format,
            option_names,
            option_values,
            thorough: !is_sampled(&scan.snapshot),
            files: identities(&scan.snapshot.listed),
            layout_hash: layout_hash(&scan.snapshot),
            columns: scan.columns.clone(),
            parts: parts.iter().map(|id| (id.file, id.part)).collect(),
            limit: *limit,
        }))
    }

    /// Blocks.
    pub fn open(&self, config: &SessionConfig) -> Result<Arc<dyn Morsels>> {
        let unlike = |path: &str, how: &str| {
            let rule = "every node must see the same files at the same paths";
            FileError::new(path, format_args!("on an executor, {how}; {rule}"))
        };
        let mut paths = Paths::from_base(self.base.clone().into(), self.paths.clone(), config);
        paths.selection = self.selection.clone();
        let listing = paths.list().map_err(|error| unlike(&error.path, &error.cause))?;
        let found = identities(&listing.files);
        let differing = found.iter().zip(&self.files).find(|(found, wanted)| found != wanted);
        let differing = differing.map(|(found, wanted)| found.min(wanted));
        let surplus = || found.get(self.files.len()).or(self.files.get(found.len()));
        if let Some((name, ..)) = differing.or_else(surplus) {
            return Err(unlike(name, "it is not as it was when the query was planned").into());
        }

        let options = self.option_names.iter().cloned().zip(self.option_values.clone()).collect();
        let request = Request { paths: self.paths.clone(), format: self.format, options };
        // The client has given the warnings of opening already.
        let config = config.clone().with_extension(Arc::new(Report::default()));
        let table = FileTable::of_listing(&request, paths, listing, &config, self.thorough)?;
        let snapshot = table.snapshot();
        if layout_hash(&snapshot) != self.layout_hash {
            return Err(unlike(&self.paths.join(", "), "it has other columns or parts").into());
        }
        let parts = self.parts.iter().map(|&(file, part)| PartId { file, part }).collect();
        Ok(Arc::new(FileMorsels::new(table, snapshot, self.columns.clone(), parts, self.limit)?))
    }
}

/// After a copy of this scan has found that it was wrong about the file `name`, has its table find
/// out too. Tells whether the table now knows better than the scan. Blocks.
pub(crate) fn catch_up(morsels: &dyn Morsels, name: &str, config: &SessionConfig) -> Result<bool> {
    let scan = (morsels as &dyn Any).downcast_ref().map(|morsels: &FileMorsels| &morsels.scan);
    let Some(scan) = scan.filter(|scan| scan.snapshot.listed.iter().any(|it| it.name == name))
    else {
        return Ok(false);
    };
    if is_sampled(&scan.snapshot) {
        scan.table.sniff_whole_files(&scan.snapshot, config)?;
    }
    Ok(!Arc::ptr_eq(&scan.snapshot, &scan.table.refresh(config)?))
}
