//! Keys of any type as columns of *codes*, each either `UInt64` or `BinaryView`. Equal keys, and only
//! they, have equal codes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, UInt64Array};
use arrow::datatypes::{DataType, Decimal128Type, UInt64Type};
use datafusion::common::Result;
use tallyql_udfs::internal::{KeyCodec, canonical_floats, dictionary_codes, narrow, widen};

/// More keys than this share one code, since each column has a fixed cost in every bucket.
const MAX_SEPARATE_KEYS: usize = 16;

#[derive(Debug)]
pub(in crate::exec) struct GroupCodec {
    parts: Vec<Part>,
}

#[derive(Debug)]
enum Part {
    Boolean,
    Float(DataType),
    /// Two codes. The second is 0 for any value that fits the first.
    Decimal(DataType),
    /// One code for this many keys.
    Other(KeyCodec, usize),
}

impl GroupCodec {
    pub fn new(types: Vec<DataType>) -> Result<Self> {
        if types.len() > MAX_SEPARATE_KEYS {
            let keys = types.len();
            return Ok(Self { parts: vec![Part::Other(KeyCodec::new(types)?, keys)] });
        }
        let part = |data_type: DataType| {
            Ok(match data_type {
                DataType::Boolean => Part::Boolean,
                DataType::Float32 | DataType::Float64 => Part::Float(data_type),
                DataType::Decimal128(..) => Part::Decimal(data_type),
                other => Part::Other(KeyCodec::new(vec![other])?, 1),
            })
        };
        Ok(Self { parts: types.into_iter().map(part).collect::<Result<_>>()? })
    }

    pub fn code_types(&self) -> Vec<DataType> {
        let types = |part: &Part| match part {
            Part::Boolean | Part::Float(_) => vec![DataType::UInt64],
            Part::Decimal(_) => vec![DataType::UInt64; 2],
            Part::Other(codec, _) => vec![codec.code_type()],
        };
        self.parts.iter().flat_map(types).collect()
    }

    pub fn encode(&self, keys: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        self.encode_keeping(keys, false)
    }

    /// With `dictionaries`, the codes of a dictionary of texts may be a dictionary too.
    pub fn encode_keeping(
        &self,
        mut keys: &[ArrayRef],
        dictionaries: bool,
    ) -> Result<Vec<ArrayRef>> {
        let mut codes = Vec::<ArrayRef>::new();
        for part in &self.parts {
            let own;
            (own, keys) = keys.split_at(if let Part::Other(_, keys) = part { *keys } else { 1 });
            let code = |words| Arc::new(UInt64Array::new(words, own[0].nulls().cloned()));
            match part {
                Part::Boolean => {
                    codes.push(code(own[0].as_boolean().values().iter().map(u64::from).collect()))
                }
                Part::Float(_) => codes.push(code(widen(&canonical_floats(&own[0])?))),
                Part::Decimal(_) => {
                    let values = own[0].as_primitive::<Decimal128Type>().values();
                    let excess = |value: i128| value.wrapping_sub((value as i64).into()) >> 64;
                    codes.push(code(values.iter().map(|&value| value as u64).collect()));
                    codes.push(code(values.iter().map(|&value| excess(value) as u64).collect()));
                }
                Part::Other(_, 1) if dictionaries && let Some(own) = dictionary_codes(&own[0]) => {
                    codes.push(own)
                }
                Part::Other(codec, _) => codes.push(codec.encode(own)?),
            }
        }
        Ok(codes)
    }

    /// The keys that `codes` came from.
    pub fn decode(&self, mut codes: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let mut keys = Vec::<ArrayRef>::new();
        for part in &self.parts {
            let own;
            (own, codes) = codes.split_at(if let Part::Decimal(_) = part { 2 } else { 1 });
            let words = |at: usize| own[at].as_primitive::<UInt64Type>().values();
            let nulls = own[0].nulls().cloned();
            match part {
                Part::Boolean => {
                    let values = words(0).iter().map(|&word| word != 0).collect();
                    keys.push(Arc::new(BooleanArray::new(values, nulls)))
                }
                Part::Float(to) => keys.push(narrow(words(0).clone(), nulls, to.clone())?),
                Part::Decimal(to) => {
                    let join = |(&low, &excess): (&u64, &u64)| {
                        (i128::from(excess) << 64).wrapping_add((low as i64).into())
                    };
                    let values = words(0).iter().zip(words(1).iter()).map(join).collect();
                    let decimals = Decimal128Array::new(values, nulls);
                    keys.push(Arc::new(decimals.with_data_type(to.clone())))
                }
                Part::Other(codec, _) => keys.extend(codec.decode(&own[0])?),
            }
        }
        Ok(keys)
    }
}
