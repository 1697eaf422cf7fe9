//! Ways to write a call's arguments that DataFusion's planner lacks, put in ways that it has.

use datafusion::common::Result;
use datafusion::logical_expr::planner::ContextProvider;
use sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Ident,
    Spanned, Value,
};
use tallyql_udfs::internal::is_defined;

use crate::error::{ErrorKind, refusal};
use crate::sql::names::identifier::function_name;
use crate::sql::parser::tree;

/// It runs before the call's names are bound, and leaves a program's own functions alone.
pub(crate) fn respell(call: &mut Function, context: &dyn ContextProvider) -> Result<()> {
    let is_ours = |name: &str| context.get_function_meta(name).is_some_and(|it| is_defined(&it));
    let is_known = |name: &str| {
        context.get_function_meta(name).is_some() || context.get_aggregate_meta(name).is_some()
    };
    let (name, span) = (function_name(call), call.name.span());
    let FunctionArguments::List(list) = &mut call.args else { return Ok(()) };
    let (args, keys) = (&mut list.args, &mut call.within_group);
    let unnamed = |value: Expr| FunctionArg::Unnamed(value.into());
    let text = |text: &str| Expr::value(Value::SingleQuotedString(text.to_owned()));
    match (name.as_str(), args.len()) {
        ("struct_pack", 1..) | ("struct_insert" | "struct_update", 2..) if is_ours(&name) => {
            let mut pairs = vec![];
            for arg in args.split_off(usize::from(name != "struct_pack")) {
                let Some((name, value)) = named(arg) else {
                    let message = format!("{name} takes columns, and values as name := value");
                    return Err(refusal(ErrorKind::Plan, message, span));
                };
                pairs.extend([text(&name.value), value]);
            }
            args.push(unnamed(tree::call("named_struct", pairs)));
        }
        ("array_to_string_comma_default", 2) => {
            if let Some((_, value)) = named(args[1].clone()).filter(|(it, _)| it.value == "sep") {
                args[1] = unnamed(value);
            }
        }
        // DataFusion's take a condition too.
        ("list_first" | "array_first", 1) => {
            args.push(unnamed(text("first")));
            call.name = Ident::with_span(span, "list_aggregate").into();
        }
        ("count_star", 0) if !is_known(&name) => {
            args.push(FunctionArg::Unnamed(FunctionArgExpr::Wildcard));
            call.name = Ident::with_span(span, "count").into();
        }
        ("grouping_id", 1..) if !is_known(&name) => {
            call.name = Ident::with_span(span, "grouping").into();
        }
        ("generate_subscripts", 2) if !is_known(&name) => {
            let mut length = tree::call("array_length", vec![]);
            if let Expr::Function(Function { args: FunctionArguments::List(inner), .. }) =
                &mut length
            {
                inner.args = std::mem::take(args);
            }
            let one = Expr::value(Value::Number("1".to_owned(), false));
            args.push(unnamed(tree::call("generate_series", vec![one, length])));
            call.name = Ident::with_span(span, "unnest").into();
        }
        ("map", 0) => args.extend([(); 2].map(|()| unnamed(tree::call("make_array", vec![])))),
        ("mode", 0) | ("listagg" | "string_agg" | "group_concat", 1..) if !keys.is_empty() => {
            if args.is_empty() {
                args.push(unnamed(keys[0].expr.clone()));
            }
            list.clauses.push(FunctionArgumentClause::OrderBy(std::mem::take(keys)));
        }
        _ => {}
    }
    Ok(())
}

/// A column is named after itself.
fn named(arg: FunctionArg) -> Option<(Ident, Expr)> {
    use FunctionArgExpr::Expr as Given;
    match arg {
        FunctionArg::Named { name, arg: Given(value), .. }
        | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg: Given(value), .. } => {
            Some((name, value))
        }
        FunctionArg::Unnamed(Given(value)) => match &value {
            Expr::Identifier(name) => Some((name.clone(), value)),
            Expr::CompoundIdentifier(path) => Some((path.last()?.clone(), value)),
            _ => None,
        },
        _ => None,
    }
}
