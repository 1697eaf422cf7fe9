//! The clauses inside a call, such as `DISTINCT` and `ORDER BY`, which DataFusion would ignore on a
//! function that has no use for them.

use datafusion::common::Result;
use sqlparser::ast::{
    DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, Spanned, Value, ValueWithSpan,
};

use crate::error::{ErrorKind, refusal};
use crate::sql::names::identifier::function_name;

/// The window functions that pick a value from another row, and so can skip NULLs.
const PICK_A_VALUE: [&str; 5] = ["first_value", "lag", "last_value", "lead", "nth_value"];

pub(crate) fn check(call: &mut Function, is_aggregate: bool) -> Result<()> {
    let name = function_name(call);
    let picks_in_window = call.over.is_some() && PICK_A_VALUE.contains(&&*name);
    if is_aggregate || picks_in_window {
        reclaim_null_treatment(call);
    }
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
    let first = first_argument(call);
    let counts_distinct_rows = is_distinct
        && matches!(first, Some(FunctionArgExpr::Wildcard | FunctionArgExpr::QualifiedWildcard(_)));
    // DataFusion would take the key for the value, in place of the first argument.
    let sorts_by_another = is_percentile(&name)
        && matches!(first, Some(FunctionArgExpr::Expr(value)) if has_other_key(call, value));
    let aggregates = is_aggregate && !picks_in_window;
    let clauses = [
        (matches!(call.args, FunctionArguments::Subquery(_)), "query without brackets of its own"),
        (is_distinct && !aggregates, "DISTINCT"),
        (counts_distinct_rows, "DISTINCT *"),
        (is_ordered && !aggregates && call.over.is_none(), "ORDER BY"),
        (sorts_by_another, "ORDER BY but of its first argument"),
        (call.filter.is_some() && !aggregates, "FILTER"),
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

/// In `lag(abs(x) IGNORE NULLS)`, the parser gives the clause to the inner call.
fn reclaim_null_treatment(call: &mut Function) {
    let FunctionArguments::List(list) = &mut call.args else { return };
    let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(last))) = list.args.last_mut() else {
        return;
    };
    let mut last = last;
    while let Expr::BinaryOp { right: end, .. } | Expr::UnaryOp { expr: end, .. } = last {
        last = end;
    }
    if let Expr::Function(inner) = last
        && inner.over.is_none()
        && call.null_treatment.is_none()
        && !PICK_A_VALUE.contains(&&*function_name(inner))
    {
        call.null_treatment = inner.null_treatment.take();
    }
}

pub(super) fn is_percentile(name: &str) -> bool {
    name.contains("percentile_cont") || name == "quantile_cont"
}

fn first_argument(call: &Function) -> Option<&FunctionArgExpr> {
    let FunctionArguments::List(list) = &call.args else { return None };
    let (FunctionArg::Unnamed(arg)
    | FunctionArg::Named { arg, .. }
    | FunctionArg::ExprNamed { arg, .. }) = list.args.first()?;
    Some(arg)
}

/// Whether a call with a value and more arguments is ordered by anything but that value.
fn has_other_key(call: &Function, value: &Expr) -> bool {
    let FunctionArguments::List(list) = &call.args else { return false };
    let is_other = |clause: &FunctionArgumentClause| match clause {
        FunctionArgumentClause::OrderBy(keys) => keys.iter().any(|key| key.expr != *value),
        _ => false,
    };
    list.args.len() > 1 && list.clauses.iter().any(is_other)
}
