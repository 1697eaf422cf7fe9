//! Random tables of every type, with the values that formats most often get wrong.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, IntervalMonthDayNano, IntervalUnit, TimeUnit, i256};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

const TEXTS: [&str; 30] = [
    "",
    " ",
    " a ",
    "a,b",
    "a;b\tc|d",
    "\"",
    "say \"hi\"",
    "'",
    "\\",
    "\\\"",
    "two\nlines",
    "\r\n",
    "\r",
    "007",
    "1.10",
    "true",
    "NA",
    "NULL",
    "null",
    "2024-04-25",
    "[1]",
    "{}",
    "# note",
    "=1+1",
    "..",
    "a/b=c%2F",
    "é😀𠮷",
    "\u{1b}\u{202e}",
    "__HIVE_DEFAULT_PARTITION__",
    "longer than a view holds inline",
];
const NAMES: [&str; 6] = ["a", "Two Words", "q\"uote", "a,b", "größe", "x.y"];
const FLOATS: [f64; 10] =
    [0.0, -0.0, 0.1, -1234.5, 1e21, 5e-324, f64::MAX, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
/// From the year 1 to the year 9999.
const DAYS: [i64; 2] = [-719_161, 2_932_895];
const SECONDS_PER_DAY: i64 = 86_400;

/// Every type that holds no others.
pub fn plain_types() -> Vec<DataType> {
    use TimeUnit::*;
    let mut types = vec![
        Null,
        Boolean,
        Int8,
        Int16,
        Int32,
        Int64,
        UInt8,
        UInt16,
        UInt32,
        UInt64,
        Float16,
        Float32,
        Float64,
        Decimal32(9, 2),
        Decimal64(18, 18),
        Decimal128(38, 0),
        Decimal128(38, 10),
        Decimal128(5, -2),
        Decimal256(76, 20),
        Utf8,
        LargeUtf8,
        Utf8View,
        Binary,
        LargeBinary,
        BinaryView,
        FixedSizeBinary(3),
        Date32,
        Date64,
        Time32(Second),
        Time32(Millisecond),
        Time64(Microsecond),
        Time64(Nanosecond),
        Interval(IntervalUnit::YearMonth),
        Interval(IntervalUnit::DayTime),
        Interval(IntervalUnit::MonthDayNano),
        Dictionary(Box::new(Int16), Box::new(Utf8)),
    ];
    for unit in [Second, Millisecond, Microsecond, Nanosecond] {
        let zones = [None, Some("UTC"), Some("-03:30"), Some("Europe/Amsterdam")];
        types.extend(zones.map(|zone| Timestamp(unit, zone.map(Into::into))));
        types.push(Duration(unit));
    }
    types
}

pub struct Generator {
    pub random: StdRng,
    /// Whether intervals keep to what Parquet can hold.
    pub is_for_parquet: bool,
}

impl Generator {
    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    /// A column `id` that counts the rows, one of type `first`, and some of any type.
    pub fn table(&mut self, first: &DataType) -> RecordBatch {
        let rows = self.pick(&[0, 1, 5, 5, 24, 24, 24]);
        let mut types = vec![first.clone(), self.nested(first.clone())];
        types.extend((0..self.random.random_range(0..3)).map(|_| self.any_type(2)));
        let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..rows as i64));
        let mut columns = vec![("id".to_owned(), ids, true)];
        for (place, data_type) in types.iter().enumerate() {
            let name = format!("{}{place}", self.pick(&NAMES));
            // A slice, since a writer must mind the offset.
            columns.push((name, self.array(data_type, rows + 2).slice(1, rows), true));
        }
        RecordBatch::try_from_iter_with_nullable(columns).unwrap()
    }

    fn any_type(&mut self, depth: usize) -> DataType {
        if depth == 0 || self.random.random_bool(0.5) {
            return self.pick(&plain_types());
        }
        let inner = self.any_type(depth - 1);
        self.nested(inner)
    }

    fn nested(&mut self, inner: DataType) -> DataType {
        let field = |name, data_type| Field::new(name, data_type, true);
        match self.random.random_range(0..5) {
            0 => DataType::new_list(inner, true),
            1 => DataType::new_large_list(inner, true),
            2 => DataType::new_fixed_size_list(inner, 2, true),
            3 => Struct(vec![field(self.pick(&NAMES), inner), field("n", Int32)].into()),
            _ => {
                let parts = vec![
                    Field::new("key", self.pick(&[Utf8, Int32]), false),
                    field("value", inner),
                ];
                Map(Arc::new(Field::new_struct("entries", parts, false)), false)
            }
        }
    }

    fn array(&mut self, data_type: &DataType, rows: usize) -> ArrayRef {
        let nulls = Some(NullBuffer::from_iter((0..rows).map(|_| self.random.random_bool(0.8))));
        let lengths: Vec<usize> = (0..rows).map(|_| self.random.random_range(0..3)).collect();
        let (items, offsets) = (lengths.iter().sum(), OffsetBuffer::from_lengths(lengths.clone()));
        match data_type {
            Null => Arc::new(NullArray::new(rows)),
            List(item) => Arc::new(ListArray::new(
                item.clone(),
                offsets,
                self.array(item.data_type(), items),
                nulls,
            )),
            LargeList(item) => cast(&self.array(&List(item.clone()), rows), data_type).unwrap(),
            FixedSizeList(item, length) => {
                let items = self.array(item.data_type(), rows * *length as usize);
                Arc::new(FixedSizeListArray::new(item.clone(), *length, items, nulls))
            }
            Struct(fields) => {
                let members = fields.iter().map(|it| self.array(it.data_type(), rows)).collect();
                Arc::new(StructArray::new(fields.clone(), members, nulls))
            }
            Map(entry, _) => {
                let Struct(parts) = entry.data_type() else { unreachable!() };
                let keys =
                    cast(&Int32Array::from_iter_values(0..items as i32), parts[0].data_type());
                let columns = vec![keys.unwrap(), self.array(parts[1].data_type(), items)];
                let entries = StructArray::new(parts.clone(), columns, None);
                Arc::new(MapArray::new(entry.clone(), offsets, entries, nulls, false))
            }
            _ => {
                let values = cast(&self.values(data_type, rows), data_type).unwrap();
                make_array(values.to_data().into_builder().nulls(nulls).build().unwrap())
            }
        }
    }

    /// Values that a cast makes into `data_type`.
    fn values(&mut self, data_type: &DataType, rows: usize) -> ArrayRef {
        let per_second = |unit: &TimeUnit| 1000_i64.pow(*unit as u32);
        let each = 0..rows;
        match data_type {
            Boolean => Arc::new(BooleanArray::from_iter(each.map(|_| Some(self.random.random())))),
            Int8 | Int16 | Int32 | Int64 => {
                let unused = 64 - 8 * data_type.primitive_width().unwrap();
                self.integers([i64::MIN >> unused, i64::MAX >> unused], rows)
            }
            UInt8 | UInt16 | UInt32 | UInt64 => {
                let most = u64::MAX >> (64 - 8 * data_type.primitive_width().unwrap());
                Arc::new(UInt64Array::from_iter_values(each.map(|_| self.pick(&[0, 7, most]))))
            }
            Float16 | Float32 | Float64 => {
                Arc::new(Float64Array::from_iter_values(each.map(|_| {
                    let any = self.random.random::<f64>();
                    self.pick(&[&FLOATS[..], &[any]].concat())
                })))
            }
            Decimal32(digits, scale)
            | Decimal64(digits, scale)
            | Decimal128(digits, scale)
            | Decimal256(digits, scale) => {
                let most = i256::from(10).wrapping_pow((*digits).into()) - i256::ONE;
                let values = each.map(|_| self.pick(&[i256::ZERO, i256::from(-15), most, -most]));
                Arc::new(
                    Decimal256Array::from_iter_values(values)
                        .with_data_type(Decimal256(*digits, *scale)),
                )
            }
            Binary | LargeBinary | BinaryView => {
                let choices: [&[u8]; 4] = [b"", b"\0\xff", b"12", b"\\x41 and some more bytes"];
                Arc::new(BinaryArray::from_iter_values(each.map(|_| self.pick(&choices))))
            }
            FixedSizeBinary(_) => Arc::new(BinaryArray::from_iter_values(
                each.map(|_| self.random.random::<[u8; 3]>()),
            )),
            Date32 | Date64 => cast(&self.integers(DAYS, rows), &Date32).unwrap(),
            Time32(unit) | Time64(unit) => {
                let ticks = self.integers([0, SECONDS_PER_DAY * per_second(unit) - 1], rows);
                cast(&ticks, if matches!(data_type, Time32(_)) { &Int32 } else { &Int64 }).unwrap()
            }
            Timestamp(unit, zone) => {
                let range =
                    DAYS.map(|days| days.saturating_mul(SECONDS_PER_DAY * per_second(unit)));
                let ticks = self
                    .integers(range.map(|it| it.clamp(i64::MIN / 10 * 9, i64::MAX / 10 * 9)), rows);
                let instants =
                    ticks.to_data().into_builder().data_type(Timestamp(*unit, zone.clone()));
                make_array(instants.build().unwrap())
            }
            Duration(unit) => self
                .integers([-400, 400].map(|days| days * SECONDS_PER_DAY * per_second(unit)), rows),
            Interval(unit) => self.intervals(*unit, rows),
            _ => Arc::new(StringArray::from_iter_values(each.map(|_| self.pick(&TEXTS)))),
        }
    }

    fn integers(&mut self, [least, most]: [i64; 2], rows: usize) -> ArrayRef {
        Arc::new(Int64Array::from_iter_values((0..rows).map(|_| {
            let any = self.random.random_range(least..=most);
            self.pick(&[least, most, 0, any, any])
        })))
    }

    fn intervals(&mut self, unit: IntervalUnit, rows: usize) -> ArrayRef {
        let (parts, nanoseconds_per_tick) = if self.is_for_parquet {
            ([0, 1, 14, 90_000_001], 1_000_000)
        } else {
            ([0, -1, 14, -90_000_001], 1)
        };
        let (each, mut part) = (0..rows, || self.pick(&parts));
        match unit {
            IntervalUnit::YearMonth => {
                Arc::new(IntervalYearMonthArray::from_iter_values(each.map(|_| part())))
            }
            IntervalUnit::DayTime => Arc::new(IntervalDayTimeArray::from_iter_values(
                each.map(|_| arrow::datatypes::IntervalDayTime::new(part(), part())),
            )),
            IntervalUnit::MonthDayNano => {
                Arc::new(IntervalMonthDayNanoArray::from_iter_values(each.map(|_| {
                    IntervalMonthDayNano::new(
                        part(),
                        part(),
                        i64::from(part()) * nanoseconds_per_tick,
                    )
                })))
            }
        }
    }
}
