//! Rust rows as a batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};

use super::arrays::Finisher;
use super::column::{Column, Values};
use super::convert::convert;
use super::declared;
use super::known::Known;
use super::misfit::{Misfit, Result};
use super::source::find_name;
use super::type_name::TypeName;

/// The name of the one column of plain values, as `range` has it.
const VALUE: &str = "value";

/// How the columns of a batch got their names.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::engine) enum Layout {
    /// From the fields of a struct, or the keys of a map.
    Named,
    /// From the places in a tuple, or there is one for plain values.
    Positional,
}

pub(in crate::engine) struct TableBuilder {
    rows: Column,
    finisher: Finisher,
}

impl TableBuilder {
    /// Each value is a row, and a map names its columns.
    pub fn of_rows<T: Serialize>(rows: impl IntoIterator<Item = T>) -> Result<Self> {
        let mut column = Column::default();
        if TypeName::new(std::any::type_name::<T>()).is_map() {
            column.values = Values::Struct(Default::default());
        }
        Self::fill(column, rows)
    }

    /// Each value is one cell, for [`finish_values`](Self::finish_values).
    pub fn of_values<T: Serialize>(values: impl IntoIterator<Item = T>) -> Result<Self> {
        Self::fill(Column::default(), values)
    }

    fn fill<T: Serialize>(mut rows: Column, given: impl IntoIterator<Item = T>) -> Result<Self> {
        let mut given = given.into_iter();
        if let Some(first) = given.next() {
            rows.push(&first).map_err(|misfit| misfit.in_row(0))?;
            rows.reserve(given.size_hint().0);
        }
        for (row, at) in given.zip(1..) {
            rows.push(&row).map_err(|misfit| misfit.in_row(at))?;
        }
        if rows.is_untyped() {
            rows.complete(declared::by_name(TypeName::new(std::any::type_name::<T>())));
        }
        Ok(Self { rows, finisher: Finisher::default() })
    }

    /// Learns from `T` the types that no value shows.
    pub fn declared_as<'de, T: Deserialize<'de>>(mut self) -> Self {
        self.rows.complete(declared::by_deserialize::<T>());
        self
    }

    /// Lets a field of unknown type be a column of NULLs, where it would be an error.
    pub fn allowing_untyped(mut self) -> Self {
        self.finisher.allows_untyped = true;
        self
    }

    pub fn layout(&self) -> Layout {
        match &self.rows.values {
            Values::Struct(fields) if !fields.is_tuple && !self.is_known() => Layout::Named,
            _ => Layout::Positional,
        }
    }

    /// Whether any column so far has a type that serde presents as another.
    pub fn met_known_type(&self) -> bool {
        self.finisher.met_known
    }

    fn is_known(&self) -> bool {
        Known::named(TypeName::new(self.rows.rust_type)).or(self.rows.declared).is_some()
    }

    pub fn finish_values(mut self) -> Result<ArrayRef> {
        Ok(self.finisher.field(VALUE, self.rows, false)?.1)
    }

    /// The batch, in which the `stated` columns have those types. With no rows, they are columns
    /// even if the Rust type does not show them.
    pub fn finish_as(&mut self, stated: &[(&str, DataType)]) -> Result<RecordBatch> {
        if self.rows.len() == 0 && self.rows.is_untyped() && !stated.is_empty() {
            let fields = stated.iter().map(|(name, of)| Field::new(*name, of.clone(), true));
            return Ok(RecordBatch::new_empty(Arc::new(Schema::new(fields.collect::<Vec<_>>()))));
        }
        let names = || stated.iter().map(|(name, _)| *name);
        let batch = self.finish(|_, name| Some(&stated[find_name(name, names())?].1))?;
        let columns = || batch.schema_ref().fields().iter().map(|field| field.name().as_str());
        match names().find(|name| find_name(name, columns()).is_none()) {
            Some(name) => {
                Err(Misfit::new("it has a stated type, but no row has it").in_field(name))
            }
            None => Ok(batch),
        }
    }

    /// The batch, in which a column has the type that `stated` gives for its place and its name.
    pub fn finish<'a>(
        &mut self,
        stated: impl Fn(usize, &str) -> Option<&'a DataType>,
    ) -> Result<RecordBatch> {
        let (is_known, mut rows) = (self.is_known(), std::mem::take(&mut self.rows));
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let count = rows.len();
        let columns = match &mut rows.values {
            Values::Struct(fields) if !is_known => std::mem::take(&mut fields.columns),
            _ => vec![(VALUE.into(), rows)],
        };
        let (mut fields, mut arrays) = (vec![], vec![]);
        for (at, (name, mut column)) in columns.into_iter().enumerate() {
            column.pad(count);
            let finished = self.column(&name, column, stated(at, &name));
            let (field, array) = finished.map_err(|misfit| misfit.in_field(&name))?;
            fields.push(field);
            arrays.push(array);
        }
        Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), arrays, &options)?)
    }

    fn column(
        &mut self,
        name: &str,
        column: Column,
        stated: Option<&DataType>,
    ) -> Result<(Field, ArrayRef)> {
        let Some(to) = stated else { return self.finisher.field(name, column, false) };
        let mut lenient = Finisher { allows_untyped: true, met_known: false };
        let (field, array) = lenient.field(name, column, to.is_string())?;
        self.finisher.met_known |= lenient.met_known;
        let field = if to.is_string() { field.with_metadata(Default::default()) } else { field };
        Ok((field.with_data_type(to.clone()), convert(&array, to)?))
    }
}
