//! `EXCLUDE`, offsets that are not literals, and `ORDER BY` inside a window call.
//!
//! DataFusion's frames have none of these. `optimizer/windows/general_frames.rs` says how they are
//! handed on.

use datafusion::common::Result;
use sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgOperator,
    FunctionArgumentClause, FunctionArguments, OrderByExpr, Spanned, UnaryOperator, Value,
    WindowFrame, WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType,
};

use super::call_clauses::is_percentile;
use crate::error::{ErrorKind, refusal};
use crate::exec::window::{Edge, Exclusion, FrameSpec, Units};
use crate::sql::names::identifier::function_name;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::parser::lower::window_clauses::NO_ARGUMENT;
use crate::sql::parser::tree;

/// These give peers one answer, so more keys would change it.
const RANKS: [&str; 4] = ["cume_dist", "dense_rank", "percent_rank", "rank"];
/// These and the ranks take no notice of their frame, unless they have an `ORDER BY` of their own.
const BY_PLACE: [&str; 4] = ["lag", "lead", "ntile", "row_number"];

/// Rewrites a call whose window is written out in full.
pub(crate) fn lower(call: &mut Function, exclude: Option<Exclusion>) -> Result<()> {
    let (name, span) = (function_name(call), call.name.span());
    let (FunctionArguments::List(list), Some(WindowType::WindowSpec(window))) =
        (&mut call.args, &mut call.over)
    else {
        return Ok(());
    };
    list.args.retain(|arg| {
        !matches!(arg, FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Identifier(it))) if is_marker(it, NO_ARGUMENT))
    });
    if matches!(&*name, "lag" | "lead") {
        name_as_in_datafusion(&mut list.args);
    }
    let mut inner_keys = vec![];
    for clause in &mut list.clauses {
        if let FunctionArgumentClause::OrderBy(more) = clause {
            inner_keys.append(more);
        }
    }
    let refuse = |message: String| Err(refusal(ErrorKind::Plan, message, span));
    if !inner_keys.is_empty() && is_percentile(&name) {
        return refuse(format!("{name} takes no ORDER BY with OVER"));
    }

    quote_intervals(window);
    let frame = frame_of(window);
    let end = frame.end_bound.clone().unwrap_or(WindowFrameBound::CurrentRow);
    let is_plain = exclude.is_none()
        && !is_reversed(&frame.start_bound, &end)
        && (frame.units != WindowFrameUnits::Groups || !window.order_by.is_empty())
        && [&frame.start_bound, &end].into_iter().all(is_literal);
    if inner_keys.is_empty() && is_plain {
        return Ok(());
    } else if inner_keys.is_empty() && RANKS.iter().chain(&BY_PLACE).any(|it| *it == name) {
        window.window_frame = None;
        return Ok(());
    } else if exclude.is_none() && frame == whole_partition() {
        if RANKS.contains(&&*name) {
            window.order_by.clear();
        }
        window.order_by.splice(..0, inner_keys);
        window.window_frame = Some(frame);
        return Ok(());
    } else if frame.start_bound == WindowFrameBound::Following(None) {
        return refuse("a frame cannot start at UNBOUNDED FOLLOWING".to_owned());
    } else if end == WindowFrameBound::Preceding(None) {
        return refuse("a frame cannot end at UNBOUNDED PRECEDING".to_owned());
    }

    let units = match frame.units {
        WindowFrameUnits::Rows => Units::Rows,
        WindowFrameUnits::Range => Units::Range,
        WindowFrameUnits::Groups => Units::Groups,
    };
    let mut offsets = vec![];
    let mut edge = |bound: WindowFrameBound| {
        let (edge, offset) = match bound {
            WindowFrameBound::CurrentRow => return Some(Edge::CurrentRow),
            WindowFrameBound::Preceding(Some(offset)) => (Edge::Preceding, offset),
            WindowFrameBound::Following(Some(offset)) => (Edge::Following, offset),
            _ => return Some(Edge::Unbounded),
        };
        match (units, &window.order_by[..]) {
            (Units::Range, [key]) => offsets.extend(key_and_target(key, edge, offset)),
            (Units::Range, _) => return None,
            _ => offsets.push(*offset),
        }
        Some(edge)
    };
    let (Some(start), Some(end)) = (edge(frame.start_bound), edge(end)) else {
        return refuse("a RANGE with an offset needs exactly one ORDER BY key".to_owned());
    };
    let (Ok(keys), Ok(inner)) = (window.order_by.len().try_into(), inner_keys.len().try_into())
    else {
        return refuse("this window has too many keys".to_owned());
    };
    let spec = FrameSpec { units, start, end, exclude, keys, inner_keys: inner };
    offsets.push(Expr::value(Value::SingleQuotedString(spec.to_text())));
    let ascending = |expr| OrderByExpr { expr, options: Default::default(), with_fill: None };
    window.order_by.extend(inner_keys.into_iter().chain(offsets.into_iter().map(ascending)));
    window.window_frame = Some(WindowFrame { end_bound: None, ..whole_partition() });
    Ok(())
}

/// Gives `fill` the key of its window, which is written out in full, as a second argument.
pub(crate) fn pass_key(call: &mut Function) -> Result<()> {
    if let (FunctionArguments::List(list), Some(WindowType::WindowSpec(window))) =
        (&mut call.args, &call.over)
        && let ([key], None) = (&window.order_by[..], &window.window_frame)
        && list.args.len() == 1
        && list.clauses.is_empty()
    {
        list.args.push(FunctionArg::Unnamed(key.expr.clone().into()));
        return Ok(());
    }
    let message = "fill takes one value, and a window with one ORDER BY key and no frame";
    Err(refusal(ErrorKind::Plan, message, call.name.span()))
}

/// DuckDB calls the first argument of `lag` `col`, and lets a default be named with no offset.
fn name_as_in_datafusion(args: &mut Vec<FunctionArg>) {
    let mut names = vec![];
    for arg in args.iter_mut() {
        if let FunctionArg::Named { name, .. }
        | FunctionArg::ExprNamed { name: Expr::Identifier(name), .. } = arg
        {
            if name.value.eq_ignore_ascii_case("col") {
                name.value = "expr".to_owned();
            }
            names.push(name.value.to_lowercase());
        }
    }
    if args.len() == 2
        && names.iter().any(|it| it == "default")
        && !names.iter().any(|it| it == "offset")
    {
        let arg = Expr::value(Value::Number("1".to_owned(), false)).into();
        args.push(FunctionArg::Named {
            name: "offset".into(),
            arg,
            operator: FunctionArgOperator::RightArrow,
        });
    }
}

fn whole_partition() -> WindowFrame {
    let (start_bound, end_bound) =
        (WindowFrameBound::Preceding(None), Some(WindowFrameBound::Following(None)));
    WindowFrame { units: WindowFrameUnits::Rows, start_bound, end_bound }
}

/// The frame that is written or implied. There is one form for all that take the whole partition.
fn frame_of(window: &WindowSpec) -> WindowFrame {
    let whole = whole_partition();
    match &window.window_frame {
        Some(frame)
            if frame.start_bound == whole.start_bound && frame.end_bound == whole.end_bound =>
        {
            whole
        }
        Some(frame) => frame.clone(),
        None if window.order_by.is_empty() => whole,
        None => WindowFrame { units: WindowFrameUnits::Range, end_bound: None, ..whole },
    }
}

/// DataFusion takes `INTERVAL '7' DAYS` as an offset, but not `INTERVAL 7 DAYS`.
fn quote_intervals(window: &mut WindowSpec) {
    let Some(frame) = &mut window.window_frame else { return };
    for bound in std::iter::once(&mut frame.start_bound).chain(&mut frame.end_bound) {
        if let WindowFrameBound::Preceding(Some(offset)) | WindowFrameBound::Following(Some(offset)) =
            bound
            && let Expr::Interval(interval) = &mut **offset
            && let Expr::Value(count) = &mut *interval.value
            && let Value::Number(digits, _) = &count.value
        {
            count.value = Value::SingleQuotedString(digits.clone());
        }
    }
}

/// Whether numbers put the start after the end. Such a frame is empty, and DataFusion refuses it.
fn is_reversed(start: &WindowFrameBound, end: &WindowFrameBound) -> bool {
    let number = |offset: &Expr| match offset {
        Expr::Value(number) => number.to_string().parse::<f64>().ok(),
        _ => None,
    };
    let place = |bound: &WindowFrameBound| match bound {
        WindowFrameBound::CurrentRow => Some(0.0),
        WindowFrameBound::Preceding(offset) => Some(-number(offset.as_ref()?)?),
        WindowFrameBound::Following(offset) => number(offset.as_ref()?),
    };
    place(start).zip(place(end)).is_some_and(|(start, end)| start > end)
}

/// Whether DataFusion takes this bound, or refuses it for what it is.
fn is_literal(bound: &WindowFrameBound) -> bool {
    let (WindowFrameBound::Preceding(Some(offset)) | WindowFrameBound::Following(Some(offset))) =
        bound
    else {
        return true;
    };
    let unsigned = match &**offset {
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => expr,
        _ => offset,
    };
    match &**unsigned {
        Expr::Interval(interval) => matches!(*interval.value, Expr::Value(_)),
        other => matches!(other, Expr::Value(_)),
    }
}

/// The key of a `RANGE`, and the key moved by an offset, as values of one type.
fn key_and_target(key: &OrderByExpr, edge: Edge, offset: Box<Expr>) -> [Expr; 2] {
    let descends = key.options.asc == Some(false);
    let op = if (edge == Edge::Preceding) == descends {
        BinaryOperator::Plus
    } else {
        BinaryOperator::Minus
    };
    let left = Box::new(Expr::Nested(Box::new(key.expr.clone())));
    let target = Expr::BinaryOp { left, op, right: Box::new(Expr::Nested(offset)) };
    // Where the key is NULL so is the target, which thus lends only its type.
    [tree::call("coalesce", vec![key.expr.clone(), target.clone()]), target]
}
