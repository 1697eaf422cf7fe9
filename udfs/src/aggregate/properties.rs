//! Every function against a naive version, over random types, splits and merge orders.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, UInt64Array};
use arrow::compute::{SortOptions, cast, take_record_batch};
use arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use datafusion::common::scalar::ScalarStructBuilder;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::{col, lit};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::arrays::canonical::{canonical_floats, plain_type};

const GROUPS: usize = 3;

/// A row of small numbers, which each [`Kind`] turns into values that sort the same way.
#[derive(Debug, Clone)]
struct Row {
    group: usize,
    value: Option<i8>,
    key: Option<i8>,
    order: Option<i8>,
    passes: Option<bool>,
    /// The sign of a zero or a NaN, which must make no difference.
    is_negative: bool,
    split: usize,
}

#[derive(Debug, Clone, Copy)]
enum Kind {
    Int8,
    /// Small enough for a tally to address directly, apart from the last.
    Small,
    Int64,
    Float,
    Text,
    Dictionary,
    Decimal,
    Date,
    Struct,
    List,
}

impl Kind {
    const ALL: &[Self] = &[
        Self::Int8,
        Self::Small,
        Self::Int64,
        Self::Float,
        Self::Text,
        Self::Dictionary,
        Self::Decimal,
        Self::Date,
        Self::Struct,
        Self::List,
    ];

    fn value(self, n: i8, is_negative: bool) -> ScalarValue {
        let sign = if is_negative { -1.0 } else { 1.0 };
        let float = [f64::NEG_INFINITY, -1.5, 0.0 * sign, f64::INFINITY, f64::NAN.copysign(sign)];
        let text = ["", "a text 1!", "a text 2!", "a text too long to sit in its view", "🙂"];
        let at = (n + 2) as usize;
        match self {
            Self::Int8 => n.into(),
            Self::Small => [0_u32, 1, 2, 7, 1000][at].into(),
            Self::Int64 => [i64::MIN, -1, 0, 1, i64::MAX][at].into(),
            Self::Float => float[at].into(),
            Self::Text => text[at].into(),
            Self::Dictionary => {
                ScalarValue::Dictionary(DataType::Int8.into(), Box::new(text[at].into()))
            }
            Self::Decimal => ScalarValue::Decimal128(Some(i128::from(n) << 80), 38, 2),
            Self::Date => ScalarValue::Date32(Some(n.into())),
            Self::Struct => ScalarStructBuilder::new()
                .with_scalar(Field::new("a", DataType::Boolean, true), (n > 0).into())
                .with_scalar(Field::new("b", DataType::Float64, true), float[at].into())
                .build()
                .unwrap(),
            Self::List => ScalarValue::List(ScalarValue::new_list_nullable(
                &vec![7.into(); at],
                &DataType::Int32,
            )),
        }
    }

    fn column(self, numbers: impl Iterator<Item = (Option<i8>, bool)>) -> ArrayRef {
        let null = ScalarValue::try_from(self.value(0, false).data_type()).unwrap();
        let values =
            numbers.map(|(n, is_negative)| n.map_or(null.clone(), |n| self.value(n, is_negative)));
        let array = ScalarValue::iter_to_array([null.clone()].into_iter().chain(values)).unwrap();
        // Every column is a slice, which the kernels have to respect.
        array.slice(1, array.len() - 1)
    }

    /// The numbers behind a column of results.
    fn numbers(self, results: &ArrayRef) -> Vec<Option<i8>> {
        let comparable = |array: &ArrayRef| {
            canonical_floats(&cast(array, &plain_type(array.data_type())).unwrap()).unwrap()
        };
        let known = comparable(&self.column((-2..=2).map(|n| (Some(n), false))));
        let results = comparable(results);
        let number =
            |row| (-2..=2).find(|n| *known.slice((n + 2) as usize, 1) == *results.slice(row, 1));
        (0..results.len()).map(|row| results.is_valid(row).then(|| number(row).unwrap())).collect()
    }
}

#[derive(Debug, Clone)]
struct Case {
    function: &'static str,
    /// `v` for the value, `k` for the key and `n` for the limit.
    arguments: &'static str,
    value: Kind,
    key: Kind,
    n: usize,
    distinct: bool,
    /// `ORDER BY` in the call, before the position.
    order: Option<SortOptions>,
    rows: Vec<Row>,
    arrival: Vec<usize>,
}

/// Values with their counts, which are 0 where the function shows none.
type Answer = Vec<(Option<i8>, i64)>;

fn naive(case: &Case, group: usize) -> Answer {
    let mut rows: Vec<_> =
        case.rows.iter().filter(|row| row.group == group && row.passes == Some(true)).collect();
    if let Some(options) = case.order {
        let direction = if options.descending { -1 } else { 1 };
        let null = if options.nulls_first { i8::MIN } else { i8::MAX };
        rows.sort_by_key(|row| row.order.map_or(null, |order| order * direction));
    }
    let key = |row: &Row| if case.arguments.contains('k') { row.key } else { row.value };
    let mut pairs: Vec<_> = rows.into_iter().map(|row| (row.value, key(row))).collect();
    if case.distinct {
        pairs = firsts(&pairs, |pair| *pair);
    }
    let count = |value| pairs.iter().filter(|pair| pair.0 == value).count() as i64;
    let seen = firsts(&pairs, |pair| pair.0).into_iter().filter(|pair| pair.0.is_some());
    let mut tally: Answer = seen.map(|(value, _)| (value, count(value))).collect();
    let highest = tally.iter().map(|&(_, count)| count).max();
    let having = |wanted: &dyn Fn(i64) -> bool| -> Answer {
        tally.iter().filter(|entry| wanted(entry.1)).map(|entry| (entry.0, 0)).collect()
    };
    let values =
        |pairs: &[(Option<i8>, Option<i8>)]| pairs.iter().map(|pair| (pair.0, 0)).collect();
    let mut best: Vec<_> = pairs.iter().filter(|pair| pair.1.is_some()).copied().collect();
    best.sort_by(
        |a, b| if case.function.starts_with("max") { b.1.cmp(&a.1) } else { a.1.cmp(&b.1) },
    );
    let runs = pairs.chunk_by(|a, b| a.1.cmp(&b.1) == Ordering::Equal);
    match case.function {
        "odd_count" => having(&|count| count % 2 == 1),
        "singles" => having(&|count| count == 1),
        "duplicates" => having(&|count| count > 1),
        "frequencies" => tally,
        "modes" => having(&|count| Some(count) == highest),
        "mode" => {
            vec![having(&|count| Some(count) == highest).first().copied().unwrap_or_default()]
        }
        "most_common" => {
            tally.sort_by_key(|entry| -entry.1);
            let ahead_of = |count| tally.iter().filter(|other| other.1 > count).count();
            tally.iter().filter(|entry| ahead_of(entry.1) < case.n).copied().collect()
        }
        "distinct_by" => values(&firsts(&pairs, |pair| pair.1)),
        "min_all" | "max_all" => {
            values(best.chunk_by(|a, b| a.1 == b.1).next().unwrap_or_default())
        }
        "min_by" | "max_by" if case.arguments == "vk" => {
            vec![(best.first().and_then(|pair| pair.0), 0)]
        }
        "min_by" | "max_by" => values(&best[..case.n.min(best.len())]),
        "group_list" => values(&pairs),
        "collapse" => runs.map(|run| (run[0].0, 0)).collect(),
        "run_lengths" => runs.map(|run| (run[0].0, run.len() as i64)).collect(),
        other => panic!("no naive {other}"),
    }
}

fn firsts<T: Copy, K: PartialEq>(items: &[T], key: impl Fn(&T) -> K) -> Vec<T> {
    let is_first = |&at: &usize| items[..at].iter().all(|earlier| key(earlier) != key(&items[at]));
    (0..items.len()).filter(is_first).map(|at| items[at]).collect()
}

impl Case {
    fn table(&self) -> RecordBatch {
        let rows = || self.rows.iter();
        RecordBatch::try_from_iter_with_nullable([
            ("v", self.value.column(rows().map(|row| (row.value, row.is_negative))), true),
            ("k", self.key.column(rows().map(|row| (row.key, row.is_negative))), true),
            ("order", self.key.column(rows().map(|row| (row.order, row.is_negative))), true),
            ("position", Arc::new(UInt64Array::from_iter_values(0..self.rows.len() as u64)), false),
        ])
        .unwrap()
    }

    fn function(&self, table: &RecordBatch) -> AggregateFunctionExpr {
        let column = |name: &str| col(name, table.schema_ref()).unwrap();
        let argument = |c: char| if c == 'n' { lit(self.n as i64) } else { column(&c.to_string()) };
        let order = self.order.map(|options| PhysicalSortExpr::new(column("order"), options));
        let order = order.into_iter().chain([PhysicalSortExpr::new_default(column("position"))]);
        let function = crate::aggregate_functions().into_iter().find(|f| f.name() == self.function);
        AggregateExprBuilder::new(function.unwrap(), self.arguments.chars().map(argument).collect())
            .order_by(order.collect())
            .with_distinct(self.distinct)
            .schema(table.schema())
            .alias("it")
            .build()
            .unwrap()
    }

    /// Each group's answer, with every split of the rows taking another way into the final state.
    fn run(&self) -> Vec<Answer> {
        let table = self.table();
        let function = self.function(&table);
        let inputs = function.all_expressions();
        let mut merged = function.create_groups_accumulator().unwrap();
        for split in 0..3 {
            let rows: Vec<_> =
                self.arrival.iter().filter(|&&row| self.rows[row].split == split).collect();
            let mut partial = function.create_groups_accumulator().unwrap();
            for batch in rows.chunks(7) {
                let numbers = UInt64Array::from_iter_values(batch.iter().map(|&&row| row as u64));
                let columns = take_record_batch(&table, &numbers).unwrap();
                let values = inputs.args.iter().chain(&inputs.order_by_exprs);
                let values = values.map(|expr| expr.evaluate(&columns)?.into_array(batch.len()));
                let values: Vec<_> = values.map(Result::unwrap).collect();
                let groups: Vec<_> = batch.iter().map(|&&row| self.rows[row].group).collect();
                let filter: BooleanArray =
                    batch.iter().map(|&&row| self.rows[row].passes).collect();
                if split == 1 {
                    let state = partial.convert_to_state(&values, Some(&filter)).unwrap();
                    merged.merge_batch(&state, &groups, GROUPS).unwrap();
                } else {
                    partial.update_batch(&values, &groups, Some(&filter), GROUPS).unwrap();
                }
            }
            if split != 1 && !rows.is_empty() {
                let first = partial.state(EmitTo::First(1)).unwrap();
                assert_eq!(first[0].data_type(), function.state_fields().unwrap()[0].data_type());
                merged.merge_batch(&partial.state(EmitTo::All).unwrap(), &[1, 2], GROUPS).unwrap();
                merged.merge_batch(&first, &[0], GROUPS).unwrap();
            }
        }
        let answers =
            [EmitTo::First(2), EmitTo::All].map(|emit_to| merged.evaluate(emit_to).unwrap());
        assert_eq!(answers[0].data_type(), function.field().data_type());
        let each = answers.iter().flat_map(|all| (0..all.len()).map(|group| all.slice(group, 1)));
        each.map(|answer| self.read(&answer)).collect()
    }

    fn read(&self, answer: &ArrayRef) -> Answer {
        let is_one_value =
            self.function == "mode" || (self.function.ends_with("_by") && self.arguments == "vk");
        let values = match is_one_value && self.function != "distinct_by" {
            true => Arc::clone(answer),
            false => answer.as_list::<i32>().iter().next().flatten().expect("a list is never NULL"),
        };
        if !matches!(self.function, "frequencies" | "most_common" | "run_lengths") {
            return self.value.numbers(&values).into_iter().map(|value| (value, 0)).collect();
        }
        let counts: &Int64Array = values.as_struct().column(1).as_primitive();
        self.value
            .numbers(values.as_struct().column(0))
            .into_iter()
            .zip(counts.values().to_vec())
            .collect()
    }
}

const CALLS: &[(&str, &str)] = &[
    ("odd_count", "v"),
    ("singles", "v"),
    ("duplicates", "v"),
    ("frequencies", "v"),
    ("modes", "v"),
    ("mode", "v"),
    ("most_common", "vn"),
    ("distinct_by", "vk"),
    ("min_all", "v"),
    ("min_all", "vk"),
    ("max_all", "v"),
    ("max_all", "vk"),
    ("min_by", "vk"),
    ("min_by", "vkn"),
    ("max_by", "vk"),
    ("max_by", "vkn"),
    ("group_list", "v"),
    ("collapse", "v"),
    ("collapse", "vk"),
    ("run_lengths", "v"),
];

fn row() -> impl Strategy<Value = Row> {
    let number = || prop::option::weighted(0.85, -2_i8..=2);
    let passes = prop::option::weighted(0.95, prop::bool::weighted(0.9));
    (0..GROUPS, number(), number(), number(), passes, any::<bool>(), 0_usize..3).prop_map(
        |(group, value, key, order, passes, is_negative, split)| Row {
            group,
            value,
            key,
            order,
            passes,
            is_negative,
            split,
        },
    )
}

fn case() -> impl Strategy<Value = Case> {
    let rows = prop::collection::vec(row(), 1..60).prop_flat_map(|rows| {
        let arrival = Just((0..rows.len()).collect::<Vec<_>>()).prop_shuffle();
        (Just(rows), arrival)
    });
    let order = prop::option::of(any::<(bool, bool)>().prop_map(|(a, b)| SortOptions::new(a, b)));
    (
        select(CALLS),
        select(Kind::ALL),
        select(Kind::ALL),
        0_usize..12,
        prop::bool::weighted(0.2),
        order,
        rows,
    )
        .prop_map(
            |((function, arguments), value, key, n, distinct, order, (rows, arrival))| Case {
                function,
                arguments,
                value,
                key,
                n,
                distinct,
                order,
                rows,
                arrival,
            },
        )
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn every_function_matches_its_naive_version(case in case()) {
        prop_assert_eq!(case.run(), (0..GROUPS).map(|group| naive(&case, group)).collect::<Vec<_>>());
    }

    #[test]
    fn a_product_is_exact_or_an_error_in_any_order(
        factors in prop::collection::vec(prop_oneof![30 => -3000_i64..3000, 1 => Just(0)], 1..9),
        split in 0_usize..9,
    ) {
        let table = RecordBatch::try_from_iter([("v", Arc::new(Int64Array::from(factors.clone())) as _)]).unwrap();
        let function = AggregateExprBuilder::new(crate::aggregate::product::udaf(), vec![col("v", table.schema_ref()).unwrap()]);
        let function = function.schema(table.schema()).alias("it").build().unwrap();
        let [mut early, mut late] = [(); 2].map(|()| function.create_accumulator().unwrap());
        let split = split.min(factors.len());
        early.update_batch(table.slice(0, split).columns()).unwrap();
        late.update_batch(table.slice(split, factors.len() - split).columns()).unwrap();
        let state: Vec<_> = early.state().unwrap().iter().map(|part| part.to_array().unwrap()).collect();
        late.merge_batch(&state).unwrap();
        let exact = i64::try_from(factors.iter().map(|&factor| i128::from(factor)).product::<i128>());
        prop_assert_eq!(late.evaluate().ok(), exact.ok().map(ScalarValue::from));
    }
}

#[test]
fn a_state_that_is_beaten_again_and_again_stays_small() {
    for (function, arguments) in [("min_all", "vk"), ("min_by", "vkn"), ("distinct_by", "vn")] {
        let (value, key) = (Kind::Int64, Kind::Int64);
        let (rows, arrival) = (vec![], vec![]);
        let case = Case {
            function,
            arguments,
            value,
            key,
            n: 3,
            distinct: false,
            order: None,
            rows,
            arrival,
        };
        let mut state = case.function(&case.table()).create_groups_accumulator().unwrap();
        for batch in (0..100).rev() {
            let falling = || (batch * 1000..(batch + 1) * 1000).rev();
            let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(falling()));
            let argument = |c| {
                if c == 'n' {
                    Arc::new(Int64Array::from_value(3, 1000))
                } else {
                    Arc::clone(&numbers)
                }
            };
            let mut values: Vec<ArrayRef> = arguments.chars().map(argument).collect();
            values.push(Arc::new(UInt64Array::from_iter_values(falling().map(|n| n as u64))));
            state.update_batch(&values, &[0; 1000], None, 1).unwrap();
            assert!(state.size() < 100_000, "{function} holds {} bytes", state.size());
        }
        let answer = state.evaluate(EmitTo::All).unwrap().as_list::<i32>().value(0);
        assert_eq!(ScalarValue::try_from_array(&answer, 0).unwrap(), 0_i64.into());
    }
}
