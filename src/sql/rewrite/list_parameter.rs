//! `x IN ($list)`, where the parameter holds the values to look for.

use arrow::array::Array;
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{self, lit};
use sqlparser::ast::{Expr, Spanned, Value};

use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Puts the items of a list parameter in its place, unless `IN` looks for a whole list.
    /// The operands of `expr` are bound already.
    pub(crate) fn expand_list_parameters(
        &self,
        expr: &mut Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<()> {
        let Expr::InList { expr: sought, list, negated } = expr else { return Ok(()) };
        // A bound parameter is in brackets.
        if !list.iter().any(|item| matches!(item, Expr::Nested(_))) {
            return Ok(());
        }
        let sought_depth = self.type_of(sought, columns, scope).map_or(0, |it| depth(&it));
        for item in std::mem::take(list) {
            let context = &mut scope.planner_context();
            match self.datafusion().sql_to_expr(item.clone(), columns, context) {
                Ok(logical_expr::Expr::Literal(ScalarValue::List(given), _))
                    if given.is_valid(0) && depth(given.data_type()) > sought_depth =>
                {
                    let values = given.value(0);
                    for at in 0..values.len() {
                        list.push(self.literal(ScalarValue::try_from_array(&values, at)?, &item));
                    }
                }
                _ => list.push(item),
            }
        }
        if list.is_empty() {
            let answer = lit(*negated);
            *expr = self.context.planned.expr(answer, expr.span());
        }
        Ok(())
    }

    /// Text is written out, so that it takes the type of its place as text in the SQL does.
    fn literal(&self, value: ScalarValue, place: &Expr) -> Expr {
        match value {
            ScalarValue::Utf8(Some(text)) => {
                Expr::Value(Value::SingleQuotedString(text).with_span(place.span()))
            }
            value => self.context.planned.expr(lit(value), place.span()),
        }
    }
}

/// How many lists are nested in this type.
fn depth(data_type: &DataType) -> usize {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            1 + depth(item.data_type())
        }
        _ => 0,
    }
}
