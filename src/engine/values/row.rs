//! Reading one row of a batch as a Rust type: a struct, a tuple, or the value of its only column.

use arrow::array::ArrayRef;
use arrow::datatypes::Fields as ArrowFields;
use serde::de::{DeserializeOwned, Deserializer, Visitor};

use super::deserializer::{Cell, Fields};
use super::known::Known;
use super::misfit::{Misfit, Result};
use super::source::{Columns, Kind};

pub(in crate::engine) struct RowReader(Columns);

impl RowReader {
    pub fn new(fields: &ArrowFields, arrays: &[ArrayRef]) -> Self {
        Self(Columns::new(fields, arrays))
    }

    #[inline]
    pub fn read<T: DeserializeOwned>(&self, row: usize) -> Result<T> {
        T::deserialize(Row { columns: &self.0, row })
    }

    /// The value of the first column, whatever `T` is.
    #[inline]
    pub fn read_value<T: DeserializeOwned>(&self, row: usize) -> Result<T> {
        T::deserialize(Cell { source: &self.0.sources[0], row })
    }

    pub fn is_null(&self, column: usize, row: usize) -> bool {
        Cell { source: &self.0.sources[column], row }.is_null()
    }
}

#[derive(Clone, Copy)]
struct Row<'a> {
    columns: &'a Columns,
    row: usize,
}

impl<'a> Row<'a> {
    /// The kind of the only column.
    #[inline]
    fn only(self) -> Option<&'a Kind> {
        let [source] = &self.columns.sources[..] else { return None };
        Some(&source.kind)
    }

    /// Reads the only column.
    #[inline]
    fn value<T>(self, read: impl FnOnce(Cell<'a>) -> Result<T>) -> Result<T> {
        let [source] = &self.columns.sources[..] else {
            let count = self.columns.sources.len();
            return Err(Misfit::new(format!("{count} columns need a struct or a tuple")));
        };
        let place = |misfit: Misfit| misfit.in_column(self.columns.fields[0].name());
        read(Cell { source, row: self.row }).map_err(place)
    }

    fn fields(self, names: &'a [String]) -> Fields<'a> {
        Fields::new(self.columns, names, self.row)
    }

    /// Whether a `T` that serde would take for a row is the value of the only column.
    fn is_known<T>(self) -> bool {
        let is_record = |kind: &Kind| matches!(kind, Kind::Struct(_) | Kind::List(..));
        self.only().is_some_and(|kind| !is_record(kind)) && Known::of::<T>().is_some()
    }
}

macro_rules! values {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.value(|cell| cell.$method(visitor))
        }
    )*};
}

impl<'de> Deserializer<'de> for Row<'_> {
    type Error = Misfit;

    values!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    values!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);
    values!(deserialize_bool deserialize_f32 deserialize_f64 deserialize_char deserialize_str);
    values!(deserialize_string deserialize_bytes deserialize_byte_buf deserialize_identifier);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.is_known::<V::Value>() {
            true => self.value(|cell| cell.deserialize_any(visitor)),
            false => self.deserialize_map(visitor),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self.fields(&self.columns.keys))
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.columns.sources[..] {
            [source] if Cell { source, row: self.row }.is_null() => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.only() {
            Some(Kind::List(..) | Kind::Bytes(_)) => {
                self.value(|cell| cell.deserialize_seq(visitor))
            }
            _ => visitor.visit_seq(self.fields(&[])),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        match len > 1 && self.only().is_some() {
            true => self.value(|cell| cell.deserialize_tuple(len, visitor)),
            false => visitor.visit_seq(self.fields(&[])),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let names = self.columns.names_for(fields);
        let is_value = match self.only() {
            Some(Kind::Struct(_)) => !fields.contains(&&*names[0]),
            _ => self.is_known::<V::Value>(),
        };
        match is_value {
            true => self.value(|cell| cell.deserialize_struct(name, fields, visitor)),
            false => visitor.visit_map(self.fields(&names)),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.value(|cell| cell.deserialize_enum(name, variants, visitor))
    }
}
