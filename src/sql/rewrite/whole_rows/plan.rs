//! A call as the windows and groups that answer it.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_aggregate::min_max::min_udaf;
use datafusion::functions_window::expr_fn::{lag, rank, row_number};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprFunctionExt, LogicalPlan, Operator, Sort, SortExpr, Window, binary_expr,
    ident, lit,
};

use super::catalog::Question;
use crate::optimizer::plans::{NameGenerator, columns_of, extend, filter, project};
use crate::sql::names::identifier::unused_name;

pub(super) struct Call {
    pub question: Question,
    pub keys: Vec<Key>,
    pub per: Vec<Key>,
    /// Its `n`, or 1.
    pub count: u64,
}

pub(super) struct Key {
    pub value: Expr,
    /// As it was written.
    pub text: String,
}

impl Call {
    pub fn plan(self, rows: LogicalPlan) -> Result<LogicalPlan> {
        let mut prefix = "__key_".to_owned();
        while rows.schema().fields().iter().any(|field| field.name().starts_with(&prefix)) {
            prefix.push('_');
        }
        let names = NameGenerator::new(prefix);
        match self.question {
            Question::Frequencies | Question::MostCommon => self.counts(rows, &names),
            _ => self.kept_rows(rows, &names),
        }
    }

    fn kept_rows(self, rows: LogicalPlan, names: &NameGenerator) -> Result<LogicalPlan> {
        let (shown, mut computed) = (columns_of(&rows), vec![]);
        // A key is computed once, however many windows read it.
        let mut as_column = |key: Key| match key.value {
            column @ Expr::Column(_) => column,
            value => {
                let name = names.next();
                computed.push(value.unalias().alias(&name));
                ident(name)
            }
        };
        let per = each_once(self.per.into_iter().map(&mut as_column));
        let keys = each_once(self.keys.into_iter().map(&mut as_column));
        let keys = if keys.is_empty() { shown.clone() } else { keys };
        let mut rows = if computed.is_empty() { rows } else { extend(rows, computed)? };

        let mut windows = Windows { names, calls: vec![] };
        let both = each_once(per.iter().chain(&keys).cloned());
        let size = || Expr::from(WindowFunction::new(count_udaf(), vec![lit(1_i64)]));
        let condition = match self.question {
            Question::Singles => windows.add(size(), &both, vec![])?.eq(lit(1_i64)),
            Question::Duplicates => windows.add(size(), &both, vec![])?.gt(lit(1_i64)),
            Question::OddCount => {
                let is_odd = (windows.add(size(), &both, vec![])? & lit(1_i64)).eq(lit(1_i64));
                windows.add(row_number(), &both, vec![])?.eq(lit(1_u64)).and(is_odd)
            }
            Question::Collapse => {
                let mut starts_run = vec![windows.add(row_number(), &per, vec![])?.eq(lit(1_u64))];
                for key in keys {
                    let before = windows.add(lag(key.clone(), Some(1), None), &per, vec![])?;
                    starts_run.push(binary_expr(key, Operator::IsDistinctFrom, before));
                }
                any_of(starts_run)
            }
            Question::AllBest { greatest } | Question::Best { greatest } => {
                // Only a part of a composite key is NULL, and that is greater than any value.
                if let [only] = &keys[..] {
                    rows = filter(rows, vec![only.clone().is_not_null()])?;
                }
                let order = keys.into_iter().map(|key| key.sort(!greatest, greatest)).collect();
                let keeps_ties = matches!(self.question, Question::AllBest { .. });
                let ranking = if keeps_ties { rank() } else { row_number() };
                windows.add(ranking, &per, order)?.lt_eq(lit(self.count))
            }
            _ => windows.add(row_number(), &both, vec![])?.eq(lit(1_u64)),
        };
        project(filter(windows.over(rows)?, vec![condition])?, shown)
    }

    fn counts(self, rows: LogicalPlan, names: &NameGenerator) -> Result<LogicalPlan> {
        let (mut shown, mut groups, mut taken) = (vec![], vec![], vec!["count".to_owned()]);
        let (mut per, per_keys) = (vec![], self.per.len());
        for (at, Key { value, text }) in self.per.into_iter().chain(self.keys).enumerate() {
            let (name, column) = (names.next(), value.try_as_col().cloned());
            let (table, title) = column.map_or((None, text), |it| (it.relation, it.name));
            let title = unused_name(&title, &mut taken);
            shown.push(ident(&name).alias_qualified(table, title));
            per.extend((at < per_keys).then(|| ident(&name)));
            groups.push(value.unalias().alias(name));
        }
        let keyed = project(rows, groups)?;
        let (keys, size) = (columns_of(&keyed), names.next());
        let sizes = vec![count(lit(1_i64)).alias(&size)];
        let mut rows = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(keyed), keys, sizes)?);
        shown.push(ident(&size).alias("count"));

        // Keys are in the order of their first rows. A group's keys go together, where its first is.
        let (mut windows, mut order) = (Windows { names, calls: vec![] }, vec![]);
        if !per.is_empty() {
            let place = windows.add(row_number(), &[], vec![])?;
            rows = windows.over(rows)?;
            let first = WindowFunction::new(min_udaf(), vec![place]).into();
            order.push(windows.add(first, &per, vec![])?.sort(true, false));
            rows = windows.over(rows)?;
        }
        if self.question == Question::MostCommon {
            let highest_first = ident(size).sort(false, true);
            let place = windows.add(rank(), &per, vec![highest_first.clone()])?;
            rows = filter(windows.over(rows)?, vec![place.lt_eq(lit(self.count))])?;
            order.push(highest_first);
        }
        if !order.is_empty() {
            rows = LogicalPlan::Sort(Sort { expr: order, input: Arc::new(rows), fetch: None });
        }
        project(rows, shown)
    }
}

/// Window calls that have yet to be put over some rows.
struct Windows<'a> {
    names: &'a NameGenerator,
    calls: Vec<Expr>,
}

impl Windows<'_> {
    /// The column that will have this call's answer.
    fn add(&mut self, call: Expr, partition: &[Expr], order: Vec<SortExpr>) -> Result<Expr> {
        let mut call = call.partition_by(partition.to_vec());
        if !order.is_empty() {
            call = call.order_by(order);
        }
        let name = self.names.next();
        self.calls.push(call.build()?.alias(&name));
        Ok(ident(name))
    }

    fn over(&mut self, rows: LogicalPlan) -> Result<LogicalPlan> {
        Window::try_new(std::mem::take(&mut self.calls), Arc::new(rows)).map(LogicalPlan::Window)
    }
}

fn each_once(keys: impl Iterator<Item = Expr>) -> Vec<Expr> {
    let mut seen = std::collections::HashSet::new();
    keys.filter(|key| seen.insert(key.to_string())).collect()
}

/// A balanced tree, since a wide row has too many conditions for a chain.
fn any_of(mut conditions: Vec<Expr>) -> Expr {
    match conditions.len() {
        0 | 1 => conditions.pop().unwrap_or(lit(false)),
        length => {
            let later = conditions.split_off(length / 2);
            any_of(conditions).or(any_of(later))
        }
    }
}
