//! Answering for a bucket that does not fit in memory, such as the only one of a window that has no
//! `PARTITION BY`. Its entries are numbered and sorted, and the answers are sorted back by their
//! numbers. Both sorts spill. In between, the entries stream through the calls if all allow that.
//! If not, small partitions are answered in memory, and large ones in [`passes`](super::passes).

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::{SortOptions, partition};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::metrics::Count;
use futures::{StreamExt, TryStreamExt, stream};

use super::bounded::{Answers, Batches, can_stream, with_answers};
use super::ordered;
use super::passes::StoredPartition;
use super::windowing::Windowing;
use crate::exec::sort::sorted;
use crate::exec::store::{Store, Stored, batch_of};

const NUMBER: &str = "entry number";

pub(super) struct Oversized {
    pub windowing: Arc<Windowing>,
    pub store: Arc<Store>,
    pub context: Arc<TaskContext>,
    /// How often a call has needed all of a large partition in memory.
    pub held_partitions: Count,
}

impl Oversized {
    /// The answers for the entries, in parts of these lengths.
    pub async fn answer(self, entries: Vec<Stored>, lengths: Vec<usize>) -> Result<Vec<Stored>> {
        let (schema, answers) = self.numbered_answers(entries).await?;
        let by_number =
            PhysicalSortExpr::new(Arc::new(Column::new(NUMBER, 0)), SortOptions::default());
        let answers = self.sorted(vec![answers], schema, &[by_number])?;
        let (mut answers, mut parts) = (Answers::new(Arc::clone(&self.windowing), answers), vec![]);
        for rows in lengths {
            parts.push(self.store.keep(answers.next(rows).await?)?);
        }
        Ok(parts)
    }

    fn sorted(
        &self,
        inputs: Vec<Batches>,
        schema: SchemaRef,
        order: &[PhysicalSortExpr],
    ) -> Result<Batches> {
        if order.is_empty() {
            return Ok(stream::iter(inputs).flatten().boxed());
        }
        let batch_size = self.context.session_config().batch_size();
        sorted(inputs, schema, order, Arc::clone(&self.store), batch_size)
    }

    /// Each entry's number and its answers.
    async fn numbered_answers(&self, entries: Vec<Stored>) -> Result<(SchemaRef, Batches)> {
        let windowing = &self.windowing;
        let number: [FieldRef; 1] = [Field::new(NUMBER, DataType::UInt64, false).into()];
        let own = windowing.padded_schema.fields();
        let schema = Arc::new(Schema::new([&own[..], &number].concat()));

        let partition_by =
            windowing.partition_by.iter().cloned().map(PhysicalSortExpr::new_default);
        let order_by = windowing.order_by.iter().chain(&windowing.tie_break).cloned();
        let order: Vec<_> = partition_by.chain(order_by).collect();
        let inputs = numbered(windowing, entries, &schema, self.store.threads);
        let rows = self.sorted(inputs, Arc::clone(&schema), &order)?;
        if can_stream(windowing, true) {
            let (schema, rows) = with_answers(windowing, rows, schema, Arc::clone(&self.context))?;
            let kept: Vec<_> = (own.len()..schema.fields().len()).collect();
            let schema = Arc::new(schema.project(&kept)?);
            let answers = rows.map(move |batch| -> Result<_> { Ok(batch?.project(&kept)?) });
            return Ok((schema, answers.boxed()));
        }
        let fields = [&number[..], &windowing.answer_schema.fields()[..]].concat();
        let mut done = Done { schema: Arc::new(Schema::new(fields)), parts: vec![] };
        self.by_partition(rows, &mut done).await?;
        let answers =
            stream::iter(done.parts).then(|part| async move { part.read_in_turn().await });
        Ok((done.schema, answers.boxed()))
    }

    /// Cuts the sorted rows where their partitions end, and answers for each.
    async fn by_partition(&self, mut rows: Batches, done: &mut Done) -> Result<()> {
        // The last partition so far, and its key.
        let (mut open, mut key) = (vec![], None::<ArrayRef>);
        while let Some(batch) = rows.try_next().await? {
            let (keys, count) = (self.windowing.key_codes(&batch)?, batch.num_rows());
            let ranges = partition(std::slice::from_ref(&keys))?.ranges();
            let (Some(first), Some(last)) = (ranges.first(), ranges.last()) else { continue };
            let goes_on = key.replace(keys.slice(count - 1, 1)) == Some(keys.slice(0, 1));
            let head = if goes_on { first.end } else { 0 };
            if head > 0 {
                open.push(self.store.keep(batch.slice(0, head))?);
            }
            if head < count {
                self.one_partition(std::mem::take(&mut open), done).await?;
                self.in_memory(&batch.slice(head, last.start - head), done)?;
                open.push(self.store.keep(batch.slice(last.start, last.len()))?);
            }
        }
        self.one_partition(open, done).await
    }

    fn in_memory(&self, rows: &RecordBatch, done: &mut Done) -> Result<()> {
        if rows.num_rows() == 0 {
            return Ok(());
        }
        let answers = ordered::answer(&self.windowing, &rows.project(&self.windowing.read)?)?;
        done.add(rows, &answers, &self.store)
    }

    async fn one_partition(&self, batches: Vec<Stored>, done: &mut Done) -> Result<()> {
        if batches.is_empty() {
            return Ok(());
        }
        let bytes: usize = batches.iter().map(|it| it.bytes).sum();
        let partition = StoredPartition::new(&self.windowing, batches, &self.store, &self.context);
        if partition.batches.len() == 1 || bytes <= self.store.chunk_bytes {
            return self.in_memory(&partition.whole()?, done);
        }
        let mut columns = vec![];
        for call in &self.windowing.calls {
            columns.push(match partition.answer(call).await? {
                Some(answers) => answers,
                None => {
                    self.held_partitions.add(1);
                    partition.answer_in_memory(call)?
                }
            });
        }
        for (at, rows) in partition.batches.iter().enumerate() {
            let answer = |column: &Vec<Stored>| Ok(Arc::clone(column[at].read()?.column(0)));
            let answers = columns.iter().map(answer).collect::<Result<_>>()?;
            let answers = self.windowing.answers(answers)?;
            done.add(&rows.read_in_turn().await?, &answers, &self.store)?;
        }
        Ok(())
    }
}

/// The numbers and the answers of the partitions that have ended.
struct Done {
    schema: SchemaRef,
    parts: Vec<Stored>,
}

impl Done {
    fn add(&mut self, rows: &RecordBatch, answers: &RecordBatch, store: &Store) -> Result<()> {
        let columns = [&rows.columns()[rows.num_columns() - 1..], answers.columns()].concat();
        self.parts.push(store.keep(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)?);
        Ok(())
    }
}

/// The entries with their numbers, as a stream for each thread.
fn numbered(
    windowing: &Arc<Windowing>,
    entries: Vec<Stored>,
    schema: &SchemaRef,
    threads: usize,
) -> Vec<Batches> {
    let mut shares: Vec<_> = (0..threads).map(|_| vec![]).collect();
    let (count, mut first) = (entries.len(), 0);
    for (at, stored) in entries.into_iter().enumerate() {
        let numbers = first..first + stored.rows as u64;
        first = numbers.end;
        shares[at * threads / count].push((stored, numbers));
    }
    let read = |share: Vec<(Stored, std::ops::Range<u64>)>| {
        let (windowing, schema) = (Arc::clone(windowing), Arc::clone(schema));
        let batches = stream::iter(share).then(move |(stored, numbers)| {
            let (windowing, schema) = (Arc::clone(&windowing), Arc::clone(&schema));
            async move {
                let mut columns =
                    windowing.padded(&stored.read_in_turn().await?)?.columns().to_vec();
                columns.push(Arc::new(UInt64Array::from_iter_values(numbers)));
                batch_of(schema, columns, stored.rows)
            }
        });
        batches.boxed()
    };
    shares.into_iter().map(read).collect()
}
