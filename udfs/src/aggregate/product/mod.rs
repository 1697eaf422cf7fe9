//! `product`, the one aggregate that keeps a number rather than rows.

mod factors;
mod state;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, GroupsAccumulator, Signature,
    Volatility,
};

use self::factors::{Exact, Float};
use self::state::{Factor, PRECISION, Products, SCALE, plain_accumulator, scale_of};
use crate::aggregate::distinct::DistinctAccumulator;
use crate::aggregate::factory::AccumulatorFactory;
use crate::aggregate::frame::interface::Frame;
use crate::aggregate::frame::segment_tree::SegmentTree;
use crate::aggregate::function::Manual;
use crate::arrays::canonical::plain_type;

const MANUAL: Manual = Manual {
    syntax: "product(x)",
    description: "The product of the values. Integers give a BIGINT, and decimals a \
                  DECIMAL(76, 38), or a DECIMAL(76, 0) if they have no fraction: exact, or an \
                  overflow error. Floats give a DOUBLE. A zero anywhere gives 0. NULLs are \
                  ignored, and no values give NULL.",
    example: "SELECT product(x) FROM generate_series(1, 8) t(x)",
    answer: "40320",
};

pub(crate) fn udaf() -> Arc<AggregateUDF> {
    Arc::new(AggregateUDF::new_from_impl(Product {
        signature: Signature::any(1, Volatility::Immutable),
        documentation: MANUAL.documentation(),
    }))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Product {
    signature: Signature,
    documentation: Documentation,
}

/// Makes this call's accumulators as they would be without `DISTINCT`.
fn factory(args: &AccumulatorArgs) -> AccumulatorFactory {
    let result = args.return_type().clone();
    AccumulatorFactory::new(move || Ok(plain_accumulator(&result)))
}

impl AggregateUDFImpl for Product {
    fn name(&self) -> &str {
        "product"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        let number = arg_types.first().map_or(DataType::Null, plain_type);
        match scale_of(&number) {
            Some(scale) => Ok(DataType::Decimal256(PRECISION, if scale > 0 { SCALE } else { 0 })),
            None if number.is_integer() || number.is_null() => Ok(DataType::Int64),
            None if number.is_floating() => Ok(DataType::Float64),
            None => plan_err!("product takes a number, not {number}"),
        }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let types_of = |state: Vec<arrow::array::ArrayRef>| {
            state.iter().map(|part| part.data_type().clone()).collect()
        };
        let types: Vec<DataType> = match args.return_type() {
            _ if args.is_distinct => vec![DistinctAccumulator::state_type(args.input_fields)?],
            DataType::Float64 => types_of(Float::to_state(&[])),
            _ => types_of(Exact::to_state(&[])),
        };
        let field = |(at, part): (usize, DataType)| {
            Arc::new(Field::new(format_state_name(args.name, &at.to_string()), part, true))
        };
        Ok(types.into_iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match args.is_distinct {
            true => Ok(Box::new(DistinctAccumulator::new(args.expr_fields, factory(&args))?)),
            false => Ok(plain_accumulator(args.return_type())),
        }
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let tree = SegmentTree::new(factory(&args));
        Ok(if args.is_distinct { tree.distinct() } else { tree }.into_accumulator())
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(match args.return_type().clone() {
            result @ DataType::Float64 => Box::new(Products::<Float>::new(result, 0)),
            result => Box::new(Products::<Exact>::new(result, 0)),
        })
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}
