//! A table's files as they were at one moment, opened and united.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, plan_err};

use super::identify::identify;
use super::partitions;
use crate::error::FileResult;
use crate::formats::input_format::Format;
use crate::formats::names::MAX_COLUMNS;
use crate::formats::reader::{Opening, Part, Reader};
use crate::formats::{csv, ipc, json, names, parquet, widen};
use crate::storage::input::Input;

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub format: Format,
    pub schema: SchemaRef,
    pub files: Vec<OpenFile>,
    /// Every file that was listed, the empty ones too.
    pub listed: Vec<Input>,
}

#[derive(Debug)]
pub(crate) struct OpenFile {
    pub input: Input,
    pub reader: Arc<dyn Reader>,
    pub parts: Vec<Part>,
    /// One for each of the table's columns.
    pub origins: Vec<Origin>,
}

/// Where a file has the values of one of the table's columns.
#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Column(usize),
    /// In the name of a folder, or nowhere, which is NULL.
    Constant(Box<ScalarValue>),
}

impl Snapshot {
    pub fn open(listed: Vec<Input>, format: Option<Format>, opening: Opening) -> Result<Self> {
        fn shared<R: Reader + 'static>(readers: Vec<R>) -> Vec<Arc<dyn Reader>> {
            readers.into_iter().map(|reader| Arc::new(reader) as _).collect()
        }
        let (format, mut inputs) = identify(&listed, format, opening.threads)?;
        let readers = match (format, opening.options.first()) {
            (Format::Csv, _) => shared(csv::open(&mut inputs, opening)?),
            (Format::Json, _) => shared(json::open(&inputs, opening)?),
            (_, Some((option, _))) => {
                return plan_err!("{format} files take no options, but {option} was given");
            }
            (Format::Parquet, None) => shared(opening.each(&inputs, parquet::open)?),
            (Format::Arrow, None) => shared(opening.each(&inputs, ipc::open)?),
        };
        readers.iter().filter_map(|reader| reader.warning()).for_each(|it| opening.report.warn(it));
        let (schema, origins) = merge_schemas(&inputs, &readers)?;
        if schema.fields().is_empty() {
            return Err(inputs[0].error("the file has no columns").into());
        }
        let open_file = |((input, reader), origins): ((_, Arc<dyn Reader>), _)| OpenFile {
            input,
            parts: reader.parts(),
            reader,
            origins,
        };
        let files = inputs.into_iter().zip(readers).zip(origins).map(open_file).collect();
        Ok(Self { format, schema, files, listed })
    }

    pub fn is_of(&self, listed: &[Input]) -> bool {
        self.listed.len() == listed.len()
            && self.listed.iter().zip(listed).all(|(a, b)| a.is_same(b))
    }
}

/// The table's columns (the files' own, then their folders'), and where each file has them.
fn merge_schemas(
    inputs: &[Input],
    readers: &[Arc<dyn Reader>],
) -> Result<(SchemaRef, Vec<Vec<Origin>>)> {
    let mut columns = Columns::default();
    let mut found = vec![Vec::new(); inputs.len()];
    for ((input, reader), found) in inputs.iter().zip(readers).zip(&mut found) {
        let fields: Vec<_> = reader.schema().fields().iter().map(|it| widen::plain(it)).collect();
        found.extend(columns.add(input, &fields)?.into_iter().zip((0..).map(Origin::Column)));
    }
    for ((input, keys), found) in inputs.iter().zip(partitions::columns(inputs)?).zip(&mut found) {
        let fields: Vec<_> =
            keys.iter().map(|(key, value)| Field::new(key, value.data_type(), true)).collect();
        let values = keys.into_iter().map(|(_, value)| Origin::Constant(Box::new(value)));
        found.extend(columns.add(input, &fields)?.into_iter().zip(values));
    }
    let mut fields = columns.fields;
    let mut origins = Vec::new();
    for found in found {
        let mut of_file = vec![None; fields.len()];
        for (place, origin) in found {
            // A column of the file comes first, and so wins over a folder of the same name.
            of_file[place].get_or_insert(origin);
        }
        let or_null = |(origin, field): (Option<Origin>, &mut Field)| {
            let value = match origin {
                Some(Origin::Column(column)) => return Ok(Origin::Column(column)),
                Some(Origin::Constant(value)) => value.cast_to(field.data_type())?,
                None => ScalarValue::try_new_null(field.data_type())?,
            };
            field.set_nullable(true);
            Ok(Origin::Constant(Box::new(value)))
        };
        origins.push(of_file.into_iter().zip(&mut fields).map(or_null).collect::<Result<_>>()?);
    }
    Ok((Arc::new(Schema::new(fields)), origins))
}

#[derive(Default)]
struct Columns<'a> {
    names: names::Union,
    fields: Vec<Field>,
    /// For each column, the file that last changed its type.
    typed_by: Vec<&'a str>,
}

impl<'a> Columns<'a> {
    /// Takes in a file's columns, and says where each went.
    fn add(&mut self, input: &'a Input, fields: &[Field]) -> FileResult<Vec<usize>> {
        let places = self.names.add(&fields.iter().map(Field::name).collect::<Vec<_>>());
        let names = self.names.names();
        if names.len() > MAX_COLUMNS {
            return Err(input.error(format_args!("it exceeds the limit of {MAX_COLUMNS} columns")));
        }
        let new = names[self.fields.len()..].iter();
        self.fields.extend(new.map(|name| Field::new(name, DataType::Null, false)));
        self.typed_by.resize(names.len(), &input.name);
        for (field, &place) in fields.iter().zip(&places) {
            let united = &mut self.fields[place];
            let (own, others) = (field.data_type(), united.data_type());
            let wider = widen::widen(others, own).ok_or_else(|| {
                let cause = format!("it is {own} here, but {others} in {}", self.typed_by[place]);
                input.error(cause).in_column(field.name())
            })?;
            if wider != *others {
                self.typed_by[place] = &input.name;
                united.set_data_type(wider);
            }
            united.set_nullable(united.is_nullable() || field.is_nullable() || own.is_null());
        }
        Ok(places)
    }
}
