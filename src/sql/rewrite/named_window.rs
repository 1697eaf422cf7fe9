//! Named windows, which DataFusion resolves only in the select list and only when used whole.

use datafusion::common::Result;
use sqlparser::ast::{
    Expr, Function, Ident, NamedWindowDefinition, NamedWindowExpr, WindowFrameBound, WindowSpec,
    WindowType,
};

use crate::error::{ErrorKind, refusal, unknown};
use crate::exec::window::Exclusion;
use crate::sql::names::identifier::matches;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::parser::lower::window_clauses::{EXCLUDE_CURRENT_ROW, EXCLUDE_GROUP, EXCLUDE_TIES};
use crate::sql::planner::Planner;

/// Writes out the window of `call` in full, and returns what its frame excludes.
pub(crate) fn inline(
    call: &mut Function,
    named: &[NamedWindowDefinition],
    planner: &Planner,
) -> Result<Option<Exclusion>> {
    let (mut window, exclusion) = match call.over.take() {
        None => return Ok(None),
        Some(WindowType::NamedWindow(name)) => look_up(&name, named)?,
        Some(WindowType::WindowSpec(window)) => extend(window, named)?,
    };
    if let Some(frame) = &mut window.window_frame {
        for bound in std::iter::once(&mut frame.start_bound).chain(&mut frame.end_bound) {
            if let WindowFrameBound::Preceding(Some(n)) | WindowFrameBound::Following(Some(n)) =
                bound
            {
                planner.bind_as_literal(n)?;
            }
        }
    }
    call.over = Some(WindowType::WindowSpec(window));
    Ok(exclusion)
}

type Window = (WindowSpec, Option<Exclusion>);

/// A definition sees only those before it.
fn look_up(name: &Ident, named: &[NamedWindowDefinition]) -> Result<Window> {
    let Some(at) = named.iter().position(|window| matches(name, &window.0.value)) else {
        let names = named.iter().map(|window| window.0.value.as_str());
        return Err(unknown("window", &name.value, names, name.span));
    };
    match &named[at].1 {
        NamedWindowExpr::NamedWindow(other) => look_up(other, &named[..at]),
        NamedWindowExpr::WindowSpec(window) => extend(window.clone(), &named[..at]),
    }
}

/// Resolves `(base ORDER BY …)`.
fn extend(mut window: WindowSpec, named: &[NamedWindowDefinition]) -> Result<Window> {
    let exclusion = take_exclusion(&mut window);
    let Some(name) = &window.window_name else { return Ok((window, exclusion)) };
    let (mut base, inherited) = look_up(name, named)?;
    if !window.partition_by.is_empty() || !window.order_by.is_empty() && !base.order_by.is_empty() {
        let message = format!("the PARTITION BY and ORDER BY of '{name}' cannot be replaced");
        return Err(refusal(ErrorKind::Plan, message, name.span));
    }
    base.order_by.extend(window.order_by);
    let exclusion = if window.window_frame.is_some() { exclusion } else { inherited };
    base.window_frame = window.window_frame.or(base.window_frame);
    Ok((base, exclusion))
}

/// Takes out the marker that `parser/lower/window_clauses.rs` has left.
fn take_exclusion(window: &mut WindowSpec) -> Option<Exclusion> {
    let Expr::Identifier(first) = window.partition_by.first()? else { return None };
    let all = [
        (EXCLUDE_CURRENT_ROW, Exclusion::CurrentRow),
        (EXCLUDE_GROUP, Exclusion::Group),
        (EXCLUDE_TIES, Exclusion::Ties),
    ];
    let (_, exclusion) = all.into_iter().find(|(marker, _)| is_marker(first, marker))?;
    window.partition_by.remove(0);
    Some(exclusion)
}
