//! Values bound to `$name` and `:name`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};
use parking_lot::Mutex;
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, did_you_mean, refusal};

#[derive(Debug, Clone, Default)]
pub(crate) struct Parameters {
    values: BTreeMap<String, ScalarValue>,
    /// While a reusable plan is made, the names whose values it depends on.
    read: Option<Arc<Mutex<BTreeSet<String>>>>,
}

impl Parameters {
    pub fn bind(&mut self, name: &str, value: ScalarValue) {
        self.values.insert(without_sign(name).to_owned(), value);
    }

    /// The value of a placeholder, `$` included.
    pub(super) fn get(&self, placeholder: &str, span: Span) -> Result<&ScalarValue> {
        let name = without_sign(placeholder);
        if let Some(read) = &self.read {
            read.lock().insert(name.to_owned());
        }
        self.values.get(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.values.keys().map(String::as_str));
            let message = format!("no value was given for the parameter {placeholder}{hint}");
            refusal(ErrorKind::Plan, message, span)
        })
    }

    /// The type of a placeholder's value, unless that is NULL or missing.
    pub(super) fn type_of(&self, placeholder: &str) -> Option<DataType> {
        let value = self.values.get(without_sign(placeholder));
        value.filter(|value| !value.is_null()).map(ScalarValue::data_type)
    }

    /// The names and values, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &ScalarValue)> {
        self.values.iter().map(|(name, value)| (name.as_str(), value))
    }

    /// A copy that notes which of its values are read.
    pub fn watched(&self) -> Self {
        Self { values: self.values.clone(), read: Some(Arc::default()) }
    }

    pub(super) fn are_watched(&self) -> bool {
        self.read.is_some()
    }

    pub fn was_read(&self, name: &str) -> bool {
        self.read.as_ref().is_some_and(|read| read.lock().contains(name))
    }

    /// Puts the values in place of the placeholders of a reusable plan's expression.
    pub fn fill(&self, expr: Expr) -> Result<Transformed<Expr>> {
        expr.transform_up(|expr| match expr {
            Expr::Placeholder(placeholder) => {
                Ok(Transformed::yes(lit(self.get(&placeholder.id, Span::empty())?.clone())))
            }
            other => Ok(Transformed::no(other)),
        })
    }
}

fn without_sign(name: &str) -> &str {
    name.strip_prefix(['$', ':', '?']).unwrap_or(name)
}

/// The number or boolean that a text value spells, for a place that has no use for text.
pub(super) fn parse_text(value: &ScalarValue) -> Option<ScalarValue> {
    let text = value.try_as_str()??.trim();
    let float = || text.parse::<f64>().ok().filter(|number| number.is_finite());
    whole_number(text)
        .or_else(|| float().map(ScalarValue::from))
        .or_else(|| text.to_ascii_lowercase().parse::<bool>().ok().map(ScalarValue::from))
}

/// An integer of up to 38 digits, in the first type that keeps them all.
pub(super) fn whole_number(text: &str) -> Option<ScalarValue> {
    let number: i128 = text.parse().ok()?;
    let digits = number.unsigned_abs().checked_ilog10().unwrap_or(0) as u8 + 1;
    let small = i64::try_from(number).map(ScalarValue::from);
    let small = small.or_else(|_| u64::try_from(number).map(ScalarValue::from));
    small.or_else(|_| ScalarValue::try_new_decimal128(number, digits, 0)).ok()
}
