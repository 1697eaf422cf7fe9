//! Making accumulators for a call after its arguments have gone out of scope.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};

/// Makes empty accumulators of one kind.
pub(crate) struct AccumulatorFactory(Box<dyn Fn() -> Result<Box<dyn Accumulator>> + Send + Sync>);

impl AccumulatorFactory {
    pub fn new(create: impl Fn() -> Result<Box<dyn Accumulator>> + Send + Sync + 'static) -> Self {
        Self(Box::new(create))
    }

    /// For this call of `function` as it would be without `DISTINCT`.
    pub fn without_distinct(function: &Arc<AggregateUDF>, args: &AccumulatorArgs) -> Self {
        let AccumulatorArgs { ignore_nulls, is_reversed, .. } = *args;
        let (function, return_field) = (Arc::clone(function), Arc::clone(&args.return_field));
        let (schema, name) = (args.schema.clone(), args.name.to_owned());
        let (exprs, expr_fields) = (args.exprs.to_vec(), args.expr_fields.to_vec());
        let order_bys = args.order_bys.to_vec();
        Self::new(move || {
            function.accumulator(AccumulatorArgs {
                return_field: Arc::clone(&return_field),
                schema: &schema,
                ignore_nulls,
                order_bys: &order_bys,
                is_reversed,
                name: &name,
                is_distinct: false,
                exprs: &exprs,
                expr_fields: &expr_fields,
            })
        })
    }

    pub fn create(&self) -> Result<Box<dyn Accumulator>> {
        self.0()
    }
}

impl fmt::Debug for AccumulatorFactory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AccumulatorFactory")
    }
}
