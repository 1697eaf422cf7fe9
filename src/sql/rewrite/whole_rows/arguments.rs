//! Reading a call: its table, its keys, `per` and `n`.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan};
use sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName, Spanned, TableFactor,
    TableFunctionArgs, Value,
};
use sqlparser::tokenizer::Span;

use super::catalog::{Question, RowFunction};
use super::plan::{Call, Key};
use crate::error::{ErrorKind, refusal};
use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

/// As for the aggregates of the same names.
const MAX_N: i64 = 1_000_000;

impl Planner<'_> {
    /// Plans a call of `function`, whose name is at `span`.
    pub(crate) fn whole_rows(
        &self,
        function: &RowFunction,
        args: Vec<FunctionArg>,
        earlier: &Columns,
        scope: &Scope,
        span: Span,
    ) -> Result<LogicalPlan> {
        let misuse = |fault: &str, span| {
            let message = format!("{} {fault}: write {}", function.name, function.syntax());
            refusal(ErrorKind::Plan, message, span)
        };
        let (mut unnamed, mut per) = (vec![], None);
        for arg in args {
            match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) => unnamed.push(arg),
                FunctionArg::Named { name, arg: FunctionArgExpr::Expr(group), .. } => {
                    if !name.value.eq_ignore_ascii_case("per") {
                        return Err(misuse(&format!("has no option '{}'", name.value), name.span));
                    } else if per.replace(group).is_some() {
                        return Err(misuse("takes per once, as in per => (a, b)", name.span));
                    }
                }
                _ => return Err(misuse("takes no *", span)),
            }
        }
        let mut unnamed = unnamed.into_iter();
        let table = unnamed.next().ok_or_else(|| misuse("needs a table", span))?;
        let table_span = table.span();
        let table = self.as_table(table)?.ok_or_else(|| {
            misuse("takes a table first, as a name, a 'path' or a (query)", table_span)
        })?;
        let mut keys: Vec<_> = unnamed.collect();
        let allowed = function.question.arguments();
        if !allowed.contains(&keys.len()) {
            let fault = match keys.len() > *allowed.end() {
                true => "takes one key, which may be (a, b), and its groups after per =>",
                false if function.question == Question::MostCommon => "needs a key and a count",
                false => "needs a key",
            };
            return Err(misuse(fault, span));
        }
        let has_count = match function.question {
            Question::Best { .. } => keys.len() == 2,
            other => other == Question::MostCommon,
        };
        let count = keys.pop_if(|_| has_count).map(|n| self.best_count(function, n));
        let count = count.transpose()?.unwrap_or(1);

        let rows = self.relation(table, earlier, scope)?.plan;
        let columns = Columns::from(Arc::clone(rows.schema()));
        let planned = |written: Vec<ast::Expr>| -> Result<Vec<Key>> {
            let parts = written.into_iter().flat_map(|key| match key {
                ast::Expr::Tuple(parts) if !parts.is_empty() => parts,
                other => vec![other],
            });
            parts.map(|key| self.key(function, key, &columns, scope)).collect()
        };
        let (keys, per) = (planned(keys)?, planned(per.into_iter().collect())?);
        self.context.types.query(Call { question: function.question, keys, per, count }.plan(rows)?)
    }

    /// The item of `FROM` that the parser has taken for an expression.
    fn as_table(&self, table: ast::Expr) -> Result<Option<TableFactor>> {
        let span = table.span();
        let path = |path: &str| ObjectName::from(Ident::with_quote_and_span('\'', span, path));
        if let Some(value) = self.parameter(&table)? {
            return Ok(value.try_as_str().flatten().map(|text| table_named(path(text), None)));
        }
        Ok(Some(match table {
            ast::Expr::Nested(inner) => return self.as_table(*inner),
            ast::Expr::Identifier(name) => table_named(name.into(), None),
            ast::Expr::CompoundIdentifier(parts) => table_named(parts.into(), None),
            ast::Expr::Value(ast::ValueWithSpan {
                value: Value::SingleQuotedString(text), ..
            }) => table_named(path(&text), None),
            ast::Expr::Subquery(subquery) => {
                TableFactor::Derived { lateral: false, subquery, alias: None, sample: None }
            }
            ast::Expr::Function(call) if call.over.is_none() && call.filter.is_none() => {
                match call.args {
                    FunctionArguments::None => table_named(call.name, None),
                    FunctionArguments::List(list)
                        if list.clauses.is_empty() && list.duplicate_treatment.is_none() =>
                    {
                        table_named(call.name, Some(list.args))
                    }
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        }))
    }

    fn best_count(&self, function: &RowFunction, mut written: ast::Expr) -> Result<u64> {
        let (span, text) = (written.span(), written.to_string());
        self.parameter(&written)?;
        self.bind_as_typed(&mut written)?;
        let value = self.constant(written).ok().filter(|value| value.data_type().is_integer());
        match value.and_then(|value| value.cast_to(&DataType::Int64).ok()) {
            Some(ScalarValue::Int64(Some(count @ 0..=MAX_N))) => Ok(count.unsigned_abs()),
            _ => {
                let (name, usage) = (function.name, function.syntax());
                let message = format!(
                    "the n of {name} must be a constant from 0 to 1,000,000, not {text}: write {usage}"
                );
                Err(refusal(ErrorKind::Plan, message, span))
            }
        }
    }

    fn key(
        &self,
        function: &RowFunction,
        written: ast::Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<Key> {
        let (span, text) = (written.span(), written.to_string());
        let value = self.expr(written, columns, scope)?;
        let spans_rows = |part: &Expr| {
            Ok(matches!(
                part,
                Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::Unnest(_)
            ))
        };
        let fault = if value.exists(spans_rows)? {
            "has an aggregate, a window or unnest in it: compute it in a (query) as the table"
        } else if matches!(value, Expr::Literal(..)) {
            "is a constant: name a column, with no single quotes"
        } else {
            return Ok(Key { value, text });
        };
        Err(refusal(ErrorKind::Plan, format!("the key {text} of {} {fault}", function.name), span))
    }
}

fn table_named(name: ObjectName, args: Option<Vec<FunctionArg>>) -> TableFactor {
    TableFactor::Table {
        name,
        alias: None,
        args: args.map(|args| TableFunctionArgs { args, settings: None }),
        with_hints: vec![],
        version: None,
        with_ordinality: false,
        partitions: vec![],
        json_path: None,
        sample: None,
        index_hints: vec![],
    }
}
