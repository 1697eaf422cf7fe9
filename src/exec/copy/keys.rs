//! Finding each row's partition.

use std::path::{Path, PathBuf};

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::Schema;
use arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use foldhash::HashMap;

use crate::catalog::partition_names::folder_name;
use crate::formats::values::notation::bare_text;

/// Numbers the partitions in the order in which they first appear.
pub(super) struct Partitions {
    /// The place and the name of each key.
    keys: Vec<(usize, String)>,
    converter: RowConverter,
    by_value: HashMap<Box<[u8]>, usize>,
    /// Values that differ may still be spelt alike, as NaNs are.
    by_folder: HashMap<PathBuf, usize>,
    folders: Vec<PathBuf>,
}

impl Partitions {
    pub fn new(schema: &Schema, keys: &[usize]) -> Result<Self> {
        let types = keys.iter().map(|&key| SortField::new(schema.field(key).data_type().clone()));
        Ok(Self {
            keys: keys.iter().map(|&key| (key, schema.field(key).name().clone())).collect(),
            converter: RowConverter::new(types.collect())?,
            by_value: HashMap::default(),
            by_folder: HashMap::default(),
            folders: Vec::new(),
        })
    }

    pub fn len(&self) -> usize {
        self.folders.len()
    }

    /// From the root of the output.
    pub fn folder(&self, partition: usize) -> &Path {
        &self.folders[partition]
    }

    /// The partition of each row.
    pub fn assign(&mut self, batch: &RecordBatch) -> Result<Vec<usize>> {
        let columns: Vec<_> = self.keys.iter().map(|(key, _)| batch.column(*key).clone()).collect();
        let values = self.converter.convert_columns(&columns)?;
        let mut partitions = Vec::with_capacity(batch.num_rows());
        for (row, value) in values.iter().enumerate() {
            let partition = match self.by_value.get(value.data()) {
                Some(&known) => known,
                None => {
                    let partition = self.add(&columns, row)?;
                    self.by_value.insert(value.data().into(), partition);
                    partition
                }
            };
            partitions.push(partition);
        }
        Ok(partitions)
    }

    fn add(&mut self, columns: &[ArrayRef], row: usize) -> Result<usize> {
        let mut folder = PathBuf::new();
        for ((_, key), column) in self.keys.iter().zip(columns) {
            folder.push(folder_name(key, bare_text(column, row)?.as_deref()));
        }
        Ok(*self.by_folder.entry(folder).or_insert_with_key(|folder| {
            self.folders.push(folder.clone());
            self.folders.len() - 1
        }))
    }
}
