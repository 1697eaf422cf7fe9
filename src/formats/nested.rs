//! Walking nested Arrow types and arrays, whatever their kind of container.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, make_array};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef};
use arrow::error::ArrowError;

/// The fields directly within a type, in the order of an array's children. A leaf has none.
pub(crate) fn children(data_type: &DataType) -> Vec<FieldRef> {
    match data_type {
        List(child) | LargeList(child) | ListView(child) | LargeListView(child) => {
            vec![Arc::clone(child)]
        }
        FixedSizeList(child, _) | Map(child, _) => vec![Arc::clone(child)],
        Struct(fields) => fields.to_vec(),
        Union(fields, _) => fields.iter().map(|(_, field)| Arc::clone(field)).collect(),
        RunEndEncoded(ends, values) => vec![Arc::clone(ends), Arc::clone(values)],
        Dictionary(_, values) => vec![Arc::new(Field::new("values", (**values).clone(), true))],
        _ => vec![],
    }
}

/// The same container around other [`children`], of which there must be as many.
pub(crate) fn with_children(data_type: &DataType, children: Vec<FieldRef>) -> DataType {
    let child = |at: usize| Arc::clone(&children[at]);
    match data_type {
        List(_) => List(child(0)),
        LargeList(_) => LargeList(child(0)),
        ListView(_) => ListView(child(0)),
        LargeListView(_) => LargeListView(child(0)),
        FixedSizeList(_, length) => FixedSizeList(child(0), *length),
        Map(_, is_sorted) => Map(child(0), *is_sorted),
        Struct(_) => Struct(children.into()),
        Union(fields, mode) => {
            Union(fields.iter().map(|(id, _)| id).zip(children).collect(), *mode)
        }
        RunEndEncoded(..) => RunEndEncoded(child(0), child(1)),
        Dictionary(key, _) => Dictionary(key.clone(), Box::new(child(0).data_type().clone())),
        leaf => leaf.clone(),
    }
}

/// Replaces each leaf, depth first, which is the order in which Parquet stores them.
pub(crate) fn map_leaves(field: &Field, replace: &mut dyn FnMut(&Field) -> Field) -> Field {
    let within = children(field.data_type());
    if within.is_empty() {
        return replace(field);
    }
    let within = within.iter().map(|child| Arc::new(map_leaves(child, replace))).collect();
    field.clone().with_data_type(with_children(field.data_type(), within))
}

/// The leaves of all these fields, depth first.
pub(crate) fn leaves(fields: &[FieldRef]) -> Vec<FieldRef> {
    let of_field = |field: &FieldRef| match children(field.data_type()) {
        within if within.is_empty() => vec![Arc::clone(field)],
        within => leaves(&within),
    };
    fields.iter().flat_map(of_field).collect()
}

/// Makes an array of type `target`, which is the same kind of container, by converting each child.
/// `convert` gets the child's place, its values and the type that they are to have.
pub(crate) fn map_children(
    array: &dyn Array,
    target: &DataType,
    convert: &dyn Fn(usize, &ArrayRef, &DataType) -> Result<ArrayRef, ArrowError>,
) -> Result<ArrayRef, ArrowError> {
    let (data, mut converted) = (array.to_data(), Vec::new());
    for (at, (child, field)) in data.child_data().iter().zip(children(target)).enumerate() {
        converted.push(convert(at, &make_array(child.clone()), field.data_type())?.to_data());
    }
    data.into_builder().data_type(target.clone()).child_data(converted).build().map(make_array)
}
