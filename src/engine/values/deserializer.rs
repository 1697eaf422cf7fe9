//! Reading one value of a [`Source`] as a Rust type.

use std::any::type_name;
use std::ops::Range;
use std::time::SystemTime;

use arrow::array::Array;
use arrow::datatypes::DataType;
use chrono::TimeDelta;
use serde::de::value::{SeqDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use super::arrays::WRAPPED;
use super::decimal::Decimal;
use super::known::{Known, Library};
use super::misfit::{Misfit, Result};
use super::source::{Columns, Kind, Source, text_of};
use super::time_out::Temporal;
use super::type_name::TypeName;
use crate::formats::values::names;

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub source: &'a Source,
    pub row: usize,
}

/// Whether a `T` takes its values as our JSON output has them.
fn is_json<T>() -> bool {
    type_name::<T>().starts_with("serde_json::")
}

impl<'a> Cell<'a> {
    #[inline]
    pub fn is_null(self) -> bool {
        let is_null = self.source.nulls.as_ref().is_some_and(|nulls| nulls.is_null(self.row));
        is_null || matches!(self.source.kind, Kind::Union(..)) && self.is_null_member()
    }

    fn is_null_member(self) -> bool {
        self.member().is_none_or(|(_, member)| member.is_null())
    }

    /// The name and the value of a union's member.
    fn member(self) -> Option<(&'a str, Self)> {
        let Kind::Union(union, members) = &self.source.kind else { return None };
        let (_, name, source) = members.iter().find(|(id, ..)| *id == union.type_id(self.row))?;
        Some((name, Self { source, row: union.value_offset(self.row) }))
    }

    /// The kind of a value that is not NULL.
    #[inline]
    fn kind(self) -> Result<&'a Kind> {
        match self.is_null() {
            true => Err(Misfit::new("the value is NULL, which needs an Option")),
            false => Ok(&self.source.kind),
        }
    }

    fn text(self) -> Result<String> {
        text_of(&self.source.array, self.row)
    }

    fn does_not_fit<T>(self) -> Misfit {
        let (from, to) = (names::type_name(self.source.array.data_type()), type_name::<T>());
        let to = TypeName::new(to).path().1;
        self.text().map_or_else(|it| it, |it| Misfit::new(format!("{from} {it} does not fit {to}")))
    }

    fn temporal(self) -> Option<Temporal<'a>> {
        match &self.source.kind {
            Kind::Ticks(ticks) => {
                Some(Temporal::new(self.source.array.data_type(), ticks[self.row]))
            }
            Kind::Interval(intervals) => {
                let it = intervals[self.row];
                let (months, days) = (it.months, it.days);
                Some(Temporal::Interval { months, days, nanoseconds: it.nanoseconds.into() })
            }
            _ => None,
        }
    }

    /// The value in the form that suits it best.
    fn visit<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let row = self.row;
        match self.kind()? {
            Kind::Bool(values) => visitor.visit_bool(values.value(row)),
            Kind::Signed(values) => visitor.visit_i64(values[row]),
            Kind::Unsigned(values) => visitor.visit_u64(values[row]),
            Kind::Text(values) => visitor.visit_str(values.value(row)),
            Kind::List(offsets, items) => visitor.visit_seq(Items { items, rows: offsets.of(row) }),
            Kind::Map(offsets, both) => visitor.visit_map(Entries { both, rows: offsets.of(row) }),
            Kind::Struct(columns) => visitor.visit_map(Fields::new(columns, &columns.keys, row)),
            Kind::Union(..) => self.member().map_or(self, |(_, member)| member).visit(visitor),
            Kind::Unreadable(reason) => Err(Misfit::new(reason)),
            _ if is_json::<V::Value>() => self.visit_json(visitor),
            Kind::Float(values) => visitor.visit_f64(values[row]),
            Kind::Bytes(values) => visitor.visit_bytes(values.value(row)),
            Kind::Decimal | Kind::Ticks(_) | Kind::Interval(_) => {
                self.visit_written(visitor, false)
            }
        }
    }

    fn visit_json<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let text = self.text()?;
        if !matches!(self.source.kind, Kind::Float(_) | Kind::Decimal) {
            return visitor.visit_string(text);
        }
        match (text.parse(), text.parse(), text.parse::<f64>()) {
            (Ok(signed), ..) => visitor.visit_i64(signed),
            (_, Ok(unsigned), _) => visitor.visit_u64(unsigned),
            (.., Ok(float)) if float.is_finite() => visitor.visit_f64(float),
            _ => visitor.visit_string(text),
        }
    }

    /// A value for which serde has no type, as the Rust type expects it to be written.
    fn visit_written<'de, V: Visitor<'de>>(self, visitor: V, wants_text: bool) -> Result<V::Value> {
        let known = Known::of::<V::Value>();
        let is_interval = matches!(self.source.kind, Kind::Interval(_));
        if let Some(time) = self.temporal().filter(|_| known.is_some() || !is_interval) {
            return time.visit(visitor, known, wants_text);
        }
        let text = self.text()?;
        if known.is_some_and(|known| known.library == Library::RustDecimal) {
            let exact = Decimal::within_96_bits(&text);
            return visitor.visit_str(exact.ok_or_else(|| self.does_not_fit::<V::Value>())?);
        }
        visitor.visit_string(text)
    }

    #[inline]
    fn visit_integer<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.kind()? {
            Kind::Signed(values) | Kind::Ticks(values) => visitor.visit_i64(values[self.row]),
            Kind::Unsigned(values) => visitor.visit_u64(values[self.row]),
            _ => self.visit_as_integer(visitor),
        }
    }

    fn visit_as_integer<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let text = match &self.source.kind {
            Kind::Bool(values) => return visitor.visit_u64(values.value(self.row).into()),
            Kind::Float(values) if values[self.row].fract() == 0.0 => {
                format!("{:.0}", values[self.row])
            }
            Kind::Float(_) | Kind::Decimal => self.text()?,
            _ => return self.visit(visitor),
        };
        let whole = Decimal::parse(&text).and_then(|number| number.digits_at(0));
        let whole = whole.ok_or_else(|| self.does_not_fit::<V::Value>())?;
        match (whole.to_i128(), whole.to_parts()) {
            (Some(small), _) if let Ok(small) = small.try_into() => visitor.visit_i64(small),
            (Some(small), _) if let Ok(small) = small.try_into() => visitor.visit_u64(small),
            (Some(signed), _) => visitor.visit_i128(signed),
            (_, (unsigned, 0)) => visitor.visit_u128(unsigned),
            _ => Err(self.does_not_fit::<V::Value>()),
        }
    }

    /// An integer has to keep every digit, and any other number its size, when `round` is applied.
    #[inline]
    fn visit_float<'de, V: Visitor<'de>>(
        self,
        visitor: V,
        round: impl Fn(f64) -> f64,
    ) -> Result<V::Value> {
        let whole = |n: i128| Some(round(n as f64)).filter(|float| *float as i128 == n);
        let near = |x: f64| {
            Some(round(x))
                .filter(|it| it.is_finite() == x.is_finite() && (*it == 0.0) == (x == 0.0))
        };
        let float = match self.kind()? {
            Kind::Float(values) => near(values[self.row]),
            Kind::Signed(values) => whole(values[self.row].into()),
            Kind::Unsigned(values) => whole(values[self.row].into()),
            Kind::Decimal => self.text()?.parse().ok().and_then(near),
            _ => return self.visit(visitor),
        };
        visitor.visit_f64(float.ok_or_else(|| self.does_not_fit::<V::Value>())?)
    }

    fn integer(self) -> Option<i128> {
        match self.kind().ok()? {
            Kind::Signed(values) => Some(values[self.row].into()),
            Kind::Unsigned(values) => Some(values[self.row].into()),
            _ => None,
        }
    }
}

/// Defines each method of a `Deserializer` as a call of `$target` with the visitor alone.
macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Cell<'_> {
    type Error = Misfit;

    forward!(visit_integer: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    forward!(visit_integer: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward!(visit_integer: deserialize_i128 deserialize_u128);
    forward!(deserialize_str: deserialize_string deserialize_identifier);
    forward!(deserialize_bytes: deserialize_byte_buf);
    forward!(deserialize_any: deserialize_unit);
    forward!(visit: deserialize_map);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.is_null() && Known::of::<V::Value>().is_none() {
            true => visitor.visit_unit(),
            false => self.visit(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.integer() {
            Some(number) => visitor.visit_bool(number != 0),
            None => self.visit(visitor),
        }
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.integer().and_then(|code| char::from_u32(code.try_into().ok()?)) {
            Some(character) => visitor.visit_char(character),
            None => self.visit(visitor),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.visit_float(visitor, |float| f64::from(float as f32))
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.visit_float(visitor, |float| float)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.kind()? {
            Kind::Text(values) => visitor.visit_str(values.value(self.row)),
            // The key of an object.
            _ if is_json::<V::Value>() => visitor.visit_string(self.text()?),
            Kind::Float(values) => visitor.visit_string(match self.source.array.data_type() {
                DataType::Float64 => values[self.row].to_string(),
                _ => (values[self.row] as f32).to_string(),
            }),
            Kind::Decimal | Kind::Ticks(_) | Kind::Interval(_) => self.visit_written(visitor, true),
            Kind::Union(..) if let Some((name, _)) = self.member() => visitor.visit_str(name),
            _ => self.visit(visitor),
        }
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.kind()? {
            Kind::Text(values) => visitor.visit_bytes(values.value(self.row).as_bytes()),
            _ => self.visit(visitor),
        }
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        self.deserialize_any(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.kind()? {
            Kind::Bytes(values) => SeqDeserializer::new(values.value(self.row).iter().copied())
                .deserialize_any(visitor),
            Kind::Struct(columns) => visitor.visit_seq(Fields::new(columns, &[], self.row)),
            _ => self.visit(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        match self.kind()? {
            Kind::List(offsets, _) if offsets.of(self.row).len() > len => {
                Err(de::Error::invalid_length(offsets.of(self.row).len(), &visitor))
            }
            // A `TimeDelta` asks for a plain pair of numbers.
            _ if let Some(time) = self.temporal().filter(|_| len == 2) => {
                time.visit(visitor, Known::of::<V::Value>().or(Known::of::<TimeDelta>()), false)
            }
            _ => self.deserialize_seq(visitor),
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
        name: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.kind()? {
            // It asks for a `Duration` under its own name.
            _ if let ("SystemTime", Some(time)) = (name, self.temporal()) => {
                time.visit(visitor, Known::of::<SystemTime>(), false)
            }
            Kind::Struct(columns) => {
                visitor.visit_map(Fields::new(columns, &columns.names_for(fields), self.row))
            }
            _ => self.visit(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        if let Some((name, data)) = self.member() {
            return visitor.visit_enum(Variant { name, data });
        }
        match self.kind()? {
            Kind::Text(names) => visitor.visit_enum(StrDeserializer::new(names.value(self.row))),
            _ => self.visit(visitor),
        }
    }
}

struct Items<'a> {
    items: &'a Source,
    rows: Range<usize>,
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Misfit;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.rows.next().map(|row| seed.deserialize(Cell { source: self.items, row })).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rows.len())
    }
}

struct Entries<'a> {
    both: &'a [Source; 2],
    rows: Range<usize>,
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Misfit;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let key = |row| seed.deserialize(Cell { source: &self.both[0], row });
        self.rows.next().map(key).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        seed.deserialize(Cell { source: &self.both[1], row: self.rows.start.saturating_sub(1) })
    }
}

/// One row of some columns: as a sequence, or as a map with these names.
pub(super) struct Fields<'a> {
    columns: &'a Columns,
    names: &'a [String],
    row: usize,
    next: usize,
}

impl<'a> Fields<'a> {
    pub fn new(columns: &'a Columns, names: &'a [String], row: usize) -> Self {
        Self { columns, names, row, next: 0 }
    }
}

impl<'de> de::SeqAccess<'de> for Fields<'_> {
    type Error = Misfit;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let (at, row) = (self.next, self.row);
        let Some(source) = self.columns.sources.get(at) else { return Ok(None) };
        self.next += 1;
        seed.deserialize(Cell { source, row }).map(Some).map_err(|misfit| {
            let field = self.names.get(at).cloned().unwrap_or_else(|| at.to_string());
            misfit.in_column(self.columns.fields[at].name()).in_field(&field)
        })
    }
}

impl<'de> de::MapAccess<'de> for Fields<'_> {
    type Error = Misfit;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let name = self.names.get(self.next);
        name.map(|name| seed.deserialize(StrDeserializer::new(name))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        de::SeqAccess::next_element_seed(self, seed)?.ok_or_else(|| Misfit::new("no more columns"))
    }
}

struct Variant<'a> {
    name: &'a str,
    data: Cell<'a>,
}

impl<'de, 'a> de::EnumAccess<'de> for Variant<'a> {
    type Error = Misfit;
    type Variant = Cell<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Cell<'a>)> {
        Ok((seed.deserialize(StrDeserializer::<Misfit>::new(self.name))?, self.data))
    }
}

impl<'de> de::VariantAccess<'de> for Cell<'_> {
    type Error = Misfit;

    fn unit_variant(self) -> Result<()> {
        if self.source.array.data_type().is_null() { Ok(()) } else { self.kind().map(drop) }
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        match &self.source.kind {
            Kind::Struct(columns) if columns.keys == [WRAPPED] && !self.is_null() => {
                seed.deserialize(Cell { source: &columns.sources[0], ..self })
            }
            _ => seed.deserialize(self),
        }
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}
