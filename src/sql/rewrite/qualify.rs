//! A `QUALIFY` that reads no window of the select list, as in `SELECT lag(x) OVER () … QUALIFY x > 0`.
//!
//! It drops rows once the windows have seen them. DataFusion refuses it unless it names one of them.

use std::ops::ControlFlow;

use sqlparser::ast::{
    BinaryOperator, Expr, Ident, Query, Select, SelectItem, Value, Visit, Visitor,
};

use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{column_names, matches};

/// Gives such a condition a window call that cannot change it.
pub(crate) fn mention_window(select: &mut Select, columns: &Columns) {
    let Some(condition) = &mut select.qualify else { return };
    let read = Parts::of(condition);
    if read.window.is_some() {
        return;
    }
    let mut first = None;
    for item in &select.projection {
        let Some(window) = Parts::of(item).window else { continue };
        if let SelectItem::ExprWithAlias { alias, .. } = item
            && read.names.iter().any(|name| matches(name, &alias.value))
            && !column_names(columns).any(|column| matches(alias, column))
        {
            return;
        }
        first.get_or_insert(window);
    }
    let Some(window) = first else { return };
    let join = |left: Expr, op, right: Expr| {
        Expr::Nested(Box::new(Expr::BinaryOp { left: left.into(), op, right: right.into() }))
    };
    let always =
        join(Expr::IsNull(window.into()), BinaryOperator::Or, Expr::value(Value::Boolean(true)));
    *condition = join(condition.clone(), BinaryOperator::And, always);
}

/// The first window call of a tree, and its bare names. Those of its subqueries do not count.
#[derive(Default)]
struct Parts {
    window: Option<Expr>,
    names: Vec<Ident>,
    subqueries: usize,
}

impl Parts {
    fn of(tree: &impl Visit) -> Self {
        let mut parts = Self::default();
        let _ = tree.visit(&mut parts);
        parts
    }
}

impl Visitor for Parts {
    type Break = ();

    fn pre_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.subqueries += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.subqueries -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        match expr {
            _ if self.subqueries > 0 => {}
            Expr::Identifier(name) => self.names.push(name.clone()),
            Expr::Function(call) if call.over.is_some() => {
                self.window = Some(expr.clone());
                return ControlFlow::Break(());
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
