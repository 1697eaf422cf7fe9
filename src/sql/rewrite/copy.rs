//! Planning `COPY … TO`.

use std::path::Path;

use datafusion::common::{Column, DFSchema, Result, plan_err};
use sqlparser::ast::{self, Ident, Spanned};

use crate::error::{ErrorKind, Warning, refusal};
use crate::exec::copy::{CopyTarget, FolderOptions};
use crate::formats::named_options::{self, canonical_name, flag};
use crate::formats::values::names::{type_name, value_type};
use crate::formats::{Format, WriteOptions};
use crate::runtime::Report;
use crate::sql::action::Action;
use crate::sql::names::identifier::bind_column_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::copy::Copy;
use crate::sql::planner::Planner;
use crate::storage::output_folder::IfExists;

/// A statement's options by their canonical names, from which each part takes its own.
#[derive(Debug, Clone)]
pub(super) struct GivenOptions(pub Vec<(String, String)>);

impl GivenOptions {
    pub fn new(given: impl IntoIterator<Item = (String, String)>, report: &Report) -> Self {
        let mut options = Self(Vec::new());
        for (name, value) in given {
            let name = canonical_name(&name);
            if options.take(name).is_some_and(|earlier| earlier != value) {
                report.warn(Warning::new(format!(
                    "the option {name} is given twice: using the last"
                )));
            }
            options.0.push((name.to_owned(), value));
        }
        options
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        let place = self.0.iter().position(|(given, _)| given == name)?;
        Some(self.0.remove(place).1)
    }

    pub fn take_flag(&mut self, name: &str) -> Result<Option<bool>> {
        self.take(name).map(|value| flag(name, &value)).transpose()
    }
}

impl Planner<'_> {
    pub(crate) fn copy(&self, copy: Copy) -> Result<Action> {
        let path = self.copy_path(copy.path, "TO")?;
        let input = self.query(copy.source, &Scope::default())?;
        let keys = key_columns(copy.partition_by, input.schema())?;
        let mut given = GivenOptions::new(copy.options, &Report::of(self.context.state.config()));
        let is_folder = !keys.is_empty() || path.ends_with(std::path::is_separator);
        let format = output_format(&path, given.take("format"), is_folder)?;
        let folder = self.folder_options(keys, input.schema(), &mut given)?;
        if !is_folder && folder.if_exists == IfExists::Append {
            return plan_err!("APPEND adds files to a folder: end the path in /");
        }
        let options = self.write_options(format, Path::new(&path), given)?;
        let folder = is_folder.then_some(folder);
        Ok(Action::Copy(input, CopyTarget { path: path.into(), options, folder }))
    }

    /// The path that follows `keyword`, if files may be used at all.
    pub(super) fn copy_path(&self, path: ast::Expr, keyword: &str) -> Result<String> {
        let span = path.span();
        self.environment.files.check_access("COPY", span)?;
        match self.constant(path)?.try_as_str().flatten() {
            Some(path) if !path.is_empty() => Ok(path.to_owned()),
            _ => {
                let message = format!("COPY needs a path in quotes after {keyword}");
                Err(refusal(ErrorKind::Plan, message, span))
            }
        }
    }

    /// The statement's options override the path's extension, which overrides the session's settings.
    pub(super) fn write_options(
        &self,
        format: Format,
        path: &Path,
        given: GivenOptions,
    ) -> Result<WriteOptions> {
        let (state, named) =
            (self.context.state, WriteOptions::new(format).compressed_as_named(path));
        let mut all = named_options::from_settings(format, state.config_options());
        let is_given = |name: &str| given.0.iter().any(|(own, _)| own == name);
        all.retain(|(name, _)| !is_given(name) && (name != "compression" || named.codec.is_none()));
        all.extend(given.0);
        named_options::apply(named, &all, &Report::of(state.config()))
    }

    pub(super) fn folder_options(
        &self,
        keys: Vec<usize>,
        columns: &DFSchema,
        given: &mut GivenOptions,
    ) -> Result<FolderOptions> {
        let if_exists = match (given.take_flag("overwrite")?, given.take_flag("append")?) {
            (Some(true), Some(true)) => return plan_err!("choose either OVERWRITE or APPEND"),
            (Some(true), _) => IfExists::Overwrite,
            (_, Some(true)) => IfExists::Append,
            _ => IfExists::Fail,
        };
        let keeps_keys = (given.take_flag("write_partition_columns")?)
            .or(given.take_flag("execution.keep_partition_by_columns")?)
            .unwrap_or(self.context.state.config_options().execution.keep_partition_by_columns);
        for key in keys.iter().map(|&key| columns.field(key)) {
            if value_type(key.data_type()).is_nested() {
                let (name, kind) = (key.name(), type_name(key.data_type()));
                return plan_err!("'{name}' is a {kind}, which cannot be a partition key");
            } else if key.name().is_empty() {
                return plan_err!("a partition key needs a name");
            }
        }
        if !keys.is_empty() && keys.len() == columns.fields().len() && !keeps_keys {
            return plan_err!("every column is a partition key: add (WRITE_PARTITION_COLUMNS)");
        }
        Ok(FolderOptions { keys, keeps_keys, if_exists })
    }
}

fn output_format(path: &str, named: Option<String>, is_folder: bool) -> Result<Format> {
    let format = named.as_deref().map_or_else(|| Format::from_path(path), Format::from_name);
    match (format, &named) {
        // To DataFusion and its users, `STORED AS JSON` is one object on each line.
        (Some(Format::Json), _) if named.is_some() || is_folder => Ok(Format::Jsonl),
        (Some(format), _) => Ok(format),
        (None, Some(name)) => {
            plan_err!("cannot write {path}: there is no format '{}'", name.to_lowercase())
        }
        (None, None) => plan_err!(
            "cannot write {path}: end it in .csv, .tsv, .json, .jsonl, .parquet or .arrow, or add \
             (FORMAT name)"
        ),
    }
}

fn key_columns(names: Vec<Ident>, columns: &DFSchema) -> Result<Vec<usize>> {
    let mut keys = Vec::new();
    for mut name in names {
        bind_column_name(&mut name, columns)?;
        let (qualifier, field) = columns.qualified_field_with_unqualified_name(&name.value)?;
        let key = columns.index_of_column(&Column::from((qualifier, field)))?;
        if keys.contains(&key) {
            let message = format!("'{}' is a partition key twice", name.value);
            return Err(refusal(ErrorKind::Plan, message, name.span));
        }
        keys.push(key);
    }
    Ok(keys)
}
