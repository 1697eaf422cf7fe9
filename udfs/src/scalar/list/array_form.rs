//! An aggregate as a scalar function of one list: each list is a group, in the order of its
//! elements.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, DocSection, Documentation, EmitTo, GroupsAccumulator, ScalarFunctionArgs,
    ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use crate::aggregate::accumulator::Reducer;
use crate::aggregate::call::{Call, result_type};
use crate::aggregate::catalog::{
    COLLAPSE, DUPLICATES, FREQUENCIES, MODES, ODD_COUNT, RUN_LENGTHS, SINGLES,
};
use crate::aggregate::function::{Function, worked_example};
use crate::arrays::canonical::cast;

const SECTION: DocSection =
    DocSection { include: true, label: "tallyql list functions", description: None };

/// The `array_…` form of an aggregate, and what it gives for `[2, 2, 1, 2]`.
pub(crate) struct ArrayForm {
    pub function: &'static Function,
    pub answer: &'static str,
}

/// The functions that also come as `array_…` and `list_…`.
pub(crate) static ALL: &[ArrayForm] = &[
    ArrayForm { function: &ODD_COUNT, answer: "[2,1]" },
    ArrayForm { function: &SINGLES, answer: "[1]" },
    ArrayForm { function: &DUPLICATES, answer: "[2]" },
    ArrayForm {
        function: &FREQUENCIES,
        answer: r#"[{"value":2,"count":3},{"value":1,"count":1}]"#,
    },
    ArrayForm { function: &MODES, answer: "[2]" },
    ArrayForm { function: &COLLAPSE, answer: "[2,1,2]" },
    ArrayForm {
        function: &RUN_LENGTHS,
        answer: r#"[{"value":2,"count":2},{"value":1,"count":1},{"value":2,"count":1}]"#,
    },
];

pub(crate) fn udf(form: &ArrayForm) -> Arc<ScalarUDF> {
    let aggregate = form.function.name;
    let name = format!("array_{aggregate}");
    let description =
        format!("`{aggregate}` over the elements of one list. A NULL list gives NULL.");
    let example = worked_example(&format!("SELECT {name}([2, 2, 1, 2])"), form.answer);
    let documentation = Documentation::builder(SECTION, description, format!("{name}(list)"));
    Arc::new(ScalarUDF::new_from_impl(OfList {
        function: form.function,
        name,
        aliases: vec![format!("list_{aggregate}")],
        signature: Signature::any(1, Volatility::Immutable),
        documentation: documentation.with_sql_example(example).build(),
    }))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct OfList {
    function: &'static Function,
    name: String,
    aliases: Vec<String>,
    signature: Signature,
    documentation: Documentation,
}

impl OfList {
    fn item_type(&self, list: &DataType) -> Result<DataType> {
        match list {
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::ListView(item)
            | DataType::LargeListView(item)
            | DataType::FixedSizeList(item, _) => Ok(item.data_type().clone()),
            DataType::Null => Ok(DataType::Null),
            other => plan_err!("{} takes a list, not {other}", self.name),
        }
    }

    fn apply(&self, lists: &ArrayRef) -> Result<ArrayRef> {
        let item = self.item_type(lists.data_type())?;
        let lists = cast(lists, &DataType::new_list(item.clone(), true))?;
        let lists = lists.as_list::<i32>();
        let (mut elements, mut groups) = (vec![], vec![]);
        for (list, ends) in lists.offsets().windows(2).enumerate() {
            if lists.is_valid(list) {
                elements.extend(ends[0] as u32..ends[1] as u32);
                groups.resize(elements.len(), list);
            }
        }
        let elements = take(lists.values(), &UInt32Array::from(elements), None)?;
        let call = Call::new(self.function, &[item], &[], false)?;
        let mut reducer = Reducer::new(Arc::new(call));
        reducer.update_batch(&[elements], &groups, None, lists.len())?;
        let answers = reducer.evaluate(EmitTo::All)?;
        let (item, offsets, values, _) = answers.as_list::<i32>().clone().into_parts();
        Ok(Arc::new(ListArray::try_new(item, offsets, values, lists.nulls().cloned())?))
    }
}

impl ScalarUDFImpl for OfList {
    fn name(&self) -> &str {
        &self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        let items = arg_types.iter().map(|list| self.item_type(list));
        result_type(self.function, &items.collect::<Result<Vec<_>>>()?)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(match &args.args[0] {
            ColumnarValue::Array(lists) => self.apply(lists)?.into(),
            ColumnarValue::Scalar(list) => {
                ScalarValue::try_from_array(&self.apply(&list.to_array()?)?, 0)?.into()
            }
        })
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}
