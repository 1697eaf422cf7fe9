//! The scalar functions that the rewrite puts into plans. SQL cannot name them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt64Array, make_array};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::functions::math::expr_fn::random;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    SortExpr, Volatility, lit,
};
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};
use tallyql_udfs::internal::SortCodec;

/// Bytes that sort as the keys do.
pub(super) fn sort_key(keys: Vec<SortExpr>) -> Expr {
    let digit =
        |key: &SortExpr| char::from(b'0' + 2 * u8::from(!key.asc) + u8::from(key.nulls_first));
    let options = lit(keys.iter().map(digit).collect::<String>());
    Kind::SortKey.udf().call(keys.into_iter().map(|key| key.expr).chain([options]).collect())
}

/// The order of each key of a [`sort_key`], from its last argument.
pub(in crate::optimizer) fn sort_key_options(digits: &str) -> impl Iterator<Item = SortOptions> {
    digits.bytes().map(|digit| SortOptions::new(digit & 2 != 0, digit & 1 != 0))
}

/// Lists of the same shape, `depth` levels down, whose elements rise within each row.
pub(super) fn ordinals(list: Expr, depth: usize) -> Expr {
    Kind::Ordinals.udf().call(vec![list, lit(depth as u64)])
}

/// `value`, which keeps the optimizer from dropping whatever computes `needed`.
///
/// Each use has its own `serial`, or two equal ones would be moved to below what they need.
pub(super) fn after(value: Expr, needed: Expr, serial: usize) -> Expr {
    Kind::After.udf().call(vec![value, needed, lit(serial as u64)])
}

/// The function that a decoded plan means by this name.
pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    let all = [Kind::SortKey, Kind::Ordinals, Kind::After];
    all.into_iter().map(Kind::udf).find(|function| function.name() == name)
}

/// `value`, of which the optimizer can know nothing: not that it is constant, nor sorted.
pub(super) fn opaque(value: Expr) -> Expr {
    after(value, random(), 0)
}

/// The value within a planned call of [`opaque`], or else `expr` itself.
pub(in crate::optimizer) fn without_opaque(expr: &PhysicalExprRef) -> &PhysicalExprRef {
    fn args_of<'a>(name: &str, expr: &'a PhysicalExprRef) -> Option<&'a [PhysicalExprRef]> {
        let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
        (call.name() == name).then(|| call.args())
    }
    match args_of("order_after", expr) {
        Some([value, needed, _]) if args_of("random", needed).is_some() => value,
        _ => expr,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    SortKey,
    Ordinals,
    After,
}

impl Kind {
    fn udf(self) -> ScalarUDF {
        let signature = Signature::variadic_any(Volatility::Immutable);
        ScalarUDF::new_from_impl(OrderFunction { kind: self, signature })
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct OrderFunction {
    kind: Kind,
    signature: Signature,
}

impl ScalarUDFImpl for OrderFunction {
    fn name(&self) -> &str {
        match self.kind {
            Kind::SortKey => "order_sort_key",
            Kind::Ordinals => "order_ordinals",
            Kind::After => "order_after",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("{} has a return field", self.name())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let first = args.arg_fields[0].as_ref();
        Ok(Arc::new(match (self.kind, args.scalar_arguments) {
            (Kind::SortKey, _) => Field::new(self.name(), DataType::BinaryView, false),
            (Kind::After, _) => first.clone().with_name(self.name()),
            (Kind::Ordinals, [_, Some(ScalarValue::UInt64(Some(depth)))]) => {
                let no_lists = arrow::array::new_empty_array(first.data_type());
                Field::new(self.name(), number(&no_lists, *depth)?.data_type().clone(), true)
            }
            (Kind::Ordinals, _) => return internal_err!("the depth of a list is a constant"),
        }))
    }

    fn invoke_with_args(&self, mut args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let last = args.args.pop();
        let columns = args.args.iter().map(|column| column.to_array(args.number_rows));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        Ok(ColumnarValue::Array(match (self.kind, last) {
            (Kind::After, _) => Arc::clone(&columns[0]),
            (Kind::Ordinals, Some(ColumnarValue::Scalar(ScalarValue::UInt64(Some(depth))))) => {
                number(&columns[0], depth)?
            }
            (Kind::SortKey, Some(ColumnarValue::Scalar(ScalarValue::Utf8(Some(options))))) => {
                let types = columns.iter().map(|column| column.data_type().clone());
                let keys: Vec<_> = types.zip(sort_key_options(&options)).collect();
                SortCodec::of_rows(&keys)?.encode(&columns)?
            }
            _ => return internal_err!("the last argument of {} is a constant", self.name()),
        }))
    }
}

/// Replaces the elements `depth` levels down by their places in the array that holds them.
fn number(array: &ArrayRef, depth: u64) -> Result<ArrayRef> {
    if depth == 0 {
        return Ok(Arc::new(UInt64Array::from_iter_values(0..array.len() as u64)));
    }
    let data = array.to_data();
    let Some(elements) = data.child_data().first() else { return Ok(Arc::clone(array)) };
    let elements = number(&make_array(elements.clone()), depth - 1)?;
    let item = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    let data_type = match array.data_type() {
        DataType::List(_) => DataType::List(item),
        DataType::LargeList(_) => DataType::LargeList(item),
        DataType::ListView(_) => DataType::ListView(item),
        DataType::LargeListView(_) => DataType::LargeListView(item),
        DataType::FixedSizeList(_, size) => DataType::FixedSizeList(item, *size),
        other => return internal_err!("cannot number the elements of {other}"),
    };
    let lists = data.into_builder().data_type(data_type).child_data(vec![elements.to_data()]);
    Ok(make_array(lists.build()?))
}
