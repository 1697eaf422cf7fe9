//! Functions of any type of value.

use arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{Volatility, lit, when};

use crate::define::Type::{Any, Text};
use crate::define::{Call, Family, define, sql_name};

pub(crate) static FAMILY: Family = Family {
    label: "tallyql general functions",
    definitions: &[
        define("if(condition, then, otherwise)")
            .about("`then` where the condition is true, and else `otherwise`. Only that one is computed.")
            .example("if(1 > 2, 'yes', 'no')", r#""no""#)
            .expression(|args| when(args.get(0), args.get(1)).otherwise(args.get(2))),
        define("typeof(x)")
            .about("The name of a value's SQL type. `arrow_typeof` gives the Arrow type.")
            .example("typeof([1.5])", r#""DOUBLE[]""#)
            .expression(|args| Ok(lit(sql_name(&args.types[0])))),
        define("error(message)")
            .about("Fails the query with this message.")
            .example("if(1 > 2, error('too large'), 1)", "1")
            .volatility(Volatility::Volatile)
            .kernel(&[Text], Any, error),
    ],
};

fn error(call: &Call) -> Result<ArrayRef> {
    match (0..call.rows).find(|row| call.is_wanted(*row)) {
        Some(row) => exec_err!("{}", call.text(0).value(row)),
        None => Ok(arrow::array::new_null_array(call.result, call.rows)),
    }
}
