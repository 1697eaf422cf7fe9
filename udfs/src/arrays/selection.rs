//! Selection vectors: the indices of the rows that pass a test.

/// The indices of the rows that pass a test, given whether each does.
///
/// It has no branch to mispredict, so the processor overlaps the tests of many rows.
#[inline]
pub fn selection_vector(passes: impl Iterator<Item = bool>) -> Vec<u32> {
    // Indices collect in a block on the stack, where a write needs no capacity check.
    const BLOCK: usize = 256;
    let (mut passing, mut block, mut found) = (vec![], [0; BLOCK], 0);
    for (row, passes) in passes.enumerate() {
        block[found] = row as u32;
        found += usize::from(passes);
        if found >= BLOCK {
            passing.extend_from_slice(&block);
            found = 0;
        }
    }
    passing.extend_from_slice(&block[..found]);
    passing
}
