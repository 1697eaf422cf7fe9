//! A finished [`Column`] as an Arrow array of its SQL type.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, DictionaryArray, GenericByteArray, LargeListArray,
    ListArray, MapArray, NullArray, PrimitiveArray, StringArray, StructArray, UInt32Array,
    UInt64Array, UnionArray, make_comparator, new_null_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{SortOptions, cast, concat, take};
use arrow::datatypes::{self as types, ArrowPrimitiveType, ByteArrayType, DataType, Field};

use super::column::{Column, Fields, Runs, Values, Variants};
use super::known::{Kind, Known};
use super::misfit::{Misfit, Result};
use super::type_name::TypeName;
use super::{decimal, declared, time_in};
use crate::optimizer::enums;

/// The name of the only field of the struct around a variant's `Option`.
pub(super) const WRAPPED: &str = "(option)";

/// The digits of the greatest `u128`.
const WIDE_DIGITS: u8 = 39;

/// Makes arrays, and notes what it met.
#[derive(Default)]
pub(super) struct Finisher {
    /// Whether a field whose type is unknown gets the type of NULL. Otherwise it is an error.
    pub allows_untyped: bool,
    /// Whether any field had a [`Known`] type.
    pub met_known: bool,
}

impl Finisher {
    /// With `as_written`, a date or a decimal stays the text that serde was given.
    pub fn field(
        &mut self,
        name: &str,
        mut column: Column,
        as_written: bool,
    ) -> Result<(Field, ArrayRef)> {
        let rust_type = TypeName::new(column.rust_type);
        if column.is_untyped() || matches!(column.values, Values::List(_) | Values::Map(_)) {
            column.complete(declared::by_name(rust_type));
        }
        if column.is_untyped() && !column.has_unit && !self.allows_untyped {
            return Err(Misfit::new(
                "no row has a value that shows its type: state the type, or use register_rows",
            ));
        }
        let metadata = match &mut column.values {
            Values::Enum(variants) if !variants.have_data() => enums::metadata(&variants.names()),
            _ => Default::default(),
        };
        let (rows, nulls) = (column.len(), column.valid.finish());
        let is_nullable = column.is_optional || column.is_untyped() || nulls.is_some();
        let is_text = matches!(column.values, Values::Text(_));
        let can_be_known = matches!(column.values, Values::Struct(_)) || (is_text && !as_written);
        let mut array = self.array(column.values, rows, nulls)?;
        let serialized = Known::named(rust_type);
        if let Some(known) = serialized.or(column.declared).filter(|_| can_be_known) {
            match typed(known.kind, &array) {
                Ok(typed) => (array, self.met_known) = (typed, true),
                // The field is written in a format of the program's own.
                Err(_) if serialized.is_none() => {}
                Err(misfit) => return Err(misfit),
            }
        }
        Ok((
            Field::new(name, array.data_type().clone(), is_nullable).with_metadata(metadata),
            array,
        ))
    }

    fn part(&mut self, column: Column) -> Result<ArrayRef> {
        Ok(self.field("", column, false)?.1)
    }

    fn array(
        &mut self,
        values: Values,
        rows: usize,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        Ok(match values {
            Values::Untyped => Arc::new(NullArray::new(rows)),
            Values::Bool(values) => Arc::new(BooleanArray::new(padded(values, rows).into(), nulls)),
            Values::I8(values) => Arc::new(primitive::<types::Int8Type>(values, rows, nulls)),
            Values::I16(values) => Arc::new(primitive::<types::Int16Type>(values, rows, nulls)),
            Values::I32(values) => Arc::new(primitive::<types::Int32Type>(values, rows, nulls)),
            Values::I64(values) => Arc::new(primitive::<types::Int64Type>(values, rows, nulls)),
            Values::U8(values) => Arc::new(primitive::<types::UInt8Type>(values, rows, nulls)),
            Values::U16(values) => Arc::new(primitive::<types::UInt16Type>(values, rows, nulls)),
            Values::U32(values) => Arc::new(primitive::<types::UInt32Type>(values, rows, nulls)),
            Values::U64(values) => Arc::new(primitive::<types::UInt64Type>(values, rows, nulls)),
            Values::F32(values) => Arc::new(primitive::<types::Float32Type>(values, rows, nulls)),
            Values::F64(values) => Arc::new(primitive::<types::Float64Type>(values, rows, nulls)),
            Values::Wide(values) => {
                let digits = primitive::<types::Decimal256Type>(values, rows, nulls);
                Arc::new(digits.with_precision_and_scale(WIDE_DIGITS, 0)?)
            }
            Values::Text(text) if is_large(text.items.len()) => {
                bytes::<types::LargeUtf8Type>(text, rows, nulls)?
            }
            Values::Text(text) => bytes::<types::Utf8Type>(text, rows, nulls)?,
            Values::Bytes(runs) => bytes::<types::LargeBinaryType>(runs, rows, nulls)?,
            Values::List(Runs { lengths, items }) => {
                let (lengths, items) = (padded(lengths, rows), self.part(*items)?);
                let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
                if is_large(items.len()) {
                    let offsets = OffsetBuffer::from_lengths(lengths);
                    return Ok(Arc::new(LargeListArray::try_new(item, offsets, items, nulls)?));
                }
                Arc::new(ListArray::try_new(
                    item,
                    OffsetBuffer::from_lengths(lengths),
                    items,
                    nulls,
                )?)
            }
            Values::Map(Runs { lengths, items }) => {
                let [keys, values] = *items;
                map(padded(lengths, rows), self.part(keys)?, self.part(values)?, nulls)?
            }
            Values::Struct(fields) => {
                let field = |(name, mut column): (std::borrow::Cow<str>, Column)| {
                    column.pad(rows);
                    let finished = self.field(&name, column, false);
                    let (field, array) = finished.map_err(|misfit| misfit.in_field(&name))?;
                    Ok((field.with_nullable(true), array))
                };
                let (fields, arrays): (Vec<_>, _) =
                    fields.columns.into_iter().map(field).collect::<Result<_>>()?;
                Arc::new(StructArray::try_new_with_length(fields.into(), arrays, nulls, rows)?)
            }
            Values::Enum(variants) if variants.have_data() => self.union(variants, rows, nulls)?,
            Values::Enum(Variants { chosen, all }) => {
                let keys = padded(chosen, rows).into_iter().map(|at| at as u32).collect();
                let names = StringArray::from_iter_values(all.iter().map(|variant| variant.name));
                Arc::new(DictionaryArray::try_new(UInt32Array::new(keys, nulls), Arc::new(names))?)
            }
        })
    }

    /// A union sorts by its members' numbers and then by their values, as an enum does.
    fn union(
        &mut self,
        Variants { chosen, all }: Variants,
        rows: usize,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        // A union has no NULL of its own, so `None` is a NULL of the member that sorts last.
        let last = (0..all.len()).max_by_key(|&at| all[at].index).unwrap_or_default();
        let is_null = |row| nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        let (mut ids, mut offsets, mut counts) = (vec![], vec![], vec![0; all.len()]);
        let null_offset = all[last].data.as_ref().map_or(1, Column::len);
        for (row, at) in padded(chosen, rows).into_iter().enumerate() {
            let (at, offset) = match is_null(row) {
                true => (last, null_offset),
                false if all[at].data.is_none() => (at, 0),
                false => (at, counts[at]),
            };
            counts[at] += usize::from(!is_null(row));
            ids.push(all[at].index as i8);
            offsets.push(offset as i32);
        }
        let mut members = vec![];
        for (at, variant) in all.into_iter().enumerate() {
            let id = i8::try_from(variant.index);
            let id = id.map_err(|_| Misfit::new("an enum with data can have 128 variants"))?;
            let mut array = match variant.data {
                Some(data) => {
                    self.part(never_null(data)).map_err(|misfit| misfit.in_field(variant.name))?
                }
                None => Arc::new(BooleanArray::from(vec![true])),
            };
            if at == last && nulls.is_some() {
                array = concat(&[&array, &new_null_array(array.data_type(), 1)])?;
            }
            members.push((id, Field::new(variant.name, array.data_type().clone(), true), array));
        }
        members.sort_by_key(|(id, ..)| *id);
        let (fields, arrays) =
            members.into_iter().map(|(id, field, array)| ((id, Arc::new(field)), array)).unzip();
        let fields = Vec::into_iter(fields).collect();
        Ok(Arc::new(UnionArray::try_new(fields, ids.into(), Some(offsets.into()), arrays)?))
    }
}

impl Variants {
    fn have_data(&self) -> bool {
        self.all.iter().any(|variant| variant.data.is_some())
    }

    /// In the order of their declaration.
    fn names(&self) -> Vec<&'static str> {
        let mut names: Vec<_> = self.all.iter().map(|it| (it.index, it.name)).collect();
        names.sort_unstable();
        names.into_iter().map(|(_, name)| name).collect()
    }
}

/// A member that is NULL would make the whole enum NULL, so an `Option` gets a struct around it.
fn never_null(data: Column) -> Column {
    if !data.is_optional {
        return data;
    }
    let rows = data.len();
    let columns = vec![(WRAPPED.into(), data)];
    let mut wrapper = Column::new(Values::Struct(Fields { columns, is_tuple: false }));
    wrapper.valid.append_n_non_nulls(rows);
    wrapper
}

fn typed(kind: Kind, written: &ArrayRef) -> Result<ArrayRef> {
    match kind {
        Kind::Decimal => {
            decimal::array(cast(written, &DataType::Utf8View)?.as_string_view().iter())
        }
        _ => time_in::array(kind, written),
    }
}

/// Whether offsets of 32 bits are too small.
fn is_large(items: usize) -> bool {
    i32::try_from(items).is_err()
}

fn padded<T: Default + Clone>(mut values: Vec<T>, rows: usize) -> Vec<T> {
    values.resize(rows, T::default());
    values.shrink_to_fit();
    values
}

fn primitive<T: ArrowPrimitiveType>(
    values: Vec<T::Native>,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> PrimitiveArray<T> {
    PrimitiveArray::new(padded(values, rows).into(), nulls)
}

fn bytes<T: ByteArrayType>(
    Runs { lengths, mut items }: Runs<Vec<u8>>,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    items.shrink_to_fit();
    let offsets = OffsetBuffer::from_lengths(padded(lengths, rows));
    Ok(Arc::new(GenericByteArray::<T>::try_new(offsets, items.into(), nulls)?))
}

/// Each map's entries are sorted by key, so that equal maps are equal in SQL however they iterate.
fn map(
    lengths: Vec<usize>,
    keys: ArrayRef,
    values: ArrayRef,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    if is_large(keys.len()) || keys.logical_null_count() > 0 {
        return Err(Misfit::new("a map's keys cannot be NULL, nor more than 2 billion in all"));
    }
    let offsets = OffsetBuffer::<i32>::from_lengths(lengths);
    let compare = make_comparator(&keys, &keys, SortOptions::default())?;
    let mut order: Vec<_> = (0..keys.len() as u64).collect();
    for ends in offsets.windows(2) {
        order[ends[0] as usize..ends[1] as usize].sort_by(|&a, &b| compare(a as usize, b as usize));
    }
    let order = UInt64Array::from(order);
    let entries = StructArray::from(vec![
        (Arc::new(Field::new("key", keys.data_type().clone(), false)), take(&keys, &order, None)?),
        (
            Arc::new(Field::new("value", values.data_type().clone(), true)),
            take(&values, &order, None)?,
        ),
    ]);
    let entry = Arc::new(Field::new("entries", entries.data_type().clone(), false));
    Ok(Arc::new(MapArray::try_new(entry, offsets, entries, nulls, false)?))
}
