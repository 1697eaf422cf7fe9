//! Random structs go in, SQL sorts them by each field, and they come out in Rust's order, unchanged.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tallyql::{Engine, Value};
use uuid::Uuid;

use crate::support::engines;

#[derive(Debug, Clone, PartialEq, PartialOrd, Serialize, Deserialize)]
enum Level {
    Low,
    Medium,
    High,
}

#[derive(Debug, Clone, PartialEq, PartialOrd, Serialize, Deserialize)]
enum Shape {
    Point,
    Square(Decimal),
    Box(u8, u8),
    Dated { day: NaiveDate },
    Maybe(Option<u8>),
}

#[derive(Debug, Clone, PartialEq, PartialOrd, Serialize, Deserialize)]
struct Payment {
    amount: Decimal,
    at: DateTime<Utc>,
}

#[derive(Debug, Clone, PartialEq, PartialOrd, Serialize, Deserialize)]
struct Cents(i64);

/// Often a small number, so that there are ties and values near zero.
fn number(rng: &mut StdRng, size: i64) -> i64 {
    let size = [1, 1000.min(size), size][rng.random_range(0..3)];
    rng.random_range(-size..=size)
}

fn nanoseconds(rng: &mut StdRng) -> i64 {
    number(rng, 9_000_000_000) * 1_000_000_000 + [0, 250_000_000, 1][rng.random_range(0..3)]
}

fn instant(rng: &mut StdRng) -> DateTime<Utc> {
    DateTime::from_timestamp_nanos(nanoseconds(rng))
}

fn date(rng: &mut StdRng) -> NaiveDate {
    DateTime::UNIX_EPOCH.date_naive() + TimeDelta::days(number(rng, 2_900_000))
}

fn decimal(rng: &mut StdRng) -> Decimal {
    Decimal::new(number(rng, i64::MAX), rng.random_range(0..6))
}

fn text(rng: &mut StdRng) -> String {
    ["", "a", "B", "2024-01-31", "10", "9", "é", "🙂", "a longer text than fits a view"]
        [rng.random_range(0..9)]
    .into()
}

fn offset_time(rng: &mut StdRng) -> time::OffsetDateTime {
    let offset = time::UtcOffset::from_whole_seconds(number(rng, 50_000) as i32).unwrap();
    time::OffsetDateTime::from_unix_timestamp_nanos(nanoseconds(rng).into())
        .unwrap()
        .to_offset(offset)
}

fn zoned(rng: &mut StdRng) -> jiff::ZonedDateTime {
    let zone = jiff::tz::offset(number(rng, 12) as i8).to_time_zone();
    jiff::Timestamp::from_nanosecond(nanoseconds(rng).into()).unwrap().to_zoned_datetime(zone)
}

fn some<T>(rng: &mut StdRng, make: fn(&mut StdRng) -> T) -> Vec<T> {
    (0..rng.random_range(0..3)).map(|_| make(rng)).collect()
}

macro_rules! record {
    ($rng:ident; $($field:ident: $type:ty = $value:expr,)*) => {
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
        struct Record {
            $($field: Option<$type>,)*
        }

        fn record($rng: &mut StdRng) -> Record {
            Record { $($field: $rng.random_bool(0.9).then(|| $value),)* }
        }

        /// `None` is the least value in Rust, and NULL the greatest in SQL.
        fn check_each_field(engine: &Engine, records: &[Record]) {$(
            let name = stringify!($field);
            let mut sorted = records.to_vec();
            sorted.sort_by(|a, b| {
                (a.$field.is_none(), &a.$field).partial_cmp(&(b.$field.is_none(), &b.$field)).unwrap()
            });
            let found: Vec<Record> = all(engine, &format!("FROM t ORDER BY {name}"));
            assert_eq!(found.len(), sorted.len());
            for (found, sorted) in found.iter().zip(&sorted) {
                assert_eq!(found.$field, sorted.$field, "by {name}");
                assert_eq!(found, sorted, "by {name}");
            }
        )*}

        fn check_each_parameter(engine: &Engine, records: &[Record]) {$(
            let name = stringify!($field);
            // SQL compares no maps, and a lone variant does not show its enum's type.
            if !["map", "shape"].contains(&name) {
                let value = records.iter().find_map(|it| it.$field.as_ref()).unwrap();
                let at_most = records.iter().filter(|it| it.$field.as_ref().is_some_and(|it| it <= value));
                let query = engine.query(format!("SELECT count(*) FROM t WHERE {name} <= $p"));
                let found = query.param("p", Value::of(value)).run().and_then(|it| it.one::<usize>());
                assert_eq!(found.map_err(|it| it.to_string()), Ok(at_most.count()), "{name}");
            }
        )*}
    };
}

record! { rng;
    flag: bool = rng.random(),
    tiny: i8 = rng.random(),
    unsigned: u64 = rng.random(),
    size: usize = number(rng, 1 << 30).unsigned_abs() as usize,
    wide: i128 = [i128::MIN, i128::MAX, rng.random(), 7][rng.random_range(0..4)],
    wide_unsigned: u128 = [u128::MAX, rng.random(), 7][rng.random_range(0..3)],
    single: f32 = number(rng, 1000) as f32 / 7.0,
    float: f64 = number(rng, i64::MAX) as f64 / 7.0,
    letter: char = rng.random(),
    words: String = text(rng),
    bytes: ByteBuf = text(rng).into_bytes().into(),
    id: Uuid = Uuid::from_u128(rng.random()),
    price: Decimal = decimal(rng),
    any_decimal: Decimal = Decimal::from_parts(rng.random(), rng.random(), rng.random(), rng.random(), rng.random_range(0..=28)),
    cents: Cents = Cents(number(rng, 99)),
    std_duration: Duration = Duration::from_nanos(nanoseconds(rng).unsigned_abs()),
    long_duration: Duration = Duration::from_secs(number(rng, 1 << 40).unsigned_abs()),
    system_time: SystemTime = SystemTime::UNIX_EPOCH + Duration::from_nanos(nanoseconds(rng).unsigned_abs()),
    chrono_date: NaiveDate = date(rng),
    chrono_time: NaiveTime = instant(rng).time(),
    chrono_naive: NaiveDateTime = instant(rng).naive_utc(),
    chrono_far: NaiveDateTime = date(rng).into(),
    chrono_utc: DateTime<Utc> = instant(rng),
    chrono_offset: DateTime<FixedOffset> = instant(rng).with_timezone(&FixedOffset::east_opt(number(rng, 700) as i32 * 60).unwrap()),
    chrono_delta: TimeDelta = TimeDelta::nanoseconds(nanoseconds(rng)),
    time_date: time::Date = time::Date::from_julian_day(number(rng, 1_000_000) as i32 + 2_000_000).unwrap(),
    time_time: time::Time = offset_time(rng).time(),
    time_naive: time::PrimitiveDateTime = offset_time(rng).date().with_time(offset_time(rng).time()),
    time_utc: time::UtcDateTime = offset_time(rng).to_utc(),
    time_offset: time::OffsetDateTime = offset_time(rng),
    time_duration: time::Duration = time::Duration::nanoseconds(nanoseconds(rng)),
    jiff_date: jiff::civil::Date = jiff::civil::date(number(rng, 9999) as i16, 2, 28),
    jiff_time: jiff::civil::Time = zoned(rng).time(),
    jiff_naive: jiff::civil::DateTime = zoned(rng).datetime(),
    jiff_instant: jiff::Timestamp = zoned(rng).timestamp(),
    jiff_zoned: jiff::ZonedDateTime = zoned(rng),
    jiff_duration: jiff::SignedDuration = jiff::SignedDuration::from_nanos(nanoseconds(rng)),
    level: Level = [Level::Low, Level::Medium, Level::High][rng.random_range(0..3)].clone(),
    shape: Shape = [Shape::Point, Shape::Maybe(None), Shape::Square(decimal(rng)), Shape::Box(1, rng.random()), Shape::Dated { day: date(rng) }][rng.random_range(0..5)].clone(),
    prices: Vec<Decimal> = some(rng, decimal),
    instants: Vec<DateTime<Utc>> = some(rng, instant),
    pair: (String, NaiveDate) = (text(rng), date(rng)),
    payment: Payment = Payment { amount: decimal(rng), at: instant(rng) },
    map: BTreeMap<String, Decimal> = some(rng, |rng| (text(rng), decimal(rng))).into_iter().collect(),
}

fn all(engine: &Engine, sql: &str) -> Vec<Record> {
    engine.query(sql).run().and_then(|it| it.rows()).unwrap_or_else(|it| panic!("{sql}\n{it:?}"))
}

fn records(seed: u64) -> Vec<Record> {
    let rng = &mut StdRng::seed_from_u64(seed);
    (0..40).map(|_| record(rng)).collect()
}

#[test]
fn sql_finds_the_order_and_the_values_that_rust_does() {
    for (engine, seed) in engines().iter().zip(1..=2) {
        let records = records(seed);
        match seed {
            1 => engine.register_iter("t", &records).unwrap(),
            _ => engine.register_rows("t", &records).unwrap(),
        }
        check_each_field(engine, &records);
    }
}

#[test]
fn a_parameter_compares_as_it_does_in_rust() {
    let (engine, records) = (crate::support::engine(), records(4));
    engine.register_rows("t", &records).unwrap();
    check_each_parameter(&engine, &records);
}

#[test]
fn the_types_are_the_same_with_no_rows_or_only_none() {
    let engine = crate::support::engine();
    let types = |records: &[Record]| {
        engine.register_rows("t", records).unwrap();
        assert_eq!(all(&engine, "FROM t"), records);
        let schema = engine.query("FROM t").run().unwrap().schema();
        // Only the digits of a decimal and the unit of a time depend on the values.
        let kind = |it: &arrow::datatypes::FieldRef| {
            let text = it.data_type().to_string().replace("Decimal256", "Decimal128");
            text.replace(|it: char| it.is_ascii_digit(), "").replace("(µs", "(ns")
        };
        schema.fields().iter().map(kind).collect::<Vec<_>>()
    };
    let with_values = types(&records(5));
    assert_eq!(types(&[]), with_values);
    assert_eq!(types(&[serde_json::from_str("{}").unwrap()]), with_values);
}
