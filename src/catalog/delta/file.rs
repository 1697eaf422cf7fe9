//! One data file of a Delta table: a Parquet file in the table's types, less its deleted rows.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, RecordBatch, RecordBatchOptions,
    UInt64Array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
use arrow::error::ArrowError;
use datafusion::common::ColumnStatistics;
use datafusion::common::stats::Precision;

use super::columns::Column;
use crate::error::FileResult;
use crate::formats::nested::map_children;
use crate::formats::reader::{Bounds, Decoder, Part, Reader, Wanted};
use crate::formats::widen;
use crate::storage::delta::DataFile;
use crate::storage::input::Input;

/// Its columns are numbered as in the Parquet file.
#[derive(Debug)]
pub(super) struct DeltaFile {
    input: Input,
    parquet: Arc<dyn Reader>,
    /// The declared types, with fields named as they are stored, and then as they are shown.
    stored: Vec<DataType>,
    schema: SchemaRef,
    /// For each part, which rows are live. `None` if all are.
    live: Vec<Option<BooleanBuffer>>,
}

impl DeltaFile {
    /// Also returns where the file has each of the table's columns, if it does.
    pub fn new(
        file: &DataFile,
        parquet: Arc<dyn Reader>,
        columns: &[Column],
    ) -> FileResult<(Self, Vec<Option<usize>>)> {
        let own = parquet.schema();
        let place = |column: &Column| {
            let name = column.stored.name();
            let similar =
                || own.fields().iter().position(|it| it.name().eq_ignore_ascii_case(name));
            let exact = own.fields().find(name).map(|(at, _)| at);
            exact.or_else(similar).filter(|_| column.partition.is_none())
        };
        let places: Vec<_> = columns.iter().map(place).collect();
        let mut fields: Vec<_> = own.fields().iter().map(|field| Field::clone(field)).collect();
        let mut stored: Vec<_> = fields.iter().map(|field| field.data_type().clone()).collect();
        for (column, place) in columns.iter().zip(&places) {
            if let Some(at) = *place {
                (fields[at], stored[at]) =
                    (column.shown.clone(), column.stored.data_type().clone());
            }
        }
        let live = live_rows(&parquet.parts(), &file.deleted).ok_or_else(|| {
            file.input.error("its deletion vector has rows that the file does not")
        })?;
        let (input, schema) = (file.input.clone(), Arc::new(Schema::new(fields)));
        Ok((Self { input, parquet, stored, schema, live }, places))
    }

    fn as_declared(&self, column: usize, values: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        rename_fields(
            &widen::conform(values, &self.stored[column])?,
            self.schema.field(column).data_type(),
        )
    }
}

/// `None` if a row of `deleted`, which is sorted, is beyond the last part.
fn live_rows(parts: &[Part], mut deleted: &[u64]) -> Option<Vec<Option<BooleanBuffer>>> {
    let (mut all, mut first) = (Vec::new(), 0);
    for part in parts {
        let rows = *part.rows.get_value()?;
        let own = deleted.split_off(..deleted.partition_point(|&row| row < first + rows as u64))?;
        all.push((!own.is_empty()).then(|| {
            let mut live = BooleanBufferBuilder::new(rows);
            live.append_n(rows, true);
            own.iter().for_each(|row| live.set_bit((row - first) as usize, false));
            live.finish()
        }));
        first += rows as u64;
    }
    deleted.is_empty().then_some(all)
}

/// Gives values a type that differs from theirs only in the names of its fields.
fn rename_fields(values: &ArrayRef, target: &DataType) -> Result<ArrayRef, ArrowError> {
    if values.data_type() == target {
        return Ok(Arc::clone(values));
    }
    map_children(values, target, &|_, child, target| rename_fields(child, target))
}

impl Reader for DeltaFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let part = |(part, live): (Part, &Option<BooleanBuffer>)| match live {
            Some(live) => Part { rows: Precision::Exact(live.count_set_bits()), ..part },
            None => part,
        };
        self.parquet.parts().into_iter().zip(&self.live).map(part).collect()
    }

    fn byte_ranges(&self, part: usize, columns: &[usize]) -> Vec<Range<u64>> {
        self.parquet.byte_ranges(part, columns)
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        let columns = wanted.columns.clone();
        let schema = self.schema.project(&columns).map_err(|error| self.input.failure(error))?;
        let parquet = Arc::clone(&self.parquet).read(part, wanted)?;
        Ok(Box::new(LiveRows {
            file: self,
            parquet,
            columns,
            schema: schema.into(),
            part,
            next_row: 0,
        }))
    }

    /// Deleting rows leaves bounds true, but not a count of NULLs other than 0.
    fn bounds(&self, column: usize) -> Option<Bounds> {
        let Bounds { min, max, null_count } = self.parquet.bounds(column)?;
        let null_count = null_count.as_primitive::<UInt64Type>().iter().zip(&self.live);
        let null_count = null_count.map(|(null_count, live)| {
            null_count.filter(|&null_count| null_count == 0 || live.is_none())
        });
        Some(Bounds { min, max, null_count: Arc::new(null_count.collect::<UInt64Array>()) })
    }

    fn statistics(&self, columns: &[usize]) -> Option<Vec<ColumnStatistics>> {
        let own = self.parquet.schema();
        let if_same_type = |(&column, known): (&usize, ColumnStatistics)| {
            let is_same = own.field(column).data_type() == self.schema.field(column).data_type();
            if is_same { known } else { ColumnStatistics::default() }
        };
        Some(columns.iter().zip(self.parquet.statistics(columns)?).map(if_same_type).collect())
    }
}

struct LiveRows {
    file: Arc<DeltaFile>,
    parquet: Box<dyn Decoder>,
    columns: Vec<usize>,
    schema: SchemaRef,
    part: usize,
    next_row: usize,
}

impl Decoder for LiveRows {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let Some(mut batch) = self.parquet.next_batch()? else { return Ok(None) };
        let DeltaFile { input, live, schema, .. } = &*self.file;
        if let Some(live) = &live[self.part] {
            let live = BooleanArray::new(live.slice(self.next_row, batch.num_rows()), None);
            self.next_row += batch.num_rows();
            batch = filter_record_batch(&batch, &live).map_err(|error| input.failure(error))?;
        }
        let declared = |(&column, values): (&usize, &ArrayRef)| {
            let values = self.file.as_declared(column, values);
            values.map_err(|error| input.failure(error).in_column(schema.field(column).name()))
        };
        let values =
            self.columns.iter().zip(batch.columns()).map(declared).collect::<FileResult<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), values, &options);
        batch.map(Some).map_err(|error| input.failure(error))
    }

    fn memory(&self) -> usize {
        self.parquet.memory()
    }
}
