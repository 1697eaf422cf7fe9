//! The type of a field that has no value to show it, as a [`Column`] without rows.
//!
//! The name of a type tells it for numbers, text, [`Known`] types and the standard collections of
//! them. For a program's own struct or enum only its `Deserialize` does. That is asked about one part
//! at a time, and stopped with an error as soon as it has said what it expects there, so that a type
//! which checks its values is rarely given one.

use std::any::type_name;
use std::fmt::{self, Display};
use std::marker::PhantomData;

use serde::de::value::{MapDeserializer, SeqDeserializer, StrDeserializer};
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, Visitor};

use super::column::{Column, Fields, Runs, Values, Variant, Variants};
use super::known::Known;
use super::time_out::Temporal;
use super::type_name::TypeName;

/// Types that hold each other in many ways have more paths than can be followed.
const MAX_PARTS: usize = 10_000;

/// A recursive type, or a sample of one, could be endless.
const MAX_DEPTH: usize = 16;

/// Text that serves as a sample of a `Uuid` too.
const SAMPLE_TEXT: &str = "00000000-0000-0000-0000-000000000000";

pub(super) fn by_name(name: TypeName<'_>) -> Column {
    if let declared @ Some(_) = Known::named(name) {
        return Column { declared, ..Column::new(Values::Text(Runs::default())) };
    }
    let argument = |at| name.arguments().nth(at).map(by_name).unwrap_or_default();
    let length = || name.arguments().nth(1)?.as_str().parse::<usize>().ok();
    Column::new(match name.path() {
        ("core", "Option") => return Column { is_optional: true, ..argument(0) },
        ("core", "NonZero" | "Wrapping" | "Saturating") => return argument(0),
        ("bool", _) => Values::Bool(vec![]),
        ("i8", _) => Values::I8(vec![]),
        ("i16", _) => Values::I16(vec![]),
        ("i32", _) => Values::I32(vec![]),
        ("i64" | "isize", _) => Values::I64(vec![]),
        ("u8", _) => Values::U8(vec![]),
        ("u16", _) => Values::U16(vec![]),
        ("u32" | "char", _) => Values::U32(vec![]),
        ("u64" | "usize", _) => Values::U64(vec![]),
        ("i128" | "u128", _) => Values::Wide(vec![]),
        ("f32", _) => Values::F32(vec![]),
        ("f64", _) => Values::F64(vec![]),
        ("str", _) | ("alloc", "String") | ("std", "Path" | "PathBuf") | ("uuid", "Uuid") => {
            Values::Text(Runs::default())
        }
        ("serde_bytes", _) | ("bytes", "Bytes" | "BytesMut") => Values::Bytes(Runs::default()),
        ("(", _) => tuple(name.arguments().map(by_name)),
        ("[", _) if let Some(length) = length() => tuple((0..length).map(|_| argument(0))),
        ("[", _) | (_, "Vec" | "VecDeque" | "LinkedList" | "HashSet" | "BTreeSet" | "IndexSet") => {
            Values::List(runs(argument(0)))
        }
        _ if name.is_map() => Values::Map(runs([argument(0), argument(1)])),
        _ => Values::Untyped,
    })
}

fn runs<T>(items: T) -> Runs<Box<T>> {
    Runs { lengths: vec![], items: Box::new(items) }
}

fn tuple(parts: impl Iterator<Item = Column>) -> Values {
    let columns = parts.enumerate().map(|(at, part)| (at.to_string().into(), part));
    Values::Struct(Fields { columns: columns.collect(), is_tuple: true })
}

pub(super) fn by_deserialize<'de, T: Deserialize<'de>>() -> Column {
    Tracer { ask: ask::<T>, path: vec![], around: vec![], parts: 0 }.trace().unwrap_or_default()
}

/// What a function takes, if the argument of its closure is a `T`.
pub(in crate::engine) struct Parameters {
    /// Whether `T` holds them all, or else is the only one.
    pub are_tuple: bool,
    /// For each, whether it is an `Option`.
    pub are_optional: Vec<bool>,
}

impl Parameters {
    pub fn of<'de, T: Deserialize<'de>>() -> Self {
        let whole = by_deserialize::<T>();
        let parts = match &whole.values {
            _ if whole.is_optional => None,
            Values::Struct(Fields { columns, is_tuple: true }) => Some(&columns[..]),
            _ => whole.has_unit.then_some(&[][..]),
        };
        let each = |parts: &[(_, Column)]| parts.iter().map(|(_, it)| it.is_optional).collect();
        Self {
            are_tuple: parts.is_some(),
            are_optional: parts.map_or(vec![whole.is_optional], each),
        }
    }
}

/// What `T` expects at `path`, and the name of the type that expects it.
fn ask<'de, T: Deserialize<'de>>(path: &[usize]) -> Option<(Expected, &'static str)> {
    Probe::Along(path).seed(PhantomData::<T>).err()?.0
}

#[derive(Debug)]
enum Expected {
    /// The name of the primitive type.
    Primitive(&'static str),
    Bytes,
    Any,
    Unit,
    UnitVariant,
    Option,
    List,
    Map,
    Tuple(usize),
    Struct(&'static [&'static str]),
    Enum(&'static [&'static str]),
}

type Ask = fn(&[usize]) -> Option<(Expected, &'static str)>;

struct Tracer {
    ask: Ask,
    path: Vec<usize>,
    /// The types that the path has entered.
    around: Vec<&'static str>,
    parts: usize,
}

impl Tracer {
    /// The type at the path, or `None` for a variant without data.
    fn trace(&mut self) -> Option<Column> {
        self.parts += 1;
        let found = (self.parts <= MAX_PARTS).then(|| (self.ask)(&self.path)).flatten();
        let Some((expected, name)) = found else { return Some(Column::default()) };
        let declared = Known::named(TypeName::new(name));
        let column = match expected {
            Expected::UnitVariant => return None,
            Expected::Primitive(primitive) => by_name(TypeName::new(primitive)),
            Expected::Bytes => Column::new(Values::Bytes(Runs::default())),
            Expected::Unit => Column { has_unit: true, ..Column::default() },
            Expected::Option => return Some(Column { is_optional: true, ..self.part(0, name) }),
            _ if declared.is_some() => by_name(TypeName::new(name)),
            Expected::Enum(_) | Expected::Struct(_) | Expected::List if self.is_recursive(name) => {
                Column::default()
            }
            Expected::List => Column::new(Values::List(runs(self.part(0, name)))),
            Expected::Map if TypeName::new(name).is_map() => {
                Column::new(Values::Map(runs([self.part(0, name), self.part(1, name)])))
            }
            Expected::Any | Expected::Map => Column::default(),
            Expected::Tuple(parts) => Column::new(tuple((0..parts).map(|at| self.part(at, name)))),
            Expected::Struct(fields) => {
                let field =
                    |(at, &field): (usize, &&'static str)| (field.into(), self.part(at, name));
                let columns = fields.iter().enumerate().map(field).collect();
                Column::new(Values::Struct(Fields { columns, is_tuple: false }))
            }
            Expected::Enum(variants) => {
                let variant = |(at, &variant)| {
                    let data = self.within(at, name);
                    Variant { index: at as u32, name: variant, data }
                };
                let all = variants.iter().enumerate().map(variant).collect();
                Column::new(Values::Enum(Variants { chosen: vec![], all }))
            }
        };
        Some(Column { declared, ..column })
    }

    /// A struct variant has its enum's name, so a type is entered twice before it is given up.
    fn is_recursive(&self, name: &str) -> bool {
        self.around.iter().filter(|around| **around == name).count() > 1
    }

    fn part(&mut self, at: usize, whole: &'static str) -> Column {
        self.within(at, whole).unwrap_or_default()
    }

    fn within(&mut self, at: usize, whole: &'static str) -> Option<Column> {
        if self.path.len() >= MAX_DEPTH {
            return Some(Column::default());
        }
        self.path.push(at);
        self.around.push(whole);
        let part = self.trace();
        self.path.pop();
        self.around.pop();
        part
    }
}

/// The end of a probe, with what it found if it got there.
#[derive(Debug)]
struct Stop(Option<(Expected, &'static str)>);

impl Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("only the type was asked for")
    }
}

impl std::error::Error for Stop {}

impl de::Error for Stop {
    fn custom<T: Display>(_: T) -> Self {
        Self(None)
    }
}

#[derive(Clone, Copy)]
enum Probe<'a> {
    /// Goes into the parts with these numbers, and stops there.
    Along(&'a [usize]),
    /// Gives any value, for the parts of a tuple that come before the wanted one.
    Sample { depth: usize },
}

impl<'a> Probe<'a> {
    /// Stops if this is the wanted part of a `T`, and else tells which of its own parts is.
    fn enter<T>(self, expected: Expected) -> Result<Parts<'a>, Stop> {
        let (before, wanted) = match self {
            Self::Along([]) => return Err(Stop(Some((expected, type_name::<T>())))),
            Self::Along([at, rest @ ..]) => (*at, Self::Along(rest)),
            Self::Sample { depth: MAX_DEPTH } => return Err(Stop(None)),
            Self::Sample { depth } => (0, Self::Sample { depth: depth + 1 }),
        };
        Ok(Parts { before, wanted, key: None })
    }

    fn seed<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self).map_err(|stop| self.renamed(stop, type_name::<S::Value>()))
    }

    /// `TimeDelta` and `SystemTime` ask for other types, so only what holds them has their `name`.
    fn renamed(self, stop: Stop, name: &'static str) -> Stop {
        match (self, stop.0) {
            (Self::Along([]), Some((parts @ (Expected::Tuple(_) | Expected::Struct(_)), _)))
                if Known::named(TypeName::new(name)).is_some() =>
            {
                Stop(Some((parts, name)))
            }
            (_, found) => Stop(found),
        }
    }

    fn is_sample(self) -> bool {
        matches!(self, Self::Sample { .. })
    }

    /// A sample of a type that serde presents in this way, unless it is a known type.
    fn or_known<'de, V: Visitor<'de>>(
        self,
        visitor: V,
        expected: Expected,
        sample: impl FnOnce(V, Parts<'a>) -> Result<V::Value, Stop>,
    ) -> Result<V::Value, Stop> {
        let wants_text = matches!(expected, Expected::Primitive(_));
        let parts = self.enter::<V::Value>(expected)?;
        let known = Known::of::<V::Value>();
        match known.and_then(|known| Temporal::sample(known.kind)) {
            Some(time) => time.visit(visitor, known, wants_text).map_err(|_| Stop(None)),
            None => sample(visitor, parts),
        }
    }
}

macro_rules! primitives {
    ($($method:ident $name:literal $visit:ident $sample:expr;)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
            self.or_known(visitor, Expected::Primitive($name), |it, _| it.$visit($sample))
        }
    )*};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Stop;

    primitives! {
        deserialize_bool "bool" visit_bool true;
        deserialize_i8 "i8" visit_i8 1;
        deserialize_i16 "i16" visit_i16 1;
        deserialize_i32 "i32" visit_i32 1;
        deserialize_i64 "i64" visit_i64 1;
        deserialize_i128 "i128" visit_i128 1;
        deserialize_u8 "u8" visit_u8 1;
        deserialize_u16 "u16" visit_u16 1;
        deserialize_u32 "u32" visit_u32 1;
        deserialize_u64 "u64" visit_u64 1;
        deserialize_u128 "u128" visit_u128 1;
        deserialize_f32 "f32" visit_f32 1.0;
        deserialize_f64 "f64" visit_f64 1.0;
        deserialize_char "char" visit_char 'a';
        deserialize_str "str" visit_borrowed_str SAMPLE_TEXT;
        deserialize_string "str" visit_borrowed_str SAMPLE_TEXT;
    }

    serde::forward_to_deserialize_any!(identifier ignored_any);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.or_known(visitor, Expected::Any, |visitor, _| visitor.visit_u64(1))
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.enter::<V::Value>(Expected::Bytes)?;
        visitor.visit_borrowed_bytes(&[])
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let parts = self.enter::<V::Value>(Expected::Option)?;
        if self.is_sample() {
            return visitor.visit_none();
        }
        let held = TypeName::new(type_name::<V::Value>()).arguments().next();
        let held = held.map_or("", TypeName::as_str);
        visitor.visit_some(parts.wanted).map_err(|stop| parts.wanted.renamed(stop, held))
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.enter::<V::Value>(Expected::Unit)?;
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        // A derived visitor also takes a sequence, and in that way shows the type inside.
        match type_name::<V>().contains("::__Visitor") {
            true => visitor.visit_seq(Parts { before: 0, wanted: self, key: None }),
            false => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let parts = self.enter::<V::Value>(Expected::List)?;
        match self.is_sample() {
            true => visitor.visit_seq(SeqDeserializer::new(std::iter::empty::<()>())),
            false => visitor.visit_seq(parts),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.or_known(visitor, Expected::Tuple(len), |visitor, parts| visitor.visit_seq(parts))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let parts = self.enter::<V::Value>(Expected::Map)?;
        match self.is_sample() {
            true => visitor.visit_map(MapDeserializer::new(std::iter::empty::<((), ())>())),
            false => visitor.visit_map(parts),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.or_known(visitor, Expected::Struct(fields), |visitor, parts| match self.is_sample() {
            true => visitor.visit_seq(parts),
            false => visitor.visit_map(parts.named(fields)?),
        })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        visitor.visit_enum(self.enter::<V::Value>(Expected::Enum(variants))?.named(variants)?)
    }
}

/// The parts of a value: some samples, and then the wanted one.
struct Parts<'a> {
    before: usize,
    wanted: Probe<'a>,
    /// The name of the wanted part, if the parts have names and so need no samples.
    key: Option<&'static str>,
}

impl<'a> Parts<'a> {
    fn named(self, names: &[&'static str]) -> Result<Self, Stop> {
        Ok(Self { key: Some(names.get(self.before).ok_or(Stop(None))?), before: 0, ..self })
    }

    fn next(&mut self) -> Probe<'a> {
        let Some(before) = self.before.checked_sub(1) else { return self.wanted };
        self.before = before;
        Probe::Sample { depth: 0 }
    }
}

impl<'de> de::SeqAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_element_seed<S>(&mut self, seed: S) -> Result<Option<S::Value>, Stop>
    where
        S: DeserializeSeed<'de>,
    {
        self.next().seed(seed).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_key_seed<S>(&mut self, seed: S) -> Result<Option<S::Value>, Stop>
    where
        S: DeserializeSeed<'de>,
    {
        match self.key {
            Some(name) => seed.deserialize(StrDeserializer::new(name)).map(Some),
            None => self.next().seed(seed).map(Some),
        }
    }

    /// A type that swallows the error must not be asked for ever.
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Stop> {
        self.next().seed(seed).and(Err(Stop(None)))
    }
}

impl<'de, 'a> de::EnumAccess<'de> for Parts<'a> {
    type Error = Stop;
    type Variant = Probe<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Probe<'a>), Stop> {
        Ok((seed.deserialize(StrDeserializer::new(self.key.unwrap_or_default()))?, self.wanted))
    }
}

impl<'de> de::VariantAccess<'de> for Probe<'_> {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        self.enter::<()>(Expected::UnitVariant).map(drop)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        self.seed(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_struct("", fields, visitor)
    }
}
