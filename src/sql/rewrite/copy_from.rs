//! `COPY … FROM`, planned as an `INSERT` of what our readers read.
//!
//! As in DuckDB, the columns of CSV, Parquet and Arrow files are matched by position, and those of
//! JSON files by name. So are `key=value` folders.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::datasource::{TableProvider, provider_as_source};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{
    DmlStatement, ExprSchemable, LogicalPlan, LogicalPlanBuilder, TableType, WriteOp,
};

use super::copy::column_places;
use super::declared_columns::{as_declared, find_field};
use super::file_options::{GivenOptions, input_format};
use crate::catalog::table::FileTable;
use crate::catalog::{self, Request};
use crate::error::Warning;
use crate::formats::input_format::Format;
use crate::runtime::Report;
use crate::sql::action::Action;
use crate::sql::parser::copy::CopyFrom;
use crate::sql::planner::Planner;
use crate::storage::listing::Paths;
use crate::storage::probe;

impl Planner<'_> {
    pub(crate) fn copy_from(&self, mut copy: CopyFrom) -> Result<Action> {
        let path = self.copy_path(copy.path, "FROM")?;
        let (name, table) = self.existing_table(&mut copy.table)?;
        if table.table_type() == TableType::View {
            return plan_err!("rows cannot be added to the view '{name}'");
        }
        let columns = DFSchema::try_from(table.schema())?;
        let filled = match copy.columns.is_empty() {
            true => (0..columns.fields().len()).collect(),
            false => column_places(copy.columns, &columns, "is named twice")?,
        };
        let wanted: Vec<_> = filled.iter().map(|&at| Arc::clone(&columns.fields()[at])).collect();
        let given = GivenOptions::new(copy.options, &Report::of(self.context.state.config()));
        let Some(files) = self.copied_files(&path, given, &wanted)? else {
            return Ok(Action::Nothing);
        };
        let sources = self.sources(&path, &files, &wanted)?;
        let scan = LogicalPlanBuilder::scan("file", provider_as_source(Arc::new(files)), None)?;
        let value = |(column, field): (usize, &FieldRef)| {
            let source = filled.iter().position(|&it| it == column).map(|at| sources[at]);
            match table.get_column_default(field.name()).filter(|_| source.is_none()) {
                Some(default) => Ok(default
                    .clone()
                    .cast_to(field.data_type(), scan.schema())?
                    .alias(field.name())),
                None => as_declared(scan.schema(), source, field),
            }
        };
        let values = columns.fields().iter().enumerate().map(value).collect::<Result<Vec<_>>>()?;
        let (rows, append) = (scan.project(values)?.build()?, WriteOp::Insert(InsertOp::Append));
        let insert = DmlStatement::new(name, provider_as_source(table), append, Arc::new(rows));
        Ok(Action::Plan(LogicalPlan::Dml(insert)))
    }

    /// `None` if they are empty. A second plan of the statement gets the same table, since a pipe
    /// can be read only once.
    fn copied_files(
        &self,
        path: &str,
        mut given: GivenOptions,
        wanted: &[FieldRef],
    ) -> Result<Option<FileTable>> {
        let (config, opened) = (self.context.state.config(), &self.environment.files.opened);
        let key = ("COPY", Request::of_path(path));
        if let Some(files) = opened.lock().get(&key).and_then(|it| it.downcast_ref::<FileTable>()) {
            return Ok(Some(files.clone()));
        }
        let named = given.take("format");
        if named.as_ref().is_some_and(|it| it.eq_ignore_ascii_case("tsv"))
            && !given.has("delimiter")
        {
            given.0.push(("delimiter".to_owned(), "\t".to_owned()));
        }
        let mut paths = Paths::new(&key.1.paths, config)?;
        paths.selection.may_be_empty = probe::is_folder(path);
        let asked = named.as_deref().map(input_format).transpose()?;
        let Some((format, folders)) = catalog::peek(&paths.list()?, asked)? else {
            return Ok(None);
        };
        let options = given.for_reader(format, &Report::of(config))?;
        let open = |own: &[FieldRef], keys: &[FieldRef]| {
            let mut options = options.clone();
            options.declare(format, own, keys);
            let request = Request { format: Some(format), options: options.0, ..key.1.clone() };
            FileTable::open(&request, paths.clone(), config)
        };
        let is_key =
            |field: &FieldRef| folders.iter().any(|it| it.eq_ignore_ascii_case(field.name()));
        let (keys, own): (Vec<_>, Vec<_>) = wanted.iter().cloned().partition(is_key);
        // The files may hold the keys too.
        let files = match open(&own, &keys) {
            Err(error) if !keys.is_empty() => open(wanted, &[]).map_err(|_| error)?,
            other => other?,
        };
        opened.lock().insert(key, Arc::new(files.clone()));
        Ok(Some(files))
    }

    /// For each of `wanted`, the column of `files` that fills it.
    fn sources(&self, path: &str, files: &FileTable, wanted: &[FieldRef]) -> Result<Vec<usize>> {
        let (schema, own_columns) = (files.schema(), files.snapshot().own_columns);
        let (own, keys) = schema.fields().split_at(own_columns);
        let (mut sources, mut next) = (Vec::new(), 0);
        for field in wanted {
            sources.push(match find_field(keys, field.name())? {
                Some(key) => own_columns + key,
                None => {
                    next += 1;
                    next - 1
                }
            });
        }
        if next != own_columns {
            return plan_err!("{path} has {own_columns} columns, but {next} are to be filled");
        }
        // A text format's reader has been given the names of the table's columns.
        if matches!(files.snapshot().format, Format::Parquet | Format::Arrow) {
            for (field, &source) in wanted.iter().zip(&sources).filter(|(_, at)| **at < own_columns)
            {
                if find_field(own, field.name())?.is_some_and(|namesake| namesake != source) {
                    Report::of(self.context.state.config()).warn(Warning::new(format!(
                        "{path}: columns are matched by position, so '{}' is filled from '{}'",
                        field.name(),
                        own[source].name()
                    )));
                }
            }
        }
        Ok(sources)
    }
}
