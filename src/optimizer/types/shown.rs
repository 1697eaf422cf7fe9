//! How a `TIMESTAMPTZ` from a session without a zone is shown: as UTC, with no offset.
//!
//! Within a plan it has the zone [`UNSET`], so that it can be told from a plain `TIMESTAMP`.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;

use super::typer::Types;
use crate::optimizer::time::zone::UNSET;

impl Types {
    /// Settles a query whose rows leave the engine.
    pub fn result(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let plan = self.query(plan)?;
        let fields = plan.schema().fields().iter();
        let types: Vec<_> = fields.map(|field| Some(self.shown_type(field.data_type()))).collect();
        self.conform(plan, &types)
    }

    pub(super) fn shown_type(&self, data_type: &DataType) -> DataType {
        use DataType::*;
        let shown = |field: &FieldRef| {
            Arc::new((**field).clone().with_data_type(self.shown_type(field.data_type())))
        };
        match data_type {
            Timestamp(unit, Some(zone)) if &**zone == UNSET => {
                Timestamp(*unit, self.set_zone.as_deref().map(Into::into))
            }
            List(item) => List(shown(item)),
            LargeList(item) => LargeList(shown(item)),
            FixedSizeList(item, size) => FixedSizeList(shown(item), *size),
            Map(entries, is_sorted) => Map(shown(entries), *is_sorted),
            Struct(fields) => Struct(fields.iter().map(shown).collect()),
            other => other.clone(),
        }
    }
}
