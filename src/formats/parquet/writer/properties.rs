//! From the options of `COPY` to the properties of the Parquet library's writer.
//!
//! DataFusion parses them, as they have its names. The values on which the library would panic or
//! loop, or which it would pass over, are refused here.

use std::io;

use datafusion::common::config::{ConfigField, TableParquetOptions};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use parquet::basic::{Encoding, Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{DEFAULT_CREATED_BY, WriterProperties, WriterPropertiesBuilder};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor};

use super::types::StoredSchema;
use crate::error::Error;
use crate::formats::encoder::refusal;
use crate::formats::write_options::WriteOptions;

/// For a codec that is named without a level. It is a fast one in each that has levels.
const DEFAULT_LEVEL: u32 = 3;

pub(super) fn build(
    options: &WriteOptions,
    stored: &StoredSchema,
    usual_group_rows: usize,
) -> io::Result<WriterProperties> {
    let mut table = TableParquetOptions::default();
    table.global.max_row_group_size = usual_group_rows;
    table.global.created_by = DEFAULT_CREATED_BY.to_owned();
    let codec = options.codec.as_deref().unwrap_or("snappy");
    table.global.compression = Some(with_level(codec, options.level));
    table.key_value_metadata.extend(stored.metadata.clone().into_iter().map(|(k, v)| (k, Some(v))));
    for (name, value) in &options.parquet {
        set(&mut table, name, value, &stored.parquet)
            .map_err(|reason| refusal(format!("the option {name} {reason}")))?;
    }
    if !table.global.skip_arrow_metadata {
        let hint = encode_arrow_schema(&stored.hint);
        table.key_value_metadata.insert(ARROW_SCHEMA_META_KEY.to_owned(), Some(hint));
    }
    let chunking = &table.global.content_defined_chunking;
    if chunking.enabled && chunking.min_chunk_size >= chunking.max_chunk_size {
        return Err(refusal("the option min_chunk_size must be less than max_chunk_size"));
    }
    // They come from a hash map, in an order that would differ from run to run.
    let entries = table.key_value_metadata.clone().into_iter();
    let mut metadata: Vec<_> = entries.map(|(key, value)| KeyValue { key, value }).collect();
    metadata.sort_by(|a, b| a.key.cmp(&b.key));
    let builder = WriterPropertiesBuilder::try_from(&table)
        .map_err(|error| refusal(Error::from(error).to_string()))?;
    let builder = builder.set_key_value_metadata(Some(metadata).filter(|it| !it.is_empty()));
    with_suitable_encodings(builder, &table, &stored.parquet)
}

/// A codec as DataFusion spells it.
fn with_level(codec: &str, level: Option<u32>) -> String {
    match codec {
        "zstd" | "gzip" | "brotli" => format!("{codec}({})", level.unwrap_or(DEFAULT_LEVEL)),
        // The format has deprecated the codec of this name, and DuckDB does not read it.
        "lz4" => "lz4_raw".to_owned(),
        other => other.to_owned(),
    }
}

/// `name` is an option of the file, `metadata::key`, or `option::column`.
fn set(
    table: &mut TableParquetOptions,
    name: &str,
    value: &str,
    schema: &SchemaDescriptor,
) -> Result<(), String> {
    let (option, column) = name.split_once("::").map_or((name, None), |(a, b)| (a, Some(b)));
    let value = checked(option, value)?;
    let names = match column.filter(|_| option != "metadata") {
        None => vec![name.to_owned()],
        Some(column) => {
            let is_within = |path: &String| {
                let path = path.to_lowercase();
                path.strip_prefix(column)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
            };
            let paths = schema.columns().iter().map(|leaf| leaf.path().string());
            paths.filter(is_within).map(|path| format!("{option}::{path}")).collect()
        }
    };
    if names.is_empty() {
        return Err("names no column of the file".to_owned());
    }
    let mut set = |name: &String| table.set(name, &value);
    names.iter().try_for_each(&mut set).map_err(|_| format!("cannot be '{value}'"))
}

fn checked(option: &str, value: &str) -> Result<String, String> {
    let lower = value.to_lowercase();
    let (is_valid, wanted) = match option {
        "compression" if !lower.contains('(') => return Ok(with_level(&lower, None)),
        "compression" => (lower.ends_with(')'), "a codec such as zstd(3)"),
        "statistics_enabled" => {
            (["none", "chunk", "page"].contains(&&*lower), "none, chunk or page")
        }
        "encoding" => (!lower.ends_with("dictionary"), "no dictionary: see dictionary_enabled"),
        "bloom_filter_fpp" => {
            let is_share = value.parse::<f64>().is_ok_and(|share| 0.0 < share && share < 1.0);
            (is_share, "a number between 0 and 1")
        }
        "max_row_group_size"
        | "max_row_group_bytes"
        | "write_batch_size"
        | "data_page_row_count_limit"
        | "column_index_truncate_length"
        | "statistics_truncate_length"
        | "content_defined_chunking.min_chunk_size" => {
            (value.parse::<usize>().is_ok_and(|count| count > 0), "a whole number above 0")
        }
        _ => (true, ""),
    };
    if is_valid { Ok(value.to_owned()) } else { Err(format!("takes {wanted}, not '{value}'")) }
}

/// An encoding for the whole file is used for the columns that can take it, and there must be one.
fn with_suitable_encodings(
    builder: WriterPropertiesBuilder,
    table: &TableParquetOptions,
    schema: &SchemaDescriptor,
) -> io::Result<WriterProperties> {
    let properties = builder.build();
    let misfit = |leaf: &ColumnDescPtr| {
        let encoding = properties.encoding(leaf.path())?;
        (!suits(encoding, leaf.physical_type())).then(|| (encoding, leaf.path().clone()))
    };
    let misfits: Vec<_> = schema.columns().iter().filter_map(misfit).collect();
    if misfits.is_empty() {
        return Ok(properties);
    }
    let suits_none = misfits.len() == schema.num_columns();
    let mut builder = properties.into_builder();
    for (encoding, path) in misfits {
        let own = table.column_specific_options.get(&path.string());
        if suits_none || own.is_some_and(|own| own.encoding.is_some()) {
            return Err(refusal(format!("column {}: it cannot be {encoding}", path.string())));
        }
        builder = builder.set_column_encoding(path, Encoding::PLAIN);
    }
    Ok(builder.build())
}

fn suits(encoding: Encoding, physical: Type) -> bool {
    use Type::*;
    match encoding {
        Encoding::PLAIN => true,
        Encoding::RLE => physical == BOOLEAN,
        Encoding::DELTA_BINARY_PACKED => matches!(physical, INT32 | INT64),
        Encoding::DELTA_LENGTH_BYTE_ARRAY => physical == BYTE_ARRAY,
        Encoding::DELTA_BYTE_ARRAY => matches!(physical, BYTE_ARRAY | FIXED_LEN_BYTE_ARRAY),
        Encoding::BYTE_STREAM_SPLIT => !matches!(physical, BOOLEAN | BYTE_ARRAY),
        _ => false,
    }
}
