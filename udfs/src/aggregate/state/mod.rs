//! The states that all functions share. Each keeps only the rows that can still matter.

mod extremes;
mod interface;
mod sequence;
mod small_top_n;
mod tally;
mod top_n;
mod top_one;
mod values;

use arrow::datatypes::DataType;

pub(crate) use self::interface::State;
use crate::aggregate::function::StateKind;
use crate::aggregate::state_rows::StateSchema;
use crate::arrays::code::{Bytes, Code, Words};

/// An empty state. `limit` is how many rows a top-n keeps.
pub(crate) fn new(kind: StateKind, schema: &StateSchema, limit: usize) -> Box<dyn State> {
    fn with_codes<K: Code, R: Code>(
        kind: StateKind,
        schema: &StateSchema,
        n: usize,
    ) -> Box<dyn State> {
        match kind {
            StateKind::Tally { .. } => Box::new(tally::Tally::<R>::new(schema)),
            StateKind::Extremes { .. } => Box::new(extremes::Extremes::<K, R>::new(schema)),
            StateKind::Top { .. } if n == 1 => Box::new(top_one::TopOne::<K, R>::new(schema)),
            StateKind::Top { .. } => Box::new(top_n::TopN::<K, R>::new(schema, n)),
            StateKind::Sequence => Box::new(sequence::Sequence::new(schema)),
        }
    }
    let key = schema.key.as_ref().unwrap_or(&schema.order_key);
    let is_small_top_n =
        matches!(kind, StateKind::Top { .. }) && (2..=small_top_n::MAX_N).contains(&limit);
    match (key, &schema.order_key) {
        (DataType::UInt64, DataType::UInt64) if is_small_top_n => {
            Box::new(small_top_n::SmallTopN::new(schema, limit))
        }
        (DataType::UInt64, DataType::UInt64) => with_codes::<Words, Words>(kind, schema, limit),
        (DataType::UInt64, _) => with_codes::<Words, Bytes>(kind, schema, limit),
        (_, DataType::UInt64) => with_codes::<Bytes, Words>(kind, schema, limit),
        _ => with_codes::<Bytes, Bytes>(kind, schema, limit),
    }
}
