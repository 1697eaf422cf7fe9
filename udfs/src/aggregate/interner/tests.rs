use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, UInt64Array};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::batch::{ABSENT, Interned};
use super::key_interner::KeyInterner;
use super::text::TextKeys;

type Batch<K> = (bool, Vec<(u32, Option<K>)>);

/// Batches with and without groups and NULLs, long enough to span blocks.
fn batches<S: Strategy<Value: Clone>>(
    keys: impl Strategy<Value = S>,
) -> impl Strategy<Value = Vec<Batch<S::Value>>> {
    let nulls = prop_oneof![Just(0.999_999), Just(0.9)];
    let batch =
        (any::<bool>(), 1..40_u32, nulls, keys).prop_flat_map(|(grouped, groups, valid, key)| {
            let groups = if grouped { groups } else { 1 };
            (Just(grouped), vec((0..groups, option::weighted(valid, key)), 0..700))
        });
    vec(batch, 1..6)
}

fn agrees_with_a_map<K: Clone + Eq + Hash + std::fmt::Debug>(
    batches: &[Batch<K>],
    to_codes: impl Fn(Vec<Option<K>>) -> ArrayRef,
) {
    let mut interner = KeyInterner::new(to_codes(vec![]).data_type());
    let (mut map, mut distinct) = (HashMap::new(), vec![]);
    for (grouped, rows) in batches {
        let (groups, keys): (Vec<_>, Vec<_>) = rows.iter().cloned().unzip();
        let (codes, groups) = (to_codes(keys), grouped.then_some(groups.as_slice()));
        for (id, row) in interner.look_up(&codes, groups).into_iter().zip(rows) {
            assert!(id == ABSENT || map.get(row) == Some(&id));
        }
        let (mut ids, mut firsts) = (vec![], vec![]);
        for (at, row) in (0..).zip(rows) {
            ids.push(*map.entry(row.clone()).or_insert_with(|| {
                firsts.push(at);
                distinct.push(row.clone());
                distinct.len() as u32 - 1
            }));
        }
        let found = interner.intern(&codes, groups);
        assert_eq!((found.ids, found.firsts), (ids, firsts));
    }
    let (groups, keys): (Vec<_>, Vec<_>) = distinct.into_iter().unzip();
    let (codes, found) = interner.finish();
    assert_eq!(&codes, &to_codes(keys));
    assert_eq!(found.map_or(vec![0; groups.len()], |found| found.values().to_vec()), groups);
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn words_near_and_far_apart(batches in batches(
        (prop_oneof![8 => Just(0), 4 => -300..300_i64, 1 => Just(i64::MAX - 5), 1 => any::<i64>()], 0..14_u32)
            .prop_map(|(base, bits)| (0..1_i64 << bits).prop_map(move |it| base.wrapping_add(it) as u64))
    )) {
        agrees_with_a_map(&batches, |keys| Arc::new(UInt64Array::from(keys)));
    }

    #[test]
    fn texts_short_and_long(batches in batches(
        (0..24_usize).prop_map(|zeros| vec(0..2_u8, 0..6).prop_map(move |end| [vec![0; zeros], end].concat()))
    )) {
        agrees_with_a_map(&batches, |keys| Arc::new(BinaryViewArray::from_iter(keys)));
    }
}

#[test]
fn long_texts_with_one_hash_stay_apart() {
    #[derive(Default)]
    struct Constant;

    impl Hasher for Constant {
        fn write(&mut self, _: &[u8]) {}

        fn finish(&self) -> u64 {
            7
        }
    }

    let texts = |ends: &[u8]| {
        BinaryViewArray::from_iter_values(ends.iter().map(|&end| [&[1; 20], &[end][..]].concat()))
    };
    let mut keys = TextKeys::<BuildHasherDefault<Constant>>::default();
    let mut found = Interned { ids: vec![0; 6], firsts: vec![] };
    keys.intern(&texts(b"abcbac"), &[0; 6], &mut found);
    assert_eq!((found.ids, found.firsts), (vec![0, 1, 2, 1, 0, 2], vec![0, 1, 2]));
    let mut ids = [0; 2];
    keys.look_up(&texts(b"da"), &[0; 2], &mut ids);
    assert_eq!(ids, [ABSENT, 0]);
    assert_eq!(keys.into_codes(None).as_binary_view(), &texts(b"abc"));
}
