//! The functions that the rules for nested values put into plans.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int8Array, LargeBinaryArray, StructArray, UInt64Array,
    make_comparator,
};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{SortOptions, is_null, nullif, take};
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::functions::utils::make_scalar_function;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

const NULLS_GREATEST: SortOptions = SortOptions { descending: false, nulls_first: false };

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Function {
    /// The struct, with NULL in each field wherever it is NULL itself.
    NullFields,
    /// The list, with no elements hidden behind a NULL.
    EmptyNulls,
    /// -1, 0 or 1, or NULL if either argument is.
    Compare,
    Least,
    Greatest,
    /// Bytes that sort as the value does, or NULL if it is.
    SortKey,
}

impl Function {
    pub fn call(self, arguments: Vec<Expr>) -> Expr {
        self.udf().call(arguments)
    }

    fn udf(self) -> ScalarUDF {
        Udf { function: self, signature: Signature::variadic_any(Volatility::Immutable) }.into()
    }
}

pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    use Function::{Compare, EmptyNulls, Greatest, Least, NullFields, SortKey};
    [NullFields, EmptyNulls, Compare, Least, Greatest, SortKey]
        .into_iter()
        .map(Function::udf)
        .find(|it| it.name() == name)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Udf {
    function: Function,
    signature: Signature,
}

impl ScalarUDFImpl for Udf {
    fn name(&self) -> &str {
        match self.function {
            Function::NullFields => "nested_null_fields",
            Function::EmptyNulls => "nested_empty_nulls",
            Function::Compare => "nested_compare",
            Function::Least => "nested_least",
            Function::Greatest => "nested_greatest",
            Function::SortKey => "nested_sort_key",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(match self.function {
            Function::Compare => DataType::Int8,
            Function::SortKey => DataType::LargeBinary,
            _ => arguments[0].clone(),
        })
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let data_type = self.return_type(&[args.arg_fields[0].data_type().clone()])?;
        let nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), data_type, nullable)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let kernel = |args: &[ArrayRef]| match self.function {
            Function::NullFields => null_fields(&args[0]),
            Function::EmptyNulls => empty_nulls(&args[0]),
            Function::Compare => compare(&args[0], &args[1]),
            Function::Least => extreme(args, Ordering::Less),
            Function::Greatest => extreme(args, Ordering::Greater),
            Function::SortKey => sort_key(&args[0]),
        };
        make_scalar_function(kernel, vec![])(&call.args)
    }
}

fn null_fields(structs: &ArrayRef) -> Result<ArrayRef> {
    if structs.null_count() == 0 {
        return Ok(Arc::clone(structs));
    }
    let (absent, (fields, columns, nulls)) =
        (is_null(structs)?, structs.as_struct().clone().into_parts());
    let masked = |column: &ArrayRef| match column.data_type() {
        // These have no bitmap of NULLs.
        DataType::Null | DataType::Union(..) | DataType::RunEndEncoded(..) => {
            Ok(Arc::clone(column))
        }
        _ => nullif(column, &absent),
    };
    let columns = columns.iter().map(masked).collect::<Result<_, _>>()?;
    Ok(Arc::new(StructArray::try_new_with_length(fields, columns, nulls, structs.len())?))
}

fn empty_nulls(lists: &ArrayRef) -> Result<ArrayRef> {
    if lists.null_count() == 0 {
        return Ok(Arc::clone(lists));
    }
    let rows = (0..lists.len()).map(|row| lists.is_valid(row).then_some(row as u64));
    Ok(take(lists, &rows.collect::<UInt64Array>(), None)?)
}

fn compare(left: &ArrayRef, right: &ArrayRef) -> Result<ArrayRef> {
    let order = make_comparator(left, right, NULLS_GREATEST)?;
    let sign = |row| (left.is_valid(row) && right.is_valid(row)).then(|| order(row, row) as i8);
    Ok(Arc::new((0..left.len()).map(sign).collect::<Int8Array>()))
}

fn sort_key(values: &ArrayRef) -> Result<ArrayRef> {
    let field = SortField::new_with_options(values.data_type().clone(), NULLS_GREATEST);
    let rows = RowConverter::new(vec![field])?.convert_columns(&[Arc::clone(values)])?;
    let keys = rows.iter().enumerate().map(|(at, row)| values.is_valid(at).then(|| row.data()));
    Ok(Arc::new(keys.collect::<LargeBinaryArray>()))
}

/// In each row, the value that stands in this order to the others. NULL arguments are skipped.
fn extreme(arguments: &[ArrayRef], wanted: Ordering) -> Result<ArrayRef> {
    arguments[1..].iter().try_fold(Arc::clone(&arguments[0]), |best, next| {
        let order = make_comparator(next, &best, NULLS_GREATEST)?;
        let wins = |row| next.is_valid(row) && (best.is_null(row) || order(row, row) == wanted);
        Ok(zip(&(0..best.len()).map(wins).collect::<Vec<_>>().into(), next, &best)?)
    })
}
