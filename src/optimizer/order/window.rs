//! Order in windows: rows that tie in a window's `ORDER BY` follow input order.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{
    Expr, LogicalPlan, SortExpr, Window, WindowFrame, WindowFrameBound, WindowFrameUnits,
    WindowFunctionDefinition, ident,
};

use super::functions::after;
use super::group::sees_order;
use super::keys::{Ordered, columns_of, ends_in_position, project};
use super::rewrite::Rewrite;
use crate::optimizer::windows::general_frame;

/// What a window function makes of rows that tie.
#[derive(PartialEq)]
enum Ties {
    /// Their order does not change its answer.
    Unseen,
    /// It tells them apart anyway, so input order can join its `ORDER BY`.
    Broken,
    /// Its frame takes them together, so they have to stay ties, yet it sees their order.
    Kept,
}

impl Rewrite {
    pub fn window(&mut self, window: Window, wanted: bool) -> Result<Ordered> {
        let Window { input, window_expr, schema } = window;
        let ties_of = |expr: &Expr| call_of(expr).map_or(Ties::Unseen, ties);
        let sees_order = window_expr.iter().any(|expr| ties_of(expr) != Ties::Unseen);
        let inputs = input.schema().fields().len();
        let input = self.rewrite(Arc::unwrap_or_clone(input), wanted || sees_order)?;
        let order = input.sort_exprs()?;
        let mut outputs: Vec<_> = columns_of(&schema).into_iter().chain(input.columns()?).collect();

        // The lower window sorts by input order too. The upper one finds its rows sorted already.
        let (mut lower, mut upper) = (Lower::default(), vec![]);
        for (at, (expr, output)) in window_expr.into_iter().zip(&mut outputs[inputs..]).enumerate()
        {
            let call =
                call_of(&expr).filter(|call| !order.is_empty() && ties(call) != Ties::Unseen);
            let Some(mut call) = call.cloned() else {
                upper.push(expr);
                continue;
            };
            let name = schema.field(inputs + at).name();
            if ties(&call) == Ties::Broken {
                *output = lower.add(break_ties(call, &order), self).alias(name);
                continue;
            }
            let mut numbering = WindowFunction::new(row_number_udwf(), vec![]);
            numbering.params.partition_by.clone_from(&call.params.partition_by);
            numbering.params.order_by.clone_from(&call.params.order_by);
            let number = lower.add(break_ties(numbering, &order), self);
            if let Some(value) = call.params.args.first_mut() {
                *value = after(value.clone(), number, at);
            }
            upper.push(Expr::from(call).alias(name));
        }
        let lower: Vec<_> = lower.0.into_iter().map(|(call, name)| call.alias(name)).collect();
        let is_split = !lower.is_empty();
        let mut plan = input.plan;
        for calls in [lower, upper].into_iter().filter(|calls| !calls.is_empty()) {
            plan = LogicalPlan::Window(Window::try_new(calls, Arc::new(plan))?);
        }
        Ok(Ordered {
            plan: if is_split { project(plan, outputs)? } else { plan },
            keys: input.keys,
        })
    }
}

/// Window calls and their hidden names. DataFusion cannot plan a window that has one call twice.
#[derive(Default)]
struct Lower(Vec<(Expr, String)>);

impl Lower {
    /// The column that holds this call's answer.
    fn add(&mut self, call: Expr, rewrite: &mut Rewrite) -> Expr {
        if let Some((_, name)) = self.0.iter().find(|(known, _)| *known == call) {
            return ident(name);
        }
        let name = rewrite.hidden_name();
        self.0.push((call, name.clone()));
        ident(name)
    }
}

fn call_of(expr: &Expr) -> Option<&WindowFunction> {
    match expr {
        Expr::Alias(alias) => call_of(&alias.expr),
        Expr::WindowFunction(call) => Some(call),
        _ => None,
    }
}

fn ignores_frame(call: &WindowFunction) -> bool {
    // Where a frame runs from the start to the current row, it does not matter to `first_value`
    // whether that row's peers are in it.
    let WindowFunctionParams { window_frame: frame, filter, null_treatment, .. } = &call.params;
    let takes_first_row = call.fun.name() == "first_value"
        && frame.start_bound.is_unbounded()
        && frame.end_bound == WindowFrameBound::CurrentRow
        && filter.is_none()
        && null_treatment.is_none();
    takes_first_row || matches!(call.fun.name(), "row_number" | "lag" | "lead" | "ntile")
}

fn is_whole_partition(frame: &WindowFrame) -> bool {
    frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded()
}

fn ties(call: &WindowFunction) -> Ties {
    let frame = &call.params.window_frame;
    let counts_rows = frame.units == WindowFrameUnits::Rows && !is_whole_partition(frame);
    let sees_order = match &call.fun {
        WindowFunctionDefinition::AggregateUDF(function) => counts_rows || sees_order(function),
        WindowFunctionDefinition::WindowUDF(function) => {
            ignores_frame(call)
                || general_frame(call).is_some()
                || matches!(function.name(), "first_value" | "last_value" | "nth_value")
        }
    };
    if !sees_order || ends_in_position(&call.params.order_by) {
        Ties::Unseen
    } else if ignores_frame(call) || counts_rows || is_whole_partition(frame) {
        Ties::Broken
    } else {
        Ties::Kept
    }
}

fn break_ties(mut call: WindowFunction, order: &[SortExpr]) -> Expr {
    if ignores_frame(&call) {
        call.params.window_frame = WindowFrame::new(Some(true));
    } else if is_whole_partition(&call.params.window_frame) {
        call.params.window_frame = WindowFrame::new(None);
    }
    call.params.order_by.extend_from_slice(order);
    call.into()
}
