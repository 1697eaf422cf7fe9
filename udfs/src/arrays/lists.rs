//! Lists of any Arrow layout in one form, and the ways to build others from them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, NullBufferBuilder, StructArray, UInt32Array,
    new_empty_array, new_null_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, exec_err, internal_err};

use super::canonical::cast;

/// The most elements that a function makes out of fewer, in one batch.
const MAX_ELEMENTS: usize = 100_000_000;

pub(crate) fn check_elements(count: usize) -> Result<()> {
    if count > MAX_ELEMENTS {
        return exec_err!("the lists of one batch would hold more than 100,000,000 elements");
    }
    Ok(())
}

/// The field of the elements of any kind of list.
pub(crate) fn item_field(data_type: &DataType) -> Option<&FieldRef> {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => Some(item),
        FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}

/// A column of lists. Every value belongs to one of them, and a NULL list has no elements.
#[derive(Debug, Clone)]
pub(crate) struct Lists {
    pub values: ArrayRef,
    pub offsets: OffsetBuffer<i32>,
    pub nulls: Option<NullBuffer>,
}

impl Lists {
    /// From lists, from maps as the lists of their entries, or from NULLs of no type.
    pub fn of(array: &ArrayRef) -> Result<Self> {
        let (offsets, values): (_, ArrayRef) = match array.data_type() {
            DataType::List(_) => {
                let lists = array.as_list::<i32>();
                (lists.offsets().clone(), Arc::clone(lists.values()))
            }
            DataType::Map(..) => {
                (array.as_map().offsets().clone(), Arc::new(array.as_map().entries().clone()))
            }
            DataType::Null => {
                (OffsetBuffer::new_zeroed(array.len()), new_empty_array(&DataType::Null))
            }
            other => match item_field(other) {
                Some(item) => return Self::of(&cast(array, &DataType::List(Arc::clone(item)))?),
                None => return internal_err!("{other} is no list"),
            },
        };
        let (first, last) = (offsets[0], offsets[array.len()]);
        let lists = Self {
            values: values.slice(first as usize, (last - first) as usize),
            offsets: match first {
                0 => offsets,
                _ => OffsetBuffer::from_lengths(offsets.lengths()),
            },
            nulls: array.logical_nulls().filter(|nulls| nulls.null_count() > 0),
        };
        let hides_values = |row| !lists.is_valid(row) && !lists.range(row).is_empty();
        if lists.nulls.is_some() && (0..lists.len()).any(hides_values) {
            return lists.gather(&mut |row, picks| {
                picks.extend(lists.indices(row).map(Some));
                Ok(())
            });
        }
        Ok(lists)
    }

    /// The same, with a dictionary of elements unpacked.
    pub fn unpacked(array: &ArrayRef) -> Result<Self> {
        let lists = Self::of(array)?;
        Ok(match lists.values.data_type() {
            DataType::Dictionary(_, values) => lists.with_values(cast(&lists.values, values)?),
            _ => lists,
        })
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn is_valid(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    pub fn range(&self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    pub fn indices(&self, row: usize) -> Range<u32> {
        self.offsets[row] as u32..self.offsets[row + 1] as u32
    }

    /// For each element, the row of its list.
    pub fn rows(&self) -> UInt32Array {
        let mut rows = Vec::with_capacity(self.values.len());
        (0..self.len()).for_each(|row| rows.resize(self.range(row).end, row as u32));
        rows.into()
    }

    /// Lists of the same lengths.
    pub fn with_values(&self, values: ArrayRef) -> Self {
        Self { values, offsets: self.offsets.clone(), nulls: self.nulls.clone() }
    }

    /// One field of lists of structs, such as the keys of maps.
    pub fn field(&self, at: usize) -> Self {
        match self.values.as_struct_opt() {
            Some(structs) => self.with_values(Arc::clone(structs.column(at))),
            None => self.clone(),
        }
    }

    /// New lists of these values. For each list that is not NULL, `pick` appends their indices.
    pub fn gather(&self, pick: Pick) -> Result<Self> {
        gather(&self.values, self.len(), self.nulls.as_ref(), pick)
    }

    /// One value for each row, by its index.
    pub fn choose(&self, pick: &mut dyn FnMut(usize) -> Option<u32>) -> Result<ArrayRef> {
        let picks = (0..self.len()).map(|row| if self.is_valid(row) { pick(row) } else { None });
        take_or_null(&self.values, &picks.collect())
    }

    pub fn without_null_elements(&self) -> Result<Self> {
        let Some(nulls) = self.values.logical_nulls().filter(|it| it.null_count() > 0) else {
            return Ok(self.clone());
        };
        self.gather(&mut |row, picks| {
            picks.extend(self.indices(row).filter(|&at| nulls.is_valid(at as usize)).map(Some));
            Ok(())
        })
    }

    /// An aggregate of no values is NULL, not an empty list.
    pub fn null_if_empty(self) -> Self {
        let mut nulls = NullBufferBuilder::new(self.len());
        self.offsets.lengths().for_each(|length| nulls.append(length > 0));
        Self { nulls: nulls.finish(), ..self }
    }

    pub fn into_array(self) -> Result<ArrayRef> {
        let item = Field::new_list_field(self.values.data_type().clone(), true);
        self.into_array_of(item.into())
    }

    pub fn into_array_of(self, item: FieldRef) -> Result<ArrayRef> {
        Ok(Arc::new(ListArray::try_new(item, self.offsets, self.values, self.nulls)?))
    }

    /// Maps that have these lists as their keys, which must be distinct and not NULL.
    pub fn into_maps(self, values: ArrayRef) -> Result<ArrayRef> {
        let fields = vec![
            Field::new("key", self.values.data_type().clone(), false),
            Field::new("value", values.data_type().clone(), true),
        ];
        let entries = StructArray::try_new(fields.into(), vec![self.values, values], None)?;
        let field = Arc::new(Field::new("entries", entries.data_type().clone(), false));
        Ok(Arc::new(MapArray::try_new(field, self.offsets, entries, self.nulls, false)?))
    }
}

/// Appends the indices of the elements of a row's list. `None` stands for a NULL.
pub(crate) type Pick<'a> = &'a mut dyn FnMut(usize, &mut Vec<Option<u32>>) -> Result<()>;

/// Lists of some of `values`, which are NULL where `nulls` says.
pub(crate) fn gather(
    values: &ArrayRef,
    rows: usize,
    nulls: Option<&NullBuffer>,
    pick: Pick,
) -> Result<Lists> {
    let (mut picks, mut ends) = (vec![], Vec::with_capacity(rows + 1));
    ends.push(0);
    for row in 0..rows {
        if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
            pick(row, &mut picks)?;
        }
        if picks.len() > values.len() {
            check_elements(picks.len())?;
        }
        ends.push(picks.len() as i32);
    }
    let values = take_or_null(values, &picks.into())?;
    Ok(Lists { values, offsets: OffsetBuffer::new(ends.into()), nulls: nulls.cloned() })
}

pub(crate) fn take_or_null(values: &ArrayRef, picks: &UInt32Array) -> Result<ArrayRef> {
    if values.is_empty() {
        return Ok(new_null_array(values.data_type(), picks.len()));
    }
    if picks.len() > values.len() {
        check_elements(elements_at(values, picks))?;
    }
    Ok(take(values, picks, None)?)
}

/// How many elements the lists at these rows have. Other values have none.
pub(crate) fn elements_at(values: &ArrayRef, rows: &UInt32Array) -> usize {
    let offsets = values.as_list_opt::<i32>().map(ListArray::offsets);
    let Some(offsets) = offsets.or(values.as_map_opt().map(MapArray::offsets)) else { return 0 };
    let length = |row: u32| (offsets[row as usize + 1] - offsets[row as usize]) as usize;
    rows.iter().flatten().map(length).sum()
}
