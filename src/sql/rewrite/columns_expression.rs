//! `COLUMNS(…)`: an expression that is repeated for each column that it chooses.

use std::collections::HashSet;

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{Column, Result, ScalarValue};
use regex::Regex;
use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArgExpr, FunctionArgOperator, FunctionArguments,
    Ident, OrderBy, OrderByExpr, OrderByKind, Select, SelectItem, Spanned, Value,
};
use sqlparser::tokenizer::Span;

use super::substitute::substitute;
use crate::error::{ErrorKind, refusal, unknown};
use crate::optimizer::with_standard_patterns;
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{function_name, matches, resolve_name};
use crate::sql::parser::chains::balance;
use crate::sql::parser::lower::star::COLUMN_NAME;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::parser::tree::{arguments, has_part, select_of, size, visit_own};
use crate::sql::planner::Planner;

/// A column that is chosen, or the expression for it.
pub(crate) struct Chosen {
    pub name: String,
    pub value: Expr,
    /// The column itself, unless `value` is computed from it.
    column: Option<Column>,
    /// What `\1` and so on stand for in an alias.
    groups: Vec<String>,
}

impl Chosen {
    /// By name, so that `ORDER BY` can tell the column from an alias with that name.
    fn path(&self) -> Expr {
        let Some(Column { relation: Some(table), name, .. }) = &self.column else {
            return self.value.clone();
        };
        let parts = table.to_vec().into_iter().chain([name.clone()]);
        Expr::CompoundIdentifier(parts.map(|part| Ident::with_quote('"', part)).collect())
    }
}

pub(crate) fn is_columns(expr: &Expr) -> bool {
    matches!(expr, Expr::Function(call) if function_name(call) == "columns")
}

impl Planner<'_> {
    /// Writes out each `COLUMNS` of a select that is not bound yet.
    pub(crate) fn expand_columns(
        &self,
        select: &mut Select,
        order_by: &mut Option<OrderBy>,
        columns: &Columns,
    ) -> Result<()> {
        self.expand_columns_in_items(&mut select.projection, columns)?;
        if let Some(condition) = &mut select.selection {
            self.expand_condition(condition, columns)?;
        }
        let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by else {
            return Ok(());
        };
        for mut key in std::mem::take(keys) {
            match self.repeated_with(&mut key.expr, columns, Chosen::path)? {
                Some(all) => keys.extend(
                    all.into_iter().map(|it| OrderByExpr { expr: it.value, ..key.clone() }),
                ),
                None => keys.push(key),
            }
        }
        Ok(())
    }

    pub(crate) fn expand_columns_in_items(
        &self,
        items: &mut Vec<SelectItem>,
        columns: &Columns,
    ) -> Result<()> {
        for mut item in std::mem::take(items) {
            let (repeated, alias) = match &mut item {
                SelectItem::UnnamedExpr(expr) => (self.repeated(expr, columns)?, None),
                SelectItem::ExprWithAlias { expr, alias } => {
                    (self.repeated(expr, columns)?, Some(&*alias))
                }
                _ => (None, None),
            };
            let Some(repeated) = repeated else {
                items.push(item);
                continue;
            };
            for chosen in repeated {
                let name = alias.map_or(Ok(chosen.name.clone()), |alias| filled(alias, &chosen))?;
                items.push(SelectItem::ExprWithAlias {
                    expr: chosen.value,
                    alias: Ident::new(name),
                });
            }
        }
        Ok(())
    }

    /// Each operand of `AND` must hold for all of its own columns.
    fn expand_condition(&self, condition: &mut Expr, columns: &Columns) -> Result<()> {
        let op = BinaryOperator::And;
        if let Expr::BinaryOp { left, op: BinaryOperator::And, right } = condition {
            self.expand_condition(left, columns)?;
            return self.expand_condition(right, columns);
        }
        let tests = self.repeated(condition, columns)?.into_iter().flatten();
        let and = |left, right| Expr::BinaryOp { left, op: op.clone(), right }.into();
        if let Some(mut all) = tests.map(|it| Box::new(Expr::Nested(it.value.into()))).reduce(and) {
            balance(&mut *all);
            *condition = Expr::Nested(all);
        }
        Ok(())
    }

    /// `expr` for each of its columns. `None` if it has no `COLUMNS`, or only ones that it unpacks.
    fn repeated(&self, expr: &mut Expr, columns: &Columns) -> Result<Option<Vec<Chosen>>> {
        self.repeated_with(expr, columns, |chosen| chosen.value.clone())
    }

    fn repeated_with(
        &self,
        expr: &mut Expr,
        columns: &Columns,
        value: fn(&Chosen) -> Expr,
    ) -> Result<Option<Vec<Chosen>>> {
        if !has_part(expr, is_columns) {
            return Ok(None);
        }
        visit_own(expr, |part| self.unpack(part, columns))?;
        let mut call: Option<Expr> = None;
        visit_own(expr, |part| {
            if is_columns(part) && call.get_or_insert_with(|| part.clone()) != part {
                let message = "one expression cannot have two COLUMNS that differ";
                return Err(refusal(ErrorKind::Plan, message, part.span()));
            }
            Ok(())
        })?;
        let Some(call) = call else { return Ok(None) };
        let mut all = self.choose(&call, columns)?;
        let parts = size(expr).saturating_sub(size(&call));
        self.environment.count_expansion(parts * all.len(), call.span())?;
        for chosen in &mut all {
            let mut copy = expr.clone();
            visit_own(&mut copy, |part| {
                if is_columns(part) {
                    *part = value(chosen);
                }
                Ok(())
            })?;
            chosen.value = copy;
        }
        Ok(Some(all))
    }

    /// Puts an item for each column in place of each `UNPACK(…)` among the operands of `expr`.
    fn unpack(&self, expr: &mut Expr, columns: &Columns) -> Result<()> {
        let unpacked = |item: &Expr| match item {
            Expr::Function(call) if function_name(call) == "unpack" => {
                match arguments(call).as_deref() {
                    Some([packed]) => self.repeated(&mut Expr::clone(packed), columns),
                    _ => Ok(None),
                }
            }
            _ => Ok(None),
        };
        match expr {
            Expr::Function(call) => {
                let takes_names = function_name(call) == "struct_pack";
                let FunctionArguments::List(list) = &mut call.args else { return Ok(()) };
                let argument = |Chosen { name, value, .. }| match takes_names {
                    true => FunctionArg::Named {
                        name: Ident::with_quote('"', name),
                        arg: value.into(),
                        operator: FunctionArgOperator::Assignment,
                    },
                    false => FunctionArg::Unnamed(value.into()),
                };
                for arg in std::mem::take(&mut list.args) {
                    match &arg {
                        FunctionArg::Unnamed(FunctionArgExpr::Expr(item))
                            if let Some(all) = unpacked(item)? =>
                        {
                            list.args.extend(all.into_iter().map(argument));
                        }
                        _ => list.args.push(arg),
                    }
                }
            }
            Expr::Array(sqlparser::ast::Array { elem: list, .. })
            | Expr::InList { list, .. }
            | Expr::Struct { values: list, .. } => {
                for item in std::mem::take(list) {
                    match unpacked(&item)? {
                        Some(all) => list.extend(all.into_iter().map(|it| it.value)),
                        None => list.push(item),
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// The columns that one call of `COLUMNS` chooses.
    fn choose(&self, call: &Expr, columns: &Columns) -> Result<Vec<Chosen>> {
        let Expr::Function(call) = call else { return Ok(Vec::new()) };
        let span = call.name.span();
        let star = |arg: &Expr| match select_of(arg).map(|it| (&it.projection[..], &it.from[..])) {
            Some(([star @ (SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..))], [])) => {
                Some(star.clone())
            }
            _ => None,
        };
        let chosen = match arguments(call).as_deref() {
            Some([arg]) if let Some(star) = star(arg) => self.columns_of_star(star, columns)?,
            Some([arg, Expr::Identifier(parameter), test]) if let Some(star) = star(arg) => {
                self.passing(self.columns_of_star(star, columns)?, parameter, test)?
            }
            Some([names]) => {
                let all =
                    self.columns_of_star(SelectItem::Wildcard(Default::default()), columns)?;
                named(all, self.constant(Expr::clone(names))?, span)?
            }
            _ => named(Vec::new(), ScalarValue::Null, span)?,
        };
        match chosen.is_empty() {
            true => Err(refusal(ErrorKind::Plan, "no column has a name that matches", span)),
            false => Ok(chosen),
        }
    }

    /// The columns of `*` or `t.*`, with its options.
    pub(crate) fn columns_of_star(
        &self,
        star: SelectItem,
        columns: &Columns,
    ) -> Result<Vec<Chosen>> {
        // A star that stands alone would be left to DataFusion.
        let mut items = vec![star, SelectItem::UnnamedExpr(Expr::value(Value::Null))];
        self.expand_wildcards(&mut items, columns)?;
        items.pop();
        let mut all = Vec::new();
        for item in items {
            let (name, column, value) = match item {
                SelectItem::ExprWithAlias { expr, alias } => {
                    (alias.value, None, Expr::Nested(expr.into()))
                }
                SelectItem::UnnamedExpr(expr) => {
                    let planned = self.datafusion().sql_to_expr(
                        expr.clone(),
                        columns,
                        &mut Default::default(),
                    )?;
                    (planned.qualified_name().1, planned.try_as_col().cloned(), expr)
                }
                _ => continue,
            };
            all.push(Chosen { name, value, column, groups: Vec::new() });
        }
        Ok(all)
    }

    /// Those of `all` whose name, as the `parameter`, passes the `test`.
    fn passing(&self, all: Vec<Chosen>, parameter: &Ident, test: &Expr) -> Result<Vec<Chosen>> {
        // After a star, which the standard does not allow, SIMILAR TO is DuckDB's.
        if let Expr::SimilarTo { negated, pattern, escape_char: None, .. } = test
            && is_marker(parameter, COLUMN_NAME)
        {
            let whole = format!("^(?:{})$", self.constant(Expr::clone(pattern))?);
            return matching(all, &whole, *negated, pattern.span());
        }
        let mut kept = Vec::new();
        for chosen in all {
            let (mut test, name) = (test.clone(), Value::SingleQuotedString(chosen.name.clone()));
            substitute(&mut test, "columns", |used, _| {
                Ok(matches(used, &parameter.value)
                    .then(|| Expr::Value(name.clone().with_span(used.span))))
            })?;
            let span = test.span();
            match self.evaluate_test(test)? {
                ScalarValue::Boolean(Some(true)) => kept.push(chosen),
                ScalarValue::Boolean(_) | ScalarValue::Null => {}
                _ => {
                    return Err(refusal(
                        ErrorKind::Plan,
                        "a test of a column's name must be true or false",
                        span,
                    ));
                }
            }
        }
        Ok(kept)
    }

    fn evaluate_test(&self, test: Expr) -> Result<ScalarValue> {
        let span = test.span();
        let planned = self.expr(test, &Columns::default(), &Default::default())?;
        self.context.constant(with_standard_patterns(planned)?, span)
    }
}

/// Those of `all` that a regular expression finds, or that a list names.
fn named(all: Vec<Chosen>, names: ScalarValue, span: Span) -> Result<Vec<Chosen>> {
    if let Some(pattern) = names.try_as_str().flatten() {
        return matching(all, pattern, false, span);
    }
    let ScalarValue::List(list) = names else {
        let message = "COLUMNS takes *, a regular expression, a list of names or a lambda";
        return Err(refusal(ErrorKind::Plan, message, span));
    };
    let names = cast(&list.value(0), &DataType::Utf8)?;
    let mut listed = HashSet::new();
    for name in names.as_string::<i32>().iter().flatten() {
        let known = all.iter().map(|it| it.name.as_str());
        let found = resolve_name(&Ident::with_span(span, name), known.clone())?;
        listed.insert(found.ok_or_else(|| unknown("column", name, known, span))?.to_owned());
    }
    Ok(all.into_iter().filter(|it| listed.contains(&it.name)).collect())
}

fn matching(mut all: Vec<Chosen>, pattern: &str, negated: bool, span: Span) -> Result<Vec<Chosen>> {
    let regex = Regex::new(pattern).map_err(|_| {
        refusal(ErrorKind::Plan, format!("'{pattern}' is not a regular expression"), span)
    })?;
    all.retain_mut(|chosen| {
        let Some(found) = regex.captures(&chosen.name) else { return negated };
        let text = |group: Option<regex::Match>| group.map_or("", |it| it.as_str()).to_owned();
        chosen.groups = found.iter().skip(1).map(text).collect();
        !negated
    });
    Ok(all)
}

/// `alias` with the column's name for `\0`, and the groups of the pattern for `\1` to `\9`.
fn filled(alias: &Ident, chosen: &Chosen) -> Result<String> {
    let (mut name, mut chars) = (String::new(), alias.value.chars().peekable());
    while let Some(c) = chars.next() {
        match chars
            .next_if(|next| c == '\\' && next.is_ascii_digit())
            .and_then(|it| it.to_digit(10))
        {
            None => name.push(c),
            Some(0) => name.push_str(&chosen.name),
            Some(group) => {
                name.push_str(chosen.groups.get(group as usize - 1).ok_or_else(|| {
                    refusal(
                        ErrorKind::Plan,
                        format!("the pattern has no group \\{group}"),
                        alias.span,
                    )
                })?)
            }
        }
    }
    Ok(name)
}
