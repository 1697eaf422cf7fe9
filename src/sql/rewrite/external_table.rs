//! `CREATE EXTERNAL TABLE`: a name for files, which our readers read and `INSERT` adds to.
//!
//! Like a view, the table is replaced by a plan at each use: a scan of the files, and a projection
//! to any declared columns. So order, pruning and clusters treat it as they do `FROM 'path'`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::datasource::{TableProvider, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{
    CreateExternalTable, DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, TableType,
    WriteOp, ident,
};
use datafusion::physical_plan::ExecutionPlan;

use super::declared_columns::{as_declared, find_field};
use super::file_options::{GivenOptions, input_format, written_as};
use crate::catalog::Request;
use crate::catalog::header_check::first_without_header;
use crate::catalog::table::FileTable;
use crate::error::Warning;
use crate::exec::copy::{CopyTarget, FolderOptions};
use crate::formats::WriteOptions;
use crate::formats::input_format::Format;
use crate::runtime::Report;
use crate::sql::planner::Planner;
use crate::storage::address::is_remote;
use crate::storage::compression::Compression;
use crate::storage::listing::Paths;
use crate::storage::output_folder::IfExists;
use crate::storage::probe;
use crate::storage::selection::Selection;

#[derive(Debug)]
pub(crate) struct ExternalTable {
    files: FileTable,
    format: Format,
    /// `None` if the columns are those of the files.
    declared: Option<Declared>,
    options: GivenOptions,
    /// How `INSERT` sorts its rows. No query relies on the files being in this order.
    order: Vec<SortExpr>,
    defaults: HashMap<String, Expr>,
    definition: Option<String>,
}

#[derive(Debug)]
struct Declared {
    schema: SchemaRef,
    /// How many of the columns come before the partition keys.
    own_columns: usize,
}

#[async_trait]
impl TableProvider for ExternalTable {
    fn schema(&self) -> SchemaRef {
        self.declared.as_ref().map_or_else(|| self.files.schema(), |it| Arc::clone(&it.schema))
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.definition.as_deref()
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.defaults.get(column)
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan_err!("an external table can only be read by a query")
    }
}

impl ExternalTable {
    /// `INSERT` as rows for new files in the table's folder.
    pub fn append(
        &self,
        insert: DmlStatement,
        state: &SessionState,
    ) -> Result<(LogicalPlan, CopyTarget)> {
        let name = &insert.table_name;
        if insert.op != WriteOp::Insert(InsertOp::Append) {
            return plan_err!("rows can only be added to '{name}': replace its folder with COPY");
        }
        let Some(path) = self.files.paths().folder_for(&suffix(self.format, &self.options)) else {
            return plan_err!(
                "rows can be added only to a folder: end the location of '{name}' in /"
            );
        };
        let (columns, mut given) = (self.schema(), self.options.clone());
        let own = self.declared.as_ref().map(|it| it.own_columns);
        let keys = own.unwrap_or_else(|| self.files.snapshot().own_columns)..columns.fields().len();
        let keeps_keys = given.take_keeps_keys(state)?;
        let folder =
            FolderOptions { keys: keys.collect(), keeps_keys, if_exists: IfExists::Append };
        folder.check(columns.fields())?;
        let options = given
            .for_writer(self.format)?
            .apply(WriteOptions::new(written_as(self.format)), state)?;
        let mut rows = LogicalPlanBuilder::from(insert.input);
        if !self.order.is_empty() {
            rows = rows.sort(self.order.clone())?;
        }
        Ok((rows.build()?, CopyTarget { path, options, folder: Some(folder) }))
    }
}

impl Declared {
    fn of(table: &CreateExternalTable) -> Result<Option<Self>> {
        let mut own = table.schema.fields().to_vec();
        if own.is_empty() {
            return Ok(None);
        }
        let mut keys = Vec::new();
        for name in &table.table_partition_cols {
            match find_field(&own, name.trim_matches('"'))? {
                Some(place) => keys.push(own.remove(place)),
                None => return plan_err!("the partition key {name} is not a declared column"),
            }
        }
        let own_columns = own.len();
        Ok(Some(Self { schema: Arc::new(Schema::new([own, keys].concat())), own_columns }))
    }

    fn own_and_keys(&self) -> (&[FieldRef], &[FieldRef]) {
        self.schema.fields().split_at(self.own_columns)
    }
}

impl Planner<'_> {
    pub(crate) fn external_table(&self, table: CreateExternalTable) -> Result<ExternalTable> {
        let (config, format) = (self.context.state.config(), input_format(&table.file_type)?);
        let (report, settings) = (Report::of(config), config.options());
        let mut options: Vec<_> = table.options.clone().into_iter().collect();
        options.sort();
        let mut options = GivenOptions::new(options, &report);
        // As in DataFusion, a setting tells whether there is a header, unless the statement is no
        // more than a name for one file.
        let is_bare = matches!(&table.locations[..], [path] if probe::is_file(path) || is_remote(path) && !path.ends_with('/') && !path.contains('*'))
            && table.schema.fields().is_empty()
            && table.options.is_empty();
        let assumes_header = format == Format::Csv && !is_bare && !options.has("has_header");
        for (applies, name, value) in [
            (table.file_type == "TSV", "delimiter", "\t"),
            (
                assumes_header,
                "has_header",
                if settings.catalog.has_header { "true" } else { "false" },
            ),
            (
                format == Format::Parquet && settings.execution.parquet.binary_as_string,
                "binary_as_string",
                "true",
            ),
        ] {
            if applies && !options.has(name) {
                options.0.push((name.to_owned(), value.to_owned()));
            }
        }
        if !table.constraints.is_empty() {
            report.warn(Warning::new("the keys of an external table are not enforced"));
        }
        let declared = Declared::of(&table)?;
        let files = self.open_locations(&table, format, declared.as_ref(), &options)?;
        if assumes_header
            && settings.catalog.has_header
            && let Some(file) = first_without_header(&files, config)
        {
            report.warn(Warning::new(format!(
                "{file}: the first row looks like data, but was taken for a header; set has_header to settle that"
            )));
        }
        for key in table.table_partition_cols.iter().filter(|_| declared.is_none()) {
            if find_field(files.schema().fields(), key.trim_matches('"'))?.is_none() {
                report.warn(Warning::new(format!(
                    "PARTITIONED BY has no effect: no folder is named {key}=…"
                )));
            }
        }
        let order = table.order_exprs.into_iter().next().unwrap_or_default();
        let (defaults, definition) = (table.column_defaults, table.definition);
        Ok(ExternalTable { files, format, declared, options, order, defaults, definition })
    }

    fn open_locations(
        &self,
        table: &CreateExternalTable,
        format: Format,
        declared: Option<&Declared>,
        given: &GivenOptions,
    ) -> Result<FileTable> {
        let (state, mut given) = (self.context.state, given.clone());
        let (config, settings) = (state.config(), &state.config_options().execution);
        let keeps_keys = given.take_keeps_keys(state)?;
        let mut options = given.for_reader(format, &Report::of(config))?;
        match declared.map(Declared::own_and_keys) {
            Some((own, keys)) if keeps_keys => {
                options.declare(format, &[own, keys].concat(), &[]);
            }
            Some((own, keys)) => options.declare(format, own, keys),
            None if settings.listing_table_factory_infer_partitions
                || !table.table_partition_cols.is_empty() =>
            {
                options.set("hive_types_autocast", false);
            }
            None => options.set("hive_partitioning", false),
        }
        let paths: Vec<_> = table.locations.iter().map(|location| local_path(location)).collect();
        if let Some((_, twice)) =
            paths.iter().enumerate().find(|(at, it)| paths[..*at].contains(it))
        {
            return plan_err!("the location '{twice}' is given twice");
        }
        let request = Request { paths, format: Some(format), options: options.0 };
        let mut paths = Paths::new(&request.paths, config)?;
        // Files that are `STORED AS TSV` may end in that, or in what `INSERT` gives them.
        let has_usual_name = table.file_type.eq_ignore_ascii_case(&format.to_string());
        paths.selection = Selection {
            suffix: (declared.is_none() && has_usual_name).then(|| suffix(format, &given)),
            skips_subfolders: settings.listing_table_ignore_subdirectory,
            may_be_empty: declared.is_some(),
        };
        // Where no file has the usual extension, all are read.
        if paths.selection.suffix.is_some() && paths.list().is_err() {
            paths.selection.suffix = None;
        }
        FileTable::open(&request, paths, config)
    }

    /// The rows of the table called `name`, as its files are now. Each of `added` is a name for one
    /// more column, and which of `filename` and `file_row_number` it holds.
    pub(crate) fn external_rows(
        &self,
        table: &ExternalTable,
        name: TableReference,
        added: &[(&str, &'static str)],
    ) -> Result<LogicalPlan> {
        let config = self.context.state.config();
        let has_files = !table.files.refresh(config)?.files.is_empty();
        let source = provider_as_source(Arc::new(table.files.clone()));
        let mut scan = LogicalPlanBuilder::scan(name.clone(), source, None)?.build()?;
        if !added.is_empty() {
            let wanted: Vec<_> = added.iter().map(|(_, column)| *column).collect();
            scan = match self.with_file_columns(scan, wanted.clone())? {
                Some((scan, given)) if given == wanted => scan,
                _ => {
                    return plan_err!(
                        "{} cannot be used on files with a column {}",
                        added[0].0,
                        wanted.join(" or ")
                    );
                }
            };
        } else if table.declared.is_none() {
            return Ok(scan);
        }
        let (files, mut columns) = (Arc::clone(scan.schema()), Vec::new());
        for field in table.schema().fields() {
            let place = find_field(files.fields(), field.name())?;
            if place.is_none() && has_files {
                let message =
                    format!("no file of '{name}' has the column '{}': it is NULL", field.name());
                Report::of(config).warn(Warning::new(message));
            }
            columns.push(as_declared(&files, place, field)?);
        }
        columns.extend(added.iter().map(|(alias, column)| ident(*column).alias(*alias)));
        LogicalPlanBuilder::from(scan).project(columns)?.alias(name)?.build()
    }
}

/// A location may be a `file:` URL.
fn local_path(location: &str) -> String {
    let url = url::Url::parse(location).ok().filter(|url| url.scheme() == "file");
    let path = url.and_then(|url| url.to_file_path().ok()?.into_os_string().into_string().ok());
    path.unwrap_or_else(|| location.to_owned())
}

/// How the names of the files that `INSERT` writes end, such as `.csv.gz`.
fn suffix(format: Format, options: &GivenOptions) -> String {
    let compression = options.get("compression").and_then(Compression::from_name);
    let outer = compression.map(|it| format!(".{}", it.extension())).unwrap_or_default();
    format!(".{}{outer}", format.to_string().to_lowercase())
}
