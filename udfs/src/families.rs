//! Every family of the functions that [`register_all`](crate::register_all) adds.

use datafusion::logical_expr::ScalarUDF;

use crate::define::Family;
use crate::scalar;

pub(crate) static FAMILIES: &[&Family] = &[
    // One line for each, in the order of their labels.
    &scalar::json::FAMILY,
    &scalar::time::FAMILY,
    &scalar::general::FAMILY,
    &scalar::text::encoding::FAMILY,
    &scalar::list::FAMILY,
    &scalar::map::FAMILY,
    &scalar::number::FAMILY,
    &scalar::text::path::FAMILY,
    &scalar::text::regex::FAMILY,
    &crate::aggregate::general::FAMILY,
    &scalar::structs::FAMILY,
    &scalar::text::FAMILY,
];

/// The kernel that a decoded plan means by this name.
pub fn hidden_function(name: &str) -> Option<ScalarUDF> {
    let mut definitions = FAMILIES.iter().flat_map(|family| family.definitions);
    definitions.find(|definition| definition.name() == name).map(|definition| definition.udf())
}

/// Whether one of these families has a function of this name.
pub fn is_added_name(name: &str) -> bool {
    let mut definitions = FAMILIES.iter().flat_map(|family| family.definitions);
    definitions.any(|definition| definition.name() == name || definition.aliases.contains(&name))
}
