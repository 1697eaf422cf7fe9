//! An Arrow array as one of a few kinds, so that its type is looked at once and not for each row.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::array::{
    Array, ArrayRef, AsArray, LargeBinaryArray, OffsetSizeTrait, StringViewArray, UnionArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{self as types, ArrowPrimitiveType, DataType, Fields, IntervalMonthDayNano};

use super::misfit::{Misfit, Result};
use crate::formats::values::names::{unique_names, value_type};
use crate::formats::values::notation::bare_text;

pub(super) struct Source {
    pub array: ArrayRef,
    pub nulls: Option<NullBuffer>,
    pub kind: Kind,
}

pub(super) enum Kind {
    Bool(BooleanBuffer),
    Signed(ScalarBuffer<i64>),
    Unsigned(ScalarBuffer<u64>),
    Float(ScalarBuffer<f64>),
    Decimal,
    Text(StringViewArray),
    Bytes(LargeBinaryArray),
    /// Dates, times, timestamps and durations, as Arrow counts them.
    Ticks(ScalarBuffer<i64>),
    Interval(ScalarBuffer<IntervalMonthDayNano>),
    List(Offsets, Box<Source>),
    Map(Offsets, Box<[Source; 2]>),
    Struct(Columns),
    Union(UnionArray, Vec<(i8, String, Source)>),
    /// Why not. It is an error only once a value that is not NULL is read.
    Unreadable(String),
}

pub(super) struct Offsets(Vec<usize>);

impl Offsets {
    /// Also gives the items that the offsets cover: a slice of a list has all of the list's.
    fn new<O: OffsetSizeTrait>(offsets: &[O]) -> (Self, impl Fn(&ArrayRef) -> Source + use<O>) {
        let (start, end) = (offsets[0].as_usize(), offsets[offsets.len() - 1].as_usize());
        let offsets = offsets.iter().map(|offset| offset.as_usize() - start).collect();
        (Self(offsets), move |items: &ArrayRef| Source::new(&items.slice(start, end - start)))
    }

    pub fn of(&self, row: usize) -> Range<usize> {
        self.0[row]..self.0[row + 1]
    }
}

/// The columns of a batch, or the fields of a struct.
pub(super) struct Columns {
    pub fields: Fields,
    pub sources: Vec<Source>,
    /// The names for a map, in which a repeated one is numbered.
    pub keys: Vec<String>,
    /// The fields of the Rust struct that was first read, and the one that each column fills.
    matched: OnceLock<(&'static [&'static str], Arc<[String]>)>,
}

impl Columns {
    pub fn new(fields: &Fields, arrays: &[ArrayRef]) -> Self {
        let (sources, keys) = (arrays.iter().map(Source::new).collect(), unique_names(fields));
        Self { fields: fields.clone(), sources, keys, matched: OnceLock::new() }
    }

    /// For each column, the name of the Rust field that it fills, or else its own.
    pub fn names_for(&self, wanted: &'static [&'static str]) -> Arc<[String]> {
        let name = |column: &String| {
            let is_free = |field: &&str| *field == column || self.fields.find(field).is_none();
            let free = || wanted.iter().copied().filter(is_free);
            find_name(column, free()).and_then(|at| free().nth(at)).unwrap_or(column).to_owned()
        };
        let names = || self.fields.iter().map(|field| name(field.name())).collect();
        match self.matched.get_or_init(|| (wanted, names())) {
            (first, names) if std::ptr::eq(*first, wanted) => Arc::clone(names),
            _ => names(),
        }
    }
}

/// Where `name` is among `names`: exactly, or else in any letter case if only one is.
pub(in crate::engine) fn find_name<'a>(
    name: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Option<usize> {
    names.clone().position(|other| other == name).or_else(|| {
        let name = name.to_lowercase();
        let mut alike = names.enumerate().filter(|(_, other)| other.to_lowercase() == name);
        alike.next().filter(|_| alike.next().is_none()).map(|(at, _)| at)
    })
}

/// A value as our CSV and JSON have it.
pub(super) fn text_of(array: &dyn Array, row: usize) -> Result<String> {
    Ok(bare_text(array, row).map_err(Misfit::new)?.unwrap_or_default())
}

impl Source {
    pub fn new(array: &ArrayRef) -> Self {
        let array =
            cast(array, value_type(array.data_type())).unwrap_or_else(|_| Arc::clone(array));
        let kind = Kind::of(&array).unwrap_or_else(|misfit| Kind::Unreadable(misfit.to_string()));
        let nulls = match kind {
            // A union's NULLs are those of its members.
            Kind::Union(..) => None,
            _ => array.logical_nulls(),
        };
        Self { array, nulls, kind }
    }
}

impl Kind {
    fn of(array: &ArrayRef) -> Result<Self> {
        use DataType as T;
        Ok(match array.data_type() {
            T::Boolean => Self::Bool(array.as_boolean().values().clone()),
            of if of.is_signed_integer() => Self::Signed(values::<types::Int64Type>(array)?),
            of if of.is_unsigned_integer() => Self::Unsigned(values::<types::UInt64Type>(array)?),
            of if of.is_floating() => Self::Float(values::<types::Float64Type>(array)?),
            of if of.is_decimal() => Self::Decimal,
            of if of.is_string() => Self::Text(cast(array, &T::Utf8View)?.as_string_view().clone()),
            T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => {
                Self::Bytes(cast(array, &T::LargeBinary)?.as_binary().clone())
            }
            T::Date32 | T::Time32(_) => {
                Self::Ticks(values::<types::Int64Type>(&cast(array, &T::Int32)?)?)
            }
            T::Date64 | T::Time64(_) | T::Timestamp(..) | T::Duration(_) => {
                Self::Ticks(values::<types::Int64Type>(array)?)
            }
            T::Interval(_) => Self::Interval(values::<types::IntervalMonthDayNanoType>(array)?),
            T::List(_) => list::<i32>(array),
            T::LargeList(_) => list::<i64>(array),
            T::FixedSizeList(item, _) | T::ListView(item) | T::LargeListView(item) => {
                list::<i64>(&cast(array, &T::LargeList(Arc::clone(item)))?)
            }
            T::Map(..) => {
                let map = array.as_map();
                let (offsets, covered) = Offsets::new(map.value_offsets());
                Self::Map(offsets, Box::new([covered(map.keys()), covered(map.values())]))
            }
            T::Struct(fields) => Self::Struct(Columns::new(fields, array.as_struct().columns())),
            T::Union(fields, _) => {
                let union = array.as_union();
                let members = fields.iter();
                let members =
                    members.map(|(id, it)| (id, it.name().clone(), Source::new(union.child(id))));
                Self::Union(union.clone(), members.collect())
            }
            other => Self::Unreadable(format!("values of type {other} cannot be read")),
        })
    }
}

fn values<T: ArrowPrimitiveType>(array: &ArrayRef) -> Result<ScalarBuffer<T::Native>> {
    Ok(cast(array, &T::DATA_TYPE)?.as_primitive::<T>().values().clone())
}

fn list<O: OffsetSizeTrait>(array: &ArrayRef) -> Kind {
    let list = array.as_list::<O>();
    let (offsets, covered) = Offsets::new(list.value_offsets());
    Kind::List(offsets, Box::new(covered(list.values())))
}
