//! One call of a function: its argument types settled, and the way from arguments to [`StateRows`].

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StructArray, UInt32Array, UInt64Array};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{Result, ScalarValue, internal_err, plan_datafusion_err, plan_err};

use crate::aggregate::function::{Function, Shape, StateKind};
use crate::aggregate::state::{self, State};
use crate::aggregate::state_rows::{StateRows, StateSchema, check_capacity};
use crate::arrays::canonical::{plain, plain_type};
use crate::arrays::key::{KeyCodec, SortCodec, sortable_words};

/// The greatest `n` that a call may ask for, as the manual promises.
const MAX_LIMIT: i64 = 1_000_000;

/// A function with its types, its order and its constants.
#[derive(Debug)]
pub struct Call {
    pub(crate) function: &'static Function,
    pub(crate) kind: StateKind,
    pub(crate) schema: StateSchema,
    pub(crate) result: DataType,
    pub(crate) limit: Option<usize>,
    pub(crate) separator: String,
    /// With `DISTINCT`, this call tallies whole argument lists, and that one runs on the survivors.
    pub(crate) after_distinct: Option<Box<Call>>,
    arguments: usize,
    key: Key,
    /// Without one, rows are in the order of their arrival.
    order: Option<SortCodec>,
}

#[derive(Debug)]
enum Key {
    None,
    Equal(KeyCodec),
    Sorted(SortCodec),
}

/// What a top-n call wants. A row is in no answer once `n` rows of its group have strictly better
/// keys.
#[derive(Debug, Clone, Copy)]
pub struct TopNSpec {
    /// Which argument is the key.
    pub argument: usize,
    /// Whether greater keys are better.
    pub greatest: bool,
    /// How many rows are wanted, not counting ties.
    pub n: usize,
}

impl TopNSpec {
    /// The keys as words, of which the least is the best. That of a NULL is arbitrary.
    pub fn keys(&self, column: &ArrayRef) -> Result<ScalarBuffer<u64>> {
        sortable_words(&plain(column)?, self.greatest)
    }
}

/// The type that `function` gives for these arguments.
pub(crate) fn result_type(function: &Function, arguments: &[DataType]) -> Result<DataType> {
    if !function.arguments.count().contains(&arguments.len()) {
        let (name, syntax, given) = (function.name, function.manual.syntax, arguments.len());
        return plan_err!("wrong number of arguments ({given}) for {name}: it is {syntax}");
    }
    let value = plain_type(&arguments[0]);
    let has_limit = function.arguments.limit(arguments.len()).is_some();
    Ok(match function.shape {
        Shape::First if function.arguments.key(arguments.len()).is_none() => arguments[0].clone(),
        Shape::Chosen => arguments[0].clone(),
        Shape::First if !has_limit => value,
        Shape::First | Shape::List => DataType::new_list(value, true),
        Shape::Counted => DataType::new_list(DataType::Struct(counted_fields(value)), true),
        Shape::ListOrNull => DataType::new_list(arguments[0].clone(), true),
        Shape::Joined => DataType::LargeUtf8,
    })
}

pub(crate) fn counted_fields(value: DataType) -> Fields {
    vec![Field::new("value", value, true), Field::new("count", DataType::Int64, true)].into()
}

impl Call {
    pub(crate) fn new(
        function: &'static Function,
        arguments: &[DataType],
        order: &[(DataType, SortOptions)],
        distinct: bool,
    ) -> Result<Self> {
        let result = result_type(function, arguments)?;
        let cannot_compare =
            |error| plan_datafusion_err!("{} cannot compare such values: {error}", function.name);
        let order_codec = (!order.is_empty()).then(|| SortCodec::new(order));
        let order_codec = order_codec.transpose().map_err(cannot_compare)?;
        let key_at = function.arguments.key(arguments.len());
        let mut value = Some(plain_type(&arguments[0]));
        let (kind, key) = if distinct {
            let types: Vec<_> = arguments[..=key_at.unwrap_or(0)].iter().map(plain_type).collect();
            value = Some(DataType::Struct(argument_fields(types.iter())));
            (StateKind::Tally { null_is_key: true }, KeyCodec::new(types).map(Key::Equal))
        } else {
            (function.state, Key::new(function.state, key_at.map(|at| &arguments[at])))
        };
        let key = key.map_err(cannot_compare)?;
        if !distinct && key_at == Some(0) && matches!(&key, Key::Equal(key) if key.is_lossless()) {
            value = None;
        }
        let after_distinct = distinct.then(|| Self::new(function, arguments, order, false));
        Ok(Self {
            function,
            kind,
            schema: StateSchema {
                key: key.code_type(),
                order_key: order_codec.as_ref().map_or(DataType::UInt64, SortCodec::code_type),
                value,
                counted: matches!(kind, StateKind::Tally { .. }),
            },
            result,
            limit: None,
            separator: String::new(),
            after_distinct: after_distinct.transpose()?.map(Box::new),
            arguments: arguments.len(),
            key,
            order: order_codec,
        })
    }

    /// Sets `n` or the separator from the call's last argument, given if it is a constant.
    pub(crate) fn set_constant(&mut self, last: Option<&ScalarValue>) -> Result<()> {
        let name = self.function.name.trim_end_matches("_n");
        if self.function.arguments.limit(self.arguments).is_some() {
            let whole = last.filter(|n| n.data_type().is_integer());
            let Some(Ok(ScalarValue::Int64(Some(n @ 0..=MAX_LIMIT)))) =
                whole.map(|n| n.cast_to(&DataType::Int64))
            else {
                return plan_err!("{name}: n must be a constant whole number from 0 to 1,000,000");
            };
            self.limit = Some(n as usize);
        }
        if self.function.shape == Shape::Joined {
            let Some(separator) = last else {
                return plan_err!("string_agg: the separator must be a constant");
            };
            let separator = separator.cast_to(&DataType::Utf8)?;
            self.separator = separator.try_as_str().flatten().unwrap_or_default().to_owned();
        }
        self.after_distinct.as_mut().map_or(Ok(()), |call| call.set_constant(last))
    }

    /// Whether the state is a tally, whose rows can be split by key and reduced apart.
    pub fn is_tally(&self) -> bool {
        self.schema.counted
    }

    /// Present if only each group's best rows matter, by a key that is a number or a time.
    pub fn top_n(&self) -> Option<TopNSpec> {
        let (StateKind::Extremes { greatest } | StateKind::Top { greatest }) = self.kind else {
            return None;
        };
        let argument = self.function.arguments.key(self.arguments)?;
        let n = self.limit.unwrap_or(1);
        (self.schema.key == Some(DataType::UInt64)).then_some(TopNSpec { argument, greatest, n })
    }

    pub(crate) fn new_state(&self) -> Box<dyn State> {
        state::new(self.kind, &self.schema, self.limit.unwrap_or(1))
    }

    /// The rows that count, from the arguments followed by the `ORDER BY` keys.
    pub fn rows(
        &self,
        columns: &[ArrayRef],
        groups: Option<UInt32Array>,
        filter: Option<&BooleanArray>,
    ) -> Result<StateRows> {
        let (arguments, order) = columns.split_at(self.arguments);
        let order_key = match &self.order {
            Some(codec) => codec.encode(order)?,
            None => arrivals(arguments[0].len()),
        };
        self.rows_with_order_keys(arguments, order_key, groups, filter)
    }

    fn rows_with_order_keys(
        &self,
        arguments: &[ArrayRef],
        order_key: ArrayRef,
        groups: Option<UInt32Array>,
        filter: Option<&BooleanArray>,
    ) -> Result<StateRows> {
        check_capacity(order_key.len())?;
        let key_at = self.function.arguments.key(self.arguments).unwrap_or(0);
        let (keys, value) = if self.after_distinct.is_some() {
            let columns = arguments[..=key_at].iter().map(plain).collect::<Result<Vec<_>>>()?;
            let fields = argument_fields(columns.iter().map(|column| column.data_type()));
            let all: ArrayRef = Arc::new(StructArray::try_new(fields, columns, None)?);
            (&arguments[..=key_at], Some(all))
        } else {
            let value = self.schema.value.as_ref().map(|_| plain(&arguments[0]));
            (&arguments[key_at..=key_at], value.transpose()?)
        };
        let rows =
            StateRows { group: groups, key: self.key.encode(keys)?, order_key, value, count: None };
        let null_keys = self.skips_null_keys().then(|| keys[0].logical_nulls()).flatten();
        Ok(match NullBuffer::union(null_keys.as_ref(), filter.map(passing).as_ref()) {
            Some(keep) if keep.null_count() > 0 => {
                rows.filter(&BooleanArray::new(keep.into_inner(), None))?
            }
            _ => rows,
        })
    }

    fn skips_null_keys(&self) -> bool {
        match self.kind {
            StateKind::Tally { null_is_key } => !null_is_key,
            StateKind::Extremes { .. } | StateKind::Top { .. } => self.schema.key.is_some(),
            StateKind::Sequence => self.function.shape == Shape::Joined,
        }
    }

    /// The values that keys stand for, where rows have no value column.
    pub(crate) fn decode(&self, codes: &ArrayRef) -> Result<ArrayRef> {
        match &self.key {
            Key::Equal(codec) => Ok(codec.decode(codes)?.remove(0)),
            _ => internal_err!("only keys of equality decode"),
        }
    }

    /// Runs the call proper over the distinct argument lists that this one has found.
    pub(crate) fn apply_to_distinct(
        call: &Call,
        distinct: &StateRows,
        groups: usize,
    ) -> Result<StateRows> {
        let arguments = distinct.value.as_ref().map_or(&[][..], |all| all.as_struct().columns());
        let rows = call.rows_with_order_keys(
            arguments,
            Arc::clone(&distinct.order_key),
            distinct.group.clone(),
            None,
        )?;
        let mut state = call.new_state();
        state.absorb(&rows, groups)?;
        state.drain()
    }
}

impl Key {
    fn new(kind: StateKind, data_type: Option<&DataType>) -> Result<Self> {
        let Some(data_type) = data_type else { return Ok(Self::None) };
        Ok(match kind {
            StateKind::Extremes { greatest } | StateKind::Top { greatest } => {
                Self::Sorted(SortCodec::without_nulls(data_type, greatest)?)
            }
            _ => Self::Equal(KeyCodec::new(vec![plain_type(data_type)])?),
        })
    }

    fn code_type(&self) -> Option<DataType> {
        match self {
            Self::None => None,
            Self::Equal(codec) => Some(codec.code_type()),
            Self::Sorted(codec) => Some(codec.code_type()),
        }
    }

    fn encode(&self, columns: &[ArrayRef]) -> Result<Option<ArrayRef>> {
        match self {
            Self::None => Ok(None),
            Self::Equal(codec) => codec.encode(columns).map(Some),
            Self::Sorted(codec) => codec.encode(columns).map(Some),
        }
    }
}

fn argument_fields<'a>(types: impl Iterator<Item = &'a DataType>) -> Fields {
    types.enumerate().map(|(at, of)| Field::new(at.to_string(), of.clone(), true)).collect()
}

/// Where a `FILTER` is true, and not NULL.
pub(crate) fn passing(filter: &BooleanArray) -> NullBuffer {
    let passes: BooleanBuffer = match filter.nulls() {
        Some(nulls) => filter.values() & nulls.inner(),
        None => filter.values().clone(),
    };
    NullBuffer::new(passes)
}

/// Order keys for rows in the order of their arrival. The counter is global, because DataFusion
/// replaces an accumulator when it spills.
fn arrivals(rows: usize) -> ArrayRef {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let first = NEXT.fetch_add(rows as u64, Relaxed);
    Arc::new(UInt64Array::from_iter_values(first..first + rows as u64))
}
