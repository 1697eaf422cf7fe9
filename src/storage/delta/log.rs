//! What the latest version of a Delta table consists of.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use delta_kernel::scan::state::ScanFile;
use delta_kernel::schema::SchemaRef;
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel::{KernelError, KernelResult, Snapshot};
use url::Url;

use super::engine::{LocalEngine, check_local};
use crate::error::{FileError, FileResult, guarded};
use crate::storage::input::Input;

pub(crate) struct DeltaLog {
    /// The table's columns.
    pub schema: SchemaRef,
    /// Those of them that are in the data files, rather than partition values, under the names
    /// that they have there.
    pub stored: SchemaRef,
    /// Whether the data files have other names for columns than the table does.
    pub maps_columns: bool,
    /// In the order in which they were written, and then by path.
    pub files: Vec<DataFile>,
}

pub(crate) struct DataFile {
    pub input: Input,
    /// By the names that columns have in data files. One that is NULL is left out.
    pub partition_values: HashMap<String, String>,
    /// The numbers of the rows that its deletion vector removes.
    pub deleted: Vec<u64>,
}

impl DeltaLog {
    /// Replays the log of the table in `folder`, which the user calls `name`. Blocks.
    pub fn read(name: &str, folder: &Path) -> FileResult<Self> {
        let folder = folder.canonicalize().map_err(|error| FileError::caused_by(name, &error))?;
        guarded(name, || {
            replay(name, &folder).map_err(|error| {
                FileError::new(
                    name,
                    format_args!("this Delta table cannot be read: {}", cause(&error)),
                )
            })
        })
    }
}

/// Without the backtrace that the kernel adds to some errors.
fn cause(error: &KernelError) -> String {
    match error {
        KernelError::Backtraced { source, .. } => cause(source),
        KernelError::Generic(text) | KernelError::Unsupported(text) => text.clone(),
        other => other.to_string(),
    }
}

fn replay(name: &str, folder: &Path) -> KernelResult<DeltaLog> {
    let root = Url::from_directory_path(folder)
        .map_err(|()| KernelError::generic("its path makes no URL"))?;
    let engine = LocalEngine::new();
    let snapshot = Snapshot::builder_for(&root).build(&engine)?;
    let maps_columns = match snapshot.table_properties().column_mapping_mode {
        Some(ColumnMappingMode::Id) => {
            return Err(KernelError::unsupported(
                "it has the feature columnMapping in the mode id",
            ));
        }
        mode => mode == Some(ColumnMappingMode::Name),
    };
    let scan = snapshot.scan_builder().build()?;
    let mut live = Vec::new();
    for metadata in scan.scan_metadata(&engine)? {
        live = metadata?.visit_scan_files(live, Vec::push)?;
    }
    live.sort_by(|a, b| (a.modification_time, &a.path).cmp(&(b.modification_time, &b.path)));
    let data_file = |file: ScanFile| {
        let path = local_path(&root.join(&file.path)?)?;
        let shown = Path::new(name).join(path.strip_prefix(folder).unwrap_or(&path));
        let shown = shown.to_string_lossy().into_owned();
        let metadata = fs::metadata(&path)
            .map_err(|error| KernelError::generic(FileError::caused_by(&shown, &error)))?;
        Ok(DataFile {
            input: Input::new(shown, path, &metadata, vec![]),
            deleted: file.dv_info.get_row_indexes(&engine, &root)?.unwrap_or_default(),
            partition_values: file.partition_values,
        })
    };
    Ok(DeltaLog {
        schema: scan.logical_schema().clone(),
        stored: scan.physical_schema().clone(),
        maps_columns,
        files: live.into_iter().map(data_file).collect::<KernelResult<_>>()?,
    })
}

fn local_path(url: &Url) -> KernelResult<PathBuf> {
    check_local(url)?;
    url.to_file_path().map_err(|()| KernelError::generic("it names a file by an invalid path"))
}
