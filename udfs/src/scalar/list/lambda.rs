//! The functions that take a lambda. Those that DataFusion has too give theirs no index.

use std::cmp::Reverse;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, UInt32Array, new_empty_array, new_null_array,
};
use arrow::compute::{concat, take, take_arrays};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::ValueOrLambda::{self, Lambda, Value};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, HigherOrderFunctionArgs, HigherOrderReturnFieldArgs,
    HigherOrderSignature, HigherOrderUDF, HigherOrderUDFImpl, LambdaArgument,
    LambdaParametersProgress, Volatility,
};

use crate::arrays::canonical::{cast, plain_type};
use crate::arrays::lists::{Lists, elements_at, item_field, take_or_null};
use crate::define::Definition;

/// A list that a lambda reads is copied for each element. Beyond this, fewer go at a time.
const MAX_CAPTURED_ELEMENTS: usize = 1 << 22;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// A second lambda says which elements are wanted, as `IF` does in a comprehension.
    Transform,
    Filter,
    Reduce,
}

impl Kind {
    pub fn register(
        self,
        definition: Definition,
        registry: &mut dyn FunctionRegistry,
    ) -> Result<()> {
        let function = HigherOrderUDF::new_from_impl(WithLambda {
            kind: self,
            name: definition.name(),
            aliases: definition.aliases.iter().map(ToString::to_string).collect(),
            signature: HigherOrderSignature::user_defined(Volatility::Immutable),
            documentation: definition.documentation(),
        });
        registry.register_higher_order_function(Arc::new(function)).map(drop)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct WithLambda {
    kind: Kind,
    name: &'static str,
    aliases: Vec<String>,
    signature: HigherOrderSignature,
    documentation: Documentation,
}

/// The types of a call.
struct Shape<'a> {
    list: &'a FieldRef,
    item: &'a FieldRef,
    /// The first lambda's result, once that is known.
    result: Option<&'a FieldRef>,
    initial: Option<&'a FieldRef>,
}

impl Shape<'_> {
    /// The type that `list_reduce` accumulates in. Given it, the lambda must lead to it again.
    fn accumulator(&self) -> DataType {
        use DataType::{Decimal128, Float64, Int64};
        let (start, item) = (self.initial.unwrap_or(self.item).data_type(), self.item.data_type());
        let result = self.result.map_or(start, |result| result.data_type());
        let places = |of: &DataType| if let Decimal128(_, places) = of { *places } else { 0 };
        match (start, result) {
            (_, DataType::Null) => start.clone(),
            (_, Decimal128(..)) => Decimal128(38, places(start).max(places(item))),
            _ if start == result || !result.is_numeric() => plain_type(result),
            _ if start.is_integer() && result.is_integer() => Int64,
            _ if start.is_numeric() => Float64,
            _ => result.clone(),
        }
    }
}

impl WithLambda {
    fn shape<'a, L>(
        &self,
        fields: &'a [ValueOrLambda<FieldRef, L>],
        result_of: fn(&L) -> Option<&FieldRef>,
    ) -> Result<Shape<'a>> {
        let (list, lambda, initial) = match (self.kind, fields) {
            (_, [Value(list), Lambda(lambda)])
            | (Kind::Transform, [Value(list), Lambda(lambda), Lambda(_)]) => (list, lambda, None),
            (Kind::Reduce, [Value(list), Lambda(lambda), Value(initial)]) => {
                (list, lambda, Some(initial))
            }
            _ => return self.mismatch(),
        };
        let Some(item) = item_field(list.data_type()) else { return self.mismatch() };
        Ok(Shape { list, item, result: result_of(lambda), initial })
    }

    fn mismatch<T>(&self) -> Result<T> {
        plan_err!("{} takes a list and a lambda: {}", self.name, self.documentation.syntax_example)
    }
}

impl HigherOrderUDFImpl for WithLambda {
    fn name(&self) -> &str {
        self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &HigherOrderSignature {
        &self.signature
    }

    fn coerce_value_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        let mut types = given.to_vec();
        if let Some(list) = types.first_mut() {
            *list = match &*list {
                DataType::Null => DataType::new_list(DataType::Null, true),
                DataType::ListView(item) | DataType::FixedSizeList(item, _) => {
                    DataType::List(Arc::clone(item))
                }
                DataType::LargeListView(item) => DataType::LargeList(Arc::clone(item)),
                other => other.clone(),
            };
        }
        Ok(types)
    }

    fn lambda_parameters(
        &self,
        _: usize,
        fields: &[ValueOrLambda<FieldRef, Option<FieldRef>>],
    ) -> Result<LambdaParametersProgress> {
        let shape = self.shape(fields, Option::as_ref)?;
        let index = Arc::new(Field::new("", DataType::Int64, false));
        let mut parameters = vec![Arc::clone(shape.item), index];
        if self.kind != Kind::Reduce {
            return Ok(LambdaParametersProgress::Complete(vec![parameters; fields.len() - 1]));
        }
        parameters.insert(0, Arc::new(Field::new("", shape.accumulator(), true)));
        Ok(match shape.result {
            Some(_) => LambdaParametersProgress::Complete(vec![parameters]),
            None => LambdaParametersProgress::Partial(vec![Some(parameters)]),
        })
    }

    fn return_field_from_args(&self, args: HigherOrderReturnFieldArgs) -> Result<FieldRef> {
        let shape = self.shape(args.arg_fields, |result| Some(result))?;
        let data_type = match (self.kind, shape.result) {
            (Kind::Reduce, _) => return Ok(Arc::new(Field::new("", shape.accumulator(), true))),
            (Kind::Transform, Some(result)) => {
                let item = Field::new_list_field(result.data_type().clone(), result.is_nullable());
                match shape.list.data_type() {
                    DataType::LargeList(_) => DataType::LargeList(item.into()),
                    _ => DataType::List(item.into()),
                }
            }
            _ => shape.list.data_type().clone(),
        };
        Ok(Arc::new(Field::new("", data_type, shape.list.is_nullable())))
    }

    /// [`Lists`] does that.
    fn clear_null_values(&self) -> bool {
        false
    }

    fn invoke_with_args(&self, call: HigherOrderFunctionArgs) -> Result<ColumnarValue> {
        let [Value(list), Lambda(lambda), more @ ..] = &call.args[..] else {
            return self.mismatch();
        };
        let (lists, result) = (Lists::of(&list.to_array(call.number_rows)?)?, call.return_type());
        let Some(item) = item_field(result).filter(|_| self.kind != Kind::Reduce) else {
            let initial = match more {
                [Value(initial)] => Some(initial.to_array(call.number_rows)?),
                _ => None,
            };
            let accumulator = self.shape(&call.arg_fields, |it| Some(it))?.accumulator();
            return Ok(cast(&reduce(&lists, lambda, initial, &accumulator)?, result)?.into());
        };
        let mut elements = Elements::of(lists);
        match (self.kind, more) {
            (Kind::Filter, _) => elements = elements.filter(lambda)?,
            (_, [Lambda(condition)]) => elements = elements.filter(condition)?,
            _ => {}
        }
        let lists = match self.kind {
            Kind::Transform => elements.lists.with_values(elements.map(lambda, item.data_type())?),
            _ => elements.lists,
        };
        Ok(cast(&lists.into_array_of(Arc::clone(item))?, result)?.into())
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}

/// The elements of lists, with the places that they had, from 1.
struct Elements {
    lists: Lists,
    places: ArrayRef,
}

impl Elements {
    fn of(lists: Lists) -> Self {
        let mut places = Vec::with_capacity(lists.values.len());
        lists.offsets.lengths().for_each(|length| places.extend(1..=length as i64));
        Self { lists, places: Arc::new(Int64Array::from(places)) }
    }

    fn map(&self, lambda: &LambdaArgument, to: &DataType) -> Result<ArrayRef> {
        let parameters = [Arc::clone(&self.lists.values), Arc::clone(&self.places)];
        evaluate(lambda, &parameters, &self.lists.rows(), to)
    }

    fn filter(self, condition: &LambdaArgument) -> Result<Self> {
        let wanted = self.map(condition, &DataType::Boolean)?;
        let wanted = wanted.as_boolean();
        let is_wanted = |&at: &usize| wanted.is_valid(at) && wanted.value(at);
        let lengths =
            (0..self.lists.len()).map(|row| self.lists.range(row).filter(is_wanted).count());
        let offsets = arrow::buffer::OffsetBuffer::from_lengths(lengths);
        let values = arrow::compute::filter(&self.lists.values, wanted)?;
        let places = arrow::compute::filter(&self.places, wanted)?;
        Ok(Self { lists: Lists { values, offsets, nulls: self.lists.nulls }, places })
    }
}

/// The lambda of each set of parameters, with the columns that it reads taken from `rows`.
fn evaluate(
    lambda: &LambdaArgument,
    parameters: &[ArrayRef],
    rows: &UInt32Array,
    to: &DataType,
) -> Result<ArrayRef> {
    if rows.is_empty() {
        return Ok(new_empty_array(to));
    }
    let getters: Vec<_> = parameters.iter().map(|it| move || Ok(Arc::clone(it))).collect();
    let getters: Vec<_> = getters.iter().map(|it| it as &dyn Fn() -> Result<ArrayRef>).collect();
    let mut is_too_much = false;
    let result = lambda.evaluate(&getters, |columns| {
        let captured: usize = columns.iter().map(|column| elements_at(column, rows)).sum();
        is_too_much = rows.len() > 1 && captured > MAX_CAPTURED_ELEMENTS;
        if is_too_much {
            return exec_err!("too many elements at a time");
        }
        Ok(take_arrays(columns, rows, None)?)
    });
    if !is_too_much {
        return cast(&result?.into_array(rows.len())?, to);
    }
    let part = |start, length| {
        let parameters: Vec<_> = parameters.iter().map(|it| it.slice(start, length)).collect();
        evaluate(lambda, &parameters, &rows.slice(start, length), to)
    };
    let half = rows.len() / 2;
    Ok(concat(&[part(0, half)?.as_ref(), part(half, rows.len() - half)?.as_ref()])?)
}

/// Takes one step in every list at once. With the longest first, those that go on are a prefix.
fn reduce(
    lists: &Lists,
    lambda: &LambdaArgument,
    initial: Option<ArrayRef>,
    to: &DataType,
) -> Result<ArrayRef> {
    let length = |row: u32| lists.range(row as usize).len();
    let mut rows: Vec<_> =
        (0..lists.len() as u32).filter(|&it| lists.is_valid(it as usize)).collect();
    rows.sort_by_key(|&row| Reverse(length(row)));
    let Some(&shortest) = rows.last() else { return Ok(new_null_array(to, lists.len())) };
    let elements = |rows: &[u32], step: usize| {
        let picks = rows.iter().map(|&row| lists.indices(row as usize).start + step as u32);
        take(&lists.values, &UInt32Array::from_iter_values(picks), None)
    };
    let mut step = usize::from(initial.is_none());
    let mut so_far = match initial {
        Some(initial) => cast(&take(&initial, &UInt32Array::from(rows.clone()), None)?, to)?,
        None if length(shortest) == 0 => {
            return exec_err!("list_reduce of an empty list needs an initial value");
        }
        None => cast(&elements(&rows, 0)?, to)?,
    };
    let mut finished = vec![];
    while !so_far.is_empty() {
        let going_on = &rows[..rows.partition_point(|&row| length(row) > step)];
        if going_on.len() < so_far.len() {
            let ended = (going_on.len() as u32..so_far.len() as u32).collect::<UInt32Array>();
            finished.push(take(&so_far, &ended, None)?);
        }
        let place = Arc::new(Int64Array::from_value(step as i64 + 1, going_on.len()));
        let parameters = [so_far.slice(0, going_on.len()), elements(going_on, step)?, place];
        so_far = evaluate(lambda, &parameters, &going_on.to_vec().into(), to)?;
        step += 1;
    }
    let answers = concat(&finished.iter().rev().map(AsRef::as_ref).collect::<Vec<_>>())?;
    let mut places = vec![None; lists.len()];
    rows.iter().zip(0..).for_each(|(&row, place)| places[row as usize] = Some(place));
    take_or_null(&answers, &places.into())
}
