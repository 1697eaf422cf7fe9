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
    fit_to_share(state, limit / partitions);
}

/// Has joins sort both of their sides, which then share each partition's memory.
pub(super) fn use_merge_joins(state: &mut SessionState, limit: usize) {
    let options = state.config_mut().options_mut();
    options.optimizer.prefer_hash_join = false;
    // DataFusion plans a merge join only for two partitions or more.
    let partitions = options.execution.target_partitions.max(2);
    options.execution.target_partitions = partitions;
    fit_to_share(state, limit / partitions / 2);
}

/// Sizes batches and merges for a sort that has `share` bytes.
fn fit_to_share(state: &mut SessionState, share: usize) {
    let for_merging = &mut state.config_mut().options_mut().execution.sort_spill_reservation_bytes;
    *for_merging = (*for_merging).min(share / MERGE_RESERVE_DIVISOR);
    let batch_size = state.config().batch_size().min((share / BATCH_ROW_BYTES).max(1));
    *state.config_mut() = state.config().clone().with_batch_size(batch_size);
    let merged_at_once = (share / MERGED_FILE_BYTES).max(MIN_MERGE_FAN_IN);
    state.runtime_env().disk_manager.set_max_spill_merge_fan_in(merged_at_once);
}
