//! Functions of numbers.

mod bins;
mod exact;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float32Type};
use datafusion::common::Result;

use crate::define::Type::{Any, Boolean, Double, Integer};
use crate::define::{Call, Column, Definition, Family, define};

pub(crate) static FAMILY: Family =
    Family { label: "tallyql number functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("sign(x)")
        .about("-1, 0 or 1, as the number is negative, zero or positive.")
        .example("sign(-2.5)", "-1")
        .kernel(&[Double], Integer, sign)
        .returning(|_| Ok(DataType::Int8)),
    define("signbit(x)")
        .about("Whether the number has a minus, as `-0.0` does.")
        .example("signbit(-2.5)", "true")
        .kernel(&[Double], Boolean, |call| test(call, f64::is_sign_negative)),
    define("isfinite(x)")
        .about("Whether the number is neither infinite nor NaN. Every date and timestamp is.")
        .example("isfinite(1e308 * 10)", "false")
        .kernel(&[Any], Boolean, |call| test(call, f64::is_finite))
        .coercing(number_or_time),
    define("isinf(x)")
        .about("Whether the number is infinite.")
        .example("isinf(1e308 * 10)", "true")
        .kernel(&[Any], Boolean, |call| test(call, f64::is_infinite))
        .coercing(number_or_time),
    define("ceiling(x)")
        .about("The least whole number that is not below `x`, as `ceil`.")
        .example("ceiling(2.1)", "3.0")
        .alias_of("ceil"),
    define("even(x)")
        .about("The nearest even number away from zero.")
        .example("even(2.1)", "4.0")
        .kernel(&[Double], Double, |call| {
            map(call, |x| ((x.abs() / 2.0).ceil() * 2.0).copysign(x))
        }),
    define("round_even(x[, places])")
        .also(&["roundbankers"])
        .about("The number rounded to so many places, with a half going to the even neighbour.")
        .example("round_even(2.345, 2)", "2.34")
        .expression(exact::round_even),
    define("add(a[, b])").about("`a + b`.").example("add(2, 3)", "5").expression(|args| {
        Ok(if args.len() == 1 { args.get(0) } else { args.get(0) + args.get(1) })
    }),
    define("subtract(a[, b])")
        .about("`a - b`, or `-a`.")
        .example("subtract(2, 3)", "-1")
        .expression(|args| {
            Ok(if args.len() == 1 { -args.get(0) } else { args.get(0) - args.get(1) })
        }),
    define("multiply(a, b)")
        .about("`a * b`.")
        .example("multiply(2, 3)", "6")
        .expression(|args| Ok(args.get(0) * args.get(1))),
    define("divide(a, b)")
        .about("`a / b`, which drops the fraction if both are integers.")
        .example("divide(7, 2)", "3")
        .expression(|args| Ok(args.get(0) / args.get(1))),
    define("mod(a, b)")
        .about("`a % b`, the remainder with the sign of `a`.")
        .example("mod(-7, 3)", "-1")
        .expression(|args| Ok(args.get(0) % args.get(1))),
    define("fdiv(a, b)")
        .about("The quotient, rounded down.")
        .example("fdiv(-7, 2)", "-4.0")
        .kernel(&[Double], Double, |call| combine(call, |a, b| (a / b).floor())),
    define("fmod(a, b)")
        .about("The remainder of `fdiv`, which has the sign of `b`.")
        .example("fmod(-7, 3)", "2.0")
        .kernel(&[Double], Double, |call| combine(call, |a, b| a - b * (a / b).floor())),
    define("decimal_division(a, b[, places])")
        .about("The quotient as a `DECIMAL`, with so many places or at least 6.")
        .example("decimal_division(2, 3, 2)", "0.67")
        .expression(exact::decimal_division),
    define("xor(a, b)")
        .about("The bits that are set in one integer and not in the other.")
        .example("xor(5, 3)", "6")
        .expression(|args| Ok(args.get(0) ^ args.get(1))),
    define("bit_count(n)")
        .about("The number of bits that are set in an integer.")
        .example("bit_count(7)", "3")
        .kernel(&[Any], Integer, bit_count)
        .coercing(own_integer)
        .returning(|_| Ok(DataType::Int8)),
    define("greatest_common_divisor(a, b)")
        .about("The greatest integer that divides both, as `gcd`.")
        .example("greatest_common_divisor(12, 18)", "6")
        .alias_of("gcd"),
    define("least_common_multiple(a, b)")
        .about("The least integer that both divide, as `lcm`.")
        .example("least_common_multiple(4, 6)", "12")
        .alias_of("lcm"),
    define("binom(n, k)")
        .about("The number of ways to choose `k` of `n` things, up to 38 digits.")
        .example("binom(5, 2)", "10")
        .kernel(&[Integer], Any, exact::binom)
        .returning(|_| Ok(DataType::Decimal128(38, 0))),
    define("gamma(x)")
        .about("The gamma function, which is the factorial of `x - 1` for a whole number.")
        .example("gamma(5)", "24.0")
        .kernel(&[Double], Double, |call| map(call, libm::tgamma)),
    define("lgamma(x)")
        .about("The natural logarithm of the gamma function.")
        .example("lgamma(2)", "0.0")
        .kernel(&[Double], Double, |call| map(call, libm::lgamma)),
    define("nextafter(x, towards)")
        .about("The floating-point number that follows `x` in the direction of another.")
        .example("nextafter(1, 2)", "1.0000000000000002")
        .kernel(&[Any], Double, nextafter)
        .coercing(floats)
        .returning(|args| Ok(args.types[0].clone())),
    define("equi_width_bins(min, max, count, nice)")
        .about(
            "The upper ends of `count` bins of one width. If `nice` is true, they are round \
             numbers, and there may be more or fewer.",
        )
        .example("equi_width_bins(0, 93, 5, true)", "[20,40,60,80,100]")
        .kernel(&[Any, Any, Integer, Boolean], Any, bins::equi_width_bins)
        .coercing(bins::coerce)
        .returning(|args| Ok(DataType::new_list(args.types[0].clone(), true))),
    exact::QUOTIENT,
    exact::ROUND_DECIMAL,
    exact::ROUND_DOUBLE,
];

fn map(call: &Call, of: fn(f64) -> f64) -> Result<ArrayRef> {
    let numbers = call.double(0);
    call.doubles(|row| Ok(Some(of(numbers.value(row)))))
}

fn combine(call: &Call, of: fn(f64, f64) -> f64) -> Result<ArrayRef> {
    let (a, b) = (call.double(0), call.double(1));
    call.doubles(|row| Ok(Some(of(a.value(row), b.value(row)))))
}

fn sign(call: &Call) -> Result<ArrayRef> {
    let numbers = call.double(0);
    call.integers(|row| {
        Ok(Some(numbers.value(row).partial_cmp(&0.0).map_or(0, |order| order as i64)))
    })
}

fn number_or_time(types: &[DataType]) -> Option<Vec<DataType>> {
    Some(vec![
        Double.coerce(&types[0]).or_else(|| types[0].is_temporal().then(|| types[0].clone()))?,
    ])
}

/// A time counts as any finite number.
fn test(call: &Call, of: fn(f64) -> bool) -> Result<ArrayRef> {
    let numbers = call.args[0].data_type().is_floating().then(|| call.double(0));
    call.booleans(|row| Ok(Some(of(numbers.map_or(0.0, |numbers| numbers.value(row))))))
}

/// The width of an integer decides how many bits a negative one has set.
fn own_integer(types: &[DataType]) -> Option<Vec<DataType>> {
    Some(vec![if types[0].is_integer() { types[0].clone() } else { Integer.coerce(&types[0])? }])
}

fn bit_count(call: &Call) -> Result<ArrayRef> {
    let numbers = call.array(0)?.to_data();
    let width = numbers.data_type().primitive_width().unwrap_or(8);
    let bytes = &numbers.buffers()[0].as_slice()[numbers.offset() * width..];
    call.integers(|row| {
        Ok(Some(bytes[row * width..][..width].iter().map(|it| i64::from(it.count_ones())).sum()))
    })
}

fn floats(types: &[DataType]) -> Option<Vec<DataType>> {
    match types {
        [DataType::Float32, DataType::Float32] => Some(types.to_vec()),
        _ => types.iter().map(|it| Double.coerce(it)).collect(),
    }
}

fn nextafter(call: &Call) -> Result<ArrayRef> {
    if *call.result == DataType::Float64 {
        return combine(call, libm::nextafter);
    }
    let [a, b] = [0, 1].map(|at| Column::new(call.args[at].as_primitive::<Float32Type>()));
    call.doubles(|row| Ok(Some(libm::nextafterf(a.value(row), b.value(row)).into())))
}
