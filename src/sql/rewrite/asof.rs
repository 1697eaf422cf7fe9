//! `ASOF JOIN`: each left row with the nearest right row that meets an inequality.
//!
//! The rows of both sides are put together and sorted, and each left row takes the columns of the
//! last right row before it. For `l ASOF JOIN r ON l.k = r.k AND l.t >= r.t`:
//!
//! ```sql
//! SELECT a, last_value(b) FILTER (WHERE NOT is_left)
//!             OVER (PARTITION BY k ORDER BY t, is_left ROWS UNBOUNDED PRECEDING)
//! FROM (SELECT k, t, true AS is_left, a, NULL AS b FROM l UNION ALL SELECT k, t, false, NULL, b FROM r)
//! QUALIFY is_left
//! ```
//!
//! So the join spills as a window does, runs on a cluster, and has the order of its left rows.

use std::sync::Arc;

use datafusion::common::metadata::FieldMetadata;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::first_last::last_value_udaf;
use datafusion::functions_window::lead_lag::lead_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, JoinType, LogicalPlan, Operator, SortExpr, Window,
    WindowFrame, binary_expr, cast, lit, when,
};
use sqlparser::ast::{self, JoinConstraint, JoinOperator, Spanned, TableFactor};
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::{NameGenerator, columns_of, filter, join, named_as, project, union};
use crate::sql::names::relation::Relation;
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// `kind` is the marker that `parser/lower/asof.rs` has left.
    pub(crate) fn asof_join(
        &self,
        left: Relation,
        (relation, kind, constraint): (TableFactor, ast::Expr, JoinConstraint),
        before: Option<&Relation>,
        scope: &Scope,
    ) -> Result<Relation> {
        let (span, is_using) = (relation.span(), matches!(constraint, JoinConstraint::Using(_)));
        let is = |marker| matches!(&kind, ast::Expr::Identifier(it) if is_marker(it, marker));
        let join_operator = match () {
            _ if is("left join") => JoinOperator::Left(constraint),
            _ if is("right join") => JoinOperator::Right(constraint),
            _ if is("full join") => JoinOperator::FullOuter(constraint),
            _ if is("semi join") => JoinOperator::LeftSemi(constraint),
            _ if is("anti join") => JoinOperator::LeftAnti(constraint),
            _ => JoinOperator::Inner(constraint),
        };
        // Names mean what they do in a plain join, so that is planned first.
        let plain = ast::Join { relation, global: false, join_operator };
        let plain = self.join(left, plain, before, scope)?;
        let LogicalPlan::Join(parts) = plain.plan else {
            return Err(refusal(ErrorKind::Plan, "an ASOF JOIN cannot be LATERAL", span));
        };
        let mut conditions = parts.filter.map(split_conjunction_owned).unwrap_or_default();
        if is_using && let Some(Expr::BinaryExpr(last)) = conditions.last_mut() {
            last.op = Operator::GtEq;
        }
        let (left, right) = (Arc::unwrap_or_clone(parts.left), Arc::unwrap_or_clone(parts.right));
        let names = NameGenerator::new("__asof_".to_owned());
        let asof = Asof { left, right, kind: parts.join_type, names, span };
        let (plan, values) = asof.plan(conditions)?;
        Ok(Relation { plan: project(plan, named_as(values, &parts.schema))?, ..plain })
    }
}

struct Asof {
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    names: NameGenerator,
    span: Span,
}

/// The conditions of the join by kind. Whatever there are two of is the left side's, then the right's.
#[derive(Default)]
struct Conditions {
    keys: Vec<[Expr; 2]>,
    inequalities: Vec<([Expr; 2], Operator)>,
    /// What a row must meet to match any other.
    own: [Vec<Expr>; 2],
    /// Whether one reads both sides in some other way.
    has_others: bool,
}

fn reads_only(expr: &Expr, side: &DFSchema) -> bool {
    expr.column_refs().into_iter().all(|column| side.has_column(column))
}

fn nulls_for(plan: &LogicalPlan) -> Result<Vec<Expr>> {
    let null = |field: &arrow::datatypes::FieldRef| {
        let metadata = (!field.metadata().is_empty()).then(|| FieldMetadata::from(field.as_ref()));
        Ok(Expr::Literal(ScalarValue::try_from(field.data_type())?, metadata))
    };
    plan.schema().fields().iter().map(null).collect()
}

fn over(mut call: WindowFunction, partition_by: &[Expr], order_by: &[SortExpr]) -> Expr {
    (call.params.partition_by, call.params.order_by) = (partition_by.to_vec(), order_by.to_vec());
    call.params.window_frame = WindowFrame::new(Some(true));
    call.into()
}

impl Asof {
    /// A plan, and the values among its columns that are the join's.
    fn plan(self, written: Vec<Expr>) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut conditions = self.classify(&written)?;
        let fault = match conditions.inequalities.len() {
            0 => "needs an inequality between its two sides, such as a.time >= b.time",
            2.. => "takes only one inequality between its two sides",
            1 if conditions.has_others && matches!(self.kind, JoinType::Right | JoinType::Full) => {
                "that is RIGHT or FULL can compare its two sides only for equality, and by one inequality"
            }
            1 => {
                let (times, op) = conditions.inequalities.remove(0);
                return match conditions.has_others {
                    true => self.by_pairs(written, times, op),
                    false => self.by_sorting(conditions, times, op),
                };
            }
        };
        Err(refusal(ErrorKind::Plan, format!("an ASOF JOIN {fault}"), self.span))
    }

    fn classify(&self, written: &[Expr]) -> Result<Conditions> {
        use Operator::{Eq, Gt, GtEq, IsNotDistinctFrom, Lt, LtEq};
        let (left, right) = (self.left.schema(), self.right.schema());
        let mut conditions = Conditions::default();
        for condition in written {
            if let Some(side) = [left, right].iter().position(|side| reads_only(condition, side)) {
                conditions.own[side].push(condition.clone());
                continue;
            }
            let compared = match condition {
                Expr::BinaryExpr(BinaryExpr { left: a, op, right: b }) => {
                    [(a, Some(*op), b), (b, op.swap(), a)].into_iter().find(|(ours, _, theirs)| {
                        reads_only(ours, left) && reads_only(theirs, right)
                    })
                }
                _ => None,
            };
            match compared {
                Some((ours, Some(op @ (Eq | IsNotDistinctFrom)), theirs)) => {
                    conditions.keys.push(self.comparable(ours, theirs)?);
                    // A left row with a NULL key then finds no right row in its partition.
                    conditions.own[1].extend((op == Eq).then(|| theirs.clone().is_not_null()));
                }
                Some((ours, Some(op @ (Lt | LtEq | Gt | GtEq)), theirs)) => {
                    conditions.inequalities.push((self.comparable(ours, theirs)?, op));
                }
                _ => conditions.has_others = true,
            }
        }
        Ok(conditions)
    }

    /// The two values, such that a union of them has the type that they are compared in.
    fn comparable(&self, ours: &Expr, theirs: &Expr) -> Result<[Expr; 2]> {
        let (a, b) = (ours.get_type(self.left.schema())?, theirs.get_type(self.right.schema())?);
        let (ours, theirs) = (ours.clone(), theirs.clone());
        match comparison_coercion(&a, &b) {
            None => {
                let message = format!("an ASOF JOIN cannot compare {a} with {b}");
                Err(refusal(ErrorKind::Plan, message, self.span))
            }
            // A union would make text of both.
            Some(common) if a.is_string() != b.is_string() => {
                Ok([cast(ours, common.clone()), cast(theirs, common)])
            }
            Some(_) => Ok([ours, theirs]),
        }
    }

    fn by_sorting(
        self,
        conditions: Conditions,
        times: [Expr; 2],
        op: Operator,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let Self { left, right, kind, names, .. } = self;
        let (ours, key_count) = (left.schema().fields().len(), conditions.keys.len());
        let sides = [
            [columns_of(&left), nulls_for(&right)?].concat(),
            [nulls_for(&left)?, columns_of(&right)].concat(),
        ];
        let hidden: Vec<_> = (0..2 + key_count + sides[0].len()).map(|_| names.next()).collect();
        let mut branches = vec![];
        for (side, (plan, values)) in [left, right].into_iter().zip(sides).enumerate() {
            // A row that can match nothing has no time, and so comes before all that can.
            let time = match conjunction(conditions.own[side].clone()) {
                Some(may_match) => when(may_match, times[side].clone()).end()?,
                None => times[side].clone(),
            };
            let keys = conditions.keys.iter().map(|key| key[side].clone());
            let exprs = [lit(side == 0), time].into_iter().chain(keys).chain(values);
            branches.push(project(plan, exprs.zip(&hidden).map(|(expr, name)| expr.alias(name)))?);
        }
        let rows = union(branches)?;
        let columns = columns_of(&rows);
        let (is_left, time) = (columns[0].clone(), columns[1].clone());
        let (keys, values) = columns[2..].split_at(key_count);
        let (ours, theirs) = values.split_at(ours);

        let looks_back = matches!(op, Operator::Gt | Operator::GtEq);
        let takes_equal = matches!(op, Operator::GtEq | Operator::LtEq);
        let order = [time.clone().sort(looks_back, true), is_left.clone().sort(takes_equal, false)];
        let can_match = (!is_left.clone()).and(time.is_not_null());
        let nearest = |value: &Expr| {
            let mut call = WindowFunction::new(last_value_udaf(), vec![value.clone()]);
            call.params.filter = Some(Box::new(can_match.clone()));
            over(call, keys, &order)
        };
        let next_is_left =
            over(WindowFunction::new(lead_udwf(), vec![is_left.clone()]), keys, &order);
        let calls = [next_is_left, nearest(&is_left)].into_iter().chain(theirs.iter().map(nearest));
        let (calls, answers) = names.alias(calls);
        let rows = LogicalPlan::Window(Window::try_new(calls, Arc::new(rows))?);

        let matched = is_left.clone().and(answers[1].clone().is_not_null());
        let is_taken = can_match.clone().and(answers[0].clone().is_true());
        let unmatched_right = (!is_left.clone()).and(!is_taken);
        let kept = match kind {
            JoinType::Left => is_left.clone(),
            JoinType::LeftAnti => is_left.clone().and(answers[1].clone().is_null()),
            JoinType::Right => matched.or(unmatched_right),
            JoinType::Full => is_left.clone().or(unmatched_right),
            _ => matched,
        };
        let mut values = ours.to_vec();
        for (found, own) in answers[2..].iter().cloned().zip(theirs) {
            values.push(match kind {
                JoinType::Right | JoinType::Full => {
                    when(is_left.clone(), found).otherwise(own.clone())?
                }
                _ => found,
            });
        }
        Ok((filter(rows, vec![kept])?, values))
    }

    /// Where the nearest row may not be the one that matches: all pairs that do, and the best of each
    /// left row's.
    fn by_pairs(
        self,
        written: Vec<Expr>,
        [_, time]: [Expr; 2],
        op: Operator,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let Self { left, right, kind, names, .. } = self;
        let values = [columns_of(&left), columns_of(&right)].concat();
        if matches!(kind, JoinType::LeftSemi | JoinType::LeftAnti) {
            return Ok((join(left, kind, right, written)?, values));
        }
        let numbered = |plan: LogicalPlan, partition_by: &[Expr], order_by: &[SortExpr]| {
            let call = over(WindowFunction::new(row_number_udwf(), vec![]), partition_by, order_by);
            let (calls, mut number) = names.alias([call]);
            Result::<_>::Ok((
                LogicalPlan::Window(Window::try_new(calls, Arc::new(plan))?),
                number.remove(0),
            ))
        };
        let ((left, ours), (right, theirs)) =
            (numbered(left, &[], &[])?, numbered(right, &[], &[])?);
        let looks_back = matches!(op, Operator::Gt | Operator::GtEq);
        let order = [time.sort(!looks_back, false), theirs.sort(false, false)];
        let (pairs, place) = numbered(join(left, kind, right, written)?, &[ours], &order)?;
        Ok((filter(pairs, vec![binary_expr(place, Operator::Eq, lit(1_u64))])?, values))
    }
}
