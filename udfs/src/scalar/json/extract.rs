//! Finding values at a path, and telling something about each.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int64Array, StringViewArray, StringViewBuilder,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit};

use super::encode::TO_JSON;
use super::path::{Path, Step};
use super::validate::Validator;
use super::value::{Json, Kind};
use super::write::{as_text, write_json};
use crate::arrays::canonical::cast;
use crate::arrays::lists::{Lists, check_elements, item_field};
use crate::define::Type::{self, Any, Integer, Text};
use crate::define::{Arguments, Call, Definition, define};

/// What a function tells about the value that it finds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Answer {
    Json,
    Text,
    /// The JSON of a value that is no array, object or null.
    Scalar,
    Exists,
    TypeName,
    Length,
    Keys,
}

impl Answer {
    const ALL: [Self; 7] = [
        Self::Json,
        Self::Text,
        Self::Scalar,
        Self::Exists,
        Self::TypeName,
        Self::Length,
        Self::Keys,
    ];

    fn of(call: &Call) -> Self {
        Self::ALL[call.integer(1).constant().unwrap_or_default() as usize]
    }

    fn array(self, found: &[Option<Json>]) -> Result<ArrayRef> {
        let found = found.iter().copied();
        Ok(match self {
            Self::Exists => Arc::new(found.map(|it| Some(it.is_some())).collect::<BooleanArray>()),
            Self::TypeName => {
                Arc::new(found.map(|it| it.map(Json::type_name)).collect::<StringViewArray>())
            }
            Self::Length => {
                let length = |value: Json| match value.kind() {
                    Kind::Array => value.children().count() as i64,
                    _ => 0,
                };
                Arc::new(found.map(|it| it.map(length)).collect::<Int64Array>())
            }
            Self::Keys => {
                let (mut keys, mut lengths) = (StringViewBuilder::new(), vec![]);
                for value in found.clone() {
                    let object = value.filter(|value| value.kind() == Kind::Object);
                    let members = object.into_iter().flat_map(Json::children);
                    lengths
                        .push(members.map(|(key, _)| keys.append_value(key.unescaped())).count());
                }
                let nulls = Some(found.map(|it| it.is_some()).collect());
                let offsets = OffsetBuffer::from_lengths(lengths);
                Lists { values: Arc::new(keys.finish()), offsets, nulls }.into_array()?
            }
            Self::Json | Self::Text | Self::Scalar => {
                let mut texts = StringViewBuilder::with_capacity(found.len());
                let mut buffer = String::new();
                for value in found {
                    texts.append_option(value.and_then(|value| self.text(value, &mut buffer)));
                }
                Arc::new(texts.finish())
            }
        })
    }

    #[inline]
    fn text<'a>(self, value: Json<'a>, buffer: &'a mut String) -> Option<&'a str> {
        match (self, value.kind()) {
            (Self::Text, _) => as_text(value, buffer),
            (Self::Scalar, Kind::Null | Kind::Array | Kind::Object) => None,
            _ => {
                buffer.clear();
                write_json(buffer, value);
                Some(buffer)
            }
        }
    }

    /// The call of a kernel that a function of a document and a path stands for.
    pub fn expand(self, args: &Arguments) -> Result<Expr> {
        let is_text = |of: &DataType| of.is_string() || of.is_null();
        let document =
            if is_text(&args.types[0]) { args.get(0) } else { TO_JSON.call(vec![args.get(0)]) };
        let mut operands = vec![document, lit(self as i64)];
        operands.extend(args.exprs.get(1).cloned());
        let has_many = match args.types.get(1) {
            None => false,
            Some(path) if is_text(path) || path.is_integer() => args
                .literal_text(1)
                .map(Path::parse)
                .transpose()?
                .is_some_and(|it| it.has_wildcard()),
            Some(paths) if item_field(paths).is_some_and(|it| is_text(it.data_type())) => true,
            Some(_) => return Err(args.mismatch()),
        };
        if has_many {
            return Ok(FIND_MANY.call(operands));
        }
        // `j->'a'->>'b'` follows both paths at once, and so reads `j` once.
        if let Expr::ScalarFunction(inner) = operands[0].clone().unalias()
            && inner.name() == FIND_JSON.name()
            && self != Self::Exists
        {
            operands[0] = inner.args[0].clone();
            operands.splice(2..2, inner.args[2..].iter().cloned());
        }
        Ok(if self == Self::Json { FIND_JSON } else { FIND }.call(operands))
    }
}

pub(super) const FIND: Definition = define("json_extract:one(json, answer[, path, …])")
    .fallible()
    .kernel(&[Text, Integer, Any], Type::Inferred, find_one);

pub(super) const FIND_JSON: Definition = define("json_extract:json(json, answer[, path, …])")
    .fallible()
    .kernel(&[Text, Integer, Any], Type::Json, find_one);

pub(super) const FIND_MANY: Definition = define("json_extract:many(json, answer, paths)")
    .fallible()
    .kernel(&[Text, Integer, Any], Type::Inferred, find_many);

/// A column of paths, of which the last one read is kept.
pub(super) struct Paths {
    /// Text, or indices.
    column: ArrayRef,
    last: Option<(usize, Path)>,
}

impl Paths {
    pub fn of(column: &ArrayRef) -> Result<Self> {
        let to = if column.data_type().is_integer() { DataType::Int64 } else { DataType::Utf8View };
        Ok(Self { column: cast(column, &to)?, last: None })
    }

    /// The path of a row, which matches at most one value.
    #[inline]
    pub fn single(&mut self, row: usize) -> Result<&Path> {
        let row = if self.column.len() == 1 { 0 } else { row };
        if self.last.as_ref().is_none_or(|(last, _)| *last != row) {
            self.read(row)?;
        }
        Ok(&self.last.get_or_insert_default().1)
    }

    fn read(&mut self, row: usize) -> Result<()> {
        let path = match (self.column.as_string_view_opt(), self.last.take()) {
            (Some(texts), Some((last, path))) if texts.value(last) == texts.value(row) => path,
            (Some(texts), _) => Path::parse(texts.value(row))?,
            (None, _) => {
                let indices: &Int64Array = self.column.as_primitive();
                Path(vec![Step::Index(indices.value(row))])
            }
        };
        if path.has_wildcard() {
            let message = "a JSON path with * or .. must be one literal, in a function that reads";
            return datafusion::common::exec_err!("{message}");
        }
        self.last = Some((row, path));
        Ok(())
    }
}

/// Takes the constants from the start of `paths`. Returns their first steps, which can be followed
/// while a document is checked, and the others.
fn take_constant_steps(paths: &mut Vec<Paths>) -> (Vec<Step>, Path) {
    let mut steps = Vec::new();
    while let Some(first) = paths.first_mut().filter(|it| it.column.len() == 1)
        && let Ok(path) = first.single(0)
    {
        steps.extend_from_slice(&path.0);
        paths.remove(0);
    }
    let rest = steps.split_off(steps.iter().take_while(|step| step.is_forward()).count());
    (steps, Path(rest))
}

fn find_one(call: &Call) -> Result<ArrayRef> {
    let (documents, mut validator) = (call.text(0), Validator::default());
    let mut paths = call.args[2..].iter().map(Paths::of).collect::<Result<Vec<_>>>()?;
    let (steps, rest) = take_constant_steps(&mut paths);
    let mut found = Vec::with_capacity(call.rows);
    for row in 0..call.rows {
        let mut value = None;
        if call.is_wanted(row) {
            value = validator.find(documents.value(row), &steps)?.and_then(|it| rest.find(it));
            for path in &mut paths {
                let path = path.single(row)?;
                value = value.and_then(|value| path.find(value));
            }
        }
        found.push(value);
    }
    match Answer::of(call) {
        Answer::Exists => call.booleans(|row| Ok(Some(found[row].is_some()))),
        answer => answer.array(&found),
    }
}

/// With a path that has a wildcard, or with a list of paths.
fn find_many(call: &Call) -> Result<ArrayRef> {
    let (documents, mut validator) = (call.text(0), Validator::default());
    let (mut found, mut matches, mut lengths) = (vec![], vec![], vec![]);
    let (mut pattern, mut listed) = (Path::default(), None);
    if item_field(call.args[2].data_type()).is_some() {
        let lists = Lists::of(&call.args[2])?;
        listed = Some((Paths::of(&lists.values)?, lists));
    } else if call.rows > 0 {
        pattern = Path::parse(cast(&call.args[2], &DataType::Utf8View)?.as_string_view().value(0))?;
    }
    for row in 0..call.rows {
        let before = found.len();
        if call.is_wanted(row) {
            let root = validator.parse(documents.value(row))?;
            if let Some((paths, lists)) = &mut listed {
                for at in lists.range(if lists.len() == 1 { 0 } else { row }) {
                    let is_given = paths.column.is_valid(at);
                    found.push(if is_given { paths.single(at)?.find(root) } else { None });
                }
            } else {
                pattern.find_all(root, &mut matches)?;
                found.extend(matches.iter().copied().map(Some));
            }
        }
        check_elements(found.len())?;
        lengths.push(found.len() - before);
    }
    let (answer, offsets) = (Answer::of(call), OffsetBuffer::from_lengths(lengths));
    Lists { values: answer.array(&found)?, offsets, nulls: call.nulls.clone() }.into_array()
}
