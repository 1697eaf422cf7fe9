//! A [`Function`] as a DataFusion aggregate.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, GroupsAccumulator, Signature,
    TypeSignature, Volatility,
};

use crate::aggregate::accumulator::{Reducer, Single, state_type};
use crate::aggregate::arguments::constant;
use crate::aggregate::call::{Call, result_type};
use crate::aggregate::catalog;
use crate::aggregate::factory::AccumulatorFactory;
use crate::aggregate::frame::interface::Frame;
use crate::aggregate::frame::segment_tree::SegmentTree;
use crate::aggregate::function::{Function, Shape};

pub(crate) fn udaf(function: &'static Function) -> Arc<AggregateUDF> {
    Arc::new(AggregateUDF::new_from_impl(Aggregate {
        function,
        aliases: function.aliases.iter().map(ToString::to_string).collect(),
        // Any arguments at all, so that `return_type` gets to say what is wrong with them.
        signature: Signature::one_of(
            vec![TypeSignature::Nullary, TypeSignature::VariadicAny],
            Volatility::Immutable,
        ),
        documentation: function.manual.documentation(),
    }))
}

/// Whether this is one of our aggregates whose answer depends on the order of the rows.
pub fn follows_order(function: &AggregateUDF) -> bool {
    function.inner().downcast_ref::<Aggregate>().is_some()
}

/// Where the count `n` stands in a call of one of our aggregates with `given` arguments.
pub fn limit_argument(function: &AggregateUDF, given: usize) -> Option<usize> {
    function.inner().downcast_ref::<Aggregate>()?.function.arguments.limit(given)
}

/// This call of the function, if it is one of our aggregates.
pub(crate) fn call_of(
    function: &AggregateUDF,
    args: &AccumulatorArgs,
) -> Result<Option<Arc<Call>>> {
    function.inner().downcast_ref::<Aggregate>().map(|ours| ours.call(args)).transpose()
}

/// One of the aggregates that plans use but SQL does not name.
pub fn internal_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    catalog::INTERNAL.iter().find(|function| function.name == name).map(|function| udaf(function))
}

/// The aggregate `min_by`.
pub fn min_by() -> Arc<AggregateUDF> {
    udaf(&catalog::MIN_BY)
}

/// The aggregate `max_by`.
pub fn max_by() -> Arc<AggregateUDF> {
    udaf(&catalog::MAX_BY)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Aggregate {
    function: &'static Function,
    aliases: Vec<String>,
    signature: Signature,
    documentation: Documentation,
}

impl Aggregate {
    fn call(&self, args: &AccumulatorArgs) -> Result<Arc<Call>> {
        let order = args.order_bys.iter();
        let order = order.map(|key| Ok((key.expr.data_type(args.schema)?, key.options)));
        self.call_in_order(args, &order.collect::<Result<Vec<_>>>()?)
    }

    fn call_in_order(
        &self,
        args: &AccumulatorArgs,
        order: &[(DataType, SortOptions)],
    ) -> Result<Arc<Call>> {
        let mut call = Call::new(self.function, &types(args.expr_fields), order, args.is_distinct)?;
        call.set_constant(args.exprs.last().and_then(constant).as_ref())?;
        Ok(Arc::new(call))
    }
}

fn types(fields: &[FieldRef]) -> Vec<DataType> {
    fields.iter().map(|field| field.data_type().clone()).collect()
}

impl AggregateUDFImpl for Aggregate {
    fn name(&self) -> &str {
        self.function.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        result_type(self.function, arg_types)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let order = types(args.ordering_fields).into_iter();
        let order: Vec<_> = order.map(|key| (key, SortOptions::default())).collect();
        let call = Call::new(self.function, &types(args.input_fields), &order, args.is_distinct)?;
        let name = format_state_name(args.name, "rows");
        Ok(vec![Arc::new(Field::new(name, state_type(&call)?, true))])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Single::new(self.call(&args)?)))
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let by_position = (DataType::UInt64, SortOptions::new(false, false));
        let call = self.call_in_order(&args, &[by_position])?;
        let factory = AccumulatorFactory::new(move || Ok(Box::new(Single::new(Arc::clone(&call)))));
        Ok(SegmentTree::new(factory).with_positions().into_accumulator())
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Reducer::new(self.call(&args)?)))
    }

    /// This is the one setting under which DataFusion passes the keys and does not sort by them.
    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Beneficial
    }

    fn with_beneficial_ordering(
        self: Arc<Self>,
        _: bool,
    ) -> Result<Option<Arc<dyn AggregateUDFImpl>>> {
        Ok(Some(self))
    }

    /// The answer for an empty window frame, and for a correlated subquery that matches no row.
    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        match (self.function.shape, data_type) {
            (Shape::List | Shape::Counted, DataType::List(item)) => {
                Ok(ScalarValue::List(ScalarValue::new_list_nullable(&[], item.data_type())))
            }
            _ => ScalarValue::try_from(data_type),
        }
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}
