//! Warnings for SQL that is legal and runs, but is nearly always a slip.

use std::cell::LazyCell;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::functions::datetime::to_char::ToCharFunc;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};
use sqlparser::ast;

use crate::error::Warning;
use crate::optimizer::subquery::SubqueryCall;
use crate::runtime::Report;
use crate::sql::planner::Planner;

/// PostgreSQL's and Oracle's fields of a date, the longest first, with those of `strftime`.
const FORMAT_FIELDS: [(&str, &str); 13] = [
    ("MONTH", "%B"),
    ("YYYY", "%Y"),
    ("HH24", "%H"),
    ("HH12", "%I"),
    ("MON", "%b"),
    ("DAY", "%A"),
    ("YY", "%y"),
    ("MM", "%m"),
    ("DD", "%d"),
    ("DY", "%a"),
    ("HH", "%I"),
    ("MI", "%M"),
    ("SS", "%S"),
];

impl Planner<'_> {
    pub(crate) fn warn(&self, message: impl Into<String>) {
        Report::of(self.context.state.config()).warn(Warning::new(message));
    }

    /// `ORDER BY 'name'` sorts by a constant.
    pub(crate) fn warn_of_quoted_key(&self, key: &ast::Expr) {
        if let ast::Expr::Value(key) = key
            && let ast::Value::SingleQuotedString(name) = &key.value
        {
            let column = ast::Ident::with_quote('"', name);
            self.warn(format!("ORDER BY {key} sorts by a constant: write {column} for the column"));
        }
    }

    /// Warns of the slips that it takes types to see.
    pub(crate) fn warn_of_slips(&self, plan: &LogicalPlan) -> Result<()> {
        plan.apply_with_subqueries(|node| {
            let schema = LazyCell::new(|| merge_schema(&node.inputs()));
            node.apply_expressions(|expr| {
                expr.apply(|part| {
                    let mut slips = compared(part)
                        .into_iter()
                        .flat_map(|(a, b)| [(a.clone(), b.clone()), (b, a)]);
                    let slip =
                        slips.find_map(|(value, number)| with_number(&value, &number, &schema));
                    slip.or_else(|| foreign_format(part))
                        .into_iter()
                        .for_each(|slip| self.warn(slip));
                    Ok(TreeNodeRecursion::Continue)
                })
            })
        })?;
        Ok(())
    }
}

/// The pairs of values that `expr` itself compares.
fn compared(expr: &Expr) -> Vec<(Expr, Expr)> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let (value, others): (&Expr, Vec<&Expr>) = match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => (left, vec![right]),
        Expr::Between(range) => (&range.expr, vec![&range.low, &range.high]),
        // The items of a list are alike, and there may be thousands.
        Expr::InList(test) => (&test.expr, test.list.iter().take(1).collect()),
        _ => {
            let Some((call, plan, arguments)) = SubqueryCall::of(expr) else { return vec![] };
            let columns = plan.subquery.schema().iter();
            let column = |(table, field): (_, &Arc<_>)| {
                Expr::OuterReferenceColumn(Arc::clone(field), (table, field).into())
            };
            return call.operands(arguments).iter().cloned().zip(columns.map(column)).collect();
        }
    };
    others.into_iter().map(|other| (value.clone(), other.clone())).collect()
}

/// The warning for comparing `value` with `number`, if that is what they are.
fn with_number(value: &Expr, number: &Expr, schema: &DFSchema) -> Option<String> {
    let data_type = value.get_type(schema).ok()?;
    let is_date =
        matches!(data_type, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..));
    // `qty > '5'` means what it says.
    let is_text = data_type.is_string() && value.as_literal().is_none();
    if !(is_date || is_text) || !number.get_type(schema).ok()?.is_numeric() {
        return None;
    }
    let name = match value {
        Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => column.name.clone(),
        other => other.human_display().to_string(),
    };
    let mut digits = vec![];
    let constants = number.apply(|part| {
        digits.extend(part.as_literal().map(|value| format!("{:0>2}", value.to_string())));
        Ok(TreeNodeRecursion::Continue)
    });
    constants.ok()?;
    let date = match &digits[..] {
        [year, month, day] if year.len() == 4 => Some(format!("{year}-{month}-{day}")),
        [all] if is_date && all.len() == 8 => {
            Some(format!("{}-{}-{}", all.get(..4)?, all.get(4..6)?, all.get(6..)?))
        }
        [year] if is_date && year.len() == 4 => Some(format!("{year}-01-01")),
        _ => None,
    };
    let kind = if is_date { "a date" } else { "text" };
    let advice = match (date, number.as_literal()) {
        (Some(date), _) => format!("a date goes in quotes, as in DATE '{date}'"),
        _ if is_date => "a date goes in quotes, as in DATE '2024-01-15'".into(),
        (_, Some(number)) => {
            format!("write '{number}' to compare text, or cast {name} to compare numbers")
        }
        _ => format!("cast {name} to a number, or the other side to VARCHAR"),
    };
    Some(format!("{name} is {kind}, but is compared with a number: {advice}"))
}

/// The warning for `to_char(day, 'YYYY-MM')`, which gives those very letters.
fn foreign_format(expr: &Expr) -> Option<String> {
    let Expr::ScalarFunction(call) = expr else { return None };
    let format = call.args.get(1).filter(|_| call.func.inner().is::<ToCharFunc>())?;
    let format = format.as_literal()?.try_as_str()?.filter(|format| !format.contains('%'))?;
    let replace = |text: String, (field, code): &(&str, &str)| text.replace(field, code);
    let upper = format.to_uppercase();
    let likely = FORMAT_FIELDS.iter().fold(upper.clone(), replace);
    (likely != upper).then(|| {
        format!(
            "{} takes strftime's codes, so '{format}' is printed as it is: write '{likely}'",
            call.name()
        )
    })
}
