//! An aggregate with `GROUP BY`, split by group.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use foldhash::quality::RandomState;
use futures::{Stream, TryStreamExt, stream};
use parking_lot::Mutex;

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
    columns: Vec<Arc<dyn PhysicalExpr>>,
    /// Where a batch of input has the first key of some aggregate's `ORDER BY`.
    rank: Option<usize>,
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
    fn new(aggregation: Arc<Aggregation>, resources: Arc<Resources>) -> Result<Self> {
        let mut columns = Vec::<Arc<dyn PhysicalExpr>>::new();
        let mut input = |expr: Arc<dyn PhysicalExpr>| {
            if let Some(literal) = expr.downcast_ref::<Literal>() {
                return Input::Constant(literal.value().clone());
            }
            let known = columns.iter().position(|column| column == &expr && !is_volatile(column));
            Input::Column(
                1 + known.unwrap_or_else(|| {
                    columns.push(expr);
                    columns.len() - 1
                }),
            )
        };
        let mut inputs = vec![];
        for (at, (function, filter)) in
            aggregation.functions.iter().zip(&aggregation.filters).enumerate()
        {
            inputs.push(Inputs {
                values: aggregation.inputs(at).into_iter().map(&mut input).collect(),
                filter: filter.clone().map(&mut input),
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
        let inputs = evaluate_expressions_to_arrays(&self.columns, batch)?;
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
    inputs: Vec<SendableRecordBatchStream>,
    resources: Arc<Resources>,
) -> Result<Arc<Pending>> {
    let job = Arc::new(Job::new(aggregation, resources)?);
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
