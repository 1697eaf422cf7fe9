//! `sniff_csv`: what was detected, under the names of the options that override it.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionConfig;
use serde::Serialize;

use super::identify::identify;
use super::request::Request;
use crate::formats::csv::{self, CsvFile};
use crate::formats::input_format::Format;
use crate::formats::reader::Opening;
use crate::formats::text::datetime::DateOrder;
use crate::formats::text::parser::ColumnParser;
use crate::formats::text::scalar_type::ScalarType;
use crate::runtime::Report;
use crate::storage::listing::Paths;

#[derive(Serialize)]
struct Description<'a> {
    file: &'a str,
    compression: Option<&'static str>,
    encoding: &'static str,
    delim: String,
    quote: String,
    escape: String,
    skip: i64,
    header: bool,
    columns: Vec<ColumnDescription<'a>>,
}

#[derive(Serialize)]
struct ColumnDescription<'a> {
    name: &'a str,
    r#type: String,
    spelling: Option<&'a str>,
}

fn fields() -> Vec<FieldRef> {
    let text = |name| Field::new(name, DataType::Utf8, true);
    let column = Field::new_struct("item", ["name", "type", "spelling"].map(text).to_vec(), true);
    let texts = ["file", "compression", "encoding", "delim", "quote", "escape"].map(text);
    let others = [
        Field::new("skip", DataType::Int64, true),
        Field::new("header", DataType::Boolean, true),
        Field::new_list("columns", column, true),
    ];
    texts.into_iter().chain(others).map(Arc::new).collect()
}

pub(crate) fn describe(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    let report = Report::of(config);
    let opening = Opening {
        options: &request.options,
        threads: config.target_partitions(),
        report: &report,
        thorough: false,
    };
    let listing = Paths::new(&request.paths, config)?.list()?;
    listing.warnings.into_iter().for_each(|warning| report.warn(warning));
    let (_, mut inputs) = identify(&listing.files, Some(Format::Csv), opening.threads)?;
    let files = csv::open(&mut inputs, opening)?;
    let rows = files.iter().map(describe_file).collect::<Result<Vec<_>>>()?;
    let batch = serde_arrow::to_record_batch(&fields(), &rows)
        .map_err(|error| DataFusionError::External(Box::new(error)))?;
    Ok(Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?))
}

fn describe_file<'a>(file: &'a CsvFile) -> Result<Description<'a>> {
    let layout = &*file.sniffed.layout;
    let mark = |mark: Option<u8>| mark.map(char::from).into_iter().collect();
    let column = |(at, name): (usize, &'a String)| ColumnDescription {
        name,
        r#type: file.types[at].to_string(),
        spelling: spelling(&file.parsers[at]),
    };
    Ok(Description {
        file: &file.input.name,
        compression: file.input.open()?.compression().map(|it| it.name()),
        encoding: layout.charset.name(),
        delim: mark(layout.dialect.delimiter),
        quote: mark(layout.dialect.quote),
        escape: mark(layout.dialect.escape.or(layout.dialect.quote)),
        skip: layout.skip as i64,
        header: layout.has_header,
        columns: layout.names.iter().enumerate().map(column).collect(),
    })
}

fn spelling(column: &ColumnParser) -> Option<&str> {
    match column.kind {
        ScalarType::Date | ScalarType::Timestamp { .. } => {
            let order = column.order.map(|order| match order {
                DateOrder::DayFirst => "day first",
                DateOrder::MonthFirst => "month first",
            });
            let formats = &column.spellings.formats;
            let timestamp =
                formats.timestamp.as_deref().filter(|_| column.kind != ScalarType::Date);
            timestamp.or(formats.date.as_deref()).or(order)
        }
        ScalarType::Text | ScalarType::Boolean | ScalarType::Time => None,
        _ => (column.style.decimal == b',').then_some("decimal comma"),
    }
}
