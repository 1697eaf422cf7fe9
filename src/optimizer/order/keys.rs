//! A plan together with the hidden columns that put its rows in order.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, Sort, SortExpr, lit};

use super::functions;

/// Part of the name of every hidden column.
pub(in crate::optimizer) const HIDDEN: &str = "__order_";

/// One hidden column. Its name is unique in the whole plan, so it survives any alias.
#[derive(Debug, Clone)]
pub(super) struct Key {
    pub name: String,
    pub ascending: bool,
    pub nulls_first: bool,
}

impl Key {
    pub fn ascending(name: impl Into<String>) -> Self {
        Self { name: name.into(), ascending: true, nulls_first: false }
    }
}

pub(super) struct Ordered {
    pub plan: LogicalPlan,
    /// None are needed for a single row, or where order was not asked for.
    pub keys: Vec<Key>,
}

impl Ordered {
    pub fn without_keys(plan: LogicalPlan) -> Self {
        Self { plan, keys: vec![] }
    }

    pub fn sort_exprs(&self) -> Result<Vec<SortExpr>> {
        let sort_expr = |key: &Key| {
            let column = self.plan.schema().qualified_field_with_unqualified_name(&key.name)?;
            Ok(Expr::from(column).sort(key.ascending, key.nulls_first))
        };
        self.keys.iter().map(sort_expr).collect()
    }

    pub fn columns(&self) -> Result<Vec<Expr>> {
        Ok(self.sort_exprs()?.into_iter().map(|key| key.expr).collect())
    }

    /// Whether the order is one ascending number that is never NULL, as a scan's position is.
    pub fn is_position(&self) -> Result<bool> {
        let [key] = self.keys.as_slice() else { return Ok(false) };
        let field = self.plan.schema().field_with_unqualified_name(&key.name)?;
        Ok(key.ascending && field.data_type() == &DataType::UInt64 && !field.is_nullable())
    }

    /// All keys as one value that sorts as they do.
    pub fn as_bytes(&self) -> Result<Expr> {
        let keys = self.sort_exprs()?;
        Ok(functions::sort_key(if keys.is_empty() { vec![lit(0).sort(true, true)] } else { keys }))
    }

    /// The plan, with its rows really in this order.
    pub fn sorted(self, fetch: Option<usize>) -> Result<Self> {
        if self.keys.is_empty() {
            return Ok(self);
        }
        let sort = Sort { expr: self.sort_exprs()?, input: Arc::new(self.plan), fetch };
        Ok(Self { plan: LogicalPlan::Sort(sort), keys: self.keys })
    }
}

/// The column that an expression is, under any aliases.
pub(super) fn as_column(expr: &Expr) -> Option<&Column> {
    match expr {
        Expr::Alias(alias) => as_column(&alias.expr),
        other => other.try_as_col(),
    }
}

pub(super) fn columns_of(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

pub(super) fn project(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Projection::try_new(exprs, Arc::new(plan)).map(LogicalPlan::Projection)
}

/// The plan with more columns.
pub(super) fn extend(
    plan: LogicalPlan,
    more: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let exprs = columns_of(plan.schema()).into_iter().chain(more).collect();
    project(plan, exprs)
}

/// The plan with just the columns of `schema`.
pub(super) fn restore(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    if plan.schema().columns() == schema.columns() {
        return Ok(plan);
    }
    // Looking each column up takes time in the square of their number, and none of them changes.
    if plan.schema().iter().take(schema.fields().len()).eq(schema.iter()) {
        let (input, exprs) = (Arc::new(plan), columns_of(schema));
        let kept = Vec::from_iter(0..exprs.len());
        let dependencies = input.schema().functional_dependencies();
        let dependencies = dependencies.project_functional_dependencies(&kept, kept.len());
        let schema = Arc::new(schema.clone().with_functional_dependencies(dependencies)?);
        return Projection::try_new_with_schema(exprs, input, schema).map(LogicalPlan::Projection);
    }
    project(plan, columns_of(schema))
}

/// Whether an earlier pass has already broken these keys' ties, as in a prepared statement.
pub(super) fn ends_in_position(keys: &[SortExpr]) -> bool {
    let is_hidden = |column: &Column| column.name.contains(HIDDEN);
    keys.last().and_then(|key| key.expr.try_as_col()).is_some_and(is_hidden)
}
