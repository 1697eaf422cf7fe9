//! Unpacking compressed text once, to a temporary file.
//!
//! A text file of modest size is read whole for its types, and then again by each scan. Compressed,
//! it would be unpacked every time, and could not be shared between threads. The types of a CSV
//! file are looked for while it is still being unpacked, since that keeps only one thread busy.

use std::ops::RangeInclusive;

use datafusion::prelude::SessionConfig;

use crate::error::guarded;
use crate::formats::csv::{self, HeadStart};
use crate::formats::input_format::Format;
use crate::formats::reader::Opening;
use crate::runtime::parallel;
use crate::storage::input::Input;
use crate::storage::spool::{Spool, spool_and_follow};

/// The stored size of such a file. A smaller one is not worth it, and of a larger CSV file only a
/// sample is read for its types.
const STORED_BYTES: RangeInclusive<u64> = 256 << 10..=64 << 20;
/// More files than this keep the threads busy as they are.
const MOST_FILES: usize = 4;
/// A copy that reaches this size is given up.
const MOST_BYTES: u64 = 1 << 30;

/// Puts copies in place of such files, if there are any, and returns for each input what was found
/// out about its types meanwhile. A file that cannot be copied stays as it is, and reading it tells
/// why if it is damaged.
pub(super) fn unpack(
    format: Format,
    inputs: &mut [Input],
    opening: Opening,
    config: &SessionConfig,
) -> Option<Vec<Option<HeadStart>>> {
    let is_modest = |input: &Input| input.size() <= *STORED_BYTES.end();
    if !matches!(format, Format::Csv | Format::Json)
        || inputs.len() > MOST_FILES
        || !inputs.iter().all(is_modest)
    {
        return None;
    }
    let follow =
        |spool: &Spool| (format == Format::Csv).then(|| csv::head_start(spool, opening))?;
    let copies = parallel::map(inputs, opening.threads, |input| copy(input, config, follow));
    let any = copies.iter().any(Option::is_some);
    let replace = |(input, copy): (&mut Input, Option<(Input, _)>)| {
        let (mut copy, head_start) = copy?;
        copy.folders = std::mem::take(&mut input.folders);
        *input = copy;
        head_start
    };
    any.then(|| inputs.iter_mut().zip(copies).map(replace).collect())
}

fn copy<T: Send>(
    input: &Input,
    config: &SessionConfig,
    follow: impl Fn(&Spool) -> Option<T> + Sync,
) -> Option<(Input, Option<T>)> {
    let file = STORED_BYTES.contains(&input.size()).then(|| input.open().ok())??;
    let mut content = file.compression().and_then(|_| file.content(0..MOST_BYTES).ok())?;
    let follow = |spool: &Spool| guarded(&input.name, || Ok(follow(spool))).ok().flatten();
    let (copy, found) = spool_and_follow(&input.name, &mut content, config, follow).ok()?;
    (copy.size() < MOST_BYTES && copy.open().ok()?.compression().is_none()).then_some((copy, found))
}
