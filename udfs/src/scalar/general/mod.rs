//! Functions of any type of value, and UUIDs.

mod attempt;
mod uuid;

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Case, Expr, Volatility, lit};

use crate::define::Type::{Any, Integer, Text};
use crate::define::{Call, Definition, Family, builtin, define, sql_name};

pub(crate) static FAMILY: Family =
    Family { label: "tallyql general functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("if(condition, then, otherwise)")
        .about(
            "`then` where the condition is true, and else `otherwise`. Only that one is computed.",
        )
        .example("if(1 > 2, 'yes', 'no')", r#""no""#)
        .expression(|args| Ok(case(args.get(0), args.get(1), args.get(2)))),
    define("typeof(x)")
        .about("The name of a value's SQL type. `arrow_typeof` gives the Arrow type.")
        .example("typeof([1.5])", r#""DOUBLE[]""#)
        .expression(|args| Ok(lit(sql_name(&args.types[0])))),
    define("try(expression)")
        .about("The value of the expression, or NULL in the rows where it fails.")
        .example("try(1 / 0)", "null")
        .custom(attempt::register),
    define("error(message)")
        .about("Fails the query with this message.")
        .example("if(1 > 2, error('too large'), 1)", "1")
        .volatility(Volatility::Volatile)
        .kernel(&[Text], Any, error),
    define("assert_true(condition)")
        .about("NULL where the condition is true. Any other row fails the query.")
        .example("assert_true(2 > 1)", "null")
        .expression(|args| {
            Ok(case(
                args.get(0),
                lit(ScalarValue::Null),
                FAIL.call(vec![lit("assert_true: the condition is not true")]),
            ))
        }),
    define("constant_or_null(value, x, …)")
        .about("`value`, or NULL where any other argument is.")
        .example("constant_or_null(1, 'a', NULL)", "null")
        .expression(|args| {
            let all_known = conjunction(args.exprs[1..].iter().cloned().map(Expr::is_not_null));
            Ok(case(all_known.unwrap_or(lit(true)), args.get(0), lit(ScalarValue::Null)))
        }),
    define("uuidv4()")
        .also(&["gen_random_uuid"])
        .about("A random UUID as text, as `uuid`.")
        .example("uuid_extract_version(uuidv4())", "4")
        .volatility(Volatility::Volatile)
        .alias_of("uuid"),
    define("uuidv7()")
        .about("A UUID as text, which starts with the present time and is otherwise random.")
        .example("uuid_extract_version(uuidv7())", "7")
        .volatility(Volatility::Volatile)
        .expression(|_| Ok(uuid::WITH_TIME.call(vec![builtin("uuid", vec![])?]))),
    define("uuid_extract_version(uuid)")
        .about("The version of a UUID.")
        .example("uuid_extract_version('018e0d4d-6d1c-7000-8000-000000000000')", "7")
        .fallible()
        .kernel(&[Text], Integer, uuid::version)
        .returning(|_| Ok(DataType::UInt32)),
    define("uuid_extract_timestamp(uuid)")
        .about("The instant in a UUID of version 7.")
        .example("year(uuid_extract_timestamp('018e0d4d-6d1c-7000-8000-000000000000'))", "2024")
        .in_session_zone()
        .fallible()
        .kernel(&[Text], Any, uuid::timestamp)
        .returning(|args| Ok(args.instants(TimeUnit::Microsecond))),
    FAIL,
    uuid::WITH_TIME,
];

const FAIL: Definition = define("assert_true:fail(message)")
    .volatility(Volatility::Volatile)
    .kernel(&[Text], Any, error);

/// DataFusion's `when` refuses literals of two types.
fn case(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    Expr::Case(Case::new(None, vec![(condition.into(), then.into())], Some(otherwise.into())))
}

fn error(call: &Call) -> Result<ArrayRef> {
    match (0..call.rows).find(|row| call.is_wanted(*row)) {
        Some(row) => exec_err!("{}", call.text(0).value(row)),
        None => Ok(new_null_array(call.result, call.rows)),
    }
}
