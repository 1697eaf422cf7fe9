//! The time zone in which a value is read: the session's, or until it has one, that of the value's column.

use arrow::datatypes::DataType;

use super::typer::{Operand, Typer};
use crate::optimizer::time::zone::{UTC, is_utc};

impl Typer<'_> {
    /// The zone in which these values meet dates and local times.
    pub fn zone_of<'a>(&'a self, values: impl IntoIterator<Item = &'a Operand>) -> &'a str {
        // The zone that `AT TIME ZONE` leaves on its result is only for printing it.
        let of_column = |value: &'a Operand| {
            let zone = own_zone(&value.data_type)?;
            let mut columns = value.expr.column_refs().into_iter();
            columns.any(|it| has_zone(&self.type_of(&it.clone().into()), zone)).then_some(zone)
        };
        self.types
            .set_zone
            .as_deref()
            .or_else(|| values.into_iter().find_map(of_column))
            .unwrap_or(UTC)
    }

    /// The type of these instants in the zone that they are read in, if they have another.
    pub fn type_as_read(&self, value: &Operand) -> Option<DataType> {
        let DataType::Timestamp(unit, Some(own)) = &value.data_type else { return None };
        let zone = self.zone_of([value]);
        let is_same = **own == *zone || (is_utc(own) && is_utc(zone));
        (!is_same).then(|| DataType::Timestamp(*unit, Some(zone.into())))
    }
}

/// The zone other than UTC of these instants, or of those in these lists.
fn own_zone(data_type: &DataType) -> Option<&str> {
    match data_type {
        DataType::Timestamp(_, zone) => zone.as_deref().filter(|zone| !is_utc(zone)),
        DataType::List(item) => own_zone(item.data_type()),
        _ => None,
    }
}

fn has_zone(data_type: &DataType, zone: &str) -> bool {
    match data_type {
        DataType::Struct(fields) => fields.iter().any(|field| has_zone(field.data_type(), zone)),
        other => own_zone(other) == Some(zone),
    }
}
