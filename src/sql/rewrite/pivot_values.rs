//! The values that `PIVOT` makes columns of: those listed after `IN`, or else those in the data.

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::DataType;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use sqlparser::ast::{self, SelectItem, Spanned};
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::{NameGenerator, project};
use crate::optimizer::subquery::outer_references;
use crate::sql::names::scope::Scope;
use crate::sql::parser::limits::MAX_PIVOT_COLUMNS;
use crate::sql::parser::tree::select_of;
use crate::sql::planner::Planner;

/// A value for each key so far, and the name of their column.
#[derive(Default)]
pub(super) struct Heading {
    pub values: Vec<Expr>,
    pub name: Option<String>,
}

impl Heading {
    pub fn then(&self, next: &Self) -> Self {
        let names: Vec<_> =
            [self.name.as_deref(), next.name.as_deref()].into_iter().flatten().collect();
        Self { values: [&self.values[..], &next.values].concat(), name: Some(names.join("_")) }
    }
}

impl Planner<'_> {
    /// `key` has several parts if it was written as `(a, b)`.
    pub(super) fn pivot_values(
        &self,
        rows: &LogicalPlan,
        key: &[Expr],
        values: &ast::Expr,
        scope: &Scope,
        span: Span,
    ) -> Result<Vec<Heading>> {
        let types = key.iter().map(|part| part.get_type(rows.schema()));
        let types = &types.collect::<Result<Vec<_>>>()?;
        if let ast::Expr::Nested(query) = values
            && let ast::Expr::Subquery(query) = &**query
        {
            return self.distinct_rows(self.query(query.clone(), scope)?, types, span);
        } else if let Some(list) = select_of(values) {
            return list.projection.iter().map(|item| self.listed(item, types)).collect();
        }
        let (parts, _) = NameGenerator::new("key ".into()).alias(key.to_vec());
        let mut found = self.distinct_rows(project(rows.clone(), parts)?, types, span)?;
        found.retain(|it| {
            !it.values.iter().any(|value| value.as_literal().is_some_and(|it| it.is_null()))
        });
        // As in DuckDB, numbers too are in the order of their text.
        found.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(found)
    }

    fn distinct_rows(
        &self,
        rows: LogicalPlan,
        types: &[DataType],
        span: Span,
    ) -> Result<Vec<Heading>> {
        if !outer_references(&rows)?.is_empty() {
            let message = "in a correlated subquery, PIVOT needs its values listed after IN";
            return Err(refusal(ErrorKind::Plan, message, span));
        }
        // One more for NULL, and one to tell that there are too many.
        let rows =
            LogicalPlanBuilder::from(rows).distinct()?.limit(0, Some(MAX_PIVOT_COLUMNS + 2))?;
        let rows: RecordBatch = self.environment.prequeries.rows(rows.build()?)?;
        if rows.num_rows() > MAX_PIVOT_COLUMNS + 1 {
            let message = format!(
                "PIVOT finds more than {MAX_PIVOT_COLUMNS} values here: filter the rows, or list some after IN"
            );
            return Err(refusal(ErrorKind::Limit, message, span));
        }
        let row = |row| {
            let values =
                rows.columns().iter().map(|column| ScalarValue::try_from_array(column, row));
            heading(values.collect::<Result<_>>()?, types, span)
        };
        (0..rows.num_rows()).map(row).collect()
    }

    fn listed(&self, item: &SelectItem, types: &[DataType]) -> Result<Heading> {
        let (expr, alias) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, None),
            SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias.value.clone())),
            star => return Err(refusal(ErrorKind::Plan, "a constant is needed here", star.span())),
        };
        let parts = match expr {
            ast::Expr::Tuple(parts) => &parts[..],
            other => std::slice::from_ref(other),
        };
        let value = |part: &ast::Expr| match part {
            ast::Expr::Identifier(word) => Ok(ScalarValue::from(&*word.value)),
            other => self.constant_with_digits(other.clone()),
        };
        let heading = heading(parts.iter().map(value).collect::<Result<_>>()?, types, expr.span())?;
        Ok(Heading { name: alias.or(heading.name), ..heading })
    }
}

fn heading(values: Vec<ScalarValue>, types: &[DataType], span: Span) -> Result<Heading> {
    if values.len() != types.len() {
        let message = format!("PIVOT needs {} values here, not {}", types.len(), values.len());
        return Err(refusal(ErrorKind::Plan, message, span));
    }
    let names = values.iter().map(text).collect::<Result<Vec<_>>>()?;
    // Compared as numbers, several texts could equal one value.
    let literal = |((value, name), key): ((ScalarValue, &String), &DataType)| {
        if key.is_string() && value.data_type().is_numeric() && !value.is_null() {
            lit(name)
        } else {
            lit(value)
        }
    };
    let values = values.into_iter().zip(&names).zip(types).map(literal).collect();
    Ok(Heading { values, name: Some(names.join("_")) })
}

fn text(value: &ScalarValue) -> Result<String> {
    const TIMESTAMP: Option<&str> = Some("%Y-%m-%d %H:%M:%S%.f");
    let options = FormatOptions::new().with_null("NULL").with_timestamp_format(TIMESTAMP);
    let array = value.to_array()?;
    let text = match array.logical_null_count() {
        0 => ArrayFormatter::try_new(&array, &options)?.value(0).try_to_string()?,
        _ => "NULL".to_owned(),
    };
    Ok(if text.is_empty() { "''".to_owned() } else { text })
}
