//! Aggregates that need all of a group's values, in no order: they collect them, and finish with a
//! function of lists. NULLs are left out.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, new_empty_array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{concat, filter, take};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, exec_err, plan_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use crate::aggregate::arguments::constant;
use crate::aggregate::call::passing;
use crate::arrays::canonical::{detach, plain, plain_type};
use crate::arrays::lists::Lists;
use crate::arrays::memory::bytes_of;
use crate::arrays::quantiles::{self, Fractions};
use crate::arrays::tallies::{self, Tallies};

/// Takes the values of each group, and the call's other arguments, which are constants.
type Finish = fn(&Lists, &[ArrayRef]) -> Result<ArrayRef>;

const ALL: &[(&str, Finish)] = &[
    ("quantile_disc:values", |lists, it| quantiles::discrete(lists, &fractions(it)?)),
    ("quantile_cont:values", |lists, it| quantiles::continuous(lists, &fractions(it)?)),
    ("mad:values", |lists, _| quantiles::median_deviation(lists)),
    ("entropy:values", |lists, _| Tallies::of(lists)?.entropy()),
    ("histogram:values", |lists, it| tallies::binned(lists, &it[0], false)),
    ("histogram_exact:values", |lists, it| tallies::binned(lists, &it[0], true)),
];

/// A further constant says that the order is descending.
fn fractions(constants: &[ArrayRef]) -> Result<Fractions> {
    let mut fractions = Fractions::of(&constants[0])?;
    fractions.descending = constants.len() > 1;
    Ok(fractions)
}

pub(super) fn named(name: &str) -> Option<AggregateUDF> {
    let &(name, finish) = ALL.iter().find(|(known, _)| *known == name)?;
    Some(
        Holistic { name, finish, signature: Signature::variadic_any(Volatility::Immutable) }.into(),
    )
}

#[derive(Debug)]
struct Holistic {
    name: &'static str,
    finish: Finish,
    signature: Signature,
}

impl PartialEq for Holistic {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Holistic {}

impl Hash for Holistic {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl Holistic {
    fn collector(&self, args: &AccumulatorArgs, total: usize) -> Result<Collector> {
        let name = self.name.split(':').next().unwrap_or_default();
        let varies = || plan_datafusion_err!("the second argument of {name} must be a constant");
        let constants =
            args.exprs[1..].iter().map(|it| constant(it).ok_or_else(varies)?.to_array());
        Ok(Collector {
            finish: self.finish,
            constants: constants.collect::<Result<_>>()?,
            chunks: vec![new_empty_array(&plain_type(args.expr_fields[0].data_type()))],
            groups: vec![],
            total,
            bytes: 0,
        })
    }
}

impl AggregateUDFImpl for Holistic {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        let lists = new_empty_array(&DataType::new_list(plain_type(&arguments[0]), true));
        let constants: Vec<_> = arguments[1..].iter().map(new_empty_array).collect();
        Ok((self.finish)(&Lists::of(&lists)?, &constants)?.data_type().clone())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let lists = DataType::new_list(plain_type(args.input_fields[0].data_type()), true);
        Ok(vec![Field::new(format_state_name(args.name, "values"), lists, true).into()])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.collector(&args, 1)?))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.collector(&args, 0)?))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        match self.name {
            "entropy:values" => ScalarValue::new_zero(data_type),
            _ => data_type.try_into(),
        }
    }
}

#[derive(Debug)]
struct Collector {
    finish: Finish,
    constants: Vec<ArrayRef>,
    /// The values as they came. There is always a chunk, if only an empty one.
    chunks: Vec<ArrayRef>,
    /// The group of each value, unless the aggregate has no groups.
    groups: Vec<u32>,
    total: usize,
    bytes: usize,
}

/// The values that count, and the rows that they are in unless that is all.
fn counting(
    values: &ArrayRef,
    wanted: Option<&BooleanArray>,
) -> Result<(ArrayRef, Option<NullBuffer>)> {
    let values = plain(values)?;
    let kept = NullBuffer::union(values.logical_nulls().as_ref(), wanted.map(passing).as_ref());
    Ok(match &kept {
        Some(rows) => (filter(&values, &BooleanArray::new(rows.inner().clone(), None))?, kept),
        None => (values, None),
    })
}

impl Collector {
    fn push(&mut self, values: &ArrayRef) -> Result<()> {
        let values = detach(values)?;
        let sliced = values.to_data().get_slice_memory_size().unwrap_or_default();
        let is_view = values.data_type() == &DataType::Utf8View;
        self.bytes += if is_view { values.get_array_memory_size() } else { sliced };
        self.chunks.push(values);
        Ok(())
    }

    /// Makes one chunk of all.
    fn values(&mut self) -> Result<ArrayRef> {
        if self.chunks.iter().map(|chunk| chunk.len()).sum::<usize>() > i32::MAX as usize {
            return exec_err!("this aggregate takes at most {} values at a time", i32::MAX);
        }
        let all = concat(&self.chunks.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        self.chunks = vec![Arc::clone(&all)];
        Ok(all)
    }

    fn only_list(&mut self) -> Result<Lists> {
        let values = self.values()?;
        Ok(Lists { offsets: OffsetBuffer::from_lengths([values.len()]), values, nulls: None })
    }

    /// Takes out the lists of the first groups.
    fn take_lists(&mut self, emit_to: EmitTo) -> Result<Lists> {
        let count = if let EmitTo::First(count) = emit_to { count } else { self.total };
        let (values, groups) = (self.values()?, std::mem::take(&mut self.groups));
        let mut lengths = vec![0; self.total];
        groups.iter().for_each(|&group| lengths[group as usize] += 1);
        let offsets = OffsetBuffer::<i32>::from_lengths(lengths);
        let (mut next, mut by_group) = (offsets.to_vec(), vec![0; groups.len()]);
        for (index, &group) in groups.iter().enumerate() {
            by_group[next[group as usize] as usize] = index as u32;
            next[group as usize] += 1;
        }
        let later = by_group.split_off(offsets[count] as usize);
        self.groups = later.iter().map(|&index| groups[index as usize] - count as u32).collect();
        (self.total, self.bytes) = (self.total - count, 0);
        self.chunks.clear();
        self.push(&take(&values, &UInt32Array::from(later), None)?)?;
        let values = take(&values, &UInt32Array::from(by_group), None)?;
        Ok(Lists { values, offsets: offsets.slice(0, count), nulls: None })
    }
}

impl Accumulator for Collector {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.push(&counting(&values[0], None)?.0)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (all, gone) = (self.values()?, values[0].len() - values[0].logical_null_count());
        (self.chunks, self.bytes) = (vec![], 0);
        self.push(&all.slice(gone, all.len() - gone))
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        self.push(&Lists::of(&state[0])?.values)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.only_list()?.into_array()?, 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let list = self.only_list()?;
        ScalarValue::try_from_array(&(self.finish)(&list, &self.constants)?, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + GroupsAccumulator::size(self)
    }
}

impl GroupsAccumulator for Collector {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        wanted: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.total = total;
        let (values, kept) = counting(&values[0], wanted)?;
        match kept {
            Some(rows) => self.groups.extend(rows.valid_indices().map(|row| groups[row] as u32)),
            None => self.groups.extend(groups.iter().map(|&group| group as u32)),
        }
        self.push(&values)
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.total = total;
        let lists = Lists::of(&state[0])?;
        self.groups.extend(lists.rows().values().iter().map(|&row| groups[row as usize] as u32));
        self.push(&lists.values)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.take_lists(emit_to)?.into_array()?])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let lists = self.take_lists(emit_to)?;
        (self.finish)(&lists, &self.constants)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        wanted: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let (rows, (values, kept)) = (values[0].len(), counting(&values[0], wanted)?);
        let length = |row| usize::from(kept.as_ref().is_none_or(|kept| kept.is_valid(row)));
        let offsets = OffsetBuffer::from_lengths((0..rows).map(length));
        Ok(vec![Lists { values, offsets, nulls: None }.into_array()?])
    }

    fn size(&self) -> usize {
        self.bytes + bytes_of(&self.groups) + bytes_of(&self.chunks)
    }
}
