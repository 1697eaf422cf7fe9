//! Each function's names, documentation and types.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, Volatility, cast};

use super::calendar::{HOUR, MICROSECOND, MILLISECOND, MINUTE, MONTHS, WEEKDAYS};
use super::unit::Unit;
use super::{bucket, difference, make, parts, strftime, strptime};
use crate::define::Type::{Any, Date, Double, Integer, Interval, Temporal, Text, Timestamp};
use crate::define::{Arguments, Definition, Family, define};

const AGE: Definition = define("age:between(end, start)")
    .kernel(&[Timestamp], Interval, difference::age)
    .coercing(difference::comparable);
const FROM_MILLISECONDS: Definition =
    define("epoch_ms:from(milliseconds)").kernel(&[Integer], Timestamp, make::from_milliseconds);
const MILLISECONDS: Definition = define("epoch_ms:of(time)")
    .kernel(&[Temporal], Integer, |call| parts::count(call, MILLISECOND));
const OFFSET: Definition =
    define("timezone:offset(time)").kernel(&[Temporal], Integer, parts::part);

fn now(args: &Arguments) -> Result<Expr> {
    args.builtin_in_zone("now", vec![])
}

pub(crate) static FAMILY: Family =
    Family { label: "tallyql date and time functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("strftime(time, format)")
        .about(
            "A date or a timestamp as text, in a format such as `%Y-%m-%d %H:%M`. The format \
             may also come first.",
        )
        .example("strftime(DATE '2024-03-05', '%A, %-d %B')", r#""Tuesday, 5 March""#)
        .kernel(&[Any], Text, strftime::strftime)
        .coercing(strftime::coerce),
    define("strptime(text, format)")
        .about(
            "The timestamp that a text spells in a format, or in the first that fits of a list \
             of them. With `%z` or `%Z` it is an instant.",
        )
        .example("strptime('Mar 5, 2024', '%b %d, %Y')", r#""2024-03-05T00:00:00""#)
        .in_session_zone()
        .expression(|args| strptime::expand(args, strptime::STRICT)),
    define("try_strptime(text, format)")
        .about("As `strptime`, but NULL for a text that does not fit.")
        .example("try_strptime('soon', ['%d/%m/%Y', '%Y'])", "null")
        .in_session_zone()
        .expression(|args| strptime::expand(args, strptime::LENIENT)),
    define("date_part(unit, time)")
        .also(&["datepart"])
        .about(
            "A field of a date, a time or an interval, as `extract(unit FROM time)` gives it. A \
             list of units gives a struct, and a column of units a `DOUBLE`.",
        )
        .example("date_part('century', DATE '2024-03-05')", "21")
        .expression(parts::date_part),
    define("date_trunc(unit, time)")
        .also(&["datetrunc"])
        .about(
            "The start of the year, month, hour or other period that a time is in, or an \
             interval without its smaller units.",
        )
        .example(
            "date_trunc('month', TIMESTAMP '2024-03-05 07:08:09.5')",
            r#""2024-03-01T00:00:00""#,
        )
        .expression(parts::date_trunc),
    define("year(time)")
        .about("The year of a date or a timestamp, or the whole years of an interval.")
        .example("year(DATE '2024-03-05')", "2024")
        .expression(parts::year),
    define("millennium(time)")
        .about("The millennium. The third began in 2001.")
        .example("millennium(DATE '2024-03-05')", "3")
        .kernel(&[Temporal], Integer, parts::part),
    define("century(time)")
        .about("The century. The 21st began in 2001.")
        .example("century(DATE '2024-03-05')", "21")
        .kernel(&[Temporal], Integer, parts::part),
    define("decade(time)")
        .about("The year divided by 10.")
        .example("decade(DATE '2024-03-05')", "202")
        .kernel(&[Temporal], Integer, parts::part),
    define("era(time)")
        .about("1 from the year 1 on, and 0 before it.")
        .example("era(DATE '2024-03-05')", "1")
        .kernel(&[Temporal], Integer, parts::part),
    define("quarter(time)")
        .about("The quarter of the year, from 1 to 4.")
        .example("quarter(DATE '2024-03-05')", "1")
        .kernel(&[Temporal], Integer, parts::part),
    define("month(time)")
        .about("The month, from 1 to 12.")
        .example("month(DATE '2024-03-05')", "3")
        .kernel(&[Temporal], Integer, parts::part),
    define("week(time)")
        .also(&["weekofyear"])
        .about("The ISO week, from 1 to 53. Week 1 is the one with 4 January.")
        .example("week(DATE '2024-03-05')", "10")
        .kernel(&[Temporal], Integer, parts::part),
    define("isoyear(time)")
        .about("The year that the ISO week belongs to.")
        .example("isoyear(DATE '2024-12-31')", "2025")
        .kernel(&[Temporal], Integer, parts::part),
    define("yearweek(time)")
        .about("The ISO year times 100, plus the ISO week.")
        .example("yearweek(DATE '2024-03-05')", "202410")
        .kernel(&[Temporal], Integer, parts::part),
    define("day(time)")
        .also(&["dayofmonth"])
        .about("The day of the month.")
        .example("day(DATE '2024-03-05')", "5")
        .kernel(&[Temporal], Integer, parts::part),
    define("dayofweek(time)")
        .also(&["weekday"])
        .about("The day of the week, from 0 for Sunday to 6.")
        .example("dayofweek(DATE '2024-03-05')", "2")
        .kernel(&[Temporal], Integer, parts::part),
    define("isodow(time)")
        .about("The day of the week, from 1 for Monday to 7.")
        .example("isodow(DATE '2024-03-10')", "7")
        .kernel(&[Temporal], Integer, parts::part),
    define("dayofyear(time)")
        .about("The day of the year, from 1 to 366.")
        .example("dayofyear(DATE '2024-03-05')", "65")
        .kernel(&[Temporal], Integer, parts::part),
    define("hour(time)")
        .about("The hour, from 0 to 23.")
        .example("hour(TIMESTAMP '2024-03-05 07:08:09.5')", "7")
        .kernel(&[Temporal], Integer, parts::part),
    define("minute(time)")
        .about("The minute of the hour.")
        .example("minute(TIMESTAMP '2024-03-05 07:08:09.5')", "8")
        .kernel(&[Temporal], Integer, parts::part),
    define("second(time)")
        .about("The whole seconds of the minute.")
        .example("second(TIMESTAMP '2024-03-05 07:08:09.5')", "9")
        .kernel(&[Temporal], Integer, parts::part),
    define("millisecond(time)")
        .about("The milliseconds since the start of the minute.")
        .example("millisecond(TIMESTAMP '2024-03-05 07:08:09.5')", "9500")
        .kernel(&[Temporal], Integer, parts::part),
    define("microsecond(time)")
        .about("The microseconds since the start of the minute.")
        .example("microsecond(TIMESTAMP '2024-03-05 07:08:09.5')", "9500000")
        .kernel(&[Temporal], Integer, parts::part),
    define("nanosecond(time)")
        .about("The nanoseconds since the start of the minute.")
        .example("nanosecond(TIMESTAMP '2024-03-05 07:08:09.5')", "9500000000")
        .kernel(&[Temporal], Integer, parts::part),
    define("timezone_hour(time)")
        .about("The hours of an instant's offset from UTC.")
        .example("timezone_hour(TIMESTAMP '2024-03-05 07:08:09.5')", "0")
        .kernel(&[Temporal], Integer, parts::part),
    define("timezone_minute(time)")
        .about("The minutes of an instant's offset from UTC, beyond its whole hours.")
        .example("timezone_minute(TIMESTAMP '2024-03-05 07:08:09.5')", "0")
        .kernel(&[Temporal], Integer, parts::part),
    define("epoch(time)")
        .about(
            "The seconds since the start of 1970, since midnight for a time of day, or in an \
             interval.",
        )
        .example("epoch(TIMESTAMP '2024-03-05 07:08:09.5')", "1709622489.5")
        .kernel(&[Temporal], Double, parts::part),
    define("julian(time)")
        .about("The Julian day number, with the time since midnight as its fraction.")
        .example("julian(TIMESTAMP '2024-01-01 06:00')", "2460311.25")
        .kernel(&[Timestamp], Double, parts::part),
    define("epoch_ms(time) or epoch_ms(milliseconds)")
        .about(
            "The milliseconds since the start of 1970. Given such a number, it gives the \
             timestamp.",
        )
        .example("epoch_ms(1709622489500)", r#""2024-03-05T07:08:09.500""#)
        .expression(|args| {
            let is_count = args.types[0].is_numeric();
            Ok(if is_count { FROM_MILLISECONDS } else { MILLISECONDS }.call(args.all()))
        }),
    define("epoch_us(time)")
        .about("The microseconds since the start of 1970, or in an interval.")
        .example("epoch_us(INTERVAL 2 SECOND)", "2000000")
        .kernel(&[Temporal], Integer, |call| parts::count(call, MICROSECOND)),
    define("epoch_ns(time)")
        .about("The nanoseconds since the start of 1970, or in an interval.")
        .example("epoch_ns(INTERVAL 2 SECOND)", "2000000000")
        .kernel(&[Temporal], Integer, |call| parts::count(call, 1)),
    define("dayname(time)")
        .about("The English name of the day of the week.")
        .example("dayname(DATE '2024-03-05')", r#""Tuesday""#)
        .kernel(&[Timestamp], Text, |call| parts::name(call, &WEEKDAYS, Unit::DayOfWeek, 0)),
    define("monthname(time)")
        .about("The English name of the month.")
        .example("monthname(DATE '2024-03-05')", r#""March""#)
        .kernel(&[Timestamp], Text, |call| parts::name(call, &MONTHS, Unit::Months(1), 1)),
    define("last_day(time)")
        .about("The last day of the month.")
        .example("last_day(DATE '2024-02-10')", r#""2024-02-29""#)
        .kernel(&[Timestamp], Date, parts::last_day),
    define("days_in_month(time)")
        .about("The number of days in the month.")
        .example("days_in_month(DATE '2024-02-10')", "29")
        .kernel(&[Timestamp], Integer, parts::days_in_month),
    define("date_add(time, interval)")
        .about("`time + interval`, which also takes a number of days for a date.")
        .example("date_add(DATE '2024-01-31', INTERVAL 1 MONTH)", r#""2024-02-29""#)
        .expression(|args| Ok(args.get(0) + args.get(1))),
    define("date_diff(unit, start, end)")
        .also(&["datediff"])
        .about(
            "How many starts of a year, month, hour or other period lie after `start`, up to \
             `end`. A week is any seven days.",
        )
        .example("date_diff('month', DATE '2024-01-31', DATE '2024-02-01')", "1")
        .kernel(&[Text, Any], Integer, difference::date_diff)
        .coercing(difference::comparable),
    define("date_sub(unit, start, end)")
        .also(&["datesub"])
        .about("How many whole years, months, hours or other periods pass from `start` to `end`.")
        .example("date_sub('year', DATE '2000-06-01', DATE '2024-03-05')", "23")
        .kernel(&[Text, Any], Integer, difference::date_sub)
        .coercing(difference::comparable),
    define("age(end, start) or age(start)")
        .about("The months, days and time from `start` to `end`, or to the start of today.")
        .example("year(age(DATE '2024-03-05', DATE '2000-06-01'))", "23")
        .in_session_zone()
        .volatility(Volatility::Stable)
        .expression(|args| {
            let today = (args.len() == 1).then(|| args.builtin_in_zone("current_date", vec![]));
            Ok(AGE.call(today.transpose()?.into_iter().chain(args.all()).collect()))
        }),
    define("ago(interval)")
        .about("The instant so long before now.")
        .example("ago(INTERVAL 1 DAY) < now()", "true")
        .in_session_zone()
        .volatility(Volatility::Stable)
        .expression(|args| Ok(now(args)? - cast(args.get(0), Interval.data_type()))),
    define("get_current_timestamp()")
        .also(&["transaction_timestamp"])
        .about("The instant at which the statement started, as `now()`.")
        .example("get_current_timestamp() = now()", "true")
        .in_session_zone()
        .volatility(Volatility::Stable)
        .expression(now),
    define("current_localtimestamp()")
        .also(&["localtimestamp"])
        .about("What the calendar and the clock of the session's zone read now.")
        .example("current_localtimestamp()::DATE = current_date", "true")
        .in_session_zone()
        .volatility(Volatility::Stable)
        .expression(|args| Ok(cast(now(args)?, DataType::Timestamp(TimeUnit::Nanosecond, None)))),
    define("current_localtime()")
        .also(&["get_current_time", "localtime"])
        .about("What the clock of the session's zone reads now.")
        .example("typeof(current_localtime())", r#""TIME""#)
        .in_session_zone()
        .volatility(Volatility::Stable)
        .expression(|args| args.builtin_in_zone("current_time", vec![])),
    define("time_bucket(width, time[, origin])")
        .about(
            "The start of the bucket that a time falls in. Buckets are counted from Monday \
             2000-01-03, or for months from 2000-01-01. In place of another origin you may give \
             an interval to shift them by, or the zone whose days an instant's buckets follow, \
             which is otherwise UTC.",
        )
        .example(
            "time_bucket(INTERVAL 5 MINUTE, TIMESTAMP '2024-03-05 07:08:09.5')",
            r#""2024-03-05T07:05:00""#,
        )
        .kernel(&[Interval, Temporal, Any], Any, bucket::time_bucket)
        .coercing(bucket::coerce)
        .returning(|args| Ok(args.types[1].clone())),
    define("timezone(zone, timestamp) or timezone(time)")
        .about(
            "What the clocks of a zone read at an instant, or the instant at which they read a \
             timestamp. With one argument, an instant's offset from UTC in seconds.",
        )
        .example(
            "timezone('Europe/Oslo', TIMESTAMPTZ '2024-07-01 12:00:00+00')",
            r#""2024-07-01T14:00:00""#,
        )
        .in_session_zone()
        .expression(|args| {
            Ok(args.call(if args.len() == 1 { OFFSET } else { make::IN_ZONE }, args.all()))
        }),
    define("date(time)")
        .about("The date of a timestamp or a text, as a cast gives it.")
        .example("date('2024-03-05 07:08')", r#""2024-03-05""#)
        .expression(|args| Ok(cast(args.get(0), DataType::Date32))),
    define("make_date(year, month, day) or make_date(days)")
        .about(
            "A date from its fields, from a struct of them, or from the days since the start of \
             1970.",
        )
        .example("make_date(2024, 3, 5)", r#""2024-03-05""#)
        .expression(make::make_date),
    define("make_time(hour, minute, seconds)")
        .about("A time of day from its fields.")
        .example("make_time(7, 8, 9.5)", r#""07:08:09.500""#)
        .expression(make::make_time),
    define(
        "make_timestamp(year, month, day, hour, minute, seconds) or \
         make_timestamp(microseconds)",
    )
    .about("A timestamp from its fields, or from the microseconds since the start of 1970.")
    .example("make_timestamp(2024, 3, 5, 7, 8, 9)", r#""2024-03-05T07:08:09""#)
    .fallible()
    .kernel(make::FIELDS, Timestamp, make::make_timestamp),
    define(
        "make_timestamptz(year, month, day, hour, minute, seconds[, zone]) or \
         make_timestamptz(microseconds)",
    )
    .about("An instant from the fields of a local time in the given zone or the session's.")
    .example("hour(make_timestamptz(2024, 7, 1, 12, 0, 0, 'Europe/Oslo'))", "10")
    .in_session_zone()
    .fallible()
    .kernel(make::FIELDS, Timestamp, make::make_timestamp)
    .returning(|args| Ok(args.instants(TimeUnit::Microsecond))),
    define("make_timestamp_ms(milliseconds)")
        .about("The timestamp so many milliseconds after the start of 1970.")
        .example("make_timestamp_ms(1000)", r#""1970-01-01T00:00:01""#)
        .kernel(&[Integer], Timestamp, make::from_milliseconds),
    define("make_timestamp_ns(nanoseconds)")
        .about("The timestamp so many nanoseconds after the start of 1970.")
        .example("make_timestamp_ns(1)", r#""1970-01-01T00:00:00.000000001""#)
        .kernel(&[Integer], Any, make::from_count)
        .returning(|_| Ok(DataType::Timestamp(TimeUnit::Nanosecond, None))),
    define("to_millennia(n)")
        .about("An interval of `n` millennia.")
        .example("to_millennia(2) = INTERVAL 2000 YEAR", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 12_000, 0, 0)),
    define("to_centuries(n)")
        .about("An interval of `n` centuries.")
        .example("to_centuries(2) = INTERVAL 200 YEAR", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 1_200, 0, 0)),
    define("to_decades(n)")
        .about("An interval of `n` decades.")
        .example("to_decades(2) = INTERVAL 20 YEAR", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 120, 0, 0)),
    define("to_years(n)")
        .about("An interval of `n` years.")
        .example("to_years(2) = INTERVAL 24 MONTH", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 12, 0, 0)),
    define("to_quarters(n)")
        .about("An interval of `n` quarters.")
        .example("to_quarters(2) = INTERVAL 6 MONTH", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 3, 0, 0)),
    define("to_months(n)")
        .about("An interval of `n` months.")
        .example("to_months(2) = INTERVAL 2 MONTH", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 1, 0, 0)),
    define("to_weeks(n)")
        .about("An interval of `n` weeks.")
        .example("to_weeks(2) = INTERVAL 14 DAY", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 0, 7, 0)),
    define("to_days(n)")
        .about("An interval of `n` days.")
        .example("to_days(2) = INTERVAL 2 DAY", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 0, 1, 0)),
    define("to_hours(n)")
        .about("An interval of `n` hours.")
        .example("to_hours(2) = INTERVAL 120 MINUTE", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 0, 0, HOUR)),
    define("to_minutes(n)")
        .about("An interval of `n` minutes.")
        .example("to_minutes(2) = INTERVAL 120 SECOND", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 0, 0, MINUTE)),
    define("to_microseconds(n)")
        .about("An interval of `n` microseconds.")
        .example("to_microseconds(2) = INTERVAL '0.000002 seconds'", "true")
        .kernel(&[Integer], Interval, |call| make::multiple(call, 0, 0, MICROSECOND)),
    define("to_seconds(n)")
        .about("An interval of `n` seconds, which may have a fraction.")
        .example("epoch_ms(to_seconds(1.5))", "1500")
        .kernel(&[Double], Interval, |call| make::fraction(call, 1e6)),
    define("to_milliseconds(n)")
        .about("An interval of `n` milliseconds, which may have a fraction.")
        .example("epoch_us(to_milliseconds(1.5))", "1500")
        .kernel(&[Double], Interval, |call| make::fraction(call, 1e3)),
    define("normalized_interval(interval)")
        .about("The same length with each 24 hours as a day, and each 30 days as a month.")
        .example("day(normalized_interval(INTERVAL 50 HOUR))", "2")
        .kernel(&[Interval], Interval, make::normalized),
    AGE,
    FROM_MILLISECONDS,
    MILLISECONDS,
    OFFSET,
    make::DATE_OF_DAYS,
    make::IN_ZONE,
    make::TIME_WITH_FRACTION,
    parts::ANY_PART,
    parts::WHOLE_PART,
    parts::TRUNCATE,
    parts::YEAR,
    strptime::LENIENT,
    strptime::STRICT,
];
