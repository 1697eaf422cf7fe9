use arrow::array::*;
use arrow::compute::{concat_batches, filter_record_batch};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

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
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|column| ("x", column, true))).unwrap()
}

#[test]
fn each_bucket_gets_its_rows_back_whole_and_in_order() {
    let (mut random, mut packer) = (StdRng::seed_from_u64(1), Packer::default());
    for _ in 0..200 {
        let (mut buckets, mut expected) = ([vec![], vec![], vec![]], [vec![], vec![], vec![]]);
        for _ in 0..3 {
            let batches: Vec<_> =
                (0..random.random_range(1..3)).map(|_| batch(&mut random)).collect();
            let choose = |batch: &RecordBatch| {
                (0..batch.num_rows()).map(|_| random.random_range(0..3)).collect()
            };
            let bucket_of: Vec<Vec<u16>> = batches.iter().map(choose).collect();
            for (at, packed) in
                packer.pack(&batches, &bucket_of, 3).unwrap().into_iter().enumerate()
            {
                buckets[at].extend(packed);
                for (batch, bucket_of) in batches.iter().zip(&bucket_of) {
                    let is_own: Vec<_> =
                        bucket_of.iter().map(|&it| usize::from(it) == at).collect();
                    expected[at].push(filter_record_batch(batch, &is_own.into()).unwrap());
                }
            }
        }
        for (parts, expected) in buckets.iter().zip(expected) {
            let expected = concat_batches(expected[0].schema_ref(), &expected).unwrap();
            assert_eq!(unpack(parts).unwrap(), expected);
        }
    }
}
