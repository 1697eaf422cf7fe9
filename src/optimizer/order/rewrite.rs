//! The walk over the plan, and the operators that pass order straight through.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{
    Distinct, Expr, Limit, LogicalPlan, Projection, Sort, Window, WriteOp,
};

use super::keys::{HIDDEN, Key, Ordered, as_column, ends_in_position, extend, project, restore};
use super::unique::has_no_ties;
use super::wide;

pub(super) struct Rewrite {
    /// Names that look hidden and are in the plan already.
    taken: HashSet<String>,
    named: usize,
    /// These functions work only directly on DataFusion's own file scans.
    pub uses_file_functions: bool,
}

impl Rewrite {
    pub fn new(plan: &LogicalPlan) -> Result<Self> {
        let mut rewrite = Self { taken: HashSet::new(), named: 0, uses_file_functions: false };
        let is_file_function = |expr: &Expr| {
            let Expr::ScalarFunction(call) = expr else { return Ok(false) };
            Ok(matches!(call.name(), "file_row_index" | "input_file_name"))
        };
        plan.apply_with_subqueries(|node| {
            let names = node.schema().fields().iter().map(|field| field.name());
            rewrite.taken.extend(names.filter(|name| name.contains(HIDDEN)).cloned());
            node.apply_expressions(|expr| {
                rewrite.uses_file_functions |= expr.exists(is_file_function)?;
                Ok(TreeNodeRecursion::Continue)
            })
        })?;
        Ok(rewrite)
    }

    pub fn hidden_name(&mut self) -> String {
        loop {
            self.named += 1;
            let name = format!("{HIDDEN}{}", self.named);
            if !self.taken.contains(&name) {
                return name;
            }
        }
    }

    pub fn statement(&mut self, plan: LogicalPlan, preserve_order: bool) -> Result<LogicalPlan> {
        match &plan {
            LogicalPlan::Dml(dml) if !matches!(dml.op, WriteOp::Insert(_)) => Ok(plan),
            LogicalPlan::Ddl(_) | LogicalPlan::Statement(_) | LogicalPlan::DescribeTable(_) => {
                Ok(plan)
            }
            LogicalPlan::Dml(_)
            | LogicalPlan::Copy(_)
            | LogicalPlan::Analyze(_)
            | LogicalPlan::Explain(_) => {
                map_inputs(plan, |input| self.statement(input, preserve_order))
            }
            _ if ends_in_sort(&plan) => self.in_sort_order(plan, preserve_order),
            _ if preserve_order && wide::is_wide_table(&plan) => wide::in_order(plan),
            _ if preserve_order || asks_for_order(&plan) => self.in_order(plan),
            _ => self.in_any_order(plan),
        }
    }

    /// The same columns, with the rows in input order.
    fn in_order(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let schema = Arc::clone(plan.schema());
        restore(self.with_keys(plan)?.sorted(None)?.plan, &schema)
    }

    /// As [`Self::in_order`] for a query that ends in `ORDER BY`, which keeps its own sort.
    fn in_sort_order(&mut self, plan: LogicalPlan, break_ties: bool) -> Result<LogicalPlan> {
        let plan = self.in_subqueries(plan)?;
        let LogicalPlan::Sort(mut sort) = plan else {
            return map_inputs(plan, |input| self.in_sort_order(input, break_ties));
        };
        let schema = Arc::clone(sort.input.schema());
        let has_ties = break_ties && has_ties(&sort);
        let input = self.rewrite(Arc::unwrap_or_clone(sort.input), has_ties)?;
        sort.expr.extend(input.sort_exprs()?);
        sort.input = Arc::new(input.plan);
        restore(LogicalPlan::Sort(sort), &schema)
    }

    /// The same columns, with the rows in any order.
    pub fn in_any_order(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        Ok(self.rewrite(plan, false)?.plan)
    }

    pub fn with_keys(&mut self, plan: LogicalPlan) -> Result<Ordered> {
        self.rewrite(plan, true)
    }

    /// The plan with hidden keys among its columns if they are `wanted`, and with none otherwise.
    #[recursive::recursive]
    pub fn rewrite(&mut self, plan: LogicalPlan, wanted: bool) -> Result<Ordered> {
        let schema = Arc::clone(plan.schema());
        let ordered = match self.in_subqueries(plan)? {
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate, wanted)?,
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct, wanted)?,
            LogicalPlan::Window(window) => self.window(window, wanted)?,
            LogicalPlan::Sort(sort) => self.sort(sort, wanted)?,
            LogicalPlan::Limit(limit) => self.limit(limit, wanted)?,
            LogicalPlan::Subquery(mut lateral) => {
                let input = self.rewrite(Arc::unwrap_or_clone(lateral.subquery), wanted)?;
                lateral.subquery = Arc::new(input.plan);
                Ordered { plan: LogicalPlan::Subquery(lateral), keys: input.keys }
            }
            plan if !wanted => Ordered::without_keys(map_inputs(plan, |i| self.in_any_order(i))?),
            LogicalPlan::Distinct(Distinct::All(input)) => self.distinct(input)?,
            LogicalPlan::Projection(projection) => self.projection(projection)?,
            LogicalPlan::TableScan(scan) => self.table(scan)?,
            LogicalPlan::Values(values) => self.values(values)?,
            LogicalPlan::Join(join) => self.join(join)?,
            LogicalPlan::Union(union) => self.union(union)?,
            LogicalPlan::Unnest(unnest) => self.unnest(unnest)?,
            plan @ LogicalPlan::EmptyRelation(_) => Ordered::without_keys(plan),
            plan @ (LogicalPlan::Filter(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Repartition(_)) => self.pass_through(plan)?,
            other => {
                let plan = map_inputs(other, |input| self.in_any_order(input))?;
                self.as_rows_arrive(plan)?
            }
        };
        if wanted { Ok(ordered) } else { restore(ordered.plan, &schema).map(Ordered::without_keys) }
    }

    fn in_subqueries(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        Ok(plan.map_subqueries(|subquery| self.in_any_order(subquery).map(Transformed::yes))?.data)
    }

    fn pass_through(&mut self, plan: LogicalPlan) -> Result<Ordered> {
        let mut keys = vec![];
        let plan = map_inputs(plan, |input| {
            let input = self.with_keys(input)?;
            keys = input.keys;
            Ok(input.plan)
        })?;
        let is_alias = matches!(plan, LogicalPlan::SubqueryAlias(_));
        Ok(Ordered { plan: if is_alias { plan.recompute_schema()? } else { plan }, keys })
    }

    fn projection(&mut self, projection: Projection) -> Result<Ordered> {
        let input = self.with_keys(Arc::unwrap_or_clone(projection.input))?;
        let exprs = projection.expr.into_iter().chain(input.columns()?).collect();
        Ok(Ordered { plan: project(input.plan, exprs)?, keys: input.keys })
    }

    /// A sort only changes the keys. The rows move when someone can see them.
    fn sort(&mut self, sort: Sort, wanted: bool) -> Result<Ordered> {
        if !wanted && sort.fetch.is_none() {
            return self.rewrite(Arc::unwrap_or_clone(sort.input), false);
        }
        let has_ties = has_ties(&sort);
        let input = self.rewrite(Arc::unwrap_or_clone(sort.input), has_ties)?;
        let (mut keys, mut exprs) = (vec![], vec![]);
        for key in sort.expr {
            let name = self.hidden_name();
            exprs.push(key.expr.alias(&name));
            keys.push(Key { name, ascending: key.asc, nulls_first: key.nulls_first });
        }
        keys.extend(input.keys);
        let ordered = Ordered { plan: extend(input.plan, exprs)?, keys };
        if sort.fetch.is_some() { ordered.sorted(sort.fetch) } else { Ok(ordered) }
    }

    fn limit(&mut self, mut limit: Limit, wanted: bool) -> Result<Ordered> {
        let input = Arc::unwrap_or_clone(limit.input);
        // DataFusion takes a correlated limit only under EXISTS, and only with no sort below it.
        let input = match is_correlated(&input)? {
            true => self.rewrite(input, wanted)?,
            false => self.with_keys(input)?.sorted(None)?,
        };
        limit.input = Arc::new(input.plan);
        Ok(Ordered { plan: LogicalPlan::Limit(limit), keys: input.keys })
    }

    /// For rows with no order of their own, such as a recursive query's: number them as they come.
    pub fn as_rows_arrive(&mut self, plan: LogicalPlan) -> Result<Ordered> {
        let name = self.hidden_name();
        let window = Window::try_new(vec![row_number().alias(&name)], Arc::new(plan))?;
        Ok(Ordered { plan: LogicalPlan::Window(window), keys: vec![Key::ascending(name)] })
    }
}

/// Whether a plan refers to an enclosing query. A lateral subquery in it refers to its neighbours.
fn is_correlated(plan: &LogicalPlan) -> Result<bool> {
    let walk = plan.apply(|node| {
        Ok(match node {
            LogicalPlan::Subquery(_) => TreeNodeRecursion::Jump,
            _ if node.contains_outer_reference() => TreeNodeRecursion::Stop,
            _ => TreeNodeRecursion::Continue,
        })
    });
    Ok(walk? == TreeNodeRecursion::Stop)
}

fn has_ties(sort: &Sort) -> bool {
    !ends_in_position(&sort.expr) && !has_no_ties(&sort.input, &sort.expr)
}

/// The plan, and the operators below it for as long as each only shows the rows of the next.
fn top_operators(plan: &LogicalPlan) -> impl Iterator<Item = &LogicalPlan> {
    std::iter::successors(Some(plan), |plan| match plan {
        LogicalPlan::Projection(projection) => Some(&projection.input),
        LogicalPlan::SubqueryAlias(alias) => Some(&alias.input),
        LogicalPlan::Limit(limit) => Some(&limit.input),
        _ => None,
    })
}

fn asks_for_order(plan: &LogicalPlan) -> bool {
    top_operators(plan).any(|operator| match operator {
        LogicalPlan::Distinct(Distinct::On(distinct)) => distinct.sort_expr.is_some(),
        other => matches!(other, LogicalPlan::Sort(_)),
    })
}

/// DataFusion spreads a projection that computes over several threads, even above the last sort.
fn ends_in_sort(plan: &LogicalPlan) -> bool {
    let computes = |operator: &LogicalPlan| match operator {
        LogicalPlan::Projection(projection) => {
            projection.expr.iter().any(|it| as_column(it).is_none())
        }
        _ => false,
    };
    let mut plain = top_operators(plan).take_while(|operator| !computes(operator));
    plain.any(|operator| matches!(operator, LogicalPlan::Sort(_)))
}

fn map_inputs(
    plan: LogicalPlan,
    mut map: impl FnMut(LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    Ok(plan.map_children(|input| map(input).map(Transformed::yes))?.data)
}
