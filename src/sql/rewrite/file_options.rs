//! The options of `COPY` and `CREATE EXTERNAL TABLE`, and what they mean to a reader and to a writer.

use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::execution::SessionState;

use crate::error::Warning;
use crate::formats::input_format::Format;
use crate::formats::named_options::{
    self, canonical_name, character, flag, is_not_for_writing, is_write_option,
};
use crate::formats::{Format as OutputFormat, WriteOptions};
use crate::runtime::Report;

/// A statement's options by their canonical names, from which each part takes its own.
#[derive(Debug, Clone)]
pub(super) struct GivenOptions(pub Vec<(String, String)>);

impl GivenOptions {
    pub fn new(given: impl IntoIterator<Item = (String, String)>, report: &Report) -> Self {
        let mut options = Self(Vec::new());
        for (name, value) in given {
            let name = canonical_name(&name);
            if options.take(name).is_some_and(|earlier| earlier != value) {
                let message = format!("the option {name} is given twice: using the last");
                report.warn(Warning::new(message));
            }
            options.0.push((name.to_owned(), value));
        }
        options
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        let place = self.0.iter().position(|(given, _)| given == name)?;
        Some(self.0.remove(place).1)
    }

    pub fn take_flag(&mut self, name: &str) -> Result<Option<bool>> {
        self.take(name).map(|value| flag(name, &value)).transpose()
    }

    /// Whether the files of a partitioned folder hold its keys too.
    pub fn take_keeps_keys(&mut self, state: &SessionState) -> Result<bool> {
        Ok((self.take_flag("write_partition_columns")?)
            .or(self.take_flag("execution.keep_partition_by_columns")?)
            .unwrap_or(state.config_options().execution.keep_partition_by_columns))
    }

    /// These options override those of `base`, which override the session's settings.
    pub fn apply(self, base: WriteOptions, state: &SessionState) -> Result<WriteOptions> {
        let mut all = named_options::from_settings(base.format, state.config_options());
        all.retain(|(name, _)| !self.has(name) && (name != "compression" || base.codec.is_none()));
        all.extend(self.0);
        named_options::apply(base, &all, &Report::of(state.config()))
    }

    /// The options as the reader of `format` names them. One that is neither DataFusion's nor the
    /// writer's is passed on as it is, for the reader to take or refuse.
    pub fn for_reader(&self, format: Format, report: &Report) -> Result<ReaderOptions> {
        let (mut options, mut nulls) = (ReaderOptions::default(), Vec::new());
        for (name, value) in &self.0 {
            let mark = || character(name, value).map(|byte| char::from(byte).to_string());
            let is_on = || flag(name, value);
            match (format, name.as_str()) {
                (Format::Excel, "sheet") => options.set(name, &**value),
                (Format::Csv | Format::Excel, "has_header") => options.set("header", is_on()?),
                (Format::Csv, "quote" | "escape" | "comment") if value.is_empty() => {
                    options.set(name, "");
                }
                (Format::Csv, "delimiter" | "quote" | "escape" | "comment") => {
                    options.set(name, mark()?);
                }
                (Format::Csv, "double_quote") if !is_on()? && !self.has("escape") => {
                    options.set("escape", "\\");
                }
                (Format::Csv, "terminator") => options.set("new_line", mark().unwrap_or(value.clone())),
                (Format::Csv, "truncated_rows") => options.set("null_padding", is_on()?),
                (Format::Csv, "null_value") => nulls.push(value.clone()),
                (Format::Csv, "null_regex") => match alternatives(value) {
                    Some(words) => nulls.extend(words),
                    None => report.warn(Warning::new(
                        "the option null_regex has no effect unless it lists words, as in '^(NA|-)$'",
                    )),
                },
                (Format::Csv, "schema_infer_max_rec") if value == "0" => {
                    options.set("all_varchar", true);
                }
                (Format::Csv, "date_format" | "dateformat") => options.set("dateformat", &**value),
                (Format::Csv, "timestamp_format" | "timestampformat") => {
                    options.set("timestampformat", &**value);
                }
                (Format::Csv, "timestamp_tz_format") if !self.has("timestamp_format") => {
                    options.set("timestampformat", &**value);
                }
                (Format::Parquet, "binary_as_string") => options.set(name, is_on()?),
                (Format::Parquet, "coerce_int96" | "coerce_int96_tz") => {
                    let message = format!("the option {name} has no effect: cast the column");
                    report.warn(Warning::new(message));
                }
                // The rest of these concern writing, speed, or what is detected anyway.
                _ if is_write_option(written_as(format), name) || is_not_for_writing(name) => {}
                _ if is_tolerated(format, name) => {
                    report.warn(Warning::new(format!("the option {name} has no effect on {format} files")));
                }
                _ => options.set(name, &**value),
            }
        }
        if !nulls.is_empty() {
            let nulls: Vec<_> = nulls.into_iter().map(ScalarValue::from).collect();
            let list = ScalarValue::new_list_nullable(&nulls, &nulls[0].data_type());
            options.set("nullstr", ScalarValue::List(list));
        }
        Ok(options)
    }

    /// The options that a writer of `format` takes. Fails if one of the others would have the
    /// reader misread what it writes.
    pub fn for_writer(&self, format: Format) -> Result<Self> {
        const HARMLESS: [&str; 4] = ["null_padding", "ignore_errors", "sample_size", "all_varchar"];
        let is_own = |(name, _): &(String, String)| is_write_option(written_as(format), name);
        let (own, others): (Vec<_>, Vec<_>) = self.0.iter().cloned().partition(is_own);
        match others.iter().find(|(name, _)| {
            !is_not_for_writing(name) && !is_tolerated(format, name) && !HARMLESS.contains(&&**name)
        }) {
            Some((name, _)) => plan_err!("rows cannot be added to a table with the option {name}"),
            None => Ok(Self(own)),
        }
    }
}

/// The arguments of a reader, after its paths.
#[derive(Debug, Clone, Default)]
pub(super) struct ReaderOptions(pub Vec<(String, ScalarValue)>);

impl ReaderOptions {
    /// Replaces any earlier value.
    pub fn set(&mut self, name: &str, value: impl Into<ScalarValue>) {
        self.0.retain(|(earlier, _)| earlier != name);
        self.0.push((name.to_owned(), value.into()));
    }
}

/// The format that `STORED AS` or `FORMAT` names.
pub(super) fn input_format(name: &str) -> Result<Format> {
    match OutputFormat::from_name(name) {
        Some(OutputFormat::Csv | OutputFormat::Tsv) => Ok(Format::Csv),
        Some(OutputFormat::Json | OutputFormat::Jsonl) => Ok(Format::Json),
        Some(OutputFormat::Parquet) => Ok(Format::Parquet),
        Some(OutputFormat::Arrow) => Ok(Format::Arrow),
        Some(OutputFormat::Xlsx) => Ok(Format::Excel),
        _ => plan_err!(
            "{name} files cannot be read: the formats are CSV, JSON, Parquet, Arrow and XLSX"
        ),
    }
}

pub(super) fn written_as(format: Format) -> OutputFormat {
    match format {
        Format::Csv => OutputFormat::Csv,
        Format::Json => OutputFormat::Jsonl,
        Format::Parquet => OutputFormat::Parquet,
        Format::Arrow => OutputFormat::Arrow,
        Format::Excel => OutputFormat::Xlsx,
    }
}

/// DataFusion lets an Arrow table have the options of other formats.
fn is_tolerated(format: Format, name: &str) -> bool {
    let others = [OutputFormat::Csv, OutputFormat::Json, OutputFormat::Parquet];
    format == Format::Arrow && others.into_iter().any(|other| is_write_option(other, name))
}

/// The words of a regular expression such as `^(NA|N/A)$` or `^$|^\\N$`, if it is no more than that.
fn alternatives(pattern: &str) -> Option<Vec<String>> {
    fn unanchored(pattern: &str) -> &str {
        let rest = pattern.strip_prefix('^').unwrap_or(pattern);
        rest.strip_suffix('$').unwrap_or(rest)
    }
    let word = |part: &str| {
        let (mut word, mut characters) = (String::new(), unanchored(part).chars());
        while let Some(character) = characters.next() {
            word.push(match character {
                '\\' => characters.next().filter(char::is_ascii_punctuation)?,
                plain => Some(plain).filter(|&it| !"^$.*+?()[]{}".contains(it))?,
            });
        }
        Some(word)
    };
    let grouped = unanchored(pattern).strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    grouped.unwrap_or(pattern).split('|').map(word).collect()
}
