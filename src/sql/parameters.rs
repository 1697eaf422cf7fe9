//! Values bound to `$name`.

use std::collections::BTreeMap;

use datafusion::common::{Result, ScalarValue};
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, did_you_mean, refusal};

#[derive(Debug, Clone, Default)]
pub(crate) struct Parameters(BTreeMap<String, ScalarValue>);

impl Parameters {
    pub fn bind(&mut self, name: &str, value: ScalarValue) {
        self.0.insert(name.strip_prefix('$').unwrap_or(name).to_owned(), value);
    }

    /// The value of a placeholder, `$` included.
    pub(super) fn get(&self, placeholder: &str, span: Span) -> Result<&ScalarValue> {
        let name = placeholder.strip_prefix('$').unwrap_or(placeholder);
        self.0.get(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.0.keys().map(String::as_str));
            let message = format!("no value was given for the parameter {placeholder}{hint}");
            refusal(ErrorKind::Plan, message, span)
        })
    }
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
