//! The quick ways of writing text give what Arrow's formatters and the general CSV writer do.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use arrow::util::display::array_value_to_string;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tallyql::{Format, WriteOptions, Writer};

fn csv(batch: &RecordBatch, options: WriteOptions) -> String {
    let mut writer = Writer::new(vec![], &batch.schema(), &options.header(false)).unwrap();
    writer.write(batch).unwrap();
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

#[test]
fn numbers_and_times_are_written_as_arrow_writes_them() {
    let mut random = StdRng::seed_from_u64(1);
    let mut numbers: Vec<i64> =
        (0..19).flat_map(|power| [-1, 0, 1].map(|it| 10_i64.pow(power) + it)).collect();
    numbers.extend((0..3000).map(|_| random.random::<i64>() >> random.random_range(0..64)));
    let below = |limit: i64| Int64Array::from_iter_values(numbers.iter().map(|it| it % limit));
    let floats = numbers.iter().map(|&it| it as f64 / 10_f64.powi(random.random_range(0..12)));
    let mut columns: Vec<ArrayRef> = vec![
        Arc::new(Int64Array::from_iter_values(numbers.iter().copied().chain([i64::MIN]))),
        Arc::new(Float64Array::from_iter_values(floats.chain([-0.0, 1e-4, 1e-5, 1e7, 0.1 + 0.2]))),
        cast(&cast(&below(4_000_000), &DataType::Int32).unwrap(), &DataType::Date32).unwrap(),
        cast(&below(128), &DataType::Int8).unwrap(),
    ];
    for (unit, limit) in [
        (TimeUnit::Second, 1 << 39),
        (TimeUnit::Millisecond, 1 << 48),
        (TimeUnit::Microsecond, 1 << 58),
        (TimeUnit::Nanosecond, i64::MAX),
    ] {
        let ticks = cast(&below(limit), &DataType::Timestamp(unit, None)).unwrap();
        if unit == TimeUnit::Millisecond {
            columns.push(cast(&ticks, &DataType::Timestamp(TimeUnit::Microsecond, None)).unwrap());
        }
        columns.push(ticks);
    }
    for scale in [0, 1, 2, 8, 9] {
        let unscaled = Decimal128Array::from_iter_values(numbers.iter().map(|&it| it.into()));
        columns.push(Arc::new(unscaled.with_precision_and_scale(38, scale).unwrap()));
    }
    for column in columns {
        let batch = RecordBatch::try_from_iter([("x", Arc::clone(&column))]).unwrap();
        let text = csv(&batch, WriteOptions::new(Format::Csv));
        assert_eq!(text.lines().count(), column.len());
        for (row, line) in text.lines().enumerate() {
            assert_eq!(
                line,
                array_value_to_string(&column, row).unwrap(),
                "{}",
                column.data_type()
            );
        }
    }
}

#[test]
fn text_is_quoted_the_same_on_both_paths() {
    let mut random = StdRng::seed_from_u64(2);
    let mut text = || {
        let character = |random: &mut StdRng| match random.random_range(0..40) {
            at @ 0..8 => [',', '"', '\n', '\r', ' ', '\t', 'é', '!'][at],
            _ => 'a',
        };
        let length = random.random_range(0..8) * random.random_range(1..9);
        random
            .random_bool(0.8)
            .then(|| (0..length).map(|_| character(&mut random)).collect::<String>())
    };
    let mut column = || Arc::new(StringViewArray::from_iter((0..3000).map(|_| text()))) as ArrayRef;
    let batch = RecordBatch::try_from_iter([("a", column()), ("b", column())]).unwrap();
    // Escaping formulas takes the general path, and puts its mark only before white space here.
    let general = csv(&batch, WriteOptions::new(Format::Csv).escape_formulas(true));
    assert_eq!(csv(&batch, WriteOptions::new(Format::Csv)), general.replace('\'', ""));
}
