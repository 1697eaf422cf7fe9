//! `format` and `printf`. Each notation is read into the same pieces, which one writer fills in.

mod template;
mod value;

use arrow::array::ArrayRef;
use datafusion::common::Result;

use self::template::{Count, Piece};
pub(super) use self::template::{braces, percents};
use self::value::{Value, Values};
use crate::define::{Call, Memo};

/// The greatest width or precision, which bounds the memory that a row takes.
const MOST_CHARACTERS: i128 = 10_000;

pub(super) fn format(
    call: &Call,
    parse: fn(&str) -> Result<Vec<Piece>, String>,
) -> Result<ArrayRef> {
    let templates = call.text(0);
    let mut parsed = Memo::new(|template: &str| {
        parse(template).map_err(|fault| call.error(format_args!("the format '{template}' {fault}")))
    });
    let columns = call.args[1..].iter().map(Values::new).collect::<Result<Vec<_>>>()?;
    let mut scratch = String::new();
    call.texts(&mut |row, text| {
        let value = |at: usize| match columns.get(at) {
            Some(column) => Ok(column.get(row)),
            None => {
                Err(call.error(format_args!("the format needs more than {} values", columns.len())))
            }
        };
        let count = |count| {
            let count = match count {
                Count::Fixed(count) => Value::Integer(count as i128),
                Count::Argument(at) => value(at)?,
            };
            match count {
                Value::Integer(count @ 0..=MOST_CHARACTERS) => Ok(count as usize),
                _ => Err(call.error(format_args!(
                    "a width or a precision must be from 0 to {MOST_CHARACTERS}"
                ))),
            }
        };
        for piece in parsed.get(templates.value(row))? {
            match piece {
                Piece::Literal(literal) => text.push_str(literal),
                Piece::Field(spec) => {
                    let (width, precision) =
                        (count(spec.width)?, spec.precision.map(count).transpose()?);
                    let written =
                        value(spec.argument)?.write(spec, width, precision, &mut scratch, text);
                    written.map_err(|what| {
                        call.error(format_args!("'{}' cannot show {what}", spec.kind))
                    })?;
                }
            }
        }
        Ok(true)
    })
}
