//! The types of JSON values. Numbers are judged by their text, so that none loses a digit, which
//! a parser that hands over doubles would not allow.

use std::borrow::Cow;
use std::collections::HashMap;

use arrow::datatypes::{DataType, Field, Fields};

use crate::formats::names::MAX_COLUMNS;
use crate::formats::text::arrow_type::data_type;
use crate::formats::text::number::{Number, NumberStyle};
use crate::formats::text::profile::NumberStats;
use crate::formats::text::scalar_type::ScalarType;

const MAX_DEPTH: usize = 64;

/// Why a value has no place in the table, and the keys that lead to it.
pub(super) struct Clash {
    pub cause: String,
    pub path: Vec<String>,
}

#[derive(Default)]
enum Shape {
    #[default]
    Null,
    Boolean,
    Number(NumberStats),
    /// Strings, or a mix of strings, numbers and booleans.
    Text,
    List(Box<Shape>),
    Object(Members),
}

/// The keys of objects, in the order in which they were first seen.
#[derive(Default)]
pub(super) struct Members {
    shapes: Vec<(String, Shape)>,
    places: HashMap<String, usize>,
    /// How many objects there have been, and the last that had each key.
    objects: u64,
    last_seen: Vec<u64>,
}

impl Members {
    /// Takes in an object, which must be valid JSON. Returns a key that it repeats, at any depth.
    pub fn learn<'a>(&mut self, object: &'a [u8]) -> Result<Option<Cow<'a, str>>, Clash> {
        let mut walk = Walk { rest: object, depth: 0, repeated: None };
        walk.object(self).map(|()| walk.repeated)
    }

    pub fn fields(&self) -> Fields {
        self.shapes.iter().map(|(name, shape)| Field::new(name, shape.data_type(), true)).collect()
    }

    /// Most objects have their keys in one order, so `likely` is usually right.
    fn place(&mut self, key: &str, likely: usize) -> usize {
        if self.shapes.get(likely).is_some_and(|(name, _)| name == key) {
            return likely;
        }
        *self.places.entry(key.to_owned()).or_insert_with(|| {
            self.shapes.push((key.to_owned(), Shape::Null));
            self.last_seen.push(0);
            self.shapes.len() - 1
        })
    }
}

impl Shape {
    fn data_type(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Boolean => DataType::Boolean,
            Self::Number(numbers) => data_type(numbers.kind().unwrap_or(ScalarType::Text)),
            Self::Text => DataType::Utf8View,
            Self::List(items) => DataType::new_list(items.data_type(), true),
            Self::Object(members) => DataType::Struct(members.fields()),
        }
    }

    fn name(&self) -> &'static str {
        match self {
            Self::List(_) => "a list",
            Self::Object(_) => "an object",
            _ => "a plain value",
        }
    }
}

struct Walk<'a> {
    rest: &'a [u8],
    depth: usize,
    repeated: Option<Cow<'a, str>>,
}

fn clash(cause: String) -> Clash {
    Clash { cause, path: vec![] }
}

impl<'a> Walk<'a> {
    /// Moves to the next token, past white space and separators.
    fn peek(&mut self) -> u8 {
        self.take_while(|byte| byte.is_ascii_whitespace() || byte == b',' || byte == b':');
        self.rest.first().copied().unwrap_or(b'}')
    }

    fn take(&mut self, length: usize) -> &'a [u8] {
        self.rest.split_off(..length.min(self.rest.len())).unwrap_or_default()
    }

    fn take_while(&mut self, is_part: impl Fn(u8) -> bool) -> &'a [u8] {
        self.take(self.rest.iter().take_while(|&&byte| is_part(byte)).count())
    }

    /// A string, with its quotes.
    fn string(&mut self) -> &'a [u8] {
        let mut end = 1;
        while let Some(at) = memchr::memchr2(b'"', b'\\', self.rest.get(end..).unwrap_or_default())
        {
            end += at + 1;
            if self.rest[end - 1] == b'"' {
                break;
            }
            end += 1;
        }
        self.take(end)
    }

    fn key(&mut self) -> Result<Cow<'a, str>, Clash> {
        let quoted = self.string();
        let key = match quoted.contains(&b'\\') {
            true => serde_json::from_slice(quoted).map(Cow::Owned),
            false => serde_json::from_slice(quoted).map(Cow::Borrowed),
        };
        key.map_err(|error| clash(format!("not valid JSON: {error}")))
    }

    fn object(&mut self, members: &mut Members) -> Result<(), Clash> {
        self.take(1);
        members.objects += 1;
        let mut likely = 0;
        while self.peek() != b'}' {
            let key = self.key()?;
            let place = members.place(&key, likely);
            if std::mem::replace(&mut members.last_seen[place], members.objects) == members.objects
            {
                self.repeated.get_or_insert_with(|| key.clone());
            }
            let learnt = match place < MAX_COLUMNS {
                true => self.value(&mut members.shapes[place].1),
                false => Err(clash(format!("it exceeds the limit of {MAX_COLUMNS} columns"))),
            };
            learnt
                .map_err(|it| Clash { path: [vec![key.into_owned()], it.path].concat(), ..it })?;
            likely = place + 1;
        }
        self.take(1);
        Ok(())
    }

    fn value(&mut self, shape: &mut Shape) -> Result<(), Clash> {
        let found = match self.peek() {
            b'{' => Shape::Object(Members::default()),
            b'[' => Shape::List(Box::default()),
            b'"' => {
                self.string();
                Shape::Text
            }
            _ => match self
                .take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
            {
                b"null" => return Ok(()),
                b"true" | b"false" => Shape::Boolean,
                text => Number::parse(text, NumberStyle::PLAIN)
                    .map_or(Shape::Text, |it| Shape::Number(NumberStats::of(&it))),
            },
        };
        match (&mut *shape, found) {
            (Shape::Null, found) => *shape = found,
            (known, found) if known.name() != found.name() => {
                return Err(clash(format!(
                    "it is {} here, but {} above",
                    found.name(),
                    known.name()
                )));
            }
            (Shape::Number(known), Shape::Number(found)) => known.merge(&found),
            (Shape::Boolean, Shape::Boolean) | (Shape::List(_) | Shape::Object(_), _) => {}
            _ => *shape = Shape::Text,
        }
        self.depth += 1;
        match shape {
            _ if self.depth > MAX_DEPTH => {
                return Err(clash(format!(
                    "it exceeds the limit of {MAX_DEPTH} levels of nesting"
                )));
            }
            Shape::Object(members) => self.object(members)?,
            Shape::List(items) => {
                self.take(1);
                while !matches!(self.peek(), b']' | b'}') {
                    self.value(items)?;
                }
                self.take(1);
            }
            _ => {}
        }
        self.depth -= 1;
        Ok(())
    }
}
