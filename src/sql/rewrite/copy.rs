//! Planning `COPY … TO`.

use std::path::Path;

use datafusion::common::{Column, DFSchema, Result, plan_err};
use datafusion::logical_expr::LogicalPlanBuilder;
use sqlparser::ast::{self, Ident, Spanned};

use super::file_options::GivenOptions;
use crate::error::{ErrorKind, refusal};
use crate::exec::copy::{CopyTarget, FolderOptions};
use crate::formats::{Format, WriteOptions};
use crate::runtime::Report;
use crate::sql::action::Action;
use crate::sql::names::identifier::bind_column_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::copy::CopyTo;
use crate::sql::planner::Planner;
use crate::storage::address::public_name;
use crate::storage::output_folder::IfExists;

impl Planner<'_> {
    pub(crate) fn copy_to(&self, copy: CopyTo) -> Result<Action> {
        let (state, path) = (self.context.state, self.copy_path(copy.path, "TO")?);
        let mut input = self.query(copy.source, &Scope::default())?;
        if !copy.columns.is_empty() {
            let chosen = column_places(copy.columns, input.schema(), "is named twice")?;
            input = LogicalPlanBuilder::from(input).select(chosen)?.build()?;
        }
        let keys = column_places(copy.partition_by, input.schema(), "is a partition key twice")?;
        let mut given = GivenOptions::new(copy.options, &Report::of(state.config()));
        let is_folder = !keys.is_empty() || path.ends_with(std::path::is_separator);
        let format = output_format(&path, given.take("format"), is_folder)?;
        let if_exists = match (given.take_flag("overwrite")?, given.take_flag("append")?) {
            (Some(true), Some(true)) => return plan_err!("choose either OVERWRITE or APPEND"),
            (_, Some(true)) if !is_folder => {
                return plan_err!("APPEND adds files to a folder: end the path in /");
            }
            (_, Some(true)) => IfExists::Append,
            (Some(true), _) => IfExists::Overwrite,
            _ => IfExists::Fail,
        };
        let folder = FolderOptions { keys, keeps_keys: given.take_keeps_keys(state)?, if_exists };
        folder.check(input.schema().fields())?;
        let options =
            given.apply(WriteOptions::new(format).compressed_as_named(Path::new(&path)), state)?;
        let folder = is_folder.then_some(folder);
        Ok(Action::Copy(input, Box::new(CopyTarget { path: path.into(), options, folder })))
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
}

fn output_format(path: &str, named: Option<String>, is_folder: bool) -> Result<Format> {
    let format =
        named.as_deref().map_or_else(|| Format::from_path(public_name(path)), Format::from_name);
    match (format, &named) {
        // To DataFusion and its users, `STORED AS JSON` is one object on each line.
        (Some(Format::Json), _) if named.is_some() || is_folder => Ok(Format::Jsonl),
        (Some(format), _) => Ok(format),
        (None, Some(name)) => {
            plan_err!("cannot write {path}: there is no format '{}'", name.to_lowercase())
        }
        (None, None) => plan_err!(
            "cannot write {path}: end it in .csv, .tsv, .json, .jsonl, .parquet, .arrow or .xlsx, or \
             add (FORMAT name)"
        ),
    }
}

/// The place of each of `names`. `if_repeated` ends the error for one that comes twice.
pub(super) fn column_places(
    names: Vec<Ident>,
    columns: &DFSchema,
    if_repeated: &str,
) -> Result<Vec<usize>> {
    let mut places = Vec::new();
    for mut name in names {
        bind_column_name(&mut name, columns)?;
        let (qualifier, field) = columns.qualified_field_with_unqualified_name(&name.value)?;
        let place = columns.index_of_column(&Column::from((qualifier, field)))?;
        if places.contains(&place) {
            return Err(refusal(
                ErrorKind::Plan,
                format!("'{}' {if_repeated}", name.value),
                name.span,
            ));
        }
        places.push(place);
    }
    Ok(places)
}
