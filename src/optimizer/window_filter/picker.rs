//! Fitting the operator to its input: which keys matter, and how often to read it.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use crate::exec::window_filter::pipeline::{
    Plan, can_be_reread, column_of, columns_in, is_repeatable, narrowed, origin, position_column,
    scan_of,
};
use crate::exec::window_filter::{Condition, Passes, Ranking, WindowFilter, WindowFilterExec};

/// A group's best rows have to fit in memory. For more of them than this, a sort does about as well.
pub(super) const MAX_RANK: usize = 1 << 16;

/// A guess at the size of a value whose width varies.
const TEXT_BYTES: usize = 24;

/// Plans the operator over one input, for rows that are grouped and ordered in one way.
pub(super) struct Picker {
    input: Plan,
    passes: Passes,
    /// These three are over the columns of the first pass.
    keys: Vec<PhysicalExprRef>,
    order: Vec<PhysicalSortExpr>,
    position: Option<PhysicalExprRef>,
    /// Whether the order went on to the position, so that no rows tie.
    ends_in_position: bool,
}

impl Picker {
    /// `None` if the operator is there already, or the keys may change from one reading to the next.
    pub fn new(
        input: &Plan,
        partition: &[PhysicalExprRef],
        order: &[PhysicalSortExpr],
    ) -> Result<Option<Self>> {
        let mut all = partition.iter().chain(order.iter().map(|key| &key.expr));
        if input.is::<WindowFilterExec>()
            || input.boundedness().is_unbounded()
            || all.any(datafusion::physical_expr_common::physical_expr::is_volatile)
        {
            return Ok(None);
        }
        let position = position_column(input).map(|at| column_of(input, at));
        let position_origin = position.as_ref().map(|it| origin(it, input)).transpose()?;
        let mut picker = Self {
            input: Arc::clone(input),
            passes: Passes::One,
            keys: partition.to_vec(),
            order: vec![],
            position,
            ends_in_position: false,
        };
        // A key that is the same throughout a group, or that came before, orders nothing.
        let mut seen =
            partition.iter().map(|key| origin(key, input)).collect::<Result<Vec<_>>>()?;
        for key in order {
            let origin = origin(&key.expr, input)?;
            if Some(&origin) == position_origin.as_ref() && !key.options.descending {
                picker.ends_in_position = true;
                break;
            } else if !seen.contains(&origin) {
                seen.push(origin);
                picker.order.push(key.clone());
            }
        }
        picker.choose_passes().map(Some)
    }

    fn choose_passes(mut self) -> Result<Self> {
        let Some(position) = &self.position else { return Ok(self) };
        let order = self.order.iter().map(|key| &key.expr);
        let exprs: Vec<_> = self.keys.iter().chain(order).chain([position]).collect();
        if !can_be_reread(&self.input)? || !exprs.iter().all(|it| is_repeatable(it)) {
            return Ok(self);
        }
        let first = narrowed(&self.input, columns_in(exprs))?;
        // A second pass decodes the keys again, which has to be worth the other columns that it skips.
        let (keys, all) = (bytes_read(&first.plan), bytes_read(&self.input));
        if 2 * (all - keys) <= keys {
            return Ok(Self { passes: Passes::OneOrTwo, ..self });
        }
        let order = self.order.iter_mut().map(|key| &mut key.expr);
        for expr in self.keys.iter_mut().chain(order).chain(&mut self.position) {
            *expr = first.adapt(expr)?;
        }
        Ok(Self { passes: Passes::Two(first.plan), ..self })
    }

    /// Whether anything but input order ranks the rows.
    pub fn has_order(&self) -> bool {
        !self.order.is_empty()
    }

    pub fn reads_keys_first(&self) -> bool {
        matches!(self.passes, Passes::Two(_))
    }

    /// Just the rows that meet `condition`, or those that do not, if the operator can tell.
    pub fn exactly(&self, mut condition: Condition, is_negated: bool) -> Result<Option<Plan>> {
        if let Condition::Rank { ranking, .. } = &mut condition
            && self.ends_in_position
        {
            *ranking = Ranking::RowNumber;
        }
        let filter = self.filter(condition, is_negated)?.filter(WindowFilter::is_exact);
        Ok(filter.map(|filter| self.plan(filter)))
    }

    /// The rows up to rank `last`, and perhaps some that follow them closely. No row is kept without
    /// all that come before it, so each has the rank that it had.
    pub fn at_least_the_best(&self, ranking: Ranking, last: usize) -> Result<Option<Plan>> {
        if let Some(best) = self.exactly(Condition::Rank { ranking, skip: 0, last }, false)? {
            return Ok(Some(best));
        }
        let ranking = if ranking == Ranking::RowNumber { Ranking::Rank } else { ranking };
        let filter = self.filter(Condition::Rank { ranking, skip: 0, last }, false)?;
        Ok(filter.map(|filter| self.plan(filter)))
    }

    fn filter(&self, condition: Condition, is_negated: bool) -> Result<Option<WindowFilter>> {
        let schema = match &self.passes {
            Passes::Two(first) => first.schema(),
            _ => self.input.schema(),
        };
        let (keys, order, position) =
            (self.keys.clone(), self.order.clone(), self.position.clone());
        WindowFilter::new(keys, order, position, (condition, is_negated), &schema)
    }

    fn plan(&self, filter: WindowFilter) -> Plan {
        Arc::new(WindowFilterExec::new(Arc::clone(&self.input), self.passes.clone(), filter))
    }
}

/// About how much a pipeline's scan decodes for each row.
fn bytes_read(plan: &Plan) -> usize {
    let Some(scan) = scan_of(plan) else { return 0 };
    let schema = scan.schema();
    let read = schema.fields().iter().enumerate().filter(|it| Some(it.0) != scan.position_column());
    read.map(|(_, field)| field.data_type().primitive_width().unwrap_or(TEXT_BYTES)).sum()
}
