//! Fitting a statement's partitions, batches and merges to the memory limit.

use datafusion::execution::SessionState;

/// Less memory than this for each partition, and its batches alone would fill the limit.
const PARTITION_BYTES: usize = 8 << 20;

/// A partition has at least this much memory for each row of a batch: room for several wide ones.
const BATCH_ROW_BYTES: usize = 4 << 10;

/// A merge of spill files reserves about this for each, and left alone would take the whole pool.
const MERGED_FILE_BYTES: usize = 4 << 20;

/// A sort keeps at most one part in this many of its partition's memory aside for merging.
const MERGE_RESERVE_DIVISOR: usize = 8;

/// With fewer files merged at once, a large sort would take too many passes.
const MIN_MERGE_FAN_IN: usize = 4;

pub(super) fn fit_to_memory(state: &mut SessionState, limit: usize) {
    let execution = &mut state.config_mut().options_mut().execution;
    let partitions = execution.target_partitions.min(limit / PARTITION_BYTES).max(1);
    execution.target_partitions = partitions;
    let for_merging = &mut execution.sort_spill_reservation_bytes;
    *for_merging = (*for_merging).min(limit / partitions / MERGE_RESERVE_DIVISOR);
    let batch_size = state.config().batch_size().min((limit / partitions / BATCH_ROW_BYTES).max(1));
    *state.config_mut() = state.config().clone().with_batch_size(batch_size);
    let merged_at_once = (limit / partitions / MERGED_FILE_BYTES).max(MIN_MERGE_FAN_IN);
    state.runtime_env().disk_manager.set_max_spill_merge_fan_in(merged_at_once);
}
