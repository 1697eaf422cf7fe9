//! The clauses inside a call, such as `DISTINCT` and `ORDER BY`, which DataFusion would ignore on a
//! function that has no use for them.

use datafusion::common::Result;
use sqlparser::ast::{
    DuplicateTreatment, Expr, Function, FunctionArgumentClause, FunctionArguments, Spanned, Value,
    ValueWithSpan,
};

use crate::error::{ErrorKind, refusal};
use crate::sql::names::identifier::function_name;

/// The window functions that pick a value from another row, and so can skip NULLs.
const PICK_A_VALUE: [&str; 5] = ["first_value", "lag", "last_value", "lead", "nth_value"];

pub(crate) fn check(call: &mut Function, is_aggregate: bool) -> Result<()> {
    let name = function_name(call);
    let picks_in_window = call.over.is_some() && PICK_A_VALUE.contains(&&*name);
    let (mut is_distinct, mut is_ordered, mut treats_nulls) =
        (false, false, call.null_treatment.is_some());
    if let FunctionArguments::List(list) = &mut call.args {
        is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        for clause in &mut list.clauses {
            treats_nulls |= matches!(clause, FunctionArgumentClause::IgnoreOrRespectNulls(_));
            if let FunctionArgumentClause::OrderBy(keys) = clause {
                is_ordered = true;
                // A number is a constant here. DataFusion would take it for a column's place.
                keys.retain(|key| {
                    !matches!(key.expr, Expr::Value(ValueWithSpan { value: Value::Number(..), .. }))
                });
            }
        }
    }
    let aggregates = is_aggregate && !picks_in_window;
    let clauses = [
        (matches!(call.args, FunctionArguments::Subquery(_)), "query without brackets of its own"),
        (is_distinct && !aggregates, "DISTINCT"),
        (is_ordered && !aggregates, "ORDER BY"),
        (!call.within_group.is_empty() && !aggregates, "WITHIN GROUP"),
        (treats_nulls && !is_aggregate && !picks_in_window, "IGNORE NULLS or RESPECT NULLS"),
    ];
    match clauses.iter().find(|(is_misplaced, _)| *is_misplaced) {
        Some((_, clause)) => {
            Err(refusal(ErrorKind::Plan, format!("{name} takes no {clause}"), call.name.span()))
        }
        None => Ok(()),
    }
}
