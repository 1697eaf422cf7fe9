//! The writer's options as SQL gives them: by DataFusion's names, or by DuckDB's and PostgreSQL's.
//!
//! An option that can have no effect is an error, or a warning if DataFusion accepts it.

use std::ops::RangeInclusive;

use chrono::format::StrftimeItems;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, plan_datafusion_err, plan_err};

use super::output_format::Format;
use super::write_options::{Quoting, WriteOptions};
use crate::error::{Warning, did_you_mean};
use crate::runtime::Report;
use crate::storage::compression::Compression;

/// Other engines' names, each with DataFusion's.
const ALIASES: [(&str, &str); 8] = [
    ("header", "has_header"),
    ("delim", "delimiter"),
    ("sep", "delimiter"),
    ("null", "null_value"),
    ("nullstr", "null_value"),
    ("new_line", "terminator"),
    ("row_group_size", "max_row_group_size"),
    ("codec", "compression"),
];

const COMMON: &[&str] = &["compression", "compression_level"];

const CSV: &[&str] = &[
    "has_header",
    "delimiter",
    "escape_formulas",
    "quote",
    "escape",
    "double_quote",
    "quote_style",
    "comment",
    "terminator",
    "null_value",
    "ignore_leading_whitespace",
    "ignore_trailing_whitespace",
    "date_format",
    "datetime_format",
    "time_format",
    "timestamp_format",
    "timestamp_tz_format",
    "dateformat",
    "timestampformat",
];

const JSON: &[&str] = &["newline_delimited", "array"];

const PARQUET: &[&str] = &[
    "max_row_group_size",
    "max_row_group_bytes",
    "data_pagesize_limit",
    "data_page_row_count_limit",
    "write_batch_size",
    "writer_version",
    "skip_arrow_metadata",
    "created_by",
    "encoding",
    "dictionary_enabled",
    "dictionary_page_size_limit",
    "statistics_enabled",
    "statistics_truncate_length",
    "column_index_truncate_length",
    "bloom_filter_on_write",
    "bloom_filter_fpp",
    "bloom_filter_ndv",
    "content_defined_chunking.enabled",
    "content_defined_chunking.min_chunk_size",
    "content_defined_chunking.max_chunk_size",
    "content_defined_chunking.norm_level",
];

/// What may come before `::` and a column's name or, for `metadata`, a key.
const PARQUET_QUALIFIED: &[&str] = &[
    "metadata",
    "compression",
    "encoding",
    "dictionary_enabled",
    "statistics_enabled",
    "bloom_filter_enabled",
    "bloom_filter_fpp",
    "bloom_filter_ndv",
];

/// DataFusion's options for reading, or for the threads of its own writer.
const NOT_FOR_WRITING: &[&str] = &[
    "newlines_in_values",
    "schema_infer_max_rec",
    "null_regex",
    "truncated_rows",
    "enable_page_index",
    "pruning",
    "skip_metadata",
    "metadata_size_hint",
    "pushdown_filters",
    "reorder_filters",
    "force_filter_selections",
    "schema_force_view_types",
    "binary_as_string",
    "coerce_int96",
    "coerce_int96_tz",
    "bloom_filter_on_read",
    "max_predicate_cache_size",
    "max_in_list_size",
    "allow_single_file_parallelism",
    "maximum_parallel_row_group_writers",
    "maximum_buffered_record_batches_per_stream",
];

/// DataFusion's name for the option, which must be in lower case.
pub(crate) fn canonical_name(name: &str) -> &str {
    let name = name.strip_prefix("format.").unwrap_or(name);
    ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, canonical)| canonical)
}

/// Whether the writer of `format` has an option of this canonical name.
pub(crate) fn is_write_option(format: Format, name: &str) -> bool {
    COMMON.contains(&name)
        || match format {
            Format::Csv | Format::Tsv => CSV.contains(&name),
            Format::Json | Format::Jsonl => JSON.contains(&name),
            Format::Markdown | Format::Table => name == "has_header",
            Format::Parquet => match name.split_once("::") {
                Some((option, _)) => PARQUET_QUALIFIED.contains(&option),
                None => PARQUET.contains(&name),
            },
            Format::Xlsx => name == "has_header" || name == "sheet",
            Format::Line | Format::Bar | Format::Arrow => false,
        }
}

/// Whether DataFusion has this option for something other than the bytes that it writes.
pub(crate) fn is_not_for_writing(name: &str) -> bool {
    NOT_FOR_WRITING.contains(&name) || name.starts_with("execution.")
}

pub(crate) fn flag(name: &str, value: &str) -> Result<bool> {
    match value.to_lowercase().as_str() {
        "true" | "on" | "1" => Ok(true),
        "false" | "off" | "0" => Ok(false),
        _ => plan_err!("the option {name} must be true or false, not '{value}'"),
    }
}

/// An ASCII character: itself, `\t`, or its code, as DataFusion takes `1` for Hive's Ctrl-A.
pub(crate) fn character(name: &str, value: &str) -> Result<u8> {
    let byte = match value.as_bytes() {
        &[byte] if !byte.is_ascii_digit() => Some(byte),
        b"\\t" => Some(b'\t'),
        _ => value.parse().ok().filter(u8::is_ascii),
    };
    byte.ok_or_else(|| plan_datafusion_err!("the {name} must be one character, not '{value}'"))
}

/// The options that `SET datafusion.execution.parquet.…` has changed from their defaults.
pub(crate) fn from_settings(format: Format, config: &ConfigOptions) -> Vec<(String, String)> {
    if format != Format::Parquet {
        return Vec::new();
    }
    let defaults = ConfigOptions::default().entries();
    let changed = config.entries().into_iter().filter_map(|entry| {
        let name = entry.key.strip_prefix("datafusion.execution.parquet.")?;
        let is_default = defaults.iter().any(|it| it.key == entry.key && it.value == entry.value);
        (is_write_option(format, name) && !is_default).then_some((name.to_owned(), entry.value?))
    });
    changed.collect()
}

/// Sets the options in `given`, which have canonical names. A later one overrides an earlier.
pub(crate) fn apply(
    mut options: WriteOptions,
    given: &[(String, String)],
    report: &Report,
) -> Result<WriteOptions> {
    let format = options.format;
    let mut double_quote = None;
    for (name, value) in given {
        match name.as_str() {
            _ if !is_write_option(format, name) => report.warn(without_effect(format, name)?),
            "compression" => set_codec(&mut options, value)?,
            "compression_level" => options.level = Some(level(value)?),
            "has_header" => options.header = flag("header", value)?,
            "sheet" => options.sheet = Some(value.clone()),
            "double_quote" => double_quote = Some(flag(name, value)?),
            "newline_delimited" | "array" => {
                let is_array = flag(name, value)? == (name == "array");
                options.format = if is_array { Format::Json } else { Format::Jsonl };
            }
            _ if format == Format::Parquet => options.parquet.push((name.clone(), value.clone())),
            _ => set_csv(&mut options, name, value)?,
        }
    }
    match double_quote {
        Some(false) => options.csv.escape = options.csv.escape.or(Some(b'\\')),
        Some(true) if options.csv.escape.take().is_some() => {
            report.warn(Warning::new("the option escape has no effect, as double_quote is true"));
        }
        _ => {}
    }
    fit_level(&mut options, report);
    Ok(options)
}

/// The warning for an option that the format's writer lacks, or else the error.
fn without_effect(format: Format, name: &str) -> Result<Warning> {
    let known = || [COMMON, CSV, JSON, PARQUET].into_iter().flatten().copied();
    let is_known = known().any(|it| it == name);
    // These are the options of other formats that a released COPY accepts.
    let is_tolerated = ["has_header", "delimiter", "escape_formulas"].contains(&name)
        || is_known && format == Format::Arrow;
    if is_tolerated || is_not_for_writing(name) {
        Ok(Warning::new(format!("the option {name} has no effect when writing {format}")))
    } else if is_known {
        plan_err!("{name} is no option for writing {format}")
    } else if name.starts_with("crypto.") {
        plan_err!("the option {name} is not supported: files cannot be encrypted")
    } else {
        let names = known().chain(ALIASES.iter().map(|(alias, _)| *alias));
        let names = names.filter(|it| is_write_option(format, canonical_name(it)));
        let names = names.chain(["format", "partition_by", "overwrite", "append"]);
        plan_err!("there is no option '{name}'{}", did_you_mean(name, names))
    }
}

fn set_csv(options: &mut WriteOptions, name: &str, value: &str) -> Result<()> {
    let (csv, byte) = (&mut options.csv, || character(name, value));
    let patterns = &mut csv.patterns;
    match name {
        "delimiter" => options.delimiter = Some(byte()?.into()),
        "escape_formulas" => options.escape_formulas = flag(name, value)?,
        "quote" if value.is_empty() => csv.quoting = Quoting::Never,
        "quote" => csv.quote = byte()?,
        "escape" => csv.escape = Some(byte()?),
        "comment" => csv.comment = Some(byte()?),
        "null_value" => value.clone_into(&mut csv.null),
        "ignore_leading_whitespace" => csv.trim_start = flag(name, value)?,
        "ignore_trailing_whitespace" => csv.trim_end = flag(name, value)?,
        "terminator" => csv.line_end = line_end(value)?,
        "quote_style" => csv.quoting = quoting(value)?,
        "date_format" => patterns.date32 = pattern(name, value)?,
        "datetime_format" => patterns.date64 = pattern(name, value)?,
        "time_format" => patterns.time = pattern(name, value)?,
        "timestamp_format" => patterns.timestamp = pattern(name, value)?,
        "timestamp_tz_format" => patterns.zoned_timestamp = pattern(name, value)?,
        "dateformat" => {
            patterns.date32 = pattern(name, value)?;
            patterns.date64.clone_from(&patterns.date32);
        }
        "timestampformat" => {
            patterns.timestamp = pattern(name, &from_duckdb_pattern(value))?;
            patterns.zoned_timestamp.clone_from(&patterns.timestamp);
        }
        _ => return plan_err!("{name} is no option for writing {}", options.format),
    }
    Ok(())
}

pub(crate) fn line_end(value: &str) -> Result<String> {
    match value.replace("\\r", "\r").replace("\\n", "\n").as_str() {
        "\r\n" => Ok("\r\n".to_owned()),
        other => Ok(char::from(character("terminator", other)?).into()),
    }
}

fn quoting(value: &str) -> Result<Quoting> {
    Ok(match value.to_lowercase().as_str() {
        "necessary" => Quoting::Necessary,
        "always" => Quoting::Always,
        "non_numeric" | "nonnumeric" => Quoting::NonNumeric,
        "never" => Quoting::Never,
        _ => {
            return plan_err!(
                "quote_style is necessary, always, non_numeric or never, not '{value}'"
            );
        }
    })
}

fn pattern(name: &str, value: &str) -> Result<Option<String>> {
    if StrftimeItems::new(value).parse().is_err() {
        return plan_err!("the option {name} takes a pattern such as '%d/%m/%Y', not '{value}'");
    }
    Ok(Some(value.to_owned()))
}

/// DuckDB and chrono differ in their letters for the fractions of a second.
fn from_duckdb_pattern(pattern: &str) -> String {
    let convert = |part: &str| part.replace("%f", "%6f").replace("%g", "%3f").replace("%n", "%9f");
    pattern.split("%%").map(convert).collect::<Vec<_>>().join("%%")
}

fn level(value: &str) -> Result<u32> {
    let level = value.trim().parse();
    level.map_err(|_| plan_datafusion_err!("a compression level is a whole number, not '{value}'"))
}

/// `value` is a codec, alone or as in `zstd(9)`.
fn set_codec(options: &mut WriteOptions, value: &str) -> Result<()> {
    let value = value.to_lowercase();
    let with_level = value.strip_suffix(')').and_then(|rest| rest.split_once('('));
    if let Some((_, given)) = with_level {
        options.level = Some(level(given)?);
    }
    let codec = match with_level.map_or(value.as_str(), |(codec, _)| codec) {
        "auto" => return Ok(()),
        "" | "none" => "uncompressed",
        other => Compression::from_name(other).map_or(other, |it| it.name()),
    };
    let codecs: &[&str] = match options.format {
        Format::Parquet => &["snappy", "zstd", "gzip", "brotli", "lz4", "lz4_raw", "uncompressed"],
        Format::Arrow => &["lz4", "zstd", "uncompressed"],
        Format::Xlsx => return plan_err!("xlsx has no choice of compression"),
        _ => &["gzip", "zstd", "bzip2", "xz", "uncompressed"],
    };
    if !codecs.contains(&codec) {
        let (format, codecs) = (options.format, codecs.join(", "));
        return plan_err!("{format} has no compression '{codec}'; the choices are {codecs}");
    }
    options.codec = Some(codec.to_owned());
    Ok(())
}

/// Brings the level within the codec's range, and says so if that changes it.
fn fit_level(options: &mut WriteOptions, report: &Report) {
    const BROTLI_LEVELS: RangeInclusive<u32> = 0..=11;
    let Some(asked) = options.level else { return };
    let levels = match options.codec.as_deref() {
        Some("brotli") => Some(BROTLI_LEVELS),
        other => other.and_then(Compression::from_name).map(Compression::levels),
    };
    options.level = levels.map(|levels| asked.clamp(*levels.start(), *levels.end()));
    match options.level {
        None => report.warn(Warning::new("compression_level has no effect with this compression")),
        Some(used) if used != asked => {
            report
                .warn(Warning::new(format!("there is no compression level {asked}: using {used}")));
        }
        Some(_) => {}
    }
}
