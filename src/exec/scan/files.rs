//! A scan of files: their parts as [`Morsels`].

use std::sync::{Arc, OnceLock};

use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::file_scan::Scan;
use super::late::{self, LatePart};
use super::morsels::{Batches, Morsels};
use super::prefetch::Prefetcher;
use super::request::MorselRequest;
use crate::catalog::prune::PartId;
use crate::catalog::snapshot::Snapshot;
use crate::catalog::table::FileTable;
use crate::formats::input_format::Format;
use crate::formats::reader::Bounds;

/// A `LIMIT` up to this, which one thread reads in milliseconds, is read by one thread. Others would
/// only look at rows that are not wanted, and might find a value that changes the answer's types.
pub(super) const SHORT_LIMIT: usize = 1 << 17;

#[derive(Debug)]
pub(crate) struct FileMorsels {
    pub scan: Arc<Scan>,
    pub parts: Vec<PartId>,
    parts_per_morsel: usize,
    pub limit: Option<usize>,
    prefetcher: Prefetcher,
    /// Planning asks for them many times, and there may be thousands of files.
    statistics: OnceLock<Statistics>,
}

impl FileMorsels {
    pub fn new(
        table: FileTable,
        snapshot: Arc<Snapshot>,
        columns: Vec<usize>,
        parts: Vec<PartId>,
        limit: Option<usize>,
    ) -> Result<Self> {
        let scan = Arc::new(Scan::new(table, snapshot, columns)?);
        let is_short = limit.is_some_and(|limit| limit <= SHORT_LIMIT);
        let parts_per_morsel = if is_short { parts.len().max(1) } else { 1 };
        Ok(Self {
            scan,
            parts,
            parts_per_morsel,
            limit,
            prefetcher: Prefetcher::default(),
            statistics: OnceLock::new(),
        })
    }

    fn read_with(&self, scan: Arc<Scan>, morsel: usize, context: &Arc<TaskContext>) -> Batches {
        if self.limit.is_none() {
            self.prefetcher.advance(&scan, &self.parts, morsel, false);
        }
        let context = Arc::clone(context);
        let limit = self.limit.unwrap_or(usize::MAX);
        let parts = stream::iter(self.parts_of(morsel).to_vec());
        let batches = parts
            .then(move |id| Arc::clone(&scan).read(id, limit, Arc::clone(&context)))
            .try_flatten()
            .boxed();
        let within_limit = stream::try_unfold((batches, limit), |(mut batches, left)| async move {
            let batch = if left > 0 { batches.try_next().await? } else { None };
            Ok(batch.map(|batch| match batch.num_rows() {
                rows if rows <= left => (batch, (batches, left - rows)),
                _ => (batch.slice(0, left), (batches, 0)),
            }))
        });
        within_limit.boxed()
    }

    fn gather_statistics(&self) -> Statistics {
        let Scan { snapshot, schema, .. } = &*self.scan;
        let of_file = |parts: &[PartId]| {
            let rows = parts.iter().map(|&id| self.scan.part(id).rows);
            let rows = rows.fold(Precision::Exact(0), |sum, rows| sum.add(&rows));
            self.scan.statistics(&snapshot.files[parts[0].file], rows)
        };
        let files: Vec<_> = self.parts.chunk_by(|a, b| a.file == b.file).map(of_file).collect();
        let mut all = Statistics::try_merge_iter(&files, schema)
            .unwrap_or_else(|_| Statistics::new_unknown(schema));
        if let Some(limit) = self.limit {
            all.num_rows = all.num_rows.map(|rows| rows.min(limit)).to_inexact();
        }
        all
    }

    fn parts_of(&self, morsel: usize) -> &[PartId] {
        &self.parts[morsel * self.parts_per_morsel..][..self.parts_per_morsel]
    }
}

impl Morsels for FileMorsels {
    fn describe(&self) -> String {
        let Snapshot { format, files, .. } = &*self.scan.snapshot;
        let first = files.first().map_or("with no files", |file| &file.input.name);
        let mut text = format!("{format} {first}");
        if files.len() > 1 {
            text += &format!(" and {} more", files.len() - 1);
        }
        let pruned = files.iter().map(|file| file.parts.len()).sum::<usize>() - self.parts.len();
        if pruned > 0 {
            text += &format!(", pruned={pruned}");
        }
        text + &self.limit.map(|limit| format!(", limit={limit}")).unwrap_or_default()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.scan.schema)
    }

    fn count(&self) -> usize {
        self.parts.len() / self.parts_per_morsel
    }

    fn read(&self, morsel: usize, context: &Arc<TaskContext>) -> Result<Batches> {
        Ok(self.read_with(Arc::clone(&self.scan), morsel, context))
    }

    fn read_columns(
        &self,
        morsel: usize,
        columns: &[usize],
        context: &Arc<TaskContext>,
    ) -> Result<Batches> {
        let Scan { table, snapshot, columns: all, .. } = &*self.scan;
        if columns.len() == all.len() {
            return self.read(morsel, context);
        }
        let columns = columns.iter().map(|&column| all[column]).collect();
        let scan = Scan::new(table.clone(), Arc::clone(snapshot), columns)?;
        Ok(self.read_with(Arc::new(scan), morsel, context))
    }

    fn skips_values(&self) -> bool {
        self.scan.snapshot.format == Format::Parquet && self.limit.is_none()
    }

    fn read_selected(
        &self,
        morsel: usize,
        asked: &MorselRequest,
        context: &Arc<TaskContext>,
    ) -> Option<Batches> {
        let (&[id], None) = (self.parts_of(morsel), self.limit) else { return None };
        let reader = Arc::clone(&self.scan.snapshot.files[id.file].reader).selective()?;
        let rows = self.most_rows(morsel)?;
        self.prefetcher.advance(&self.scan, &self.parts, morsel, true);
        let part = LatePart { scan: Arc::clone(&self.scan), id, reader, rows };
        Some(late::read(part, asked.clone(), Arc::clone(context)))
    }

    fn is_cheap_to_read_twice(&self) -> bool {
        self.skips_values()
    }

    fn has_limit(&self) -> bool {
        self.limit.is_some()
    }

    fn bounds(&self, column: usize) -> Option<Bounds> {
        let parts = (self.parts_per_morsel == 1).then_some(&self.parts)?;
        self.scan.snapshot.bounds_of(self.scan.columns[column], parts)
    }

    fn weight(&self, morsel: usize) -> u64 {
        self.parts_of(morsel).iter().map(|&id| self.scan.part(id).bytes).sum()
    }

    fn most_rows(&self, morsel: usize) -> Option<usize> {
        self.parts_of(morsel).iter().try_fold(0, |sum: usize, &id| match self.scan.part(id).rows {
            Precision::Exact(rows) => sum.checked_add(rows),
            _ => None,
        })
    }

    fn statistics(&self) -> Statistics {
        self.statistics.get_or_init(|| self.gather_statistics()).clone()
    }
}
