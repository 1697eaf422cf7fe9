//! Comma-separated files with a header.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::stats::Precision;

use super::error::FileResult;
use super::input::{Input, Window};
use super::reader::{Decoder, Part, Reader, Wanted};
use super::unite;

#[derive(Debug)]
pub(super) struct CsvFile(Input, SchemaRef);

pub(super) fn open(input: &Input) -> FileResult<CsvFile> {
    let format = arrow::csv::reader::Format::default().with_header(true);
    let (schema, _) = format.infer_schema(input.open()?, None).map_err(|it| input.failure(it))?;
    let fields: Vec<_> = schema.fields().iter().map(|field| unite::plain(field)).collect();
    Ok(CsvFile(input.clone(), Arc::new(Schema::new(fields))))
}

impl Reader for CsvFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.1)
    }

    fn parts(&self) -> Vec<Part> {
        vec![Part { bytes: self.0.size(), rows: Precision::Absent }]
    }

    fn read(self: Arc<Self>, _: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        let builder = arrow::csv::ReaderBuilder::new(self.schema()).with_header(true);
        let builder = builder.with_projection(wanted.columns).with_batch_size(wanted.batch_size);
        let batches = builder.build(self.0.open()?).map_err(|it| self.0.failure(it))?;
        Ok(Box::new((self, batches)))
    }
}

impl Decoder for (Arc<CsvFile>, arrow::csv::Reader<Window>) {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        self.1.next().transpose().map_err(|error| self.0.0.failure(error))
    }

    fn memory(&self) -> usize {
        0
    }
}
