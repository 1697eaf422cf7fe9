//! Any aggregate, under its own name, with other accumulators around or in place of its own.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ReversedUDAF, Signature,
};

use super::distinct::DistinctAccumulator;
use super::factory::AccumulatorFactory;
use super::frame::choice;
use super::percentile::exact_percentile;
use super::udaf::call_of;

/// The name of one of DataFusion's own aggregates. A program's function of the same name has none.
pub fn built_in_name(function: &AggregateUDF) -> Option<&str> {
    static ALL: LazyLock<Vec<Arc<AggregateUDF>>> = LazyLock::new(all_default_aggregate_functions);
    let is_it = |known: &Arc<AggregateUDF>| known.name() == function.name() && **known == *function;
    ALL.iter().any(is_it).then(|| function.name())
}

/// What an adapted aggregate gains.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Adapter {
    /// It works over any window frame, and no row that has left the frame affects it.
    Frames,
    /// It obeys `DISTINCT` in a query with or without `GROUP BY`.
    Distinct,
}

impl Adapter {
    /// The function with this adapter.
    pub fn wrap(self, function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        let is_known = built_in_name(&function).is_some() || function == exact_percentile();
        Arc::new(Adapted { adapter: self, function, is_known }.into())
    }

    /// The reverse of [`Self::wrap`].
    pub fn of(function: &AggregateUDF) -> Option<(Self, &Arc<AggregateUDF>)> {
        let adapted = function.inner().downcast_ref::<Adapted>()?;
        Some((adapted.adapter, &adapted.function))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Adapted {
    adapter: Adapter,
    function: Arc<AggregateUDF>,
    /// Whether its name tells what it computes. That of a program's own function does not.
    is_known: bool,
}

impl Adapted {
    fn known_name(&self) -> Option<&str> {
        self.is_known.then(|| self.function.name())
    }

    fn over_frames(&self, args: AccumulatorArgs, is_sliding: bool) -> Result<Box<dyn Accumulator>> {
        let Some(call) = call_of(&self.function, &args)? else {
            return choice::for_function(&self.function, self.known_name(), args, is_sliding);
        };
        match choice::for_call(call, &args, is_sliding) {
            Some(accumulator) => Ok(accumulator),
            None if is_sliding => self.function.create_sliding_accumulator(args),
            None => self.function.accumulator(args),
        }
    }
}

impl AggregateUDFImpl for Adapted {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.function.coerce_types(arguments)
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.function.return_type(arguments)
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.function.return_field(arguments)
    }

    fn is_nullable(&self) -> bool {
        self.function.is_nullable()
    }

    /// The answer for an empty frame. DataFusion gives NULL for these two counts.
    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        match self.known_name() {
            Some("regr_count" | "approx_distinct") => ScalarValue::new_zero(data_type),
            _ => self.function.default_value(data_type),
        }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        if !args.is_distinct {
            return self.function.state_fields(args);
        }
        let rows = DistinctAccumulator::state_type(args.input_fields)?;
        Ok(vec![Field::new(format_state_name(args.name, "rows"), rows, true).into()])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match self.adapter {
            Adapter::Frames => self.over_frames(args, false),
            Adapter::Distinct if args.is_distinct => {
                let factory = AccumulatorFactory::without_distinct(&self.function, &args);
                Ok(Box::new(DistinctAccumulator::new(args.expr_fields, factory)?))
            }
            // The optimizer has turned `DISTINCT` into a grouping.
            Adapter::Distinct => self.function.accumulator(args),
        }
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.over_frames(args, true)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.function.order_sensitivity()
    }

    /// A window is reversed to save a sort only if that cannot change its answer.
    fn reverse_expr(&self) -> ReversedUDAF {
        match self.function.reverse_udf() {
            ReversedUDAF::Identical => ReversedUDAF::Identical,
            _ => ReversedUDAF::NotSupported,
        }
    }
}
