//! Parquet, sent on one row group at a time.

use std::io;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::formats::WriteOptions;
use crate::formats::values::names::unique_names;
use crate::formats::writer::{Layout, Sink, refusal};

/// Small enough that a modest file is read on several cores.
const GROUP_ROWS: usize = 256 * 1024;
/// A row group is held in memory until it is complete, so wide rows end it sooner.
const GROUP_BYTES: usize = 64 * 1024 * 1024;

pub(crate) struct Parquet {
    schema: SchemaRef,
    encoder: ArrowWriter<Vec<u8>>,
}

impl Parquet {
    pub fn new(schema: &Schema, options: &WriteOptions) -> io::Result<Self> {
        if options.terminal {
            return Err(refusal("Parquet is not text: write it to a file or a pipe"));
        }
        let fields = schema.fields().iter().zip(unique_names(schema.fields()));
        let fields = fields.map(|(field, name)| stored_field(field, name));
        let schema = Arc::new(Schema::new(fields.collect::<io::Result<Vec<_>>>()?));
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(GROUP_ROWS))
            .build();
        let encoder = ArrowWriter::try_new(Vec::new(), Arc::clone(&schema), Some(properties))?;
        Ok(Self { schema, encoder })
    }

    fn send_encoded(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        sink.out.write_all(&std::mem::take(self.encoder.inner_mut()))
    }
}

impl Layout for Parquet {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let exact = CastOptions { safe: false, ..CastOptions::default() };
        let stored = (batch.columns().iter().zip(self.schema.fields()))
            .map(|(column, field)| cast_with_options(column, field.data_type(), &exact))
            .collect::<Result<_, _>>()
            .and_then(|columns| RecordBatch::try_new(Arc::clone(&self.schema), columns));
        self.encoder.write(&stored.map_err(io::Error::other)?)?;
        if self.encoder.memory_size() > GROUP_BYTES {
            self.encoder.flush()?;
        }
        self.send_encoded(sink)
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        self.encoder.finish()?;
        self.send_encoded(sink)
    }
}

fn stored_field(field: &Field, name: String) -> io::Result<Field> {
    use arrow::datatypes::IntervalUnit::MonthDayNano;
    let parts = Schema::new(vec![field.clone()]);
    let mut types = parts.flattened_fields().into_iter().map(Field::data_type);
    if types.any(|part| matches!(part, DataType::Union(..) | DataType::Interval(MonthDayNano))) {
        let reason = "Parquet cannot hold an interval or a union: cast it to VARCHAR";
        return Err(refusal(format!("column {name}: {reason}")));
    }
    // Parquet has no such units, so other readers would see bare integers.
    let data_type = match field.data_type().clone() {
        DataType::Timestamp(TimeUnit::Second, zone) => {
            DataType::Timestamp(TimeUnit::Millisecond, zone)
        }
        DataType::Time32(TimeUnit::Second) => DataType::Time32(TimeUnit::Millisecond),
        DataType::Date64 => DataType::Date32,
        other => other,
    };
    Ok(field.clone().with_name(name).with_data_type(data_type).with_nullable(true))
}
