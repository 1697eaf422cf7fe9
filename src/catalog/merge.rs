//! Schema merge: one list of columns for files that each have their own.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::{Result, ScalarValue};

use super::open_file::{OpenFile, Origin};
use super::options::TableOptions;
use super::partitions::{self, PartitionValue};
use super::unrelated::warn_of_unrelated;
use crate::error::{FileResult, Warning};
use crate::formats::names::{self, MAX_COLUMNS};
use crate::formats::reader::Reader;
use crate::formats::widen;
use crate::runtime::Report;
use crate::storage::input::Input;

pub(super) struct Merged {
    /// The files' own columns, then those of `key=value` folders.
    pub fields: Vec<Field>,
    /// How many of them are the files' own.
    pub own: usize,
    pub files: Vec<OpenFile>,
}

pub(super) fn merge(
    inputs: Vec<Input>,
    readers: Vec<Arc<dyn Reader>>,
    options: &TableOptions,
    report: &Report,
) -> Result<Merged> {
    let schemas: Vec<_> = readers.iter().map(|reader| reader.schema()).collect();
    let mut columns = Columns::default();
    // For each file, the table's column and the file's own, for each that it has.
    let mut column_maps: Vec<Vec<(usize, usize)>> = Vec::new();
    for (input, schema) in inputs.iter().zip(&schemas) {
        let mut fields: Vec<_> =
            schema.fields().iter().map(|it| widen::plain(it)).zip(0..).collect();
        if options.columns_of_first_file && !column_maps.is_empty() {
            columns.keep_known(input, &mut fields)?;
        }
        let places = columns.place(input, fields.iter().map(|(field, _)| field.name()))?;
        for ((field, _), &place) in fields.iter().zip(&places) {
            columns.widen(input, place, field)?;
        }
        column_maps.push(places.into_iter().zip(fields.into_iter().map(|(_, at)| at)).collect());
    }
    let stored = columns.fields.len();
    warn_of_unrelated(&inputs, &column_maps, stored, report);
    columns.warn_of_zones(&inputs, &schemas, &column_maps, report);

    let mut origins: Vec<Vec<_>> = Vec::new();
    let partitions = partitions::values(&inputs, &readers, options)?;
    for ((input, keys), column_map) in inputs.iter().zip(partitions).zip(column_maps) {
        let places = columns.place(input, keys.iter().map(|it| &it.key))?;
        let mut of_file = vec![None; columns.fields.len()];
        column_map.into_iter().for_each(|(place, at)| of_file[place] = Some(Origin::Column(at)));
        for (key, place) in keys.into_iter().zip(places) {
            // A file's own column of that name stays as it is, in its type too.
            if of_file[place].is_none() {
                of_file[place] = Some(columns.add_partition(input, place, key, place < stored)?);
            }
        }
        origins.push(of_file);
    }

    let (mut fields, mut files) = (columns.fields, Vec::new());
    for ((input, reader), mut origins) in inputs.into_iter().zip(readers).zip(origins) {
        origins.resize(fields.len(), None);
        let origins =
            origins.into_iter().zip(&mut fields).map(|(origin, field)| in_type_of(origin, field));
        files.push(OpenFile::new(input, reader, origins.collect::<Result<_>>()?));
    }
    Ok(Merged { fields, own: stored, files })
}

/// Gives a constant the column's final type, and makes NULL of a column that the file lacks.
fn in_type_of(origin: Option<Origin>, field: &mut Field) -> Result<Origin> {
    let value = match origin {
        Some(Origin::Constant(value)) => value.cast_to(field.data_type())?,
        Some(other) => return Ok(other),
        None => ScalarValue::try_new_null(field.data_type())?,
    };
    field.set_nullable(true);
    Ok(Origin::constant(value))
}

#[derive(Default)]
struct Columns {
    names: names::Union,
    fields: Vec<Field>,
    /// For each column, the file that last changed its type.
    typed_by: Vec<String>,
}

impl Columns {
    /// Says where each of a file's columns goes, and makes room for those that are new.
    fn place<'a>(
        &mut self,
        input: &Input,
        names: impl Iterator<Item = &'a String>,
    ) -> FileResult<Vec<usize>> {
        let places = self.names.add(&names.collect::<Vec<_>>());
        let names = self.names.names();
        if names.len() > MAX_COLUMNS {
            return Err(input.error(format_args!("it exceeds the limit of {MAX_COLUMNS} columns")));
        }
        let new = names[self.fields.len()..].iter();
        self.fields.extend(new.map(|name| Field::new(name, DataType::Null, false)));
        self.typed_by.resize_with(names.len(), || input.name.clone());
        Ok(places)
    }

    /// Makes a column wide enough for `field` too.
    fn widen(&mut self, input: &Input, place: usize, field: &Field) -> FileResult<()> {
        let merged = &mut self.fields[place];
        let (in_file, others) = (field.data_type(), merged.data_type());
        let wider = widen::widen(others, in_file).ok_or_else(|| {
            let cause = format!("it is {in_file} here, but {others} in {}", self.typed_by[place]);
            input.error(cause).in_column(field.name())
        })?;
        if wider != *others {
            self.typed_by[place].clone_from(&input.name);
            merged.set_data_type(wider);
        }
        merged.set_nullable(merged.is_nullable() || field.is_nullable() || in_file.is_null());
        Ok(())
    }

    /// Where other files have a column of the key's name, the value takes its type if it can.
    fn add_partition(
        &mut self,
        input: &Input,
        place: usize,
        partition: PartitionValue,
        is_in_files: bool,
    ) -> FileResult<Origin> {
        let fitted = is_in_files.then(|| partition.as_type(self.fields[place].data_type()));
        let value = fitted.flatten().unwrap_or(partition.value);
        self.widen(input, place, &Field::new(partition.key, value.data_type(), true))?;
        Ok(Origin::constant(value))
    }

    /// Leaves a file only the columns that the table has, all of which it must have.
    fn keep_known(&self, input: &Input, own: &mut Vec<(Field, usize)>) -> FileResult<()> {
        let names = names::unique(&own.iter().map(|(field, _)| field.name()).collect::<Vec<_>>());
        let known = |name: &String| {
            let similar = || names.iter().position(|it| it.to_lowercase() == name.to_lowercase());
            let at = names.iter().position(|it| it == name).or_else(similar).ok_or_else(|| {
                let cause = "the first file has it and this one does not; with union_by_name => true it is NULL here";
                input.error(cause).in_column(name)
            })?;
            Ok((own[at].0.clone().with_name(name), own[at].1))
        };
        *own = self.names.names().iter().map(known).collect::<FileResult<_>>()?;
        Ok(())
    }

    /// Names, for each column, the first file whose times get a zone that they did not have.
    fn warn_of_zones(
        &self,
        inputs: &[Input],
        schemas: &[SchemaRef],
        found: &[Vec<(usize, usize)>],
        report: &Report,
    ) {
        let mut has_warned = vec![false; self.fields.len()];
        for ((input, schema), found) in inputs.iter().zip(schemas).zip(found) {
            for &(place, at) in found {
                let (own, merged) = (schema.field(at).data_type(), &self.fields[place]);
                if own != merged.data_type()
                    && !has_warned[place]
                    && widen::assumes_zone(own, merged.data_type())
                {
                    has_warned[place] = true;
                    let remark = format!(
                        "it has no time zone here, but has one in other files, so it was read as {}",
                        merged.data_type()
                    );
                    report.warn(Warning::new(
                        input.error(remark).in_column(merged.name()).to_string(),
                    ));
                }
            }
        }
    }
}
