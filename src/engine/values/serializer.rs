//! Appending one Rust value to a [`Column`]. The first value that is not NULL settles its type.

use std::any::type_name;
use std::borrow::Cow;
use std::fmt::Display;

use arrow::datatypes::i256;
use serde::ser::{self, Serialize, Serializer};

use super::column::{Column, Fields, Runs, Values, Variant};
use super::known::Known;
use super::misfit::{Misfit, Result};
use super::type_name::TypeName;

impl Column {
    #[inline]
    pub fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        if self.is_untyped() {
            self.rust_type = type_name::<T>();
        }
        value.serialize(self)
    }

    /// The column for the data of a new row of this variant, which has none if it is a unit.
    fn variant(&mut self, index: u32, name: &'static str) -> Result<&mut Option<Column>> {
        let (row, variants) = new_row!(self, Enum);
        let at = variants.all.iter().position(|known| known.index == index).unwrap_or_else(|| {
            variants.all.push(Variant { index, name, data: None });
            variants.all.len() - 1
        });
        put(&mut variants.chosen, row, at);
        Ok(&mut variants.all[at].data)
    }

    fn fields(&mut self, is_tuple: bool) -> Result<FieldWriter<'_>> {
        let (row, fields) = new_row!(self, Struct);
        fields.is_tuple = is_tuple;
        Ok(FieldWriter { fields, row, next: 0 })
    }
}

/// Adds a row that is not NULL, and gives its number and the values to put it in.
macro_rules! new_row {
    ($column:ident, $kind:ident) => {{
        if $column.is_untyped() {
            $column.values = Values::$kind(Default::default());
        }
        let row = $column.len();
        let Values::$kind(values) = &mut $column.values else { return Err(mixed_types()) };
        $column.valid.append_non_null();
        (row, values)
    }};
}
use new_row;

#[cold]
fn mixed_types() -> Misfit {
    Misfit::new("the value has another type than those before it, and a column has only one")
}

#[inline]
fn put<T: Default + Clone>(values: &mut Vec<T>, row: usize, value: T) {
    if values.len() < row {
        values.resize(row, T::default());
    }
    values.push(value);
}

fn put_bytes(runs: &mut Runs<Vec<u8>>, row: usize, bytes: &[u8]) {
    put(&mut runs.lengths, row, bytes.len());
    runs.items.extend_from_slice(bytes);
}

macro_rules! primitives {
    ($($method:ident($type:ty) => $kind:ident $convert:expr;)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Result<()> {
            let (row, values) = new_row!(self, $kind);
            put(values, row, $convert(value));
            Ok(())
        }
    )*};
}

impl<'a> Serializer for &'a mut Column {
    type Ok = ();
    type Error = Misfit;
    type SerializeSeq = ListWriter<'a>;
    type SerializeTuple = FieldWriter<'a>;
    type SerializeTupleStruct = FieldWriter<'a>;
    type SerializeTupleVariant = FieldWriter<'a>;
    type SerializeMap = MapWriter<'a>;
    type SerializeStruct = FieldWriter<'a>;
    type SerializeStructVariant = FieldWriter<'a>;

    primitives! {
        serialize_bool(bool) => Bool bool::from;
        serialize_i8(i8) => I8 i8::from;
        serialize_i16(i16) => I16 i16::from;
        serialize_i32(i32) => I32 i32::from;
        serialize_i64(i64) => I64 i64::from;
        serialize_i128(i128) => Wide i256::from_i128;
        serialize_u8(u8) => U8 u8::from;
        serialize_u16(u16) => U16 u16::from;
        serialize_u32(u32) => U32 u32::from;
        serialize_u64(u64) => U64 u64::from;
        serialize_u128(u128) => Wide |low| i256::from_parts(low, 0);
        serialize_f32(f32) => F32 f32::from;
        serialize_f64(f64) => F64 f64::from;
        serialize_char(char) => U32 u32::from;
    }

    fn serialize_str(self, text: &str) -> Result<()> {
        let (row, runs) = new_row!(self, Text);
        put_bytes(runs, row, text.as_bytes());
        Ok(())
    }

    /// `#[serde(transparent)]` hides a field's type, but chrono and jiff show it here: as the value
    /// itself, or as a helper whose name holds `<impl Serialize for Type>`.
    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Result<()> {
        if self.is_untyped() {
            let name = type_name::<T>().rsplit(" for ").next().unwrap_or_default();
            if Known::named(TypeName::new(name)).is_some() {
                self.rust_type = name;
            }
        }
        self.serialize_str(&value.to_string())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<()> {
        let (row, runs) = new_row!(self, Bytes);
        put_bytes(runs, row, bytes);
        Ok(())
    }

    fn serialize_none(self) -> Result<()> {
        self.is_optional = true;
        self.valid.append_null();
        Ok(())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<()> {
        self.is_optional = true;
        self.push(value)
    }

    fn serialize_unit(self) -> Result<()> {
        self.has_unit = true;
        self.serialize_none()
    }

    fn serialize_unit_struct(self, _: &'static str) -> Result<()> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, index: u32, name: &'static str) -> Result<()> {
        self.variant(index, name).map(drop)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        value: &T,
    ) -> Result<()> {
        self.push(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        index: u32,
        name: &'static str,
        value: &T,
    ) -> Result<()> {
        self.variant(index, name)?.get_or_insert_default().push(value)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<ListWriter<'a>> {
        let (row, Runs { lengths, items }) = new_row!(self, List);
        put(lengths, row, 0);
        Ok(ListWriter { length: &mut lengths[row], items })
    }

    fn serialize_tuple(self, _: usize) -> Result<FieldWriter<'a>> {
        self.fields(true)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<FieldWriter<'a>> {
        self.fields(true)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        index: u32,
        name: &'static str,
        _: usize,
    ) -> Result<FieldWriter<'a>> {
        self.variant(index, name)?.get_or_insert_default().fields(true)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<MapWriter<'a>> {
        let is_map = match self.values {
            Values::Untyped => TypeName::new(self.rust_type).is_map(),
            _ => matches!(self.values, Values::Map(_)),
        };
        if !is_map {
            return Ok(MapWriter::Fields(self.fields(false)?, String::new()));
        }
        let (row, Runs { lengths, items }) = new_row!(self, Map);
        put(lengths, row, 0);
        Ok(MapWriter::Entries { length: &mut lengths[row], items })
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<FieldWriter<'a>> {
        self.fields(false)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        index: u32,
        name: &'static str,
        _: usize,
    ) -> Result<FieldWriter<'a>> {
        self.variant(index, name)?.get_or_insert_default().fields(false)
    }
}

pub(super) struct ListWriter<'a> {
    length: &'a mut usize,
    items: &'a mut Column,
}

impl ser::SerializeSeq for ListWriter<'_> {
    type Ok = ();
    type Error = Misfit;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        *self.length += 1;
        self.items.push(item)
    }

    fn end(self) -> Result<()> {
        Ok(())
    }
}

pub(super) struct FieldWriter<'a> {
    fields: &'a mut Fields,
    row: usize,
    /// Where the next field is, if they come in the same order as before.
    next: usize,
}

impl FieldWriter<'_> {
    /// The place of the field `name`, which is new if no row has had it.
    #[inline]
    fn find(&mut self, name: Cow<'static, str>) -> usize {
        let columns = &mut self.fields.columns;
        if columns.get(self.next).is_some_and(|(expected, _)| *expected == name) {
            return self.next;
        }
        columns.iter().position(|(known, _)| *known == name).unwrap_or_else(|| {
            columns.push((name, Column::default()));
            columns.len() - 1
        })
    }

    #[inline]
    fn write<T: Serialize + ?Sized>(&mut self, at: usize, value: &T) -> Result<()> {
        let (name, column) = &mut self.fields.columns[at];
        if column.len() > self.row {
            return Err(Misfit::new("two fields have this name").in_field(name));
        }
        self.next = at + 1;
        column.pad(self.row);
        column.push(value).map_err(|misfit| misfit.in_field(name))
    }
}

macro_rules! by_position {
    ($($trait:ident::$method:ident),*) => {$(
        impl ser::$trait for FieldWriter<'_> {
            type Ok = ();
            type Error = Misfit;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                if self.next == self.fields.columns.len() {
                    self.find(self.next.to_string().into());
                }
                self.write(self.next, value)
            }

            fn end(self) -> Result<()> {
                Ok(())
            }
        }
    )*};
}

by_position!(
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

macro_rules! by_name {
    ($($trait:ident),*) => {$(
        impl ser::$trait for FieldWriter<'_> {
            type Ok = ();
            type Error = Misfit;

            fn serialize_field<T>(&mut self, name: &'static str, value: &T) -> Result<()>
            where
                T: Serialize + ?Sized,
            {
                let at = self.find(name.into());
                self.write(at, value)
            }

            fn skip_field(&mut self, name: &'static str) -> Result<()> {
                self.next = self.find(name.into()) + 1;
                Ok(())
            }

            fn end(self) -> Result<()> {
                Ok(())
            }
        }
    )*};
}

by_name!(SerializeStruct, SerializeStructVariant);

pub(super) enum MapWriter<'a> {
    Entries {
        length: &'a mut usize,
        items: &'a mut [Column; 2],
    },
    /// A struct that is written as a map, and the last key.
    Fields(FieldWriter<'a>, String),
}

impl ser::SerializeMap for MapWriter<'_> {
    type Ok = ();
    type Error = Misfit;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        match self {
            Self::Entries { length, items } => {
                **length += 1;
                items[0].push(key)
            }
            Self::Fields(_, name) => {
                let Ok(serde_json::Value::String(text)) = serde_json::to_value(key) else {
                    return Err(Misfit::new("the keys of this map name columns, so must be text"));
                };
                *name = text;
                Ok(())
            }
        }
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        match self {
            Self::Entries { items, .. } => items[1].push(value),
            Self::Fields(writer, name) => {
                let at = writer.find(std::mem::take(name).into());
                writer.write(at, value)
            }
        }
    }

    fn end(self) -> Result<()> {
        Ok(())
    }
}
