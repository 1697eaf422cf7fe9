//! A Rust closure as a DataFusion function.

use std::error::Error as StdError;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Field};
use datafusion::common;
use datafusion::logical_expr::{
    AggregateUDF, ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::values::{Misfit, Parameters, RowReader, TableBuilder, convert};
use crate::error::{Error, ErrorKind, Result};
use crate::optimizer::list_aggregate::list_aggregate;

pub(super) type BoxError = Box<dyn StdError + Send + Sync>;

pub(super) fn scalar<A, R>(
    name: &str,
    function: impl Fn(A) -> Result<R, BoxError> + Send + Sync + 'static,
) -> Result<ScalarUDF>
where
    A: DeserializeOwned + 'static,
    R: Serialize + DeserializeOwned + 'static,
{
    let parameters = Parameters::of::<A>();
    let count = parameters.are_optional.len();
    Closure::udf(name, count, move |columns, rows| {
        let arguments = Arguments::new(&parameters, columns);
        (0..rows).map(|row| arguments.read(row)?.map(&function).transpose()).collect()
    })
}

pub(super) fn aggregate<A, R>(
    name: &str,
    function: impl Fn(Vec<A>) -> Result<R, BoxError> + Send + Sync + 'static,
) -> Result<AggregateUDF>
where
    A: DeserializeOwned + 'static,
    R: Serialize + DeserializeOwned + 'static,
{
    let parameters = Parameters::of::<A>();
    let count = parameters.are_optional.len();
    if count == 0 {
        return Err(Error::new(
            ErrorKind::Usage,
            format!("the aggregate {name} needs an argument"),
        ));
    }
    let finish = Closure::udf(name, 1, move |columns, _| {
        let of_group = |list: ArrayRef| {
            let arguments = Arguments::new(&parameters, list.as_struct().columns());
            let rows = (0..list.len()).filter_map(|row| arguments.read(row).transpose());
            function(rows.collect::<Result<_, _>>()?)
        };
        columns[0].as_list::<i32>().iter().map(|list| list.map(of_group).transpose()).collect()
    })?;
    Ok(list_aggregate(finish, count))
}

/// Columns, to be read as the argument of a closure.
struct Arguments<'a, A> {
    parameters: &'a Parameters,
    reader: RowReader,
    argument: PhantomData<A>,
}

impl<'a, A: DeserializeOwned> Arguments<'a, A> {
    fn new(parameters: &'a Parameters, columns: &[ArrayRef]) -> Self {
        let field = |(column, number): (&ArrayRef, usize)| {
            Field::new(format!("argument {number}"), column.data_type().clone(), true)
        };
        let reader = RowReader::new(&columns.iter().zip(1..).map(field).collect(), columns);
        Self { parameters, reader, argument: PhantomData }
    }

    /// `None` if the row has a NULL where the closure takes no `Option`.
    fn read(&self, row: usize) -> Result<Option<A>, Misfit> {
        let mut parameters = self.parameters.are_optional.iter().enumerate();
        if parameters.any(|(at, is_optional)| !is_optional && self.reader.is_null(at, row)) {
            return Ok(None);
        }
        let reader = &self.reader;
        if self.parameters.are_tuple { reader.read(row) } else { reader.read_value(row) }.map(Some)
    }
}

/// Makes the results for some columns and their number of rows.
type Kernel = dyn Fn(&[ArrayRef], usize) -> Result<ArrayRef, BoxError> + Send + Sync;

struct Closure {
    name: String,
    signature: Signature,
    result: DataType,
    kernel: Arc<Kernel>,
}

impl Closure {
    fn udf<R: Serialize + DeserializeOwned + 'static>(
        name: &str,
        parameters: usize,
        results: impl Fn(&[ArrayRef], usize) -> Result<Vec<Option<R>>, BoxError> + Send + Sync + 'static,
    ) -> Result<ScalarUDF> {
        let empty = TableBuilder::of_values(None::<R>).map(TableBuilder::declared_as::<R>);
        let empty = empty.and_then(TableBuilder::finish_values).map_err(|_| {
            let result = std::any::type_name::<R>();
            Error::new(ErrorKind::Usage, format!("{name} returns {result}, which has no SQL type"))
        })?;
        let result = empty.data_type().clone();
        let kernel = Arc::new(move |columns: &[ArrayRef], rows| {
            let values = TableBuilder::of_values(results(columns, rows)?)?.declared_as::<R>();
            Ok(convert(&values.allowing_untyped().finish_values()?, empty.data_type())?)
        });
        // Nothing is known of the closure, so it is called for every row of every run.
        let signature = match parameters {
            0 => Signature::nullary(Volatility::Volatile),
            _ => Signature::any(parameters, Volatility::Volatile),
        };
        Ok(Self { name: name.to_lowercase(), signature, result, kernel }.into())
    }
}

impl ScalarUDFImpl for Closure {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> common::Result<DataType> {
        Ok(self.result.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> common::Result<ColumnarValue> {
        let columns = call.args.iter().map(|column| column.to_array(call.number_rows));
        let results =
            (self.kernel)(&columns.collect::<common::Result<Vec<_>>>()?, call.number_rows);
        let failure = |cause: BoxError| {
            Error::new(ErrorKind::Execution, format!("{}: {cause}", self.name)).caused_by(cause)
        };
        Ok(ColumnarValue::Array(results.map_err(failure)?))
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Closure {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.kernel, &other.kernel)
    }
}

impl Eq for Closure {}

impl Hash for Closure {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
