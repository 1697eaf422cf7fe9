//! From a column of [`literal`]s to an Arrow array of any [`ValueType`].
//!
//! A nested column is split into columns of its items or members, which are converted in turn. So
//! each value's type is looked at once a batch.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BinaryViewArray, Int64Array, IntervalMonthDayNanoArray, ListArray, MapArray,
    NullArray, StringViewBuilder, StructArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::compute::kernels::cmp::distinct;
use arrow::datatypes::{DataType, Field};
use arrow::error::ArrowError;
use foldhash::{HashMap, HashSet};

use super::cell::{Cell, Cells};
use super::number::{Number, NumberStyle};
use super::parser::ColumnParser;
use super::scalar_type::ScalarType;
use super::spellings::Spellings;
use super::value_type::{ValueType, entries_field, entry_fields, fields};
use super::{builder, interval, literal};

type Result<T> = std::result::Result<T, ArrowError>;

/// A value's text, which is valid UTF-8, or `None` for NULL.
pub(crate) type Literal<'a> = Option<&'a [u8]>;

pub(crate) struct Converter<'a> {
    pub spellings: &'a Spellings,
    /// In JSON an object may have keys that the type lacks, and `{1,2}` is no list.
    pub is_json: bool,
}

impl Converter<'_> {
    /// What does not fit the type becomes NULL, and its row is added to `mismatches`, in no order.
    pub fn convert(
        &self,
        values: &[Literal],
        target: &ValueType,
        mismatches: &mut Vec<usize>,
    ) -> Result<ArrayRef> {
        Ok(match target {
            ValueType::Null => {
                mismatches.extend((0..values.len()).filter(|&row| values[row].is_some()));
                Arc::new(NullArray::new(values.len()))
            }
            ValueType::Json => texts(values, |text| self.json_text(text))?,
            ValueType::Scalar(ScalarType::Text) => texts(values, |text| match text {
                [b'[' | b'{', ..] => self.json_text(text),
                _ => literal::unquote(text),
            })?,
            ValueType::Scalar(scalar) => {
                let mut builder = builder::of(&ColumnParser::forced(*scalar, self.spellings));
                builder.append(&Unquoted::new(values), 0, 0..values.len(), mismatches);
                // An empty field is NULL, but an empty string is a value.
                let is_empty = |&row: &usize| self.is_json && values[row] == Some(b"\"\"");
                mismatches.extend((0..values.len()).filter(is_empty));
                builder.finish()
            }
            ValueType::Cast(scalar, data_type) => {
                let parsed = self.convert(values, &ValueType::Scalar(*scalar), mismatches)?;
                cast_exactly(&parsed, values, data_type, mismatches)?
            }
            ValueType::Interval => {
                let parse = |text: &[u8]| interval::parse(str::from_utf8(text).ok()?);
                Arc::new(IntervalMonthDayNanoArray::from(each(values, parse, mismatches)))
            }
            ValueType::Duration(unit) => {
                let parse =
                    |text: &[u8]| interval::parse_duration(str::from_utf8(text).ok()?, *unit);
                cast(&Int64Array::from(each(values, parse, mismatches)), &target.data_type())?
            }
            ValueType::Blob => Arc::new(BinaryViewArray::from_iter(each(values, blob, mismatches))),
            ValueType::List(item_type) => self.lists(values, item_type, mismatches)?,
            ValueType::Map(entry) => self.maps(values, entry, mismatches)?,
            ValueType::Struct(members) => {
                let (columns, nulls) = self.split_members(values, members, mismatches);
                let convert = |(column, (_, member)): (&Vec<Literal>, &(String, ValueType))| {
                    self.convert(column, member, mismatches)
                };
                let arrays = columns.iter().zip(members).map(convert).collect::<Result<_>>()?;
                let (fields, rows) = (fields(members), values.len());
                Arc::new(StructArray::try_new_with_length(fields, arrays, nulls, rows)?)
            }
        })
    }

    /// A column of values for each of `members`, and which rows are objects.
    pub fn split_members<'a>(
        &self,
        objects: &[Literal<'a>],
        members: &[(String, ValueType)],
        mismatches: &mut Vec<usize>,
    ) -> (Vec<Vec<Literal<'a>>>, Option<NullBuffer>) {
        let places: HashMap<_, _> = members.iter().map(|it| it.0.as_bytes()).zip(0..).collect();
        let mut columns = vec![vec![None; objects.len()]; members.len()];
        let nulls = split_each(objects, mismatches, |row, object| {
            // Most objects have their keys in one order, so the next member is tried first.
            let (mut next, mut has_other_key) = (0, false);
            literal::each_member(object, |key, value| {
                let key = literal::unquote(key);
                let is_next = members.get(next).is_some_and(|it| it.0.as_bytes() == &*key);
                match if is_next { Some(next) } else { places.get(&*key).copied() } {
                    Some(place) => (columns[place][row], next) = (non_null(value), place + 1),
                    None => has_other_key = true,
                }
            })?;
            (self.is_json || !has_other_key).then_some(())
        });
        (columns, nulls)
    }

    fn lists(
        &self,
        lists: &[Literal],
        item_type: &ValueType,
        mismatches: &mut Vec<usize>,
    ) -> Result<ArrayRef> {
        let (mut items, mut lengths) = (Vec::new(), vec![0; lists.len()]);
        let nulls = split_each(lists, mismatches, |row, list| {
            let inner = match list {
                [b'[', inner @ .., b']'] => inner,
                // PostgreSQL writes its arrays in braces.
                [b'{', inner @ .., b'}'] if !self.is_json => inner,
                _ => return None,
            };
            literal::each_item(inner, |item| {
                items.push(non_null(item));
                lengths[row] += 1;
            })
        });
        let offsets = OffsetBuffer::from_lengths(lengths);
        let items = self.children(&items, item_type, &offsets, mismatches)?;
        let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(field, offsets, items, nulls)?))
    }

    fn maps(
        &self,
        maps: &[Literal],
        entry: &[ValueType; 2],
        mismatches: &mut Vec<usize>,
    ) -> Result<ArrayRef> {
        let (mut keys, mut values, mut lengths) = (Vec::new(), Vec::new(), vec![0; maps.len()]);
        let nulls = split_each(maps, mismatches, |row, map| {
            let mut seen = HashSet::default();
            literal::each_member(map, |key, value| {
                keys.push(Some(key));
                values.push(non_null(value));
                seen.insert(key);
                lengths[row] += 1;
            })?;
            (seen.len() == lengths[row]).then_some(())
        });
        let offsets = OffsetBuffer::from_lengths(lengths);
        let keys = self.convert(&keys, &entry[0], &mut Vec::new())?;
        if let Some(null_keys) = keys.logical_nulls().filter(|it| it.null_count() > 0) {
            // A key cannot be NULL, so a map with a key that does not fit is NULL as a whole.
            let mut maps = maps.to_vec();
            for key in (0..keys.len()).filter(|&key| null_keys.is_null(key)) {
                mismatches.push(parent_row(&offsets, key));
                maps[parent_row(&offsets, key)] = None;
            }
            return self.maps(&maps, entry, mismatches);
        }
        let values = self.children(&values, &entry[1], &offsets, mismatches)?;
        let entries = StructArray::try_new(entry_fields(entry), vec![keys, values], None)?;
        Ok(Arc::new(MapArray::try_new(entries_field(entry), offsets, entries, nulls, false)?))
    }

    /// Converts the items of lists or maps. A mismatch is reported for the row that holds it.
    fn children(
        &self,
        children: &[Literal],
        target: &ValueType,
        offsets: &OffsetBuffer<i32>,
        mismatches: &mut Vec<usize>,
    ) -> Result<ArrayRef> {
        let mut own = Vec::new();
        let array = self.convert(children, target, &mut own)?;
        mismatches.extend(own.into_iter().map(|child| parent_row(offsets, child)));
        Ok(array)
    }

    fn json_text<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        if self.is_json { literal::compact(text).into() } else { text.into() }
    }
}

pub(crate) fn non_null(text: &[u8]) -> Literal<'_> {
    Some(text).filter(|text| !literal::is_null(text))
}

fn parent_row(offsets: &OffsetBuffer<i32>, child: usize) -> usize {
    offsets.partition_point(|&start| start as usize <= child) - 1
}

/// Calls `split` with each nested value. Those that it refuses are mismatches, and NULL.
fn split_each<'a>(
    values: &[Literal<'a>],
    mismatches: &mut Vec<usize>,
    mut split: impl FnMut(usize, &'a [u8]) -> Option<()>,
) -> Option<NullBuffer> {
    let is_valid = |(row, value): (usize, &Literal<'a>)| {
        let Some(text) = *value else { return false };
        let is_split = split(row, text).is_some();
        mismatches.extend((!is_split).then_some(row));
        is_split
    };
    let nulls: NullBuffer = values.iter().enumerate().map(is_valid).collect();
    (nulls.null_count() > 0).then_some(nulls)
}

fn each<T>(
    values: &[Literal],
    parse: impl Fn(&[u8]) -> Option<T>,
    mismatches: &mut Vec<usize>,
) -> Vec<Option<T>> {
    let parse = |(row, value): (usize, &Literal)| {
        let parsed = parse(&literal::unquote((*value)?));
        mismatches.extend(parsed.is_none().then_some(row));
        parsed
    };
    values.iter().enumerate().map(parse).collect()
}

fn texts<'a>(values: &[Literal<'a>], text: impl Fn(&'a [u8]) -> Cow<'a, [u8]>) -> Result<ArrayRef> {
    let mut builder = StringViewBuilder::with_capacity(values.len());
    for value in values {
        match value.map(&text) {
            Some(text) => builder.try_append_value(str::from_utf8(&text)?)?,
            None => builder.append_null(),
        }
    }
    Ok(Arc::new(builder.finish()))
}

/// Casts `parsed`, which was made from `values`. A value that this would change is a mismatch.
fn cast_exactly(
    parsed: &ArrayRef,
    values: &[Literal],
    target: &DataType,
    mismatches: &mut Vec<usize>,
) -> Result<ArrayRef> {
    let narrowed = cast(parsed, target)?;
    let is_changed = match *target {
        // Text does not come back from a number as it was written, so its places are counted.
        DataType::Decimal256(_, scale) => {
            let is_changed = |(row, value): (usize, &Literal)| {
                let text = literal::unquote((*value)?);
                let places = Number::parse(&text, NumberStyle::PLAIN).map(|it| it.scale);
                Some(narrowed.is_null(row) || places.is_none_or(|it| it > Some(scale as u32)))
            };
            values.iter().enumerate().map(is_changed).map(|it| it.or(Some(false))).collect()
        }
        _ => distinct(parsed, &cast(&narrowed, parsed.data_type())?)?,
    };
    mismatches.extend(is_changed.values().set_indices());
    arrow::compute::nullif(&narrowed, &is_changed)
}

/// Pairs of hexadecimal digits, as we and PostgreSQL (after `\x`) write bytes. Any other text is
/// read as DuckDB writes them: `\xNN` is one byte, and each other character is itself.
fn blob(text: &[u8]) -> Option<Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |&[high, low]: &[u8; 2]| Some((digit(high)? << 4 | digit(low)?) as u8);
    if let (pairs, []) = text.strip_prefix(b"\\x").unwrap_or(text).as_chunks()
        && let Some(bytes) = pairs.iter().map(byte).collect()
    {
        return Some(bytes);
    }
    let (mut bytes, mut rest) = (Vec::new(), text);
    while let [first, tail @ ..] = rest {
        let (next, after) = match rest.strip_prefix(b"\\x") {
            Some(digits) => (byte(digits.first_chunk()?)?, &digits[2..]),
            None => (*first, tail),
        };
        bytes.push(next);
        rest = after;
    }
    Some(bytes)
}

/// The values of literals, one after another, as the cells that a builder takes.
struct Unquoted {
    text: Vec<u8>,
    /// Where each cell starts, and where the last ends.
    offsets: Vec<usize>,
}

impl Unquoted {
    fn new(values: &[Literal]) -> Self {
        let (mut text, mut offsets) = (Vec::new(), vec![0]);
        for value in values {
            text.extend_from_slice(&literal::unquote(value.unwrap_or_default()));
            offsets.push(text.len());
        }
        text.extend([0; Cell::SLACK]);
        Self { text, offsets }
    }
}

impl Cells for Unquoted {
    fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    fn visit(
        &self,
        _column: usize,
        mut rows: Range<usize>,
        mut visit: impl FnMut(Cell) -> bool,
    ) -> Option<usize> {
        rows.find(|&row| {
            let (start, end) = (self.offsets[row], self.offsets[row + 1]);
            !visit(Cell::within(&self.text, start, end - start))
        })
    }
}
