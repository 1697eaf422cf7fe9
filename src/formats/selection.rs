//! Some of the rows of a batch, and their values.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::take;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

/// Some rows of one batch.
pub(crate) struct Selection<'a> {
    /// Those of the part that are the batch. All batches but the last have the wanted size.
    pub rows: Range<usize>,
    /// From the batch's first row, in ascending order. `None` selects all.
    pub offsets: Option<&'a [u32]>,
}

impl Selection<'_> {
    pub fn len(&self) -> usize {
        self.offsets.map_or(self.rows.len(), <[u32]>::len)
    }

    /// The numbers of the rows within the part.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|at| self.rows.start + self.offsets.map_or(at, |it| it[at] as usize))
    }
}

/// The values of a column, which a test may take as they are stored.
#[derive(Debug, Clone)]
pub(crate) enum Encoded {
    Plain(ArrayRef),
    /// Even the key under a NULL is that of some entry.
    Dictionary {
        keys: UInt32Array,
        entries: ArrayRef,
    },
}

impl Encoded {
    pub fn data_type(&self) -> &DataType {
        let (Self::Plain(values) | Self::Dictionary { entries: values, .. }) = self;
        values.data_type()
    }

    pub fn has_nulls(&self) -> bool {
        match self {
            Self::Plain(values) => values.logical_null_count() > 0,
            Self::Dictionary { keys, .. } => keys.null_count() > 0,
        }
    }

    pub fn decoded(&self) -> Result<ArrayRef, ArrowError> {
        match self {
            Self::Plain(values) => Ok(Arc::clone(values)),
            Self::Dictionary { keys, entries } => take(entries, keys, None),
        }
    }

    pub fn take(&self, offsets: &UInt32Array) -> Result<Self, ArrowError> {
        Ok(match self {
            Self::Plain(values) => Self::Plain(take(values, offsets, None)?),
            Self::Dictionary { keys, entries } => Self::Dictionary {
                keys: take(keys, offsets, None)?.as_primitive().clone(),
                entries: Arc::clone(entries),
            },
        })
    }
}

/// Where the bits are set.
pub(crate) fn offsets(bits: &BooleanBuffer) -> Vec<u32> {
    let mut offsets = Vec::with_capacity(bits.count_set_bits());
    let words = bits.bit_chunks();
    for (first, mut word) in (0..).step_by(64).zip(words.iter().chain([words.remainder_bits()])) {
        offsets.extend((0..word.count_ones()).map(|_| {
            let offset = first + word.trailing_zeros();
            word &= word - 1;
            offset
        }));
    }
    offsets
}
