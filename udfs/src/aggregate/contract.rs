//! Every aggregate against each method of DataFusion's accumulator interfaces. The expected answer
//! for some rows is that of a new accumulator that is given just those, in one batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Int64Array, RecordBatch, UInt64Array};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::{col, lit};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// A value, a key and a position.
type Row = (Option<i64>, Option<i64>, u64);

/// A group, a value, a key and a filter.
type GroupedRow = (usize, Option<i64>, Option<i64>, Option<bool>);

fn table(rows: &[Row]) -> RecordBatch {
    let columns: [(_, ArrayRef, _); 3] = [
        ("v", Arc::new(rows.iter().map(|row| row.0).collect::<Int64Array>()), true),
        ("k", Arc::new(rows.iter().map(|row| row.1).collect::<Int64Array>()), true),
        ("position", Arc::new(rows.iter().map(|row| row.2).collect::<UInt64Array>()), false),
    ];
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

struct Call(AggregateFunctionExpr);

impl Call {
    /// Each aggregate with each list of arguments that it takes.
    fn all(is_ordered: bool, is_distinct: bool) -> Vec<Self> {
        let schema = table(&[]).schema();
        let [v, k, position] = ["v", "k", "position"].map(|name| col(name, &schema).unwrap());
        let mut calls = vec![];
        for function in crate::aggregate_functions() {
            let before = calls.len();
            for rest in [vec![], vec![k.clone()], vec![lit(2)], vec![k.clone(), lit(2)]] {
                let sees_order = is_ordered && function.name() != "product";
                let order = sees_order.then(|| PhysicalSortExpr::new_default(position.clone()));
                let arguments: Vec<_> = [v.clone()].into_iter().chain(rest).collect();
                if function.name() == "product" && arguments.len() > 1 {
                    continue;
                }
                let call = AggregateExprBuilder::new(Arc::clone(&function), arguments)
                    .order_by(order.into_iter().collect())
                    .with_distinct(is_distinct)
                    .schema(Arc::clone(&schema))
                    .alias(function.name())
                    .build();
                calls.extend(call.ok().filter(|call| call.create_accumulator().is_ok()).map(Self));
            }
            assert!(calls.len() > before, "{} is not tested", function.name());
        }
        calls
    }

    fn inputs(&self, rows: &[Row]) -> Vec<ArrayRef> {
        let (table, inputs) = (table(rows), self.0.all_expressions());
        let inputs = inputs.args.iter().chain(&inputs.order_by_exprs);
        inputs.map(|it| it.evaluate(&table).unwrap().into_array(rows.len()).unwrap()).collect()
    }

    fn expected(&self, rows: &[Row]) -> ScalarValue {
        let mut whole = self.0.create_accumulator().unwrap();
        whole.update_batch(&self.inputs(rows)).unwrap();
        let answer = whole.evaluate().unwrap();
        assert_eq!(&answer.data_type(), self.0.field().data_type());
        answer
    }

    fn check_state(&self, state: &[ArrayRef], rows: usize) {
        let declared = self.0.state_fields().unwrap();
        let declared: Vec<_> = declared.iter().map(|field| (field.data_type(), rows)).collect();
        assert_eq!(state.iter().map(|it| (it.data_type(), it.len())).collect::<Vec<_>>(), declared);
    }

    fn grouped(&self) -> Box<dyn GroupsAccumulator> {
        self.0.create_groups_accumulator().unwrap()
    }

    /// Runs `steps` on a grouped accumulator, and checks each group that it emits.
    fn check_grouped(&self, steps: &[Step]) {
        let (mut accumulator, mut groups, mut position) = (self.grouped(), vec![], 0..);
        for step in steps.iter().chain([&Step::Emit { first: None, as_state: false }]) {
            match step {
                Step::Add { rows: given, as_state } => {
                    let rows = given.iter().zip(&mut position).map(|(it, at)| (it.1, it.2, at));
                    let rows: Vec<_> = rows.collect();
                    let indices: Vec<_> = given.iter().map(|row| row.0).collect();
                    let total = indices.iter().fold(groups.len(), |total, at| total.max(at + 1));
                    groups.resize(total, vec![]);
                    let passing = given.iter().zip(&rows).filter(|(it, _)| it.3 == Some(true));
                    passing.for_each(|(it, row)| groups[it.0].push(*row));
                    let filter: BooleanArray = given.iter().map(|row| row.3).collect();
                    let inputs = self.inputs(&rows);
                    if *as_state {
                        let state = accumulator.convert_to_state(&inputs, Some(&filter)).unwrap();
                        self.check_state(&state, rows.len());
                        accumulator.merge_batch(&state, &indices, total).unwrap();
                    } else {
                        accumulator.update_batch(&inputs, &indices, Some(&filter), total).unwrap();
                    }
                }
                Step::Emit { first, as_state } => {
                    let count = first.map_or(groups.len(), |first| first.min(groups.len()));
                    let emit_to = first.map_or(EmitTo::All, |_| EmitTo::First(count));
                    let answers = if *as_state {
                        let (state, mut last) =
                            (accumulator.state(emit_to).unwrap(), self.grouped());
                        self.check_state(&state, count);
                        last.merge_batch(&state, &Vec::from_iter(0..count), count).unwrap();
                        last.evaluate(EmitTo::All).unwrap()
                    } else {
                        accumulator.evaluate(emit_to).unwrap()
                    };
                    let answer = |group| ScalarValue::try_from_array(&answers, group).unwrap();
                    let expected = groups.drain(..count).map(|rows| self.expected(&rows));
                    assert!((0..answers.len()).map(answer).eq(expected), "{}", self.0.name());
                }
            }
        }
    }
}

#[derive(Debug, Clone)]
enum Step {
    Add { rows: Vec<GroupedRow>, as_state: bool },
    Emit { first: Option<usize>, as_state: bool },
}

/// Small enough that no product overflows.
fn number() -> impl Strategy<Value = Option<i64>> {
    prop::option::weighted(0.85, -2_i64..=2)
}

fn step() -> impl Strategy<Value = Step> {
    let filter = prop::option::weighted(0.95, prop::bool::weighted(0.9));
    let rows = prop::collection::vec((0_usize..6, number(), number(), filter), 0..20);
    let first = prop::option::weighted(0.9, 0_usize..3);
    prop_oneof![
        (rows, any::<bool>()).prop_map(|(rows, as_state)| Step::Add { rows, as_state }),
        (first, any::<bool>()).prop_map(|(first, as_state)| Step::Emit { first, as_state }),
    ]
}

fn rows() -> impl Strategy<Value = Vec<Row>> {
    let numbered =
        |rows: Vec<_>| rows.into_iter().zip(0..).map(|((v, k), at)| (v, k, at)).collect();
    prop::collection::vec((number(), number()), 0..16).prop_map(numbered)
}

proptest! {
    #![proptest_config(Config {
        cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn groups_may_be_updated_merged_and_emitted_in_any_order(
        steps in prop::collection::vec(step(), 0..14),
        is_ordered: bool,
        is_distinct: bool,
    ) {
        let calls = Call::all(is_ordered, is_distinct).into_iter();
        calls.filter(|it| it.0.groups_accumulator_supported()).for_each(|it| it.check_grouped(&steps));
    }

    #[test]
    fn one_group_may_be_evaluated_again_and_again_and_merged(rows in rows(), is_distinct: bool) {
        for call in Call::all(true, is_distinct) {
            let [mut growing, mut merged] = [(); 2].map(|()| call.0.create_accumulator().unwrap());
            for (end, row) in (1..).zip(&rows) {
                growing.update_batch(&call.inputs(&[*row])).unwrap();
                assert_eq!(growing.evaluate().unwrap(), call.expected(&rows[..end]));
            }
            for part in rows.chunks(5).rev().chain([&[][..]]) {
                let mut partial = call.0.create_accumulator().unwrap();
                partial.update_batch(&call.inputs(part)).unwrap();
                let state = partial.state().unwrap();
                let state: Vec<_> = state.iter().map(|it| it.to_array().unwrap()).collect();
                call.check_state(&state, 1);
                merged.merge_batch(&state).unwrap();
            }
            assert_eq!(merged.evaluate().unwrap(), call.expected(&rows));
        }
    }

    #[test]
    fn a_frame_may_gain_and_lose_rows(rows in rows(), width in 1_usize..5) {
        for call in Call::all(false, false) {
            let mut frame = call.0.create_sliding_accumulator().unwrap();
            assert!(frame.supports_retract_batch());
            for (at, row) in rows.iter().enumerate() {
                frame.update_batch(&call.inputs(&[*row])).unwrap();
                if let Some(leaving) = at.checked_sub(width) {
                    frame.retract_batch(&call.inputs(&[rows[leaving]])).unwrap();
                }
                let within = &rows[(at + 1).saturating_sub(width)..=at];
                assert_eq!(frame.evaluate().unwrap(), call.expected(within));
            }
        }
    }
}

#[test]
fn the_size_covers_the_groups_that_wait_and_is_given_back() {
    const GROUPS: usize = 4096;
    let rows: Vec<_> = (0..GROUPS as u64).map(|at| (Some(at as i64), Some(1), at)).collect();
    for call in Call::all(true, false) {
        let mut accumulator = call.grouped();
        let empty = accumulator.size();
        accumulator
            .update_batch(&call.inputs(&rows), &Vec::from_iter(0..GROUPS), None, GROUPS)
            .unwrap();
        for _ in 0..4 {
            assert!(accumulator.size() >= empty + GROUPS, "{}", call.0.name());
            accumulator.evaluate(EmitTo::First(GROUPS / 4)).unwrap();
        }
        accumulator.evaluate(EmitTo::All).unwrap();
        assert_eq!(accumulator.size(), empty, "{}", call.0.name());
    }
}
