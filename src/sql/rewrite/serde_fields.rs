//! A registered duration or instant, read by the fields that serde gives it, as in `wait.secs`.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawFieldAccessExpr};
use datafusion::logical_expr::{self, ExprSchemable, GetFieldAccess, lit};

use crate::optimizer::time::ticks::{SECOND, tick};

/// Marks the config of a session that has a column of Rust dates, decimals or durations.
/// It plans the fields of its durations.
#[derive(Debug)]
pub(crate) struct SerdeForms;

impl ExprPlanner for SerdeForms {
    fn plan_field_access(
        &self,
        access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        use logical_expr::cast;
        let GetFieldAccess::NamedStructField { name: ScalarValue::Utf8(Some(name)) } =
            &access.field_access
        else {
            return Ok(PlannerResult::Original(access));
        };
        let data_type = access.expr.get_type(schema).unwrap_or(DataType::Null);
        let (tick, part) = match (&data_type, tick(&data_type), name.strip_suffix("_since_epoch")) {
            (DataType::Duration(_), Some(tick), None) => (tick, name.as_str()),
            (DataType::Timestamp(..), Some(tick), Some(part)) => (tick, part),
            _ => return Ok(PlannerResult::Original(access)),
        };
        let (ticks, per_second) = (cast(access.expr.clone(), DataType::Int64), lit(SECOND / tick));
        Ok(match part {
            "secs" => PlannerResult::Planned(cast(ticks / per_second, DataType::UInt64)),
            "nanos" => {
                PlannerResult::Planned(cast(ticks % per_second * lit(tick), DataType::UInt32))
            }
            _ => PlannerResult::Original(access),
        })
    }
}
