//! `POSITIONAL JOIN`: the first rows of two tables side by side, then the second, and so on. The
//! shorter table is filled with NULLs.

use datafusion::common::Result;
use datafusion::logical_expr::{JoinType, ident};
use sqlparser::ast::{Expr, Join, JoinConstraint, JoinOperator};

use super::ordinality::numbered;
use crate::optimizer::plans::{columns_of, join, project};
use crate::sql::names::relation::Relation;
use crate::sql::parser::lower::positional_join::POSITIONAL_JOIN;
use crate::sql::parser::lower::tokens::is_marker;

pub(crate) fn is_positional(join: &Join) -> bool {
    matches!(&join.join_operator, JoinOperator::Join(JoinConstraint::On(Expr::Identifier(name)))
        if is_marker(name, POSITIONAL_JOIN))
}

pub(crate) fn positional_join(left: Relation, right: Relation) -> Result<Relation> {
    const PLACES: [&str; 2] = ["left place", "right place"];
    let left = left.qualified(&right.columns())?;
    let right = right.qualified(&left.columns())?;
    let shown = [columns_of(&left.plan), columns_of(&right.plan)].concat();
    let (ours, theirs) = (numbered(left.plan, PLACES[0])?, numbered(right.plan, PLACES[1])?);
    let same_place = ident(PLACES[0]).eq(ident(PLACES[1]));
    let plan =
        project(join(ours.build()?, JoinType::Full, theirs.build()?, vec![same_place])?, shown)?;
    Ok(Relation { plan, shared: [left.shared, right.shared].concat(), is_lateral: left.is_lateral })
}
