//! Unpacking compressed text once, to a temporary file.
//!
//! A text file of modest size is read whole for its types, and then again by each scan. Compressed,
//! it would be unpacked every time, and could not be shared between threads.

use std::io;
use std::ops::RangeInclusive;

use datafusion::prelude::SessionConfig;

use crate::formats::input_format::Format;
use crate::runtime::parallel;
use crate::storage::input::Input;
use crate::storage::spool::spool;

/// The stored size of such a file. A smaller one is not worth it, and of a larger CSV file only a
/// sample is read for its types.
const STORED_BYTES: RangeInclusive<u64> = 256 << 10..=64 << 20;
/// More files than this keep the threads busy as they are.
const MOST_FILES: usize = 4;
/// A copy that reaches this size is given up.
const MOST_BYTES: u64 = 1 << 30;

/// Puts copies in place of such files, and tells whether there were any. A file that cannot be
/// copied stays as it is, and reading it tells why if it is damaged.
pub(super) fn unpack(format: Format, inputs: &mut [Input], config: &SessionConfig) -> bool {
    let is_modest = |input: &Input| input.size() <= *STORED_BYTES.end();
    if !matches!(format, Format::Csv | Format::Json)
        || inputs.len() > MOST_FILES
        || !inputs.iter().all(is_modest)
    {
        return false;
    }
    let copies = parallel::map(inputs, config.target_partitions(), |input| copy(input, config));
    let any = copies.iter().any(Option::is_some);
    for (input, copy) in inputs.iter_mut().zip(copies) {
        if let Some(mut copy) = copy {
            copy.folders = std::mem::take(&mut input.folders);
            *input = copy;
        }
    }
    any
}

fn copy(input: &Input, config: &SessionConfig) -> Option<Input> {
    let file = STORED_BYTES.contains(&input.size()).then(|| input.open().ok())??;
    let content = file.compression().and_then(|_| file.content(0..MOST_BYTES).ok())?;
    // With a buffer of its own to take from, the copy is written in large pieces.
    let mut content = io::BufReader::with_capacity(256 << 10, content);
    let copy = spool(&input.name, &mut content, config).ok()?;
    (copy.size() < MOST_BYTES && copy.open().ok()?.compression().is_none()).then_some(copy)
}
