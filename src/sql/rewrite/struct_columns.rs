//! Opening a struct into columns: `s.*`, and `unnest(x, recursive := true)`.

use arrow::datatypes::DataType;
use datafusion::common::{Column, Result, ScalarValue};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::{self as logical, ExprSchemable};
use sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName, SelectItem, Spanned,
    Value,
};

use crate::error::{ErrorKind, refusal, unknown};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{column_names, function_name, idents, unused_name};
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::call;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// The name and the value of each column of `name.*`, where `name` is no table.
    pub(crate) fn fields_of(
        &self,
        name: &ObjectName,
        columns: &Columns,
    ) -> Result<Vec<(Column, logical::Expr)>> {
        let path = Expr::CompoundIdentifier(idents(name));
        let Ok(value) = self.expr(path, columns, &Scope::default()) else {
            let tables = columns.qualifiers().map(|table| table.table());
            return Err(unknown("table", &name.to_string(), tables, name.span()));
        };
        let DataType::Struct(fields) = value.get_type(&**columns)? else {
            let message = format!("{name}.* needs a table or a struct, and {name} is neither");
            return Err(refusal(ErrorKind::Plan, message, name.span()));
        };
        let column = |name: &str| {
            (Column::new_unqualified(name), get_field(value.clone(), name).alias(name))
        };
        Ok(fields.iter().map(|field| column(field.name())).collect())
    }

    /// Writes out each item that is an `unnest` with options: as plain ones for its lists, and then
    /// as an item for each field.
    pub(crate) fn expand_recursive_unnests(
        &self,
        items: &mut Vec<SelectItem>,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<()> {
        let mut taken = None;
        for at in (0..items.len()).rev() {
            let (expr, alias) = match &items[at] {
                SelectItem::UnnamedExpr(expr) => (expr, None),
                SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias)),
                _ => continue,
            };
            let Some((mut value, mut depth)) = self.unnest_with_options(expr)? else { continue };
            let mut data_type = self.expr(value.clone(), columns, scope)?.get_type(&**columns)?;
            if element_type(&data_type).is_none() && !matches!(data_type, DataType::Struct(_)) {
                let message = format!("unnest takes a list or a struct, and {value} is neither");
                return Err(refusal(ErrorKind::Plan, message, value.span()));
            }
            while let Some(element) = element_type(&data_type).filter(|_| depth > 0) {
                (value, data_type, depth) = (call("unnest", vec![value]), element, depth - 1);
            }
            let name = alias.map_or_else(|| expr.to_string(), |alias| alias.value.clone());
            let mut leaves = vec![];
            let is_opened = matches!(data_type, DataType::Struct(_)) && depth > 0;
            add_leaves(name, value, &data_type, depth, &mut leaves);
            let taken = taken.get_or_insert_with(|| names_in(items, columns));
            let item = |(name, expr): (String, Expr)| {
                let alias = Ident::new(if is_opened { unused_name(&name, taken) } else { name });
                SelectItem::ExprWithAlias { expr, alias }
            };
            items.splice(at..=at, leaves.into_iter().map(item));
        }
        Ok(())
    }

    /// The argument of such a call, and how many levels of it to open.
    fn unnest_with_options(&self, expr: &Expr) -> Result<Option<(Expr, usize)>> {
        let Expr::Function(call) = expr else { return Ok(None) };
        let FunctionArguments::List(list) = &call.args else { return Ok(None) };
        let [FunctionArg::Unnamed(FunctionArgExpr::Expr(value)), options @ ..] = &list.args[..]
        else {
            return Ok(None);
        };
        let is_plain = call.over.is_none()
            && call.filter.is_none()
            && list.clauses.is_empty()
            && list.duplicate_treatment.is_none();
        if options.is_empty() || !is_plain || function_name(call) != "unnest" {
            return Ok(None);
        }
        let (mut is_recursive, mut max_depth) = (false, None);
        for option in options {
            let FunctionArg::Named { name, arg: FunctionArgExpr::Expr(setting), .. } = option
            else {
                return Ok(None);
            };
            match (&*name.value.to_lowercase(), self.constant(setting.clone())?) {
                ("recursive", ScalarValue::Boolean(Some(setting))) => is_recursive = setting,
                ("max_depth", ScalarValue::Int64(Some(depth @ 1..))) => {
                    max_depth = usize::try_from(depth).ok();
                }
                _ => {
                    let message = "the options of unnest are recursive := true or false, \
                        and max_depth := 1 or more";
                    return Err(refusal(ErrorKind::Plan, message, name.span));
                }
            }
        }
        Ok(Some((value.clone(), max_depth.unwrap_or(if is_recursive { usize::MAX } else { 1 }))))
    }
}

fn element_type(list: &DataType) -> Option<DataType> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match list {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => Some(item),
        FixedSizeList(item, _) => Some(item),
        _ => None,
    }
    .map(|item| item.data_type().clone())
}

/// Adds the fields of `value`, and theirs, down to `depth`. A list in a struct stays a list.
fn add_leaves(
    name: String,
    value: Expr,
    data_type: &DataType,
    depth: usize,
    leaves: &mut Vec<(String, Expr)>,
) {
    let (DataType::Struct(fields), 1..) = (data_type, depth) else {
        return leaves.push((name, value));
    };
    for field in fields {
        let name = Expr::value(Value::SingleQuotedString(field.name().clone()));
        let part = call("get_field", vec![value.clone(), name]);
        add_leaves(field.name().clone(), part, field.data_type(), depth - 1, leaves);
    }
}

/// The names that the other items of a select list may have.
fn names_in(items: &[SelectItem], columns: &Columns) -> Vec<String> {
    let names = |item: &SelectItem| match item {
        SelectItem::ExprWithAlias { alias: name, .. }
        | SelectItem::UnnamedExpr(Expr::Identifier(name)) => vec![name.value.clone()],
        SelectItem::UnnamedExpr(Expr::CompoundIdentifier(path)) => {
            path.last().map(|name| name.value.clone()).into_iter().collect()
        }
        SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..) => {
            column_names(columns).map(str::to_owned).collect()
        }
        _ => vec![],
    };
    items.iter().flat_map(names).collect()
}
