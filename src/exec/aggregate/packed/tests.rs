use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{concat_batches, filter_record_batch};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::rows::SLACK;
use super::*;

fn batch(random: &mut StdRng) -> RecordBatch {
    let (rows, shift) = (random.random_range(1..60), random.random_range(0..64));
    let (base, nulls) = (random.random::<i64>(), [0.0, 0.3][random.random_range(0..2)]);
    let mut numbers = || -> Vec<_> {
        let mut number = || (!random.random_bool(nulls)).then(|| random.random::<i64>() >> shift);
        (0..rows).map(|_| number()).collect()
    };
    macro_rules! column {
        ($array:ty, $value:expr) => {
            Arc::new(numbers().into_iter().map(|it| it.map($value)).collect::<$array>()) as ArrayRef
        };
    }
    let columns = [
        column!(Int64Array, |it| it),
        column!(StringViewArray, |it| "é".repeat(it as u8 as usize % 12)),
        column!(UInt64Array, |it| it.wrapping_add(base) as u64),
        column!(BooleanArray, |it| it < 0),
        column!(Int8Array, |it| it as i8),
        column!(BinaryViewArray, |it| it.to_string()),
        column!(Float32Array, |it| it as f32),
        column!(Decimal128Array, i128::from),
        column!(IntervalYearMonthArray, |it| it as i32),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|column| ("x", column, true))).unwrap()
}

#[test]
fn each_bucket_gets_its_rows_back_whole_and_in_order() {
    let (mut random, mut packer) = (StdRng::seed_from_u64(1), Packer::new(3, 0));
    for _ in 0..200 {
        let (mut buckets, mut expected) = ([vec![], vec![], vec![]], [vec![], vec![], vec![]]);
        let mut close = |packer: &mut Packer| {
            buckets.iter_mut().zip(packer.close().unwrap()).for_each(|(all, new)| all.extend(new));
        };
        let mut last = batch(&mut random);
        for _ in 0..6 {
            last = match random.random_range(0..3) {
                0 => batch(&mut random),
                _ => last.slice(0, random.random_range(1..=last.num_rows())),
            };
            let bucket_of: Vec<u16> =
                (0..last.num_rows()).map(|_| random.random_range(0..3)).collect();
            if !packer.add(&last, &bucket_of) {
                close(&mut packer);
                packer.begin(&last, &bucket_of).unwrap();
            }
            for (at, expected) in (0..).zip(&mut expected) {
                let is_own: Vec<_> = bucket_of.iter().map(|&it| it == at).collect();
                expected.push(filter_record_batch(&last, &is_own.into()).unwrap());
            }
        }
        close(&mut packer);
        for (parts, expected) in buckets.iter().zip(expected) {
            let expected = concat_batches(expected[0].schema_ref(), &expected).unwrap();
            assert!(expected.num_rows() == 0 || unpack(parts).unwrap() == expected);
        }
    }
}

#[test]
fn blocks_learn_how_far_ascending_numbers_go() {
    let (mut packer, mut blocks) = (Packer::new(1, 0), vec![]);
    for start in (0..64_000).step_by(100) {
        let ascending: ArrayRef = Arc::new(UInt64Array::from_iter_values(start..start + 100));
        let batch = RecordBatch::try_from_iter([("x", ascending)]).unwrap();
        if packer.size().0 == 1600 || !packer.add(&batch, &[0; 100]) {
            blocks.extend(packer.close().unwrap().into_iter().flatten());
            packer.begin(&batch, &[0; 100]).unwrap();
        }
    }
    assert!(
        blocks[6..].iter().all(|block| block.rows == 1600 && block.bytes.len() == 3200 + SLACK)
    );
}
