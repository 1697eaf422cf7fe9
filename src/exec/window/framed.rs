//! A call over a [`FrameSpec`], as a window function that is given whole partitions.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{Field, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    AggregateUDF, PartitionEvaluator, Signature, Volatility, WindowUDF, WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::{Column, Literal};
use serde::{Deserialize, Serialize};
use tallyql_udfs::internal::{Adapter, follows_order, internal_aggregate};

use super::aggregates::{Aggregate, whole_number};
use super::framed_evaluator::{Answer, Evaluator};
use super::reordered::Ranking;
use super::spec::{Edge, FrameSpec, Units};

const PREFIX: &str = "framed ";

/// All but the function. The arguments are its own, then the filter, then the frame's operands.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct FramedCall {
    pub frame: FrameSpec,
    /// For each key, whether it descends, and whether its NULLs come first.
    pub directions: Vec<(bool, bool)>,
    pub args: usize,
    pub has_filter: bool,
    pub is_distinct: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Inner {
    Aggregate(Arc<AggregateUDF>),
    Ranking(Ranking),
}

/// How a name says which function it wraps.
#[derive(Serialize, Deserialize)]
enum Named {
    Aggregate { name: String, is_internal: bool },
    Ranking(Ranking),
}

/// Its name says all that there is to it, since that is what a cluster's nodes know it by.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Framed {
    name: String,
    call: FramedCall,
    inner: Inner,
    /// The aggregate as it accumulates, with any checks for cancellation.
    adapted: Option<Arc<AggregateUDF>>,
}

impl Framed {
    pub fn function(call: FramedCall, inner: Inner) -> Arc<WindowUDF> {
        let (named, adapted) = match &inner {
            Inner::Ranking(ranking) => (Named::Ranking(*ranking), None),
            Inner::Aggregate(function) => {
                let name = function.name().to_owned();
                let is_internal = follows_order(function) && internal_aggregate(&name).is_some();
                (
                    Named::Aggregate { name, is_internal },
                    Some(Adapter::Frames.wrap(Arc::clone(function))),
                )
            }
        };
        let name =
            format!("{PREFIX}{}", serde_json::to_string(&(named, &call)).unwrap_or_default());
        Arc::new(Self { name, call, inner, adapted }.into())
    }

    /// The function that has this name, given a way to find an aggregate by its own.
    pub fn named(
        name: &str,
        find: impl Fn(&str) -> Option<Arc<AggregateUDF>>,
    ) -> Option<Arc<WindowUDF>> {
        let (named, call) = serde_json::from_str(name.strip_prefix(PREFIX)?).ok()?;
        let inner = match named {
            Named::Ranking(ranking) => Inner::Ranking(ranking),
            Named::Aggregate { name, is_internal: true } => {
                Inner::Aggregate(internal_aggregate(&name)?)
            }
            Named::Aggregate { name, .. } => Inner::Aggregate(find(&name)?),
        };
        Some(Self::function(call, inner))
    }

    /// Those of a call's `args` that count how many rows its frame reaches, if it ends both ways.
    pub(super) fn row_offsets<'a>(
        &self,
        args: &'a [PhysicalExprRef],
    ) -> Option<&'a [PhysicalExprRef]> {
        let FramedCall { frame, directions, .. } = &self.call;
        let ends =
            frame.units == Units::Rows && ![frame.start, frame.end].contains(&Edge::Unbounded);
        let offsets = frame.operands() - directions.len();
        (ends && self.adapted.is_some()).then(|| &args[args.len() - offsets..])
    }

    /// The same function, with something around its accumulators.
    pub(in crate::exec) fn wrapping(
        &self,
        wrap: impl FnOnce(Arc<AggregateUDF>) -> Arc<AggregateUDF>,
    ) -> Arc<WindowUDF> {
        Arc::new(Self { adapted: self.adapted.clone().map(wrap), ..self.clone() }.into())
    }
}

impl WindowUDFImpl for Framed {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        let own = &args.input_fields()[..self.call.args];
        let field = match &self.inner {
            Inner::Aggregate(function) => function.return_field(own)?,
            Inner::Ranking(ranking) => {
                ranking.built_in().field(WindowUDFFieldArgs::new(own, args.name()))?
            }
        };
        let is_nullable = field.is_nullable() || self.inner == Inner::Ranking(Ranking::Tiles);
        Ok(Field::clone(&field).with_name(args.name()).with_nullable(is_nullable).into())
    }

    fn partition_evaluator(
        &self,
        args: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let own = &args.input_exprs()[..self.call.args];
        let answer = match &self.inner {
            Inner::Ranking(ranking) => Answer::Ranking(*ranking),
            Inner::Aggregate(function) => {
                // An accumulator reads its constants from the expressions, and types from the schema.
                let schema = Schema::new(args.input_fields()[..own.len()].to_vec());
                let arg = |(at, arg): (usize, &PhysicalExprRef)| match arg.is::<Literal>() {
                    true => Arc::clone(arg),
                    false => Arc::new(Column::new(schema.field(at).name(), at)),
                };
                let adapted = Arc::clone(self.adapted.as_ref().unwrap_or(function));
                let builder =
                    AggregateExprBuilder::new(adapted, own.iter().enumerate().map(arg).collect());
                let builder = builder.with_distinct(self.call.is_distinct).alias(function.name());
                let kernel = Aggregate::of(function, own.get(1).map(whole_number));
                Answer::Aggregate(
                    Box::new(builder.schema(schema.into()).build()?),
                    kernel.filter(|_| !self.call.is_distinct),
                )
            }
        };
        let FramedCall { frame, directions, args, has_filter, .. } = self.call.clone();
        Ok(Box::new(Evaluator { frame, directions, args, has_filter, answer }))
    }
}
