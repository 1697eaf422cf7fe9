//! The aliases of a select list, for the items after them and for `WHERE`. Each use stands for the
//! alias's expression. Any other meaning of the name comes first.

use std::cell::RefCell;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use sqlparser::ast::Ident;

use super::identifier::matches;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::subquery::SubqueryCall;
use crate::sql::parser::limits;

#[derive(Clone, Default)]
pub(crate) struct Aliases(RefCell<Vec<(String, Expr)>>);

/// Where an alias is used.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    Item,
    Where,
    Subquery,
}

impl Aliases {
    pub fn add(&self, name: &str, value: Expr) {
        self.0.borrow_mut().push((name.to_owned(), value));
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    /// The expression of the last alias that `name` can mean.
    pub fn value(&self, name: &Ident, place: Place) -> Result<Option<Expr>> {
        let all = self.0.borrow();
        let exact = all.iter().rfind(|(alias, _)| *alias == name.value);
        let Some((_, value)) = exact.or_else(|| all.iter().rfind(|(it, _)| matches(name, it)))
        else {
            return Ok(None);
        };
        let mut parts = 0;
        value.apply(|part| {
            parts += 1;
            limits::check(parts, limits::MAX_ALIAS_PARTS, "parts in a reused alias", name.span)?;
            match fault(part, place) {
                None => Ok(TreeNodeRecursion::Continue),
                Some(fault) => {
                    Err(refusal(ErrorKind::Plan, format!("'{}' {fault}", name.value), name.span))
                }
            }
        })?;
        Ok(Some(value.clone()))
    }
}

/// Why an alias that has this `part` cannot be used at `place`.
fn fault(part: &Expr, place: Place) -> Option<&'static str> {
    let is_per_row =
        !matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::Unnest(_));
    Some(match (place, part) {
        _ if part.is_volatile_node() => {
            "depends on random() or uuid(), so each use would differ: compute it in a subquery"
        }
        (Place::Where, Expr::AggregateFunction(_)) => "is an aggregate: use HAVING, not WHERE",
        (Place::Where, Expr::WindowFunction(_)) => "is a window function: use QUALIFY, not WHERE",
        (Place::Where, Expr::Unnest(_)) => "comes from unnest: filter it in an outer query",
        (Place::Subquery, _) if !is_per_row || SubqueryCall::of(part).is_some() => {
            "is no plain value of one row, so a subquery cannot read it"
        }
        _ => return None,
    })
}
