//! The values of one field of every row, as serde presented them.

use std::borrow::Cow;

use arrow::array::NullBufferBuilder;
use arrow::datatypes::i256;

use super::known::Known;
use crate::runtime::huge_pages::ask_for_huge_pages;

/// A NULL is noted only in `valid`. The values are padded when the next one comes, or at the end.
pub(super) struct Column {
    pub values: Values,
    pub valid: NullBufferBuilder,
    /// The name of the innermost Rust type that the serializer was shown.
    pub rust_type: &'static str,
    /// What the field is by its `Deserialize`, which also sees through `#[serde(with = …)]`.
    pub declared: Option<Known>,
    pub is_optional: bool,
    /// Whether it had a `()`, which needs no type.
    pub has_unit: bool,
}

#[derive(Default)]
pub(super) enum Values {
    #[default]
    Untyped,
    Bool(Vec<bool>),
    I8(Vec<i8>),
    I16(Vec<i16>),
    I32(Vec<i32>),
    I64(Vec<i64>),
    U8(Vec<u8>),
    U16(Vec<u16>),
    U32(Vec<u32>),
    U64(Vec<u64>),
    /// `i128` and `u128`.
    Wide(Vec<i256>),
    F32(Vec<f32>),
    F64(Vec<f64>),
    Text(Runs<Vec<u8>>),
    Bytes(Runs<Vec<u8>>),
    List(Runs<Box<Column>>),
    Map(Runs<Box<[Column; 2]>>),
    Struct(Fields),
    Enum(Variants),
}

/// For each row, a run of `items`.
#[derive(Default)]
pub(super) struct Runs<T> {
    pub lengths: Vec<usize>,
    pub items: T,
}

#[derive(Default)]
pub(super) struct Fields {
    pub columns: Vec<(Cow<'static, str>, Column)>,
    pub is_tuple: bool,
}

#[derive(Default)]
pub(super) struct Variants {
    /// For each row, a place in `all`.
    pub chosen: Vec<usize>,
    pub all: Vec<Variant>,
}

pub(super) struct Variant {
    /// Its place in the enum's declaration.
    pub index: u32,
    pub name: &'static str,
    /// The data of the rows that have this variant, if it carries any.
    pub data: Option<Column>,
}

impl Default for Column {
    fn default() -> Self {
        Self::new(Values::Untyped)
    }
}

impl Column {
    pub fn new(values: Values) -> Self {
        let valid = NullBufferBuilder::new(0);
        Self { values, valid, rust_type: "", declared: None, is_optional: false, has_unit: false }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.valid.len()
    }

    #[inline]
    pub fn is_untyped(&self) -> bool {
        matches!(self.values, Values::Untyped)
    }

    /// Adds NULLs until there are this many rows.
    #[inline]
    pub fn pad(&mut self, rows: usize) {
        if self.len() < rows {
            self.valid.append_n_nulls(rows - self.len());
        }
    }

    /// Makes room for this many more numbers. Page faults would otherwise be most of their cost.
    pub fn reserve(&mut self, rows: usize) {
        fn reserve<T>(values: &mut Vec<T>, rows: usize) {
            if values.try_reserve_exact(rows).is_ok() {
                ask_for_huge_pages(values.spare_capacity_mut());
            }
        }
        match &mut self.values {
            Values::I32(values) => reserve(values, rows),
            Values::I64(values) => reserve(values, rows),
            Values::U32(values) => reserve(values, rows),
            Values::U64(values) => reserve(values, rows),
            Values::F32(values) => reserve(values, rows),
            Values::F64(values) => reserve(values, rows),
            Values::Text(runs) | Values::Bytes(runs) => reserve(&mut runs.lengths, rows),
            Values::Struct(fields) => fields.columns.iter_mut().for_each(|it| it.1.reserve(rows)),
            _ => {}
        }
    }

    /// Takes from `declared`, which has no rows, what this column's own values did not show.
    pub fn complete(&mut self, declared: Self) {
        self.is_optional |= declared.is_optional;
        self.has_unit |= declared.has_unit;
        self.declared = self.declared.or(declared.declared);
        match (&mut self.values, declared.values) {
            (values @ Values::Untyped, declared) => *values = declared,
            (Values::List(list), Values::List(declared)) => list.items.complete(*declared.items),
            (Values::Map(map), Values::Map(declared)) => {
                map.items.iter_mut().zip(*declared.items).for_each(|(own, it)| own.complete(it));
            }
            (Values::Struct(fields), Values::Struct(declared)) => {
                for (name, declared) in declared.columns {
                    if let Some((_, own)) = fields.columns.iter_mut().find(|own| own.0 == name) {
                        own.complete(declared);
                    }
                }
            }
            (Values::Enum(variants), Values::Enum(declared)) => variants.complete(declared.all),
            _ => {}
        }
    }
}

impl Variants {
    fn complete(&mut self, declared: Vec<Variant>) {
        // An enum may be written under other names than it is read by.
        if !self.all.iter().all(|own| declared.iter().any(|it| it.name == own.name)) {
            return;
        }
        for declared in declared {
            let Some(own) = self.all.iter_mut().find(|own| own.name == declared.name) else {
                self.all.push(declared);
                continue;
            };
            own.index = declared.index;
            if let Some((own, declared)) = own.data.as_mut().zip(declared.data) {
                own.complete(declared);
            }
        }
    }
}
