//! The pass over a whole JSON file that checks it, finds the shape of its rows and cuts it into
//! parts. As every row is read, no late key or value can be missed.

use std::io::Read;

use super::ahead::{Ahead, PART_BYTES};
use super::options::JsonOptions;
use super::rows::{Framing, RowReader, Span};
use super::shape::{Location, Shape, ShapeVisitor};
use crate::error::{FileError, FileResult};
use crate::formats::names::MAX_COLUMNS;
use crate::formats::text::encoding::{self, Charset};
use crate::formats::text::skipped::Skipped;
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// The most parts that are sniffed at once, which bounds the memory for their shapes.
const PARTS_AT_ONCE: u64 = 64;

/// A run of rows that can be read on its own.
#[derive(Debug, Clone)]
pub(super) struct JsonPart {
    pub span: Span,
    pub rows: usize,
    pub lines_before: u64,
}

pub(super) struct Sniffed {
    pub framing: Framing,
    pub parts: Vec<JsonPart>,
    /// Whether a row's keys are the columns, rather than the whole row being one.
    pub has_records: bool,
    /// Of a whole row. It is not inferred if the user has given the columns.
    pub shape: Shape,
    pub warnings: Vec<FileError>,
}

/// Sniffs the table's file of this `index`.
pub(super) fn sniff(
    input: &Input,
    index: usize,
    options: &JsonOptions,
    threads: usize,
) -> FileResult<Sniffed> {
    let file = input.open()?;
    let content = |end| file.content(0..end).map_err(|error| input.failure(error));
    let mut head = Vec::new();
    let read = content(encoding::HEAD_BYTES as u64)?.read_to_end(&mut head);
    read.map_err(|error| input.failure(error))?;
    let declared = Charset::declared(&head, None).map_err(|why| input.error(why))?;
    let mut framing = Framing {
        charset: declared.unwrap_or(Charset::utf8()),
        unwraps_arrays: options.is_array != Some(false),
        ignores_errors: options.ignore_errors,
    };
    let (sniffer, mut guess) = (Sniffer { input, file: &file, index, options, threads }, None);
    loop {
        let mut rows = RowReader::new(input, &file, framing, Span::WHOLE)?;
        let found = sniffer.read(&mut rows, framing);
        if rows.has_invalid_text && declared.is_none() && guess.is_none() {
            guess = Charset::guess_legacy(content(u64::MAX)?).map_err(|it| input.failure(it))?;
            if let Some(charset) = guess {
                framing.charset = charset;
                continue;
            }
        }
        let Some(mut sniffed) = found? else {
            framing.unwraps_arrays = false;
            continue;
        };
        let guessed = guess.map(|it| input.error(format!("not UTF-8, so read as {}", it.name())));
        sniffed.warnings.extend(guessed);
        return Ok(sniffed);
    }
}

struct Sniffer<'a> {
    input: &'a Input,
    file: &'a RangeReader,
    index: usize,
    options: &'a JsonOptions,
    threads: usize,
}

impl Sniffer<'_> {
    /// `None` if it turns out that the top-level arrays are themselves the rows.
    fn read(&self, rows: &mut RowReader, framing: Framing) -> FileResult<Option<Sniffed>> {
        let options = self.options;
        let can_split = framing.charset.is_utf8() && self.file.compression().is_none();
        // Objects are kept apart from other rows, which are errors among them.
        let [mut object_shape, mut other_shape] = [Shape::Null, Shape::Null];
        let [mut others, mut malformed] = [Skipped::default(); 2];
        let (mut has_objects, mut starts_with_array, mut repeated) = (false, None, None);
        let mut parts = Vec::new();
        let mut part = JsonPart { span: Span::WHOLE, rows: 0, lines_before: 0 };
        let mut may_skip_from = 0;
        loop {
            let has_row = rows.advance()?;
            let is_array = *starts_with_array.get_or_insert(rows.arrays > 0);
            let is_one_of_several = is_array && rows.arrays + rows.other_values > 1;
            if is_one_of_several && others.count > 0 && options.is_array.is_none() {
                return Ok(None);
            } else if !is_array && options.is_array == Some(true) {
                return Err(rows.error("format is 'array', but the file does not start with ["));
            } else if !has_row {
                break;
            }
            let text = rows.text();
            let is_object = text.starts_with(b"{") && options.records != Some(false);
            has_objects |= is_object;
            if rows.is_malformed {
                malformed.add(|| rows.line());
            } else if !is_object && text != b"null" {
                others.add(|| rows.line());
            }
            if options.columns.is_none() {
                let location = &|| Location { file: self.index, line: Some(rows.line()) };
                let spellings = &options.spellings;
                let mut visitor = ShapeVisitor { rest: text, spellings, location, repeated: None };
                let too_many =
                    |_| rows.error(format!("it exceeds the limit of {MAX_COLUMNS} columns"));
                let shape = if is_object { &mut object_shape } else { &mut other_shape };
                visitor.row(rows, shape).map_err(too_many)?;
                if let (None, Some(key)) = (&repeated, visitor.repeated) {
                    repeated = Some(rows.error(format_args!(
                        "an object repeats the key {:?}, and only its last value is kept",
                        String::from_utf8_lossy(&key)
                    )));
                }
            }
            part.rows += 1;
            if can_split && rows.offset() - part.span.bytes.start >= PART_BYTES {
                let bytes = rows.offset()..u64::MAX;
                part.span.bytes.end = bytes.start;
                let span = Span { bytes, starts_in_array: rows.is_in_array };
                let next = JsonPart { span, rows: 0, lines_before: rows.line_after() - 1 };
                parts.push(std::mem::replace(&mut part, next));
                if is_object && parts.len() >= may_skip_from {
                    let known = parts.len();
                    let has_repeat = repeated.is_some();
                    self.skip_ahead(
                        rows,
                        framing,
                        &mut part,
                        &mut parts,
                        &mut object_shape,
                        has_repeat,
                    )?;
                    // In a file whose rows cannot be found that way, it is tried ever more seldom.
                    may_skip_from = if parts.len() == known { 2 * known } else { 0 };
                }
            }
        }
        if rows.is_in_array {
            return Err(rows.error("the file ends before its array does"));
        }
        parts.push(part);

        let has_many_columns = options.columns.as_ref().is_some_and(|it| it.len() > 1);
        let has_records =
            options.records.unwrap_or(has_objects || has_many_columns || others.count == 0);
        if has_records && others.count > 0 && !options.ignore_errors {
            let cause = "each row must be an object; records => false reads rows of any kind, \
                         and ignore_errors => true reads this one as NULLs";
            return Err(self.input.error(cause).on_line(others.first_line));
        } else if has_records {
            malformed.merge(others);
        }
        let ignored = (malformed.count > 0).then(|| {
            let text = format!("ignore_errors read {} as NULLs", malformed.describe("row"));
            self.input.error(text).on_line(malformed.first_line)
        });
        let warnings = repeated.into_iter().chain(ignored).collect();
        let shape = if has_records { object_shape } else { other_shape };
        Ok(Some(Sniffed { framing, parts, has_records, shape, warnings }))
    }

    /// Takes in the parts from the start of `next` on for as long as they have nothing to report,
    /// and moves `rows` and `next` past them.
    fn skip_ahead(
        &self,
        rows: &mut RowReader,
        framing: Framing,
        next: &mut JsonPart,
        parts: &mut Vec<JsonPart>,
        shape: &mut Shape,
        has_repeat: bool,
    ) -> FileResult<()> {
        let Self { input, file, options, threads, .. } = *self;
        let (ahead, mut count) = (Ahead { input, file, options, framing, threads }, 4);
        loop {
            let known = parts.len();
            for found in ahead.parts(next.span.bytes.start, rows.is_in_array, count) {
                if found.repeats_a_key && !has_repeat || shape.is_upset_by(&found.shape) {
                    break;
                }
                shape.merge(found.shape, &|| Location { file: self.index, line: None });
                rows.other_values += if rows.is_in_array { 0 } else { found.rows as u64 };
                next.span.bytes.start = found.span.bytes.end;
                parts.push(JsonPart {
                    span: found.span,
                    rows: found.rows,
                    lines_before: next.lines_before,
                });
                next.lines_before += found.lines;
            }
            if parts.len() - known < count as usize {
                return rows.jump(file, next.span.bytes.start, next.lines_before);
            }
            count = PARTS_AT_ONCE.min(4 * count);
        }
    }
}
