//! Type inference for JSON. A [`Shape`] is what all the values in one position have in common.
//! Numbers are typed by their text, so that none loses a digit.

use std::borrow::Cow;
use std::mem::{discriminant, replace, take};

use foldhash::HashMap;

use super::rows::RowReader;
use super::syntax::word_at;
use super::usual::is_same_key;
use crate::formats::names::MAX_COLUMNS;
use crate::formats::text::cell::Cell;
use crate::formats::text::datetime::DateTime;
use crate::formats::text::literal;
use crate::formats::text::number::{NumberStyle, short_digits};
use crate::formats::text::profile::NumberStats;
use crate::formats::text::scalar_type::ScalarType;
use crate::formats::text::spellings::Spellings;
use crate::formats::text::value_type::ValueType;

/// Where a value is: in which of a table's files, and on which line if that is known.
#[derive(Debug, Clone, Copy)]
pub(super) struct Location {
    pub file: usize,
    pub line: Option<u64>,
}

#[derive(Default)]
pub(super) enum Shape {
    #[default]
    Null,
    Boolean,
    Number(NumberStats),
    /// Strings, with their type. It is text unless they fit a date format that the user gave.
    String(ScalarType),
    List(Box<Shape>),
    Object(Members),
    /// Strings, numbers and booleans, of which a second kind first came here.
    MixedScalars(Location),
    /// Lists or objects, and values of another kind.
    Mixed(Location),
}

/// The keys of objects, in the order in which they were first seen.
#[derive(Default)]
pub(super) struct Members {
    pub shapes: Vec<(String, Shape)>,
    places: HashMap<Vec<u8>, usize>,
    /// How many objects there have been, and the last that had each key.
    objects: u64,
    last_seen: Vec<u64>,
}

impl Members {
    /// Most objects have their keys in one order, so `likely` is usually right.
    #[inline(always)]
    fn place(&mut self, key: &[u8], likely: usize) -> usize {
        let is_likely =
            self.shapes.get(likely).is_some_and(|(name, _)| is_same_key(name.as_bytes(), key));
        if is_likely { likely } else { self.find(key) }
    }

    fn find(&mut self, key: &[u8]) -> usize {
        self.places.get(key).copied().unwrap_or_else(|| {
            self.places.insert(key.to_owned(), self.shapes.len());
            self.shapes.push((String::from_utf8_lossy(key).into_owned(), Shape::Null));
            self.last_seen.push(0);
            self.shapes.len() - 1
        })
    }
}

impl Shape {
    /// Widens it to hold the values of `other` too, which are at `location`.
    pub fn merge(&mut self, other: Self, location: &dyn Fn() -> Location) {
        match (&mut *self, other) {
            (_, Self::Null) | (Self::Mixed(_), _) | (Self::Boolean, Self::Boolean) => {}
            (Self::Null, other) | (_, other @ Self::Mixed(_)) => *self = other,
            (Self::Number(own), Self::Number(other)) => own.merge(&other),
            (Self::String(own), Self::String(other)) => *own = wider_string(*own, other),
            (Self::List(own), Self::List(other)) => own.merge(*other, location),
            (Self::Object(own), Self::Object(other)) => {
                for (likely, (key, shape)) in other.shapes.into_iter().enumerate() {
                    let place = own.place(key.as_bytes(), likely);
                    own.shapes[place].1.merge(shape, location);
                }
            }
            (Self::List(_) | Self::Object(_), _) | (_, Self::List(_) | Self::Object(_)) => {
                *self = Self::Mixed(location())
            }
            (Self::MixedScalars(_), _) => {}
            (_, other @ Self::MixedScalars(_)) => *self = other,
            _ => *self = Self::MixedScalars(location()),
        }
    }

    /// Whether merging `later` would mix kinds of value anew, or make too many keys. Then it has to
    /// be known on which line.
    pub fn is_upset_by(&self, later: &Self) -> bool {
        use Shape::*;
        match (self, later) {
            (_, Null) | (Mixed(_), _) => false,
            (Null, List(items)) => Null.is_upset_by(items),
            (List(own), List(items)) => own.is_upset_by(items),
            (Null, Object(later)) => later.shapes.iter().any(|(_, shape)| Null.is_upset_by(shape)),
            (Object(own), Object(later)) => {
                let mut keys = own.shapes.len();
                let is_upset = |(key, shape): &(std::string::String, Self)| match own
                    .places
                    .get(key.as_bytes())
                {
                    Some(&place) => own.shapes[place].1.is_upset_by(shape),
                    None => {
                        keys += 1;
                        keys > MAX_COLUMNS || Null.is_upset_by(shape)
                    }
                };
                later.shapes.iter().any(is_upset)
            }
            (Null | MixedScalars(_), Boolean | Number(_) | String(_)) => false,
            (_, Mixed(_)) => true,
            _ => discriminant(self) != discriminant(later),
        }
    }

    /// The type of these values, at `path`. `warn` is told of each place where they become text.
    pub fn value_type(
        &self,
        path: &str,
        warn: &mut dyn FnMut(&str, Option<Location>, &str),
    ) -> ValueType {
        match self {
            Self::Null => ValueType::Null,
            Self::Boolean => ValueType::Scalar(ScalarType::Boolean),
            Self::String(scalar) => ValueType::Scalar(*scalar),
            Self::Number(numbers) => numbers.kind().map(ValueType::Scalar).unwrap_or_else(|| {
                warn(path, None, "kept as text, as no number type holds all its digits");
                ValueType::TEXT
            }),
            Self::List(items) => ValueType::List(Box::new(items.value_type(path, warn))),
            Self::Object(members) => {
                let member = |(key, shape): &(String, Shape)| {
                    (key.clone(), shape.value_type(&format!("{path}.{key}"), warn))
                };
                ValueType::Struct(members.shapes.iter().map(member).collect())
            }
            Self::MixedScalars(location) => {
                let text = "kept as text, as it mixes strings, numbers or booleans";
                warn(path, Some(*location), text);
                ValueType::TEXT
            }
            Self::Mixed(location) => {
                let text = "kept as JSON text, as it mixes lists, objects or plain values";
                warn(path, Some(*location), text);
                ValueType::Json
            }
        }
    }
}

fn wider_string(a: ScalarType, b: ScalarType) -> ScalarType {
    use ScalarType::{Date, Text, Timestamp};
    match (a, b) {
        _ if a == b => a,
        (Date, time @ Timestamp { has_zone: false, .. })
        | (time @ Timestamp { has_zone: false, .. }, Date) => time,
        (Timestamp { has_zone, .. }, Timestamp { has_zone: other, .. }) if has_zone == other => {
            Timestamp { has_nanos: true, has_zone }
        }
        _ => Text,
    }
}

/// What overflows a DOUBLE fits no number type.
#[inline(always)]
fn number_stats(word: &[u8]) -> NumberStats {
    NumberStats::of_cell(word, NumberStyle::PLAIN).unwrap_or(NumberStats::TOO_BIG)
}

/// The same for the first `length` bytes of `text`, if they are a short number and more follow.
#[inline(always)]
fn short_number(text: &[u8], length: usize) -> Option<NumberStats> {
    let cell = Cell::within(text.get(..length + Cell::SLACK)?, 0, length);
    short_digits(cell, b'.').map(|(whole, scale)| NumberStats::of_digits(whole, scale))
}

/// An object has more keys than a table may have columns.
pub(super) struct TooManyKeys;

/// One pass over a row of valid JSON, which widens a shape to hold it.
pub(super) struct ShapeVisitor<'a> {
    pub rest: &'a [u8],
    pub spellings: &'a Spellings,
    pub location: &'a dyn Fn() -> Location,
    /// The first key that an object has twice.
    pub repeated: Option<Cow<'a, [u8]>>,
}

impl<'a> ShapeVisitor<'a> {
    /// As [`value`](Self::value) for a whole row, whose members have been found if it has any.
    pub fn row(&mut self, rows: &RowReader, shape: &mut Shape) -> Result<(), TooManyKeys> {
        let (text @ [b'{', ..], Shape::Object(known)) = (self.rest, &mut *shape) else {
            return self.value(shape);
        };
        known.objects += 1;
        let (mut likely, has_dates) = (0, self.spellings.formats.is_given());
        for member in rows.members() {
            let place = self.place(known, member.key(text), likely)?;
            self.rest = &text[member.value.clone()];
            match (self.rest[0], &mut known.shapes[place].1) {
                (b'n', _) => {}
                (b'"', Shape::String(ScalarType::Text)) if !has_dates => {}
                (b'0'..=b'9' | b'-', Shape::Number(numbers)) => {
                    match short_number(&rows.onwards()[member.value.start..], self.rest.len()) {
                        Some(short) => numbers.merge(&short),
                        None => numbers.merge(&number_stats(self.rest)),
                    }
                }
                (_, shape) => self.value(shape)?,
            }
            likely = place + 1;
        }
        Ok(())
    }

    #[inline(always)]
    fn place(
        &mut self,
        members: &mut Members,
        key: Cow<'a, [u8]>,
        likely: usize,
    ) -> Result<usize, TooManyKeys> {
        let place = members.place(&key, likely);
        if place >= MAX_COLUMNS {
            return Err(TooManyKeys);
        }
        if replace(&mut members.last_seen[place], members.objects) == members.objects {
            self.repeated.get_or_insert(key);
        }
        Ok(place)
    }

    fn value(&mut self, shape: &mut Shape) -> Result<(), TooManyKeys> {
        let found = match (self.peek(), &mut *shape) {
            (b'{', Shape::Object(members)) => return self.object(members),
            (b'[', Shape::List(items)) => return self.list(items),
            (b'{', _) => {
                let mut members = Members::default();
                self.object(&mut members)?;
                Shape::Object(members)
            }
            (b'[', _) => {
                let mut items = Box::default();
                self.list(&mut items)?;
                Shape::List(items)
            }
            (b'"', _) => {
                let string = self.string();
                Shape::String(self.date_type(string).unwrap_or(ScalarType::Text))
            }
            _ => match self.take(word_at(self.rest).len().max(1)) {
                b"null" => return Ok(()),
                b"true" | b"false" => Shape::Boolean,
                word => Shape::Number(number_stats(word)),
            },
        };
        shape.merge(found, self.location);
        Ok(())
    }

    fn list(&mut self, items: &mut Shape) -> Result<(), TooManyKeys> {
        self.take(1);
        while !matches!(self.peek(), b']' | b'}') {
            self.value(items)?;
        }
        self.take(1);
        Ok(())
    }

    fn object(&mut self, members: &mut Members) -> Result<(), TooManyKeys> {
        self.take(1);
        members.objects += 1;
        let mut likely = 0;
        while self.peek() != b'}' {
            let key = literal::unquote(self.string());
            let place = self.place(members, key, likely)?;
            self.value(&mut members.shapes[place].1)?;
            likely = place + 1;
        }
        self.take(1);
        Ok(())
    }

    fn date_type(&self, string: &[u8]) -> Option<ScalarType> {
        let formats = Some(&self.spellings.formats).filter(|it| it.is_given())?;
        let date = DateTime::parse(&literal::unquote(string), None, formats)?;
        let timestamp =
            ScalarType::Timestamp { has_nanos: date.has_nanos(), has_zone: date.has_zone };
        Some(if date.time.is_some() { timestamp } else { ScalarType::Date })
    }

    /// Moves to the next token, past white space and separators.
    fn peek(&mut self) -> u8 {
        let is_between = |byte: &&u8| byte.is_ascii_whitespace() || matches!(byte, b',' | b':');
        self.take(self.rest.iter().take_while(is_between).count());
        self.rest.first().copied().unwrap_or(b'}')
    }

    fn take(&mut self, length: usize) -> &'a [u8] {
        self.rest.split_off(..length).unwrap_or_else(|| take(&mut self.rest))
    }

    /// A string, with its quotes.
    fn string(&mut self) -> &'a [u8] {
        self.take(literal::quoted_length(self.rest).unwrap_or(self.rest.len()))
    }
}
