//! `min` and `max` of text and of bytes, such as the key that puts the groups of a join in order.
//!
//! DataFusion's state has an allocation for each group, and a hash table for each batch.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, BooleanArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use tallyql_udfs::internal::built_in_name;

/// Each group's best text so far, all in one buffer.
pub(super) struct ExtremeTexts {
    data_type: DataType,
    /// How a text that wins compares with the one that it replaces.
    wins: Ordering,
    places: Vec<Place>,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
struct Place {
    start: usize,
    length: u32,
    /// It is 0 only while the group has no text.
    room: u32,
}

impl Place {
    fn text<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        (self.room > 0).then(|| &bytes[self.start..][..self.length as usize])
    }
}

impl ExtremeTexts {
    pub fn of(function: &AggregateFunctionExpr) -> Option<Self> {
        let wins = match built_in_name(function.fun())? {
            "min" => Ordering::Less,
            "max" => Ordering::Greater,
            _ => return None,
        };
        let data_type = function.field().data_type().clone();
        matches!(data_type, DataType::Utf8View | DataType::BinaryView).then(|| Self {
            data_type,
            wins,
            places: vec![],
            bytes: vec![],
        })
    }

    pub fn size(&self) -> usize {
        self.places.capacity() * size_of::<Place>() + self.bytes.capacity()
    }

    pub fn expect(&mut self, groups: usize) {
        self.places.resize(groups, Place::default());
    }

    pub fn add(
        &mut self,
        texts: &ArrayRef,
        groups: &[u32],
        filter: Option<&BooleanArray>,
    ) -> Result<()> {
        let texts = cast(texts, &DataType::BinaryView)?;
        for (row, (text, &group)) in texts.as_binary_view().iter().zip(groups).enumerate() {
            let is_counted = filter.is_none_or(|it| it.is_valid(row) && it.value(row));
            let Some(text) = text.filter(|_| is_counted) else { continue };
            let (place, length) = (&mut self.places[group as usize], text.len() as u32);
            if place.text(&self.bytes).is_some_and(|best| text.cmp(best) != self.wins) {
                continue;
            }
            if length.max(1) > place.room {
                // Doubling keeps what a group has left behind to less than what it has.
                (place.start, place.room) =
                    (self.bytes.len(), length.max(1).max(place.room.saturating_mul(2)));
                self.bytes.resize(place.start + place.room as usize, 0);
            }
            self.bytes[place.start..][..text.len()].copy_from_slice(text);
            place.length = length;
        }
        Ok(())
    }

    /// The answer of each group, which is its partial state too.
    pub fn finish(&self) -> Result<ArrayRef> {
        let texts = self.places.iter().map(|place| place.text(&self.bytes));
        let texts: ArrayRef = Arc::new(BinaryViewArray::from_iter(texts));
        Ok(cast(&texts, &self.data_type)?)
    }
}
