//! The builder for a CSV column of any type.

use std::ops::Range;

use arrow::array::{ArrayRef, AsArray, new_empty_array};
use arrow::compute::concat;
use arrow::error::ArrowError;

use super::delimited::Records;
use crate::formats::text::builder::{self, Builder};
use crate::formats::text::convert::Converter;
use crate::formats::text::parser::ColumnParser;
use crate::formats::text::spellings::Spellings;
use crate::formats::text::value_type::ValueType;

pub(super) struct ColumnBuilder {
    pub column: usize,
    cells: Box<dyn Builder<Records>>,
    /// For a type such as a list, whose cells are first read as text.
    conversion: Option<Conversion>,
}

struct Conversion {
    target: ValueType,
    spellings: Spellings,
    arrays: Vec<ArrayRef>,
}

impl ColumnBuilder {
    pub fn new(column: usize, parser: &ColumnParser, target: &ValueType) -> Self {
        let conversion = (!matches!(target, ValueType::Scalar(_))).then(|| Conversion {
            target: target.clone(),
            spellings: parser.spellings.clone(),
            arrays: vec![],
        });
        Self { column, cells: builder::of(parser), conversion }
    }

    /// Appends the cells in `rows`. One that does not fit is NULL, and its row a mismatch.
    pub fn append(
        &mut self,
        records: &Records,
        rows: Range<usize>,
        mismatches: &mut Vec<usize>,
    ) -> Result<(), ArrowError> {
        self.cells.append(records, self.column, rows.clone(), mismatches);
        let Some(Conversion { target, spellings, arrays }) = &mut self.conversion else {
            return Ok(());
        };
        let texts = self.cells.finish();
        let cells = texts.as_string_view().iter().map(|text| Some(text?.as_bytes().trim_ascii()));
        let values: Vec<_> = cells.map(|it| it.filter(|text| !spellings.is_null(text))).collect();
        let mut own = Vec::new();
        arrays.push(Converter { spellings, is_json: false }.convert(&values, target, &mut own)?);
        mismatches.extend(own.into_iter().map(|row| rows.start + row));
        Ok(())
    }

    pub fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let Some(Conversion { target, arrays, .. }) = &mut self.conversion else {
            return Ok(self.cells.finish());
        };
        match &std::mem::take(arrays)[..] {
            [] => Ok(new_empty_array(&target.data_type())),
            arrays => concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>()),
        }
    }
}
