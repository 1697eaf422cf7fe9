//! Late materialisation: reading a part of a file a column at a time, each only in the rows that
//! have passed the tests so far. The columns that no test needs are not even fetched until some
//! row has passed them all.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::{StreamExt, TryStreamExt, stream};

use super::file_scan::Scan;
use super::indexes::rows_to_read;
use super::morsels::Batches;
use super::request::MorselRequest;
use super::row_filter::{Passed, RowFilter};
use crate::catalog::open_file::{OpenFile, Origin};
use crate::catalog::prune::PartId;
use crate::error::{FileResult, guarded};
use crate::formats::reader::{SelectiveDecoder, SelectiveReader, Wanted};
use crate::formats::selection::{Encoded, Selection};
use crate::runtime::Report;
use crate::storage::range::RangeReader;

/// Decoding a value costs about as much as decompressing this many stored bytes.
const BYTES_PER_VALUE: f64 = 1.0;

pub(super) fn read(part: LatePart, asked: MorselRequest, context: Arc<TaskContext>) -> Batches {
    let open = async move {
        let rows = LateStream::open(part, asked, context).await?;
        Result::<_>::Ok(stream::try_unfold(rows, LateStream::advance))
    };
    stream::once(open).try_flatten().boxed()
}

pub(super) struct LatePart {
    pub scan: Arc<Scan>,
    pub id: PartId,
    pub reader: Arc<dyn SelectiveReader>,
    pub rows: usize,
}

/// One of the file's columns, and what decodes it.
type Tested = (usize, Box<dyn SelectiveDecoder>);

struct LateStream {
    part: LatePart,
    context: Arc<TaskContext>,
    filter: RowFilter,
    /// The rows that indexes have not ruled out, the last first.
    ranges: Vec<Range<usize>>,
    next_row: usize,
    batch_size: usize,
    tested: Vec<Tested>,
    untested_columns: Vec<usize>,
    untested: Option<Box<dyn SelectiveDecoder>>,
    memory: MemoryReservation,
}

impl LatePart {
    fn file(&self) -> &OpenFile {
        &self.scan.snapshot.files[self.id.file]
    }

    fn byte_ranges(&self, columns: &[usize]) -> FileResult<Vec<Range<u64>>> {
        let OpenFile { input, reader, .. } = self.file();
        guarded(&input.name, || Ok(reader.byte_ranges(self.id.part, columns)))
    }

    async fn fetch(&self, columns: &[usize]) -> FileResult<RangeReader> {
        self.file().input.fetch(&self.byte_ranges(columns)?).await
    }

    fn decoder(&self, wanted: Wanted) -> FileResult<Box<dyn SelectiveDecoder>> {
        guarded(&self.file().input.name, || Arc::clone(&self.reader).select(self.id.part, wanted))
    }

    fn origin(&self, column: usize) -> &Origin {
        &self.file().origins[self.scan.columns[column]]
    }

    /// Of reading one of the scan's columns, for each row.
    fn cost(&self, column: usize) -> f64 {
        let ranges = self.byte_ranges(&self.scan.own_columns_of(self.file(), &[column]));
        let bytes: u64 = ranges.iter().flatten().map(|range| range.end - range.start).sum();
        BYTES_PER_VALUE + bytes as f64 / self.rows as f64
    }

    /// One of the scan's columns in the table's type, given the file's own values if it has any.
    fn conform(&self, column: usize, own: Option<&ArrayRef>, rows: &Selection) -> Result<Encoded> {
        Ok(Encoded::Plain(self.scan.conform(self.id, self.scan.columns[column], own, rows)?))
    }

    fn read(&self, tested: &mut [Tested], column: usize, rows: &Selection) -> Result<Encoded> {
        let decoder = match self.origin(column) {
            Origin::Column(own) => tested.iter_mut().find(|it| it.0 == *own),
            _ => None,
        };
        let Some((_, decoder)) = decoder else { return self.conform(column, None, rows) };
        let values = guarded(&self.file().input.name, || decoder.read_encoded(rows))?;
        match values.data_type() == self.scan.schema.field(column).data_type() {
            true => Ok(values),
            false => self.conform(column, Some(&values.decoded()?), rows),
        }
    }
}

impl LateStream {
    async fn open(part: LatePart, asked: MorselRequest, context: Arc<TaskContext>) -> Result<Self> {
        let own = |columns: Vec<usize>| part.scan.own_columns_of(part.file(), &columns);
        let tested_columns = own(asked.request.tested_columns());
        let mut untested_columns = own(asked.request.needed_columns());
        let longest = || Ok(part.reader.longest_batch(part.id.part, &untested_columns));
        let batch_size = guarded(&part.file().input.name, longest)?;
        untested_columns.retain(|column| tested_columns.binary_search(column).is_err());

        let mut ranges =
            rows_to_read(&part.scan, part.id, part.reader.as_ref(), part.rows, &asked.request)
                .await?;
        ranges.reverse();
        let position = asked.request.position;
        let cost = |column| if position == Some(column) { 0.0 } else { part.cost(column) };
        let mut this = Self {
            filter: RowFilter::new(asked, cost),
            ranges,
            next_row: 0,
            batch_size: batch_size.min(context.session_config().batch_size()).max(1),
            tested: vec![],
            untested_columns,
            untested: None,
            memory: MemoryConsumer::new("file reader").register(context.memory_pool()),
            part,
            context,
        };
        if !this.ranges.is_empty() && !tested_columns.is_empty() {
            let file = this.part.fetch(&tested_columns).await?;
            for column in tested_columns {
                let decoder = this.part.decoder(this.wanted(vec![column], file.clone()))?;
                this.tested.push((column, decoder));
            }
        }
        Ok(this)
    }

    fn wanted(&self, columns: Vec<usize>, file: RangeReader) -> Wanted {
        let report = Report::of(self.context.session_config());
        Wanted { columns, file, batch_size: self.batch_size, report }
    }

    /// The next batch of rows of which any may be wanted.
    fn next_batch(&mut self) -> Option<Range<usize>> {
        let mut row = Some(self.next_row);
        while let Some(from) = row {
            row = self.filter.asked.next_row(from);
            match (row, self.ranges.last()) {
                (Some(at), Some(range)) if at >= range.end => drop(self.ranges.pop()),
                (Some(at), Some(range)) if at < range.start => row = Some(range.start),
                (Some(_), Some(_)) => break,
                _ => row = None,
            }
        }
        let start = row.map_or(self.part.rows, |row| row - row % self.batch_size);
        self.filter.asked.counts.skipped_rows.add(start - self.next_row);
        self.next_row = self.part.rows.min(start + self.batch_size);
        row.map(|_| start..self.next_row)
    }

    async fn advance(mut self) -> Result<Option<(RecordBatch, Self)>> {
        while let Some(rows) = self.next_batch() {
            let Self { part, tested, filter, .. } = &mut self;
            let passed = filter.apply(rows.start, rows.len(), &mut |column, offsets| {
                part.read(tested, column, &Selection { rows: rows.clone(), offsets })
            })?;
            let Some(passed) = passed else {
                tokio::task::coop::consume_budget().await;
                continue;
            };
            if self.untested.is_none() && !self.untested_columns.is_empty() {
                let file = self.part.fetch(&self.untested_columns).await?;
                let wanted = self.wanted(self.untested_columns.clone(), file);
                self.untested = Some(self.part.decoder(wanted)?);
            }
            return Ok(Some((self.materialize(rows, &passed)?, self)));
        }
        Ok(None)
    }

    fn materialize(&mut self, rows: Range<usize>, passed: &Passed) -> Result<RecordBatch> {
        let Self { part, tested, untested, untested_columns, .. } = self;
        let rows = Selection { rows, offsets: passed.offsets() };
        let read = |it: &mut Box<dyn SelectiveDecoder>| {
            guarded(&part.file().input.name, || it.read(&rows))
        };
        let others = untested.as_mut().map(read).transpose()?.unwrap_or_default();
        let batch = passed.finish(&self.filter.asked.request, &mut |column, _| match part
            .origin(column)
        {
            Origin::Column(own) if let Ok(at) = untested_columns.binary_search(own) => {
                part.conform(column, Some(&others[at]), &rows)
            }
            _ => part.read(tested, column, &rows),
        })?;
        let decoders = tested.iter().map(|(_, decoder)| decoder).chain(&*untested);
        let needed = decoders.map(|it| it.memory()).sum::<usize>() + batch.get_array_memory_size();
        Scan::account(part.file(), needed, &self.memory, &self.context)?;
        Ok(batch)
    }
}
