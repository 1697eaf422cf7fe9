//! A file's footer as rows, under the names that DuckDB gives their columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::statistics::Statistics;
use parquet::schema::types::{SchemaDescriptor, Type};

use super::file::{Options, ParquetFile};
use super::footer;
use crate::error::FileResult;
use crate::formats::nested::leaves;
use crate::storage::input::Input;

/// A table that is built column by column, with a row for each item.
struct Table<T> {
    items: Vec<T>,
    columns: Vec<(&'static str, ArrayRef, bool)>,
}

impl<T> Table<T> {
    fn of(input: &Input, items: Vec<T>) -> Self {
        Self { items, columns: Vec::new() }.text("file_name", |_| Some(input.name.clone()))
    }

    fn column<A: FromIterator<V> + arrow::array::Array + 'static, V>(
        mut self,
        name: &'static str,
        value: &dyn Fn(&T) -> V,
    ) -> Self {
        self.columns.push((name, Arc::new(self.items.iter().map(value).collect::<A>()), true));
        self
    }

    fn text(self, name: &'static str, value: impl Fn(&T) -> Option<String>) -> Self {
        self.column::<StringArray, _>(name, &value)
    }

    fn number(self, name: &'static str, value: impl Fn(&T) -> Option<i64>) -> Self {
        self.column::<Int64Array, _>(name, &value)
    }

    fn flag(self, name: &'static str, value: impl Fn(&T) -> Option<bool>) -> Self {
        self.column::<BooleanArray, _>(name, &value)
    }

    fn finish(self, input: &Input) -> FileResult<RecordBatch> {
        RecordBatch::try_from_iter_with_nullable(self.columns).map_err(|error| input.failure(error))
    }
}

/// A row for each element of the schema, depth first: the root, the groups and the columns.
pub(crate) fn schema_rows(input: &Input) -> FileResult<RecordBatch> {
    fn elements(node: &Type) -> Vec<&Type> {
        let within = if node.is_group() { node.get_fields() } else { &[] };
        std::iter::once(node).chain(within.iter().flat_map(|it| elements(it))).collect()
    }
    let (footer, _) = footer::as_written(input)?;
    let elements: Vec<_> = (0..).zip(elements(footer.file_metadata().schema())).collect();
    let annotation = |node: &Type| node.get_basic_info().converted_type();
    let is_decimal =
        |node: &Type| node.is_primitive() && annotation(node) == ConvertedType::DECIMAL;
    Table::<(i64, &Type)>::of(input, elements)
        .text("name", |(_, node)| Some(node.name().to_owned()))
        .text("type", |(_, node)| node.is_primitive().then(|| node.get_physical_type().to_string()))
        .text("type_length", |(_, node)| match node {
            Type::PrimitiveType {
                physical_type: Physical::FIXED_LEN_BYTE_ARRAY,
                type_length,
                ..
            } => Some(type_length.to_string()),
            _ => None,
        })
        .text("repetition_type", |(_, node)| {
            let info = node.get_basic_info();
            info.has_repetition().then(|| info.repetition().to_string())
        })
        .number("num_children", |(_, node)| node.is_group().then(|| node.get_fields().len() as i64))
        .text("converted_type", |(_, node)| {
            (annotation(node) != ConvertedType::NONE).then(|| annotation(node).to_string())
        })
        .number("scale", |(_, node)| is_decimal(node).then(|| node.get_scale().into()))
        .number("precision", |(_, node)| is_decimal(node).then(|| node.get_precision().into()))
        .number("field_id", |(_, node)| {
            let info = node.get_basic_info();
            info.has_id().then(|| info.id().into())
        })
        .text("logical_type", |(_, node)| node.get_basic_info().logical_type_ref().map(thrift_text))
        .number("column_id", |(id, _)| Some(*id))
        .finish(input)
}

/// A logical type as Thrift prints it, which is what DuckDB shows.
fn thrift_text(logical: &LogicalType) -> String {
    let time = |name: &str, is_utc: bool, unit: &TimeUnit| {
        let member = |own: TimeUnit, text| if own == *unit { text } else { "<null>" };
        format!(
            "{name}Type(isAdjustedToUTC={}, unit=TimeUnit(MILLIS={}, MICROS={}, NANOS={}))",
            u8::from(is_utc),
            member(TimeUnit::MILLIS, "MilliSeconds()"),
            member(TimeUnit::MICROS, "MicroSeconds()"),
            member(TimeUnit::NANOS, "NanoSeconds()"),
        )
    };
    match logical {
        LogicalType::Decimal(it) => {
            format!("DecimalType(scale={}, precision={})", it.scale, it.precision)
        }
        LogicalType::Integer(it) => {
            format!("IntType(bitWidth={}, isSigned={})", it.bit_width, u8::from(it.is_signed))
        }
        LogicalType::Time(it) => time("Time", it.is_adjusted_to_u_t_c, &it.unit),
        LogicalType::Timestamp(it) => time("Timestamp", it.is_adjusted_to_u_t_c, &it.unit),
        LogicalType::Uuid => "UUIDType()".into(),
        LogicalType::Unknown => "NullType()".into(),
        other => format!("{}Type()", variant_name(other)),
    }
}

/// `Gzip` for `Gzip(6)`.
fn variant_name(value: &dyn std::fmt::Debug) -> String {
    format!("{value:?}").split(['(', ' ']).next().unwrap_or_default().to_owned()
}

struct Chunk<'a> {
    group_id: usize,
    group: &'a RowGroupMetaData,
    leaf: usize,
    stored: &'a ColumnChunkMetaData,
    statistics: Option<&'a Statistics>,
    min: Option<String>,
    max: Option<String>,
}

/// A row for each column of each row group.
pub(crate) fn metadata_rows(input: &Input) -> FileResult<RecordBatch> {
    let (footer, _) = footer::as_written(input)?;
    let typed = ParquetFile::open(input, Options::default())?.metadata;
    let (fields, mut chunks) = (leaves(typed.schema().fields()), Vec::new());
    for (group_id, group) in footer.row_groups().iter().enumerate() {
        for (leaf, (stored, field)) in group.columns().iter().zip(&fields).enumerate() {
            let [min, max] =
                bounds_as_text(group, leaf, field, typed.parquet_schema()).unwrap_or_default();
            let statistics = stored.statistics();
            chunks.push(Chunk { group_id, group, leaf, stored, statistics, min, max });
        }
    }
    Table::of(input, chunks)
        .number("row_group_id", |it| Some(it.group_id as i64))
        .number("row_group_num_rows", |it| Some(it.group.num_rows()))
        .number("row_group_num_columns", |it| Some(it.group.num_columns() as i64))
        .number("row_group_bytes", |it| Some(it.group.total_byte_size()))
        .number("column_id", |it| Some(it.leaf as i64))
        .number("file_offset", |it| Some(it.stored.file_offset()))
        .number("num_values", |it| Some(it.stored.num_values()))
        .text("path_in_schema", |it| Some(it.stored.column_path().parts().join(", ")))
        .text("type", |it| Some(it.stored.column_type().to_string()))
        .text("stats_min", |it| it.min.clone())
        .text("stats_max", |it| it.max.clone())
        .number("stats_null_count", |it| it.statistics?.null_count_opt()?.try_into().ok())
        .number("stats_distinct_count", |it| it.statistics?.distinct_count_opt()?.try_into().ok())
        .text("stats_min_value", |it| it.min.clone())
        .text("stats_max_value", |it| it.max.clone())
        .text("compression", |it| Some(variant_name(&it.stored.compression())))
        .text("encodings", |it| {
            Some(it.stored.encodings().map(|it| it.to_string()).collect::<Vec<_>>().join(", "))
        })
        .number("index_page_offset", |it| it.stored.index_page_offset())
        .number("dictionary_page_offset", |it| it.stored.dictionary_page_offset())
        .number("data_page_offset", |it| Some(it.stored.data_page_offset()))
        .number("total_compressed_size", |it| Some(it.stored.compressed_size()))
        .number("total_uncompressed_size", |it| Some(it.stored.uncompressed_size()))
        .number("bloom_filter_offset", |it| it.stored.bloom_filter_offset())
        .number("bloom_filter_length", |it| it.stored.bloom_filter_length().map(i64::from))
        .flag("min_is_exact", |it| it.min.as_ref().and(it.statistics).map(Statistics::min_is_exact))
        .flag("max_is_exact", |it| it.max.as_ref().and(it.statistics).map(Statistics::max_is_exact))
        .number("row_group_compressed_bytes", |it| Some(it.group.compressed_size()))
        .number("column_index_offset", |it| it.stored.column_index_offset())
        .number("column_index_length", |it| it.stored.column_index_length().map(i64::from))
        .number("offset_index_offset", |it| it.stored.offset_index_offset())
        .number("offset_index_length", |it| it.stored.offset_index_length().map(i64::from))
        .finish(input)
}

/// The least and the greatest value of a column in a row group, where they can be shown as text.
fn bounds_as_text(
    group: &RowGroupMetaData,
    leaf: usize,
    field: &Field,
    schema: &SchemaDescriptor,
) -> Option<[Option<String>; 2]> {
    let converter = StatisticsConverter::from_column_index(leaf, field, schema).ok()?;
    let text = |bound: ArrayRef| {
        let text = cast(&bound, &DataType::Utf8).ok()?;
        text.as_string::<i32>().iter().next()?.map(str::to_owned)
    };
    Some(
        [converter.row_group_mins([group]).ok()?, converter.row_group_maxes([group]).ok()?]
            .map(text),
    )
}
