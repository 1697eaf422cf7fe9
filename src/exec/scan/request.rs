//! What a scan is asked for: which columns, and which rows.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, AsArray};
use arrow::datatypes::{FieldRef, Schema, SchemaRef, UInt64Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LambdaExpr, LikeExpr, Literal,
    NotExpr,
};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, conjunction, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};

use super::dynamic::{Condition, DynamicFilter};
use super::encoded::dictionary_type;
use super::positions::Positions;
use crate::formats::reader::Bounds;

type Expr = Arc<dyn PhysicalExpr>;

#[derive(Debug, Clone)]
pub(crate) struct Request {
    /// The morsels' columns, and then the position if there is one. Indices here are into this.
    pub schema: SchemaRef,
    pub position: Option<usize>,
    pub output: Vec<usize>,
    pub output_schema: SchemaRef,
    /// As the plan had them. `tests` has them too, in the form in which they run.
    pub predicates: Vec<Expr>,
    pub tests: Vec<Arc<Test>>,
    pub positions: Option<Positions>,
    /// The columns of the output that are dictionaries there, though not in `schema`.
    pub encoded: Vec<usize>,
}

/// What a row must pass.
#[derive(Debug)]
pub(crate) struct Test {
    /// In ascending order.
    pub columns: Vec<usize>,
    pub kind: TestKind,
    /// How many rows all threads have tested, and how many of them passed.
    pub tested: AtomicUsize,
    pub passed: AtomicUsize,
}

#[derive(Debug)]
pub(crate) enum TestKind {
    /// An expression over a batch of just the test's columns. One that may fail comes after all
    /// that cannot, and keeps its place among its like.
    Predicate { expr: Expr, schema: SchemaRef, may_fail: bool },
    /// With the column's bounds in each morsel, once they have been needed.
    Dynamic(Arc<DynamicFilter>, OnceLock<Option<Bounds>>),
}

impl Test {
    fn new(columns: Vec<usize>, kind: TestKind) -> Arc<Self> {
        Arc::new(Self { columns, kind, tested: 0.into(), passed: 0.into() })
    }
}

impl Request {
    pub fn all_of(plain: SchemaRef, position: Option<&FieldRef>) -> Self {
        let schema = position.map_or_else(
            || Arc::clone(&plain),
            |position| {
                let fields: Vec<_> = plain.fields().iter().chain([position]).cloned().collect();
                Arc::new(Schema::new_with_metadata(fields, plain.metadata().clone()))
            },
        );
        Self {
            position: position.map(|_| plain.fields().len()),
            output: (0..schema.fields().len()).collect(),
            output_schema: Arc::clone(&schema),
            schema,
            predicates: vec![],
            tests: vec![],
            positions: None,
            encoded: vec![],
        }
    }

    pub fn position_column(&self) -> Option<usize> {
        self.output.iter().position(|&column| Some(column) == self.position)
    }

    pub fn drops_rows(&self) -> bool {
        !self.tests.is_empty() || self.positions.is_some()
    }

    pub fn keeps_columns(&self) -> bool {
        self.encoded.is_empty() && self.output.iter().copied().eq(0..self.schema.fields().len())
    }

    /// The morsels' columns that are tested or stay encoded, in ascending order.
    pub fn tested_columns(&self) -> Vec<usize> {
        let encoded = self.encoded.iter().map(|&at| &self.output[at]);
        self.stored(self.tests.iter().flat_map(|test| &test.columns).chain(encoded))
    }

    /// The morsels' columns that are tested or put out, in ascending order.
    pub fn needed_columns(&self) -> Vec<usize> {
        self.stored(self.tests.iter().flat_map(|test| &test.columns).chain(&self.output))
    }

    fn stored<'a>(&self, columns: impl Iterator<Item = &'a usize>) -> Vec<usize> {
        let mut columns: Vec<_> =
            columns.copied().filter(|&it| Some(it) != self.position).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// `columns` are of the output, here and in the next three.
    pub fn project(&self, columns: &[usize]) -> Result<Self> {
        let output_schema = Arc::new(self.output_schema.project(columns)?);
        let output = columns.iter().map(|&column| self.output[column]).collect();
        Ok(Self { output, output_schema, ..self.clone() })
    }

    pub fn with_encoded(&self, columns: &[usize]) -> Self {
        let mut fields = self.output_schema.fields().to_vec();
        for &at in columns {
            let plain = self.output_schema.field(at);
            fields[at] = plain.clone().with_data_type(dictionary_type(plain.data_type())).into();
        }
        let output_schema = Arc::new(Schema::new(fields));
        Self { encoded: columns.to_vec(), output_schema, ..self.clone() }
    }

    pub fn with_dynamic_filter(&self, column: usize, filter: &Arc<DynamicFilter>) -> Self {
        let mut request = self.clone();
        let kind = TestKind::Dynamic(Arc::clone(filter), OnceLock::new());
        request.tests.push(Test::new(vec![self.output[column]], kind));
        request
    }

    /// `None` for a predicate that has to see each row once, or whose columns cannot be renumbered.
    pub fn with_predicate(&self, predicate: &Expr) -> Result<Option<Self>> {
        if is_volatile(predicate) || predicate.exists(|it| Ok(it.is::<LambdaExpr>()))? {
            return Ok(None);
        }
        // Conditions on the same columns are one test, so that a range is read once.
        let mut groups: Vec<(Vec<usize>, bool, Vec<Expr>)> = vec![];
        for condition in split_conjunction(predicate) {
            let columns = collect_columns(condition).into_iter();
            let mut columns: Vec<_> = columns.map(|it| self.output[it.index()]).collect();
            columns.sort_unstable();
            columns.dedup();
            let may_fail = may_fail(condition)?;
            let place = |own: &Column| columns.partition_point(|&it| it < self.output[own.index()]);
            let renumber = |part: Expr| {
                Ok(match part.downcast_ref::<Column>() {
                    Some(it) => Transformed::yes(Arc::new(Column::new(it.name(), place(it))) as _),
                    None => Transformed::no(part),
                })
            };
            let condition = Arc::clone(condition).transform_up(renumber)?.data;
            match groups.iter_mut().find(|it| it.0 == columns && !it.1 && !may_fail) {
                Some((.., conditions)) => conditions.push(condition),
                None => groups.push((columns, may_fail, vec![condition])),
            }
        }
        let mut request = self.clone();
        request.predicates.push(Arc::clone(predicate));
        for (columns, may_fail, conditions) in groups {
            let fields =
                columns.iter().map(|&it| self.schema.field(it).clone().with_nullable(true));
            let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
            let kind = TestKind::Predicate { expr: conjunction(conditions), schema, may_fail };
            request.tests.push(Test::new(columns, kind));
        }
        Ok(Some(request))
    }
}

/// Whether it does more than compare columns and constants.
pub(super) fn may_fail(predicate: &Expr) -> Result<bool> {
    predicate.exists(|part| Ok(!cannot_fail(part)))
}

/// Whether this part of an expression gives a value for any values of its own parts.
pub(crate) fn cannot_fail(part: &Expr) -> bool {
    use Operator::*;
    if let Some(binary) = part.downcast_ref::<BinaryExpr>() {
        return matches!(
            binary.op(),
            Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom | And | Or
        );
    }
    part.is::<Column>()
        || part.is::<Literal>()
        || part.is::<InListExpr>()
        || part.is::<IsNullExpr>()
        || part.is::<IsNotNullExpr>()
        || part.is::<NotExpr>()
        || part.downcast_ref::<LikeExpr>().is_some_and(|like| like.pattern().is::<Literal>())
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = |&column: &usize| self.schema.field(column).name().as_str();
        write!(f, "projection=[{}]", self.output.iter().map(name).collect::<Vec<_>>().join(", "))?;
        self.predicates.iter().try_for_each(|predicate| write!(f, ", filter={predicate}"))?;
        let dynamic = self.tests.iter().filter(|test| matches!(test.kind, TestKind::Dynamic(..)));
        let dynamic: Vec<_> = dynamic.flat_map(|test| &test.columns).map(name).collect();
        if !dynamic.is_empty() {
            write!(f, ", dynamic_filters=[{}]", dynamic.join(", "))?;
        }
        Ok(())
    }
}

/// A request as it concerns one morsel.
#[derive(Clone)]
pub(crate) struct MorselRequest {
    pub request: Arc<Request>,
    /// Those that the morsel's rows may have. It is empty if they are not numbered.
    pub positions: Range<u64>,
    pub counts: Counts,
}

impl MorselRequest {
    /// The first of the morsel's rows from `row` on that is at a wanted position.
    pub fn next_row(&self, row: usize) -> Option<usize> {
        let Some(wanted) = &self.request.positions else { return Some(row) };
        let Range { start, end } = self.positions;
        wanted.first_in((start + row as u64).min(end)..end).map(|it| (it - start) as usize)
    }

    /// `bounds_of` gives a column's bounds in every morsel.
    pub fn may_have_rows(
        &self,
        morsel: usize,
        bounds_of: impl Fn(usize) -> Option<Bounds>,
    ) -> bool {
        let may_pass = |test: &Arc<Test>| {
            let TestKind::Dynamic(filter, bounds) = &test.kind else { return true };
            let Some(condition) = filter.get() else { return true };
            let stored = Some(test.columns[0]).filter(|&it| Some(it) != self.request.position);
            match bounds.get_or_init(|| stored.and_then(&bounds_of)) {
                Some(bounds) => may_pass(&condition, bounds, morsel),
                None => {
                    let unknown = ScalarValue::Null;
                    condition.may_pass(&unknown, &unknown, true)
                }
            }
        };
        self.next_row(0).is_some() && self.request.tests.iter().all(may_pass)
    }
}

/// Whether any of the rows that have the bounds numbered `at` may pass.
pub(super) fn may_pass(condition: &Condition, bounds: &Bounds, at: usize) -> bool {
    let value = |all| ScalarValue::try_from_array(all, at).unwrap_or(ScalarValue::Null);
    let nulls = bounds.null_count.as_primitive::<UInt64Type>();
    let has_nulls = nulls.is_null(at) || nulls.value(at) > 0;
    condition.may_pass(&value(bounds.min.as_ref()), &value(bounds.max.as_ref()), has_nulls)
}

/// What `EXPLAIN ANALYZE` shows of the work that a scan was spared.
#[derive(Clone, Default)]
pub(crate) struct Counts {
    pub skipped_morsels: Count,
    /// Rows of other morsels that were passed over by their position or by an index.
    pub skipped_rows: Count,
    /// Rows that were tested by their key into a dictionary, and not by their value.
    pub dictionary_tests: Count,
}

impl Counts {
    pub fn new(metrics: &ExecutionPlanMetricsSet, partition: usize) -> Self {
        let counter = |name: &'static str| MetricBuilder::new(metrics).counter(name, partition);
        Self {
            skipped_morsels: counter("skipped_morsels"),
            skipped_rows: counter("skipped_rows"),
            dictionary_tests: counter("dictionary_tests"),
        }
    }
}
