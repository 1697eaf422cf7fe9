//! The build side, read whole and indexed by its keys.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, new_empty_array};
use arrow::compute::{SortColumn, cast, concat, lexsort_to_indices};
use arrow::datatypes::{DataType, UInt64Type};
use datafusion::common::{DataFusionError, JoinSide, JoinType, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::TryStreamExt;
use futures::future::try_join_all;
use tallyql_udfs::internal::detach;

use super::index::{Entry, Index};
use super::keys::{Keys, Packing};
use super::spec::{JoinSpec, KeyFilter};
use crate::exec::scan::{Condition, sharing_morsels};
use crate::exec::spawn::spawn;
use crate::exec::store::size_of_column;
use crate::runtime::HASH_JOIN;

/// Indexing yields after this many rows, so that a cancelled query stops.
const ROWS_BETWEEN_YIELDS: usize = 1 << 18;

/// What indexing holds for each row besides the index: its word, its entry, its place in the order
/// and among the duplicates, and where its duplicates start.
const BYTES_PER_ROW: usize = 24;

/// So many keys are worth handing to a scan, however few rows it is thought to have.
const FEW_KEYS: usize = 1 << 16;

pub(super) struct Table {
    pub rows: usize,
    /// The build side's columns. Those that only serve as keys are left out.
    pub columns: Vec<Option<ArrayRef>>,
    pub packing: Packing,
    pub index: Index,
    /// Kept only where the packing is not exact.
    pub keys: Option<Keys>,
    /// `None` if no two rows have the same word.
    pub duplicates: Option<Duplicates>,
    /// The rows in the order that the result needs, if it needs one.
    pub order: Option<Vec<u32>>,
    /// Whether each row has found a match, where the join has to know.
    pub matched: Vec<AtomicBool>,
    /// At the first row of each word: whether all rows with that word count as matched.
    pub all_matched: Vec<AtomicBool>,
    /// How many partitions of the probe side have yet to end.
    probing: AtomicUsize,
    _memory: Arc<MemoryReservation>,
}

/// The rows of each word, side by side.
pub(super) struct Duplicates {
    /// At the first row of each word, where its rows start. They end where the next row's start.
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Duplicates {
    /// `entries` has each row's entry in the index.
    fn new(entries: &[Entry], order: Option<&[u32]>) -> Self {
        // Each word's count stands one place late, where filling in its rows turns it into its end.
        let mut starts = vec![0_u32; entries.len() + 1];
        entries.iter().for_each(|&entry| starts[entry as usize] += 1);
        starts[0] = 0;
        let mut total = 0;
        for start in &mut starts {
            total += std::mem::replace(start, total);
        }
        let mut rows = vec![0; total as usize];
        for at in 0..entries.len() {
            let row = order.map_or(at as u32, |order| order[at]);
            if let entry @ 1.. = entries[row as usize] as usize {
                rows[starts[entry] as usize] = row;
                starts[entry] += 1;
            }
        }
        Self { starts, rows }
    }
}

/// Some rows of the build side: the columns that are kept, and then the keys.
struct Chunk {
    arrays: Vec<ArrayRef>,
    rows: usize,
}

impl Table {
    /// Reads `input`, for this many `partitions` to probe.
    pub async fn build(
        input: Arc<dyn ExecutionPlan>,
        spec: Arc<JoinSpec>,
        partitions: usize,
        context: Arc<TaskContext>,
    ) -> Result<Self> {
        let memory = Arc::new(MemoryConsumer::new(HASH_JOIN).register(context.memory_pool()));
        let schema = input.schema();
        let width = schema.fields().len();
        let kept: Vec<_> = (0..width).filter(|&at| spec.reads_build_column(at)).collect();
        let place = |column: usize| kept.binary_search(&column).ok();
        let mut chunks = read(input, &spec, &kept, &memory, context).await?;
        let rows: usize = chunks.iter().map(|chunk| chunk.rows).sum();
        if rows >= Entry::MAX as usize {
            let cause = format!("{HASH_JOIN} has more than {} rows", Entry::MAX - 1);
            return Err(DataFusionError::ResourcesExhausted(cause));
        }
        let sort_keys = spec.order_of(JoinSide::Right);
        if let Some(first) = sort_keys.first().and_then(|&(column, _)| place(column)) {
            // The chunks of a scan are then in order, which the sort below notices at once.
            let start =
                |it: &Chunk| Some(it.arrays[first].as_primitive_opt::<UInt64Type>()?.value(0));
            chunks.sort_by_key(start);
        }
        let mut types: Vec<_> =
            kept.iter().map(|&at| schema.field(at).data_type().clone()).collect();
        for (_, key) in &spec.keys {
            types.push(key.data_type(&schema)?);
        }
        let mut arrays = concatenated(chunks, types, &memory).await?;
        let key_columns = arrays.split_off(kept.len());
        let columns: Vec<_> = (0..width).map(|at| Some(arrays[place(at)?].clone())).collect();

        set_key_filters(&spec, &key_columns, &memory)?;
        memory.try_grow(rows * BYTES_PER_ROW)?;
        let keys = Keys::new(&key_columns, rows)?;
        let (packing, greatest) = Packing::of(&keys);
        memory.try_grow(Index::bytes(rows, greatest))?;
        let mut index = Index::new(rows, greatest);
        let entries = insert(&mut index, packing.words(&keys), &keys).await;
        let has_duplicates =
            entries.iter().zip(1..).any(|(&entry, own)| (entry != own) & (entry != 0));
        let sort_column = |&(column, options): &(usize, _)| {
            Some(SortColumn { values: columns[column].clone()?, options: Some(options) })
        };
        let sort_columns: Vec<_> = sort_keys.iter().filter_map(sort_column).collect();
        let order = match !sort_columns.is_empty() && (has_duplicates || spec.tracks_build_rows()) {
            true => Some(lexsort_to_indices(&sort_columns, None)?.values().to_vec()),
            false => None,
        };
        // A probe row that only asks whether its word occurs needs no more than the first row.
        let is_lookup = packing.is_exact()
            && spec.filter.is_none()
            && matches!(spec.kind, JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark);
        let tracked = if spec.tracks_build_rows() { rows } else { 0 };
        let flags = || (0..tracked).map(|_| AtomicBool::new(false)).collect();
        Ok(Self {
            rows,
            columns,
            keys: (!packing.is_exact()).then_some(keys),
            packing,
            index,
            duplicates: (has_duplicates && !is_lookup)
                .then(|| Duplicates::new(&entries, order.as_deref())),
            order,
            matched: flags(),
            all_matched: flags(),
            probing: AtomicUsize::new(partitions),
            _memory: memory,
        })
    }

    /// The places of the rows that have the word of `entry`, for [`row_at`](Self::row_at).
    #[inline]
    pub fn places(&self, entry: Entry) -> Range<u32> {
        match &self.duplicates {
            Some(Duplicates { starts, .. }) => starts[entry as usize - 1]..starts[entry as usize],
            None => entry - 1..entry,
        }
    }

    #[inline]
    pub fn row_at(&self, place: u32) -> u32 {
        self.duplicates.as_ref().map_or(place, |duplicates| duplicates.rows[place as usize])
    }

    /// Notes that a partition has ended. The last to do so learns which rows have a match.
    pub fn finish_probing(&self) -> Option<Vec<bool>> {
        if self.probing.fetch_sub(1, AcqRel) > 1 {
            return None;
        }
        let mut matched: Vec<_> = self.matched.iter().map(|flag| flag.load(Relaxed)).collect();
        for (entry, _) in (1..).zip(&self.all_matched).filter(|(_, all)| all.load(Relaxed)) {
            self.places(entry).for_each(|place| matched[self.row_at(place) as usize] = true);
        }
        Some(matched)
    }
}

/// Reads all partitions at once.
async fn read(
    input: Arc<dyn ExecutionPlan>,
    spec: &Arc<JoinSpec>,
    kept: &[usize],
    memory: &Arc<MemoryReservation>,
    context: Arc<TaskContext>,
) -> Result<Vec<Chunk>> {
    let (context, mut tasks) = (sharing_morsels(&input, context), vec![]);
    for partition in 0..input.output_partitioning().partition_count() {
        let mut batches = input.execute(partition, Arc::clone(&context))?;
        let (spec, kept, memory) = (Arc::clone(spec), kept.to_vec(), Arc::clone(memory));
        tasks.push(spawn(async move {
            let mut chunks = vec![];
            while let Some(batch) = batches.try_next().await? {
                if batch.num_rows() > 0 {
                    let chunk = chunk_of(&batch, &spec, &kept)?;
                    memory.try_grow(chunk.arrays.iter().map(|it| size_of_column(it)).sum())?;
                    chunks.push(chunk);
                }
            }
            Ok(chunks)
        }));
    }
    Ok(try_join_all(tasks).await?.into_iter().flatten().collect())
}

fn chunk_of(batch: &RecordBatch, spec: &JoinSpec, kept: &[usize]) -> Result<Chunk> {
    let rows = batch.num_rows();
    let columns = kept.iter().map(|&at| detach(batch.column(at)));
    let keys = spec.keys.iter().map(|(_, key)| detach(&key.evaluate(batch)?.into_array(rows)?));
    Ok(Chunk { arrays: columns.chain(keys).collect::<Result<_>>()?, rows })
}

/// One array of each of `types`, made on as many threads.
async fn concatenated(
    chunks: Vec<Chunk>,
    types: Vec<DataType>,
    memory: &MemoryReservation,
) -> Result<Vec<ArrayRef>> {
    if chunks.len() <= 1 {
        let empty = || types.iter().map(new_empty_array).collect();
        return Ok(chunks.into_iter().next().map_or_else(empty, |only| only.arrays));
    }
    // A copy shares the text that views point to, which this size leaves out.
    let copied_bytes = |array: &ArrayRef| array.to_data().get_slice_memory_size().unwrap_or(0);
    let copies = chunks.iter().flat_map(|chunk| &chunk.arrays).map(copied_bytes).sum();
    memory.try_grow(copies)?;
    let task = |at: usize| {
        let parts: Vec<_> = chunks.iter().map(|chunk| Arc::clone(&chunk.arrays[at])).collect();
        spawn(
            async move { Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?) },
        )
    };
    let tasks: Vec<_> = (0..types.len()).map(task).collect();
    drop(chunks);
    let arrays = try_join_all(tasks).await?;
    memory.shrink(copies);
    Ok(arrays)
}

fn set_key_filters(spec: &JoinSpec, keys: &[ArrayRef], memory: &MemoryReservation) -> Result<()> {
    for KeyFilter { key, data_type, filter } in &spec.key_filters {
        let rows = keys[*key].len();
        let pays = rows <= FEW_KEYS.max(spec.probe_rows / 2)
            && memory.try_grow(Condition::memory_for(rows)).is_ok();
        // A key that does not fit the narrower type becomes NULL.
        let condition = || Condition::one_of(&[cast(&keys[*key], data_type)?], false);
        filter.set(pays.then(condition).transpose()?);
    }
    Ok(())
}

/// Each row's entry: that of the first row with its word, or none if one of its keys is NULL.
async fn insert(index: &mut Index, words: Vec<u64>, keys: &Keys) -> Vec<Entry> {
    let mut entries = Vec::with_capacity(words.len());
    for words in words.chunks(ROWS_BETWEEN_YIELDS) {
        if !entries.is_empty() {
            tokio::task::yield_now().await;
        }
        let rows = entries.len()..;
        entries.extend(words.iter().zip(rows).map(|(&word, row)| match &keys.nulls {
            Some(nulls) if nulls.is_null(row) => 0,
            _ => index.insert(word, row as Entry + 1),
        }));
    }
    entries
}
