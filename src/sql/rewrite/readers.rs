//! `FROM 'path'` and the `read_…` functions.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue, TableReference};
use datafusion::datasource::{TableProvider, provider_as_source};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::SessionConfig;
use sqlparser::ast::{BinaryOperator, Expr, FunctionArg, FunctionArgExpr, Spanned};
use sqlparser::tokenizer::Span;

use crate::catalog;
use crate::catalog::Request;
use crate::error::{ErrorKind, at, refusal};
use crate::formats::input_format::Format;
use crate::sql::names::columns::Columns;
use crate::sql::planner::Planner;
use crate::storage::address::public_name;

type Open = fn(&Request, &SessionConfig) -> Result<Arc<dyn TableProvider>>;

pub(crate) struct Reader {
    pub name: &'static str,
    pub description: &'static str,
    format: Option<Format>,
    open: Open,
}

pub(crate) const READERS: &[Reader] = &[
    Reader {
        name: "read_csv",
        description: "The rows of CSV files. Each option overrides one thing that is detected.",
        format: Some(Format::Csv),
        open: catalog::open,
    },
    Reader {
        name: "read_parquet",
        description: "The rows of Parquet files.",
        format: Some(Format::Parquet),
        open: catalog::open,
    },
    Reader {
        name: "read_json",
        description: "The rows of JSON files: one after another, or in an array.",
        format: Some(Format::Json),
        open: catalog::open,
    },
    Reader {
        name: "read_csv_auto",
        description: "Another name for `read_csv`.",
        format: Some(Format::Csv),
        open: catalog::open,
    },
    Reader {
        name: "parquet_scan",
        description: "Another name for `read_parquet`.",
        format: Some(Format::Parquet),
        open: catalog::open,
    },
    Reader {
        name: "read_json_auto",
        description: "Another name for `read_json`.",
        format: Some(Format::Json),
        open: catalog::open,
    },
    Reader {
        name: "read_ndjson",
        description: "Another name for `read_json`.",
        format: Some(Format::Json),
        open: catalog::open,
    },
    Reader {
        name: "read_arrow",
        description: "The rows of Arrow IPC files or streams.",
        format: Some(Format::Arrow),
        open: catalog::open,
    },
    Reader {
        name: "read_xlsx",
        description: "The rows of one sheet of Excel or OpenDocument workbooks.",
        format: Some(Format::Excel),
        open: catalog::open,
    },
    #[cfg(feature = "excel")]
    Reader {
        name: "xlsx_sheets",
        description: "The name of each sheet of workbooks, and whether it is hidden.",
        format: Some(Format::Excel),
        open: catalog::inspect::xlsx_sheets,
    },
    Reader {
        name: "glob",
        description: "The path of each file that a pattern matches.",
        format: None,
        open: catalog::inspect::glob,
    },
    Reader {
        name: "parquet_schema",
        description: "The schema of Parquet files as it is stored, a row for each element.",
        format: Some(Format::Parquet),
        open: catalog::inspect::parquet_schema,
    },
    Reader {
        name: "parquet_metadata",
        description: "The sizes and statistics of Parquet files, by row group and column.",
        format: Some(Format::Parquet),
        open: catalog::inspect::parquet_metadata,
    },
    Reader {
        name: "sniff_csv",
        description: "What `read_csv` detects in a file: its encoding, dialect and columns.",
        format: Some(Format::Csv),
        open: catalog::sniff_csv,
    },
];

const BY_CONTENT: Reader = Reader { name: "", description: "", format: None, open: catalog::open };

impl Planner<'_> {
    pub(crate) fn read_path(
        &self,
        path: &str,
        earlier: &Columns,
        span: Span,
    ) -> Result<LogicalPlan> {
        let request = Request { paths: vec![path.to_owned()], format: None, options: Vec::new() };
        self.scan(&BY_CONTENT, request, earlier, span)
    }

    pub(crate) fn read(
        &self,
        reader: &Reader,
        args: Vec<FunctionArg>,
        earlier: &Columns,
        span: Span,
    ) -> Result<LogicalPlan> {
        let usage = |span| {
            let message =
                format!("{} takes a path or a list of paths, then name => value", reader.name);
            refusal(ErrorKind::Plan, message, span)
        };
        let mut args = args.into_iter();
        let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(paths))) = args.next() else {
            return Err(usage(span));
        };
        let paths_span = paths.span();
        let paths = texts(self.constant(paths)?).ok_or_else(|| usage(paths_span))?;
        let mut options = Vec::new();
        for arg in args {
            let span = arg.span();
            let (name, value) = option(arg).ok_or_else(|| usage(span))?;
            options.push((name.to_lowercase(), self.constant(value)?));
        }
        self.scan(reader, Request { paths, format: reader.format, options }, earlier, span)
    }

    fn open(
        &self,
        reader: &Reader,
        request: Request,
        span: Span,
    ) -> Result<Arc<dyn TableProvider>> {
        let files = &self.environment.files;
        files.check_access("reading a file", span)?;
        let key = (reader.name, request);
        if let Some(table) = files.opened.lock().get(&key) {
            return Ok(Arc::clone(table));
        }
        let table = (reader.open)(&key.1, self.context.state.config()).map_err(|e| at(span, e))?;
        files.opened.lock().insert(key, Arc::clone(&table));
        Ok(table)
    }

    fn scan(
        &self,
        reader: &Reader,
        request: Request,
        earlier: &Columns,
        span: Span,
    ) -> Result<LogicalPlan> {
        let first = request.paths.first().map(|path| public_name(path)).unwrap_or_default();
        let name = earlier.unused_qualifier(stem(&first));
        let table = provider_as_source(self.open(reader, request, span)?);
        LogicalPlanBuilder::scan(TableReference::bare(name), table, None)?.build()
    }
}

/// What qualifies a file's columns: `sales` for `2024/sales.csv.gz` and for `sales/*.csv`.
fn stem(path: &str) -> &str {
    let stems = path.rsplit(std::path::is_separator).filter_map(|part| part.split('.').next());
    let mut plain = stems.filter(|stem| !stem.is_empty() && !stem.contains(['*', '?']));
    plain.next().unwrap_or("file")
}

/// One text, or a list of one or more.
fn texts(value: ScalarValue) -> Option<Vec<String>> {
    let text = |value: &ScalarValue| Some(value.try_as_str()??.to_owned());
    let ScalarValue::List(list) = &value else { return Some(vec![text(&value)?]) };
    let items = ScalarValue::convert_array_to_scalar_vec(&**list).ok()?.pop()??;
    items.iter().map(text).collect::<Option<Vec<_>>>().filter(|paths| !paths.is_empty())
}

/// `name => value`, `name := value` or `name = value`.
fn option(arg: FunctionArg) -> Option<(String, Expr)> {
    match arg {
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. } => {
            Some((name.value, value))
        }
        FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp {
            left,
            op: BinaryOperator::Eq,
            right,
        })) => match *left {
            Expr::Identifier(name) => Some((name.value, *right)),
            _ => None,
        },
        _ => None,
    }
}
