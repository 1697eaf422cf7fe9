//! An opened Parquet file: its columns, and the slices of row groups that are its parts.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{Result, plan_err};
use parking_lot::Mutex;
use parquet::arrow::ProjectionMask;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};

use super::footer;
use super::types::{ColumnTypes, Footer};
use crate::error::FileResult;
use crate::formats::extension::Conversions;
use crate::formats::input_format::Format;
use crate::formats::reader::{Opening, flag};
use crate::storage::input::Input;

/// In a file with fewer row groups than this, which is enough for most machines' cores, long ones
/// are shared between threads.
const FEW_ROW_GROUPS: usize = 16;
/// The fewest rows of such a share. Each decodes the dictionaries again and skips the pages before
/// it, which a shorter one would not repay.
const SLICE_ROWS: usize = 1 << 19;

#[derive(Debug)]
pub(crate) struct ParquetFile {
    pub(super) input: Input,
    pub(super) options: Options,
    pub(super) metadata: Footer,
    /// For each column that is not nested, its place among the stored columns.
    pub(super) leaves: Vec<Option<usize>>,
    pub(super) slices: Vec<Slice>,
}

#[derive(Debug)]
pub(super) struct Slice {
    pub row_group: usize,
    pub rows: Range<usize>,
}

/// The options of `read_parquet` that are its own.
#[derive(Debug, Clone, Copy)]
pub(super) struct Options {
    pub binary_as_string: bool,
    /// Off, the `parquet` crate decodes every column. It serves tests and benchmarks.
    pub flat_decoder: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { binary_as_string: false, flat_decoder: true }
    }
}

pub(crate) fn open(inputs: &[Input], opening: Opening) -> Result<Vec<ParquetFile>> {
    let mut options = Options::default();
    for (name, value) in opening.options {
        match name.as_str() {
            "binary_as_string" => options.binary_as_string = flag(name, value)?,
            "flat_decoder" => options.flat_decoder = flag(name, value)?,
            _ => {
                return plan_err!(
                    "{name} is no option for Parquet files; they are binary_as_string, filename, \
                     file_row_number, hive_partitioning, hive_types, hive_types_autocast and \
                     union_by_name"
                );
            }
        }
    }
    let latest = Mutex::default();
    Ok(opening.each(inputs, |input| ParquetFile::open_after(input, options, &latest))?)
}

impl ParquetFile {
    pub(super) fn open(input: &Input, options: Options) -> FileResult<Self> {
        Self::open_after(input, options, &Mutex::default())
    }

    fn open_after(
        input: &Input,
        options: Options,
        latest: &Mutex<Option<Arc<ColumnTypes>>>,
    ) -> FileResult<Self> {
        let (as_written, start) = footer::as_written(input)?;
        let metadata = footer::corrected(as_written, start)
            .and_then(|(file_metadata, groups)| {
                Footer::new(&file_metadata, groups, options.binary_as_string, latest)
            })
            .map_err(|error| Format::Parquet.damaged(input, error))?;
        let groups = metadata.metadata().row_groups();
        let mut slices = Vec::new();
        for (row_group, group) in groups.iter().enumerate() {
            let rows = usize::try_from(group.num_rows())
                .map_err(|error| Format::Parquet.damaged(input, error))?;
            let count = (rows / SLICE_ROWS).clamp(1, FEW_ROW_GROUPS.div_ceil(groups.len()));
            let length = rows.div_ceil(count).max(1);
            let starts = (0..rows).step_by(length);
            slices.extend(starts.map(|at| Slice { row_group, rows: at..rows.min(at + length) }));
        }
        let (fields, stored) = (metadata.schema().fields(), metadata.parquet_schema());
        let mut leaves = vec![None; fields.len()];
        for leaf in 0..stored.num_columns() {
            let column = stored.get_column_root_idx(leaf);
            if fields.get(column).is_some_and(|field| !field.data_type().is_nested()) {
                leaves[column] = Some(leaf);
            }
        }
        Ok(Self { input: input.clone(), options, metadata, leaves, slices })
    }

    pub(super) fn conversions(&self) -> &Conversions {
        &self.metadata.types.conversions
    }

    pub(super) fn row_group(&self, slice: &Slice) -> &RowGroupMetaData {
        self.metadata.metadata().row_group(slice.row_group)
    }

    /// The stored chunks that hold these columns of a slice.
    pub(super) fn chunks(&self, slice: &Slice, columns: &[usize]) -> Vec<&ColumnChunkMetaData> {
        let group = self.row_group(slice);
        // This spares a pass over all columns, of which there may be thousands.
        let of_leaf = |&column: &usize| group.columns().get(self.leaves[column]?);
        if let Some(chunks) = columns.iter().map(of_leaf).collect() {
            return chunks;
        }
        let mask = ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
        let chunks = group.columns().iter().enumerate();
        chunks.filter(|(leaf, _)| mask.leaf_included(*leaf)).map(|(_, chunk)| chunk).collect()
    }
}
