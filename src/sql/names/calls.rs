//! Telling apart the aggregates, windows and `unnest`s of one select.
//!
//! DataFusion knows each by a name that leaves out casts and brackets. So it refuses `max(x)` beside
//! `max(CAST(x AS TEXT))`, and takes `unnest([a - b - c])` for `unnest([a - (b - c)])`.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;

/// The different calls that have each name.
#[derive(Default)]
pub(crate) struct CallNames(HashMap<String, Vec<Expr>>);

impl CallNames {
    /// `call` under a new name, if a different call has taken its own.
    pub fn renamed(&mut self, call: Expr) -> Result<Option<Expr>> {
        let alike = self.0.entry(call.schema_name().to_string()).or_default();
        let repeat = alike.iter().position(|known| *known == call).unwrap_or(alike.len());
        if repeat == alike.len() {
            alike.push(call.clone());
        }
        if repeat == 0 {
            return Ok(None);
        }
        let mut is_first = true;
        let renamed = call.unalias().map_children(|operand| {
            let name = format!("{}_{repeat}", operand.schema_name());
            let is_renamed = std::mem::take(&mut is_first);
            Ok(Transformed::yes(if is_renamed { operand.alias(name) } else { operand }))
        });
        Ok(Some(renamed?.data))
    }
}
