//! An aggregate with `GROUP BY`, split by group.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use foldhash::quality::RandomState;
use futures::{Stream, TryStreamExt, stream};
use parking_lot::Mutex;
use tallyql_udfs::internal::plain;

use super::buckets::{Bucket, KEY, RANK};
use super::exec::{Aggregation, in_parallel};
use super::finisher::Finisher;
use super::resources::Resources;
use super::sieve::{Sieve, Sifted};
use super::spread::{Spreader, gather};
use super::table::Table;

/// One run of an aggregation.
pub(super) struct Job {
    pub aggregation: Arc<Aggregation>,
    pub resources: Arc<Resources>,
    pub inputs: Vec<Inputs>,
    /// What the aggregates read, each once. These follow the key in a batch of input.
    columns: Vec<Column>,
    /// Where a batch of input has the first key of some aggregate's `ORDER BY`.
    rank: Option<usize>,
}

struct Column {
    expr: Arc<dyn PhysicalExpr>,
    /// Our aggregates take a dictionary's values in its place. Each bucket would copy it, and
    /// joining several could overflow its keys.
    is_decoded: bool,
}

/// Where one aggregate finds its input.
pub(super) struct Inputs {
    pub values: Vec<Input>,
    pub filter: Option<Input>,
    pub state_columns: usize,
}

pub(super) enum Input {
    Column(usize),
    Constant(ScalarValue),
}

impl Input {
    pub fn of(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        match self {
            Self::Column(at) => Ok(Arc::clone(batch.column(*at))),
            Self::Constant(value) => value.to_array_of_size(batch.num_rows()),
        }
    }
}

impl Job {
    fn new(
        aggregation: Arc<Aggregation>,
        schema: &Schema,
        resources: Arc<Resources>,
    ) -> Result<Self> {
        let mut columns = Vec::<Column>::new();
        let mut input = |expr: Arc<dyn PhysicalExpr>, is_ours: bool| {
            if let Some(literal) = expr.downcast_ref::<Literal>() {
                return Ok(Input::Constant(literal.value().clone()));
            }
            let is_decoded = is_ours
                && matches!(
                    expr.data_type(schema)?,
                    DataType::Dictionary(..) | DataType::RunEndEncoded(..)
                );
            let is_same = |it: &Column| *it.expr == *expr && it.is_decoded == is_decoded;
            let known = columns.iter().position(is_same).filter(|_| !is_volatile(&expr));
            Ok(Input::Column(
                1 + known.unwrap_or_else(|| {
                    columns.push(Column { expr, is_decoded });
                    columns.len() - 1
                }),
            ))
        };
        let mut inputs = vec![];
        for (at, (function, filter)) in
            aggregation.functions.iter().zip(&aggregation.filters).enumerate()
        {
            let is_ours = aggregation.calls[at].is_some();
            let values = aggregation.inputs(at).into_iter().map(|expr| input(expr, is_ours));
            inputs.push(Inputs {
                values: values.collect::<Result<_>>()?,
                filter: filter.clone().map(|expr| input(expr, false)).transpose()?,
                state_columns: function.state_fields()?.len(),
            });
        }
        let rank = aggregation.functions.iter().zip(&inputs).find_map(|(function, inputs)| {
            match inputs.values.get(function.expressions().len())? {
                Input::Column(at) => Some(*at),
                Input::Constant(_) => None,
            }
        });
        Ok(Self { aggregation, resources, inputs, columns, rank })
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let keys = evaluate_expressions_to_arrays(&self.aggregation.keys, batch)?;
        let key = (KEY, self.aggregation.key_codec.encode(&keys)?, true);
        let input = |Column { expr, is_decoded }: &Column| {
            let values = expr.evaluate(batch)?.into_array_of_size(batch.num_rows())?;
            if *is_decoded { plain(&values) } else { Ok(values) }
        };
        let inputs = self.columns.iter().map(input).collect::<Result<Vec<_>>>()?;
        let name = |at| if self.rank == Some(1 + at) { RANK } else { "input" };
        let inputs = inputs.into_iter().enumerate().map(|(at, column)| (name(at), column, true));
        Ok(RecordBatch::try_from_iter_with_nullable([key].into_iter().chain(inputs))?)
    }
}

/// The buckets that no thread has taken yet.
pub(super) struct Pending {
    job: Arc<Job>,
    buckets: Mutex<Vec<Bucket>>,
}

pub(super) async fn first_phase(
    aggregation: Arc<Aggregation>,
    schema: SchemaRef,
    inputs: Vec<SendableRecordBatchStream>,
    resources: Arc<Resources>,
) -> Result<Arc<Pending>> {
    let job = Arc::new(Job::new(aggregation, &schema, resources)?);
    let hasher = RandomState::default();
    let sieve = Sieve::of(&job);
    let spreads = in_parallel(inputs.into_iter().map(|mut input| {
        let (job, hasher, mut sieve) = (Arc::clone(&job), hasher.clone(), sieve.clone());
        async move {
            let mut spreader = Spreader::new(Table::new(&job)?, hasher, &job.resources);
            while let Some(batch) = input.try_next().await? {
                if batch.num_rows() == 0 {
                    continue;
                }
                let batch = job.evaluate(&batch)?;
                let sifted = match &mut sieve {
                    Some(sieve) => sieve.sift(batch, &job.resources)?,
                    None => Sifted::Mixed(batch),
                };
                match sifted {
                    Sifted::Leaders(batch) => spreader.send(batch)?,
                    Sifted::Mixed(batch) => spreader.add(batch)?,
                }
            }
            spreader.finish()
        }
    }));
    let buckets = gather(spreads.await?)?;
    Ok(Arc::new(Pending { job, buckets: Mutex::new(buckets) }))
}

/// The results of whichever buckets this partition gets to first.
pub(super) fn second_phase(pending: Arc<Pending>) -> impl Stream<Item = Result<RecordBatch>> {
    let finisher = Finisher::new(Arc::clone(&pending.job.resources));
    stream::try_unfold((pending, finisher), |(pending, mut finisher)| async move {
        let table = finisher.next(|| Table::new(&pending.job), || pending.buckets.lock().pop());
        let Some(table) = table.await? else { return Ok(None) };
        Ok(Some((table.finish().await?, (pending, finisher))))
    })
}
