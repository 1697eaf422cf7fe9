//! The Arrow type of each column, where the `parquet` crate's own choice would lose or refuse values.
//!
//! The crate picks a type from a column's annotation and from the *hint*: the Arrow schema that many
//! writers leave in the footer. So both are adjusted before the crate sees them.

use std::panic::catch_unwind;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{DataType, Field, FieldRef, IntervalUnit, Schema, SchemaRef, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema, parquet_to_arrow_schema};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{FileMetaData, KeyValue, ParquetMetaData, RowGroupMetaData};
use parquet::schema::types::{ColumnDescriptor, SchemaDescPtr, SchemaDescriptor, Type, TypePtr};

use crate::formats::extension::{Conversions, Extension};
use crate::formats::nested::{leaves, map_leaves};
use crate::formats::reader::OWN_METADATA;
use crate::formats::{ipc, widen};

/// What the crate is to decode, and what is then made of that.
#[derive(Debug)]
pub(super) struct ColumnTypes {
    /// The columns and the hint as they were written, on which all the rest depends.
    written: (TypePtr, Option<KeyValue>),
    annotated: SchemaDescPtr,
    hint: Vec<KeyValue>,
    decoded: SchemaRef,
    pub conversions: Conversions,
}

/// A file's footer, with the annotations and the hint that were chosen.
#[derive(Debug)]
pub(super) struct Footer {
    metadata: Arc<ParquetMetaData>,
    pub types: Arc<ColumnTypes>,
    for_the_crate: OnceLock<ArrowReaderMetadata>,
}

impl Footer {
    /// `latest` has the types of the file before. Most files of a table can share them, and for a
    /// small file it takes longer to choose them than to decode a column.
    pub fn new(
        file_metadata: &FileMetaData,
        groups: Vec<RowGroupMetaData>,
        binary_as_string: bool,
        latest: &Mutex<Option<Arc<ColumnTypes>>>,
    ) -> Result<Self> {
        let is_same = |types: &Arc<ColumnTypes>| {
            let (columns, hint) = &types.written;
            **columns == *file_metadata.schema() && hint.as_ref() == hint_entry(file_metadata)
        };
        let known = latest.lock().clone();
        let types = match known.filter(is_same) {
            Some(types) => types,
            None => Arc::new(choose(file_metadata, binary_as_string)?),
        };
        *latest.lock() = Some(Arc::clone(&types));

        // The crate limits its batches to the file's count of rows, which early writers left at 0.
        let rows = groups.iter().try_fold(0_i64, |rows, group| rows.checked_add(group.num_rows()));
        let entries = file_metadata.key_value_metadata().into_iter().flatten();
        let own_entries = entries.filter(|it| it.key.starts_with(OWN_METADATA));
        let file_metadata = FileMetaData::new(
            file_metadata.version(),
            rows.ok_or_else(|| ParquetError::General("it counts too many rows".into()))?,
            file_metadata.created_by().map(str::to_owned),
            Some(types.hint.iter().chain(own_entries).cloned().collect()),
            Arc::clone(&types.annotated),
            file_metadata.column_orders().cloned(),
        );
        let metadata = Arc::new(ParquetMetaData::new(file_metadata, groups));
        Ok(Self { metadata, types, for_the_crate: OnceLock::new() })
    }

    pub fn metadata(&self) -> &ParquetMetaData {
        &self.metadata
    }

    /// The columns as they are decoded.
    pub fn schema(&self) -> &SchemaRef {
        &self.types.decoded
    }

    pub fn parquet_schema(&self) -> &SchemaDescriptor {
        &self.types.annotated
    }

    pub fn for_the_crate(&self) -> Result<ArrowReaderMetadata> {
        if let Some(known) = self.for_the_crate.get() {
            return Ok(known.clone());
        }
        let made =
            ArrowReaderMetadata::try_new(Arc::clone(&self.metadata), ArrowReaderOptions::new())?;
        Ok(self.for_the_crate.get_or_init(|| made).clone())
    }
}

fn choose(file_metadata: &FileMetaData, binary_as_string: bool) -> Result<ColumnTypes> {
    let stored = file_metadata.schema_descr();
    let hint =
        hint(file_metadata).filter(|hint| leaves(hint.fields()).len() == stored.num_columns());
    let hinted_leaves = hint.as_ref().map(|hint| leaves(hint.fields())).unwrap_or_default();
    let hinted = |leaf: usize| hinted_leaves.get(leaf).map(|field| field.data_type());

    let mut leaf = 0..;
    let root = map_primitives(&stored.root_schema_ptr(), &mut || {
        let leaf = leaf.next().unwrap_or_default();
        annotate(&stored.column(leaf), hinted(leaf), binary_as_string)
    })?;
    let annotated = Arc::new(SchemaDescriptor::new(root));
    // A hint is only advice, so one that does not fit the file is ignored.
    let inferred = parquet_to_arrow_schema(&annotated, hint.as_ref().map(encoded).as_ref())
        .or_else(|_| parquet_to_arrow_schema(&annotated, None))?;
    let timed = each_leaf(inferred.fields(), stored, |leaf, column, field| {
        field.clone().with_data_type(timestamp_type(column, field.data_type(), hinted(leaf)))
    });
    let plain = |field: &Field| widen::plain(field).with_metadata(field.metadata().clone());
    let wanted = Schema::new(timed.iter().map(plain).collect::<Vec<_>>());

    let hint = encoded(&wanted);
    let bare = FileMetaData::new(1, 0, None, Some(hint.clone()), Arc::clone(&annotated), None);
    let bare = Arc::new(ParquetMetaData::new(bare, vec![]));
    let metadata = ArrowReaderMetadata::try_new(bare, ArrowReaderOptions::new())?;
    let marked = each_leaf(metadata.schema().fields(), stored, |_, column, field| {
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Uuid), _) => Extension::Uuid.mark(field),
            (_, ConvertedType::INTERVAL) if field.data_type().is_binary() => {
                Extension::Interval.mark(field)
            }
            _ => field.clone(),
        }
    });
    Ok(ColumnTypes {
        written: (stored.root_schema_ptr(), hint_entry(file_metadata).cloned()),
        annotated,
        hint,
        decoded: Arc::clone(metadata.schema()),
        conversions: Conversions::new(marked),
    })
}

/// Whether a column is a `VARIANT`, or has one within it. The crate gives the struct that stores it.
pub(super) fn has_variant(node: &Type) -> bool {
    matches!(node.get_basic_info().logical_type_ref(), Some(LogicalType::Variant { .. }))
        || node.is_group() && node.get_fields().iter().any(|it| has_variant(it))
}

fn hint_entry(file_metadata: &FileMetaData) -> Option<&KeyValue> {
    file_metadata.key_value_metadata()?.iter().find(|it| it.key == ARROW_SCHEMA_META_KEY)
}

fn hint(file_metadata: &FileMetaData) -> Option<Schema> {
    let entry = hint_entry(file_metadata)?;
    match &BASE64_STANDARD.decode(entry.value.as_ref()?).ok()?[..] {
        // Most writers put a mark and the message's length before it.
        [0xff, 0xff, 0xff, 0xff, _, _, _, _, message @ ..] | message => {
            // The `arrow` crate panics on a type that it does not know.
            catch_unwind(|| ipc::schema::of_message(message)).ok()?.ok()
        }
    }
}

fn encoded(hint: &Schema) -> Vec<KeyValue> {
    vec![KeyValue::new(ARROW_SCHEMA_META_KEY.to_owned(), encode_arrow_schema(hint))]
}

/// Replaces each leaf of `fields`, given its number and its stored column.
fn each_leaf(
    fields: &[FieldRef],
    stored: &SchemaDescriptor,
    replace: impl Fn(usize, &ColumnDescriptor, &Field) -> Field,
) -> Vec<Field> {
    let mut columns = stored.columns().iter().enumerate();
    let mut replace = |field: &Field| match columns.next() {
        Some((leaf, column)) => replace(leaf, column, field),
        None => field.clone(),
    };
    fields.iter().map(|field| map_leaves(field, &mut replace)).collect()
}

/// The same groups, with each column in turn replaced by what `next` gives.
fn map_primitives(node: &TypePtr, next: &mut dyn FnMut() -> Result<TypePtr>) -> Result<TypePtr> {
    let Type::GroupType { basic_info, fields } = &**node else { return next() };
    let fields = fields.iter().map(|field| map_primitives(field, next)).collect::<Result<_>>()?;
    Ok(Arc::new(Type::GroupType { basic_info: basic_info.clone(), fields }))
}

/// The column under the annotation with which the crate decodes it best.
fn annotate(
    column: &ColumnDescriptor,
    hinted: Option<&DataType>,
    binary_as_string: bool,
) -> Result<TypePtr> {
    let annotation = match (column.converted_type(), column.physical_type()) {
        // The crate keeps either the months or the rest, which is all only if the hint says so.
        (ConvertedType::INTERVAL, _) => match hinted {
            Some(DataType::Interval(IntervalUnit::YearMonth | IntervalUnit::DayTime)) => {
                return Ok(column.self_type_ptr());
            }
            _ => None,
        },
        // The crate checks that bytes are UTF-8 under this annotation alone.
        (ConvertedType::ENUM | ConvertedType::JSON, _) => Some(LogicalType::String),
        (ConvertedType::NONE, Physical::BYTE_ARRAY)
            if hinted.is_some_and(DataType::is_string)
                || binary_as_string && column.logical_type_ref().is_none() =>
        {
            Some(LogicalType::String)
        }
        _ => return Ok(column.self_type_ptr()),
    };
    let stored = column.self_type().get_basic_info();
    Type::primitive_type_builder(stored.name(), column.physical_type())
        .with_repetition(stored.repetition())
        .with_id(stored.has_id().then(|| stored.id()))
        .with_length(column.type_length())
        .with_logical_type(annotation)
        .build()
        .map(Arc::new)
}

/// Corrects the unit and the zone of a timestamp. Any other type stays.
fn timestamp_type(
    column: &ColumnDescriptor,
    inferred: &DataType,
    hinted: Option<&DataType>,
) -> DataType {
    use DataType::Timestamp;
    match (inferred, hinted) {
        // In nanoseconds, the crate's choice, INT96 wraps around outside the years 1678 to 2261.
        (Timestamp(..), None) if column.physical_type() == Physical::INT96 => {
            Timestamp(TimeUnit::Microsecond, None)
        }
        // The crate drops the zone when the writer had to store another unit than the hint's.
        (Timestamp(unit, Some(_)), Some(Timestamp(_, zone @ Some(_)))) => {
            Timestamp(*unit, zone.clone())
        }
        _ => inferred.clone(),
    }
}
