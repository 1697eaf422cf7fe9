//! Input order: the same rows in the same order at any thread count.
//!
//! Order is a column. A rewrite of the logical plan asks each scan for its rows' positions, threads
//! them up as hidden columns to wherever order can be seen, and sorts by them there: at the result,
//! under a `LIMIT`, in a window, or as the last `ORDER BY` keys of a call such as `group_list`.
//! Where nobody can see the order, the plan is left as it is.

mod functions;
mod group;
mod keys;
mod relations;
mod rewrite;
mod table;
mod unique;
mod wide;
mod window;

use datafusion::common::config::{ConfigExtension, ConfigOptions};
use datafusion::common::{Result, extensions_options};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;

pub(crate) use self::functions::hidden_function;
pub(super) use self::functions::{sort_key_options, without_opaque};
pub(super) use self::keys::HIDDEN;
use self::rewrite::Rewrite;
pub(crate) use self::wide::FEW_COLUMNS;

extensions_options! {
    /// The `tallyql.` settings.
    pub(crate) struct Settings {
        /// Whether result rows come in input order. Lists and "first" always follow it.
        pub preserve_order: bool, default = true
    }
}

impl ConfigExtension for Settings {
    const PREFIX: &'static str = "tallyql";
}

/// Adds `tallyql.preserve_order`, and changes the settings that the rewrite depends on.
pub(super) fn configure(options: &mut ConfigOptions) {
    // A subquery's ORDER BY is the input order of the query around it.
    options.sql_parser.enable_subquery_sort_elimination = false;
    // Merge partitions that are in order rather than sort them again, so that results stream.
    options.optimizer.prefer_existing_sort = true;
    if options.extensions.get::<Settings>().is_none() {
        options.extensions.insert(Settings::default());
    }
}

#[derive(Debug)]
pub(super) struct InputOrder;

impl AnalyzerRule for InputOrder {
    fn name(&self) -> &str {
        "input_order"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let settings = options.extensions.get::<Settings>();
        Rewrite::new(&plan)?
            .statement(plan, settings.is_none_or(|settings| settings.preserve_order))
    }
}
