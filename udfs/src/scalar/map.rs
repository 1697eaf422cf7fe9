//! Functions of maps.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::concat;
use arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::binary::{comparison_coercion, type_union_resolution};

use super::list::pick::lists;
use crate::arrays::canonical::{cast, plain_type};
use crate::arrays::lists::{Lists, gather, take_or_null};
use crate::arrays::order::Order;
use crate::define::Type::{Any, Inferred, List};
use crate::define::{Call, Definition, Family, define, sql_name};

pub(crate) const EXTRACT_VALUE: Definition = define("map_extract_value(map, key)")
    .about("The value of a key, or NULL. It is also written `map[key]`.")
    .example("map_extract_value(MAP {'a': 1}, 'a')", "1")
    .kernel(&[Any], Inferred, |call| {
        let (entries, found) = find(call, &[0])?;
        take_or_null(&entries.field(1).values, &found.into())
    });

pub(crate) static FAMILY: Family = Family {
    label: "tallyql map functions",
    definitions: &[
        EXTRACT_VALUE,
        define("map_extract(map, key)")
            .also(&["element_at"])
            .about("A list of the key's value, which is empty if there is no such key.")
            .example("map_extract(MAP {'a': 1}, 'b')", "[]")
            .taking_nulls()
            .kernel(&[Any], Inferred, extract),
        define("map_contains(map, key)")
            .about("Whether the map has the key.")
            .example("map_contains(MAP {'a': 1}, 'a')", "true")
            .kernel(&[Any], Inferred, |call| contains(call, &[0])),
        define("map_contains_value(map, value)")
            .about("Whether any key has the value.")
            .example("map_contains_value(MAP {'a': 1}, 2)", "false")
            .kernel(&[Any], Inferred, |call| contains(call, &[1])),
        define("map_contains_entry(map, key, value)")
            .about("Whether the key has the value.")
            .example("map_contains_entry(MAP {'a': 1}, 'a', 1)", "true")
            .kernel(&[Any], Inferred, |call| contains(call, &[0, 1])),
        define("map_concat(map, …)")
            .about("The entries of all the maps. A key that several have gets its last value.")
            .example("map_concat(MAP {'a': 1, 'b': 2}, MAP {'a': 3})", r#"{"a":3,"b":2}"#)
            .taking_nulls()
            .kernel(&[Any], Inferred, concatenate),
        define("map_from_entries(list)")
            .about("A map from a list of structs of a key and a value.")
            .example("map_from_entries([('a', 1), ('b', 2)])", r#"{"a":1,"b":2}"#)
            .kernel(&[List], Inferred, from_entries),
    ],
};

/// The order of two columns of types that can be compared, as [`Order::of_both`] gives it.
pub(super) fn common_order(first: &ArrayRef, second: &ArrayRef) -> Result<Order> {
    let (a, b) = (plain_type(first.data_type()), plain_type(second.data_type()));
    let as_number = match (&a, &b) {
        (DataType::Boolean, number) | (number, DataType::Boolean) if number.is_integer() => {
            Some(number.clone())
        }
        _ => None,
    };
    let Some(common) = as_number.or_else(|| comparison_coercion(&a, &b)) else {
        return plan_err!("{} cannot be compared with {}", sql_name(&a), sql_name(&b));
    };
    Order::of_both(&cast(first, &common)?, &cast(second, &common)?)
}

fn check_map(call: &Call, at: usize) -> Result<()> {
    match call.args[at].data_type() {
        DataType::Map(..) | DataType::Null => Ok(()),
        other => plan_err!("{} takes a map, not {}", call.name, sql_name(other)),
    }
}

/// The entries, and for each row the first whose `fields` equal the arguments after the map.
fn find(call: &Call, fields: &[usize]) -> Result<(Lists, Vec<Option<u32>>)> {
    check_map(call, 0)?;
    let entries = Lists::of(&call.args[0])?;
    let order = |(&field, sought): (&usize, &ArrayRef)| {
        Ok((common_order(&entries.field(field).values, sought)?, sought.len() == 1))
    };
    let orders = fields.iter().zip(&call.args[1..]).map(order).collect::<Result<Vec<_>>>()?;
    let found = (0..call.rows).map(|row| {
        let is_equal = |at: u32, (order, is_constant): &(Order, bool)| {
            order.are_equal(at as usize, entries.values.len() + if *is_constant { 0 } else { row })
        };
        let mut indices = entries.indices(if entries.len() == 1 { 0 } else { row });
        indices.find(|&at| orders.iter().all(|order| is_equal(at, order)))
    });
    let found = found.collect();
    Ok((entries, found))
}

fn contains(call: &Call, fields: &[usize]) -> Result<ArrayRef> {
    let (_, found) = find(call, fields)?;
    let found: arrow::buffer::BooleanBuffer = found.iter().map(Option::is_some).collect();
    Ok(Arc::new(arrow::array::BooleanArray::new(found, call.nulls.clone())))
}

fn extract(call: &Call) -> Result<ArrayRef> {
    let (entries, found) = find(call, &[0])?;
    let nulls =
        (0..call.rows).map(|row| entries.is_valid(if entries.len() == 1 { 0 } else { row }));
    let values =
        gather(&entries.field(1).values, call.rows, Some(&nulls.collect()), &mut |row, picks| {
            picks.extend(found[row].map(Some));
            Ok(())
        });
    values?.into_array()
}

fn concatenate(call: &Call) -> Result<ArrayRef> {
    let maps = (0..call.args.len()).map(|at| check_map(call, at).and_then(|()| lists(call, at)));
    let maps = maps.collect::<Result<Vec<_>>>()?;
    let joined = |field: usize| -> Result<ArrayRef> {
        let parts: Vec<_> = maps.iter().map(|map| map.field(field).values).collect();
        let types: Vec<_> = parts.iter().map(|part| part.data_type().clone()).collect();
        let Some(common) = type_union_resolution(&types) else {
            return plan_err!("map_concat takes maps of one type");
        };
        let parts = parts.iter().map(|part| cast(part, &common)).collect::<Result<Vec<_>>>()?;
        Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    };
    let (keys, values) = (joined(0)?, joined(1)?);
    let (order, mut entries, mut lasts) = (Order::of(&keys)?, vec![], vec![]);
    let nulls = (0..call.rows).map(|row| maps.iter().any(|map| map.is_valid(row))).collect();
    let keys = gather(&keys, call.rows, Some(&nulls), &mut |row, picks| {
        let mut start = 0;
        entries.clear();
        for map in &maps {
            entries.extend(map.range(row).filter_map(|at| order.entry(start + at)));
            start += map.values.len();
        }
        entries.sort_by(|a, b| order.compare(a, b));
        let ends = order.runs(&entries).map(|run| (run[0].index, run[run.len() - 1].index));
        let mut ends: Vec<_> = ends.collect();
        ends.sort_unstable();
        picks.extend(ends.iter().map(|(first, _)| Some(*first)));
        lasts.extend(ends.iter().map(|(_, last)| *last));
        Ok(())
    })?;
    keys.into_maps(take_or_null(&values, &lasts.into())?)
}

fn from_entries(call: &Call) -> Result<ArrayRef> {
    let entries = lists(call, 0)?;
    let is_pair = entries.values.as_struct_opt().is_some_and(|it| it.num_columns() == 2);
    if !is_pair && !entries.values.data_type().is_null() {
        return plan_err!("map_from_entries takes a list of structs of two fields");
    }
    let (keys, mut sorted) = (entries.field(0), vec![]);
    if entries.values.logical_null_count() + keys.values.logical_null_count() > 0 {
        return Err(call.error("a key cannot be NULL"));
    }
    let order = Order::of(&keys.values)?;
    for row in 0..keys.len() {
        order.sort(keys.range(row), &mut sorted);
        if order.runs(&sorted).count() < sorted.len() {
            return Err(call.error("a key cannot be given twice"));
        }
    }
    keys.into_maps(entries.field(1).values)
}
