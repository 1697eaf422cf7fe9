//! Packing batches, with each row going to one of many buckets.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::{concat, take};
use arrow::datatypes::DataType;
use datafusion::common::Result;
use tallyql_udfs::internal::{HEAD, Texts, detach, fits_word, head, widen};

use super::arena::{Arena, RANGES};
use super::{Field, Form, Layout, Packed, SLACK};

/// More text than this stays in its arrays, since a view's offset has 31 bits.
const MAX_TEXT_BYTES: usize = 1 << 30;
/// Room for sorting rows is kept from one time to the next, up to this size.
const KEPT_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(in crate::aggregate) struct Packer {
    /// The bytes of all buckets, end to end.
    sorted: Vec<u8>,
    arena: Arena,
}

/// A number for each row of each batch.
type Words = Vec<ScalarBuffer<u64>>;

/// What is to be packed, and how.
struct Plan<'a> {
    layout: Layout,
    fields: Vec<(Field, Words)>,
    texts: Vec<(Vec<Texts<'a>>, Words)>,
    whole: Vec<ArrayRef>,
}

impl<'a> Plan<'a> {
    fn new(batches: &'a [RecordBatch]) -> Result<Self> {
        let layout = Layout { schema: batches[0].schema(), columns: vec![], lanes: vec![] };
        let mut plan = Self { layout, fields: vec![], texts: vec![], whole: vec![] };
        for at in 0..batches[0].num_columns() {
            let parts: Vec<_> = batches.iter().map(|batch| batch.column(at).as_ref()).collect();
            let form = plan.column(&parts)?;
            plan.layout.columns.push(form);
        }
        Ok(plan)
    }

    fn column(&mut self, parts: &[&'a dyn Array]) -> Result<Form> {
        if fits_word(parts[0].data_type()) {
            let value = self.field(parts.iter().map(|part| widen(*part)).collect());
            return Ok(Form::Word { value, valid: self.validity(parts) });
        }
        if let Some(texts) = parts.iter().map(|part| texts_of(*part)).collect::<Option<Vec<_>>>() {
            let lengths: Words = parts.iter().zip(&texts).map(lengths_of).collect();
            if lengths.iter().map(|part| part.iter().sum::<u64>()).sum::<u64>()
                <= MAX_TEXT_BYTES as u64
            {
                self.texts.push((texts, lengths.clone()));
                return Ok(Form::Text { length: self.field(lengths), valid: self.validity(parts) });
            }
        }
        self.whole.push(concat(parts)?);
        Ok(Form::Whole)
    }

    fn validity(&mut self, parts: &[&dyn Array]) -> Option<Field> {
        let words = |part: &&dyn Array| match part.nulls() {
            Some(nulls) => nulls.iter().map(u64::from).collect::<Vec<_>>().into(),
            None => vec![1; part.len()].into(),
        };
        let has_nulls = parts.iter().any(|part| part.null_count() > 0);
        has_nulls.then(|| self.field(parts.iter().map(words).collect()))
    }

    /// Finds bits for these words, in the first lane that has enough to spare.
    fn field(&mut self, words: Words) -> Field {
        // Distances from the first word take a bit more than those from the least, which most
        // processors have no vector instruction to find.
        let first = words[0][0];
        let changes = |all: u64, word: &u64| {
            let distance = word.wrapping_sub(first);
            all | distance ^ distance << 1
        };
        let changes = words.iter().fold(0, |all, part| part.iter().fold(all, changes));
        let bits = (u64::BITS - changes.leading_zeros()).max(1);
        let lanes = &mut self.layout.lanes;
        let lane = lanes.iter().position(|used| used + bits <= u64::BITS).unwrap_or(lanes.len());
        lanes.resize(lanes.len().max(lane + 1), 0);
        let field =
            Field { lane, shift: lanes[lane], bits, base: first.wrapping_sub(1 << (bits - 1)) };
        lanes[lane] += bits;
        self.fields.push((field, words));
        field
    }

    /// Sets `words` to one lane of one batch.
    fn fill_lane(&self, lane: usize, batch: usize, words: &mut Vec<u64>) {
        words.clear();
        for (field, values) in self.fields.iter().filter(|(field, _)| field.lane == lane) {
            let Field { base, shift, .. } = *field;
            let placed = values[batch].iter().map(|value| value.wrapping_sub(base) << shift);
            if words.is_empty() {
                words.extend(placed);
            } else {
                words.iter_mut().zip(placed).for_each(|(word, placed)| *word |= placed);
            }
        }
    }
}

fn texts_of(column: &dyn Array) -> Option<Texts<'_>> {
    match column.data_type() {
        DataType::Utf8View => Some(Texts::of(column.as_string_view())),
        DataType::BinaryView => Some(Texts::of(column.as_binary_view())),
        _ => None,
    }
}

fn lengths_of((column, texts): (&&dyn Array, &Texts)) -> ScalarBuffer<u64> {
    let mut lengths: Vec<_> = texts.lengths().map(|length| length as u64).collect();
    for (length, is_valid) in lengths.iter_mut().zip(column.nulls().into_iter().flatten()) {
        *length *= u64::from(is_valid);
    }
    lengths.into()
}

impl Packer {
    /// Up to `shared_bytes` of what it packs lies in large chunks.
    pub fn new(shared_bytes: usize) -> Self {
        Self { sorted: vec![], arena: Arena::new(shared_bytes) }
    }

    /// Lets the chunks go with the rows that are in them.
    pub fn let_go(&mut self) {
        self.arena.let_go();
    }

    /// Each bucket's rows, in order. The batches have one schema and none is empty, and `bucket_of`
    /// has a number below `buckets` for each of their rows.
    pub fn pack(
        &mut self,
        batches: &[RecordBatch],
        bucket_of: &[Vec<u16>],
        buckets: usize,
    ) -> Result<Vec<Option<Packed>>> {
        let plan = Plan::new(batches)?;
        let mut rows = vec![0; buckets];
        bucket_of.iter().flatten().for_each(|&bucket| rows[usize::from(bucket)] += 1);
        let row_bytes: usize = plan.layout.strides().sum();
        let mut sizes: Vec<_> = rows.iter().map(|rows| rows * row_bytes + SLACK).collect();
        for (lengths, bucket_of) in plan.texts.iter().flat_map(|(_, all)| all.iter().zip(bucket_of))
        {
            for (&length, &bucket) in lengths.iter().zip(bucket_of) {
                sizes[usize::from(bucket)] += length as usize;
            }
        }
        let starts = starts_of(&sizes);
        self.sorted.resize(self.sorted.len().max(sizes.iter().sum()), 0);
        self.sort(&plan, bucket_of, &mut starts.clone());

        let members = (!plan.whole.is_empty()).then(|| members(bucket_of, &rows));
        let layout = Arc::new(plan.layout);
        let mut packed = |bucket: usize| {
            let own = |column| {
                detach(&take(column, &members.as_deref().unwrap_or_default()[bucket], None)?)
            };
            Ok(Packed {
                layout: Arc::clone(&layout),
                rows: rows[bucket],
                bytes: self.arena.copy(
                    &self.sorted[starts[bucket]..][..sizes[bucket]],
                    bucket * RANGES / buckets,
                ),
                whole: plan.whole.iter().map(AsRef::as_ref).map(own).collect::<Result<_>>()?,
            })
        };
        let all = (0..buckets).map(|at| (rows[at] > 0).then(|| packed(at)).transpose()).collect();
        if self.sorted.len() > KEPT_BYTES {
            self.sorted = vec![];
        }
        all
    }

    /// Writes each row at its bucket's cursor. What a write spoils beyond its end is written later.
    fn sort(&mut self, plan: &Plan, bucket_of: &[Vec<u16>], cursors: &mut [usize]) {
        let (sorted, mut words) = (self.sorted.as_mut_slice(), vec![]);
        for (lane, stride) in plan.layout.strides().enumerate() {
            for (batch, bucket_of) in bucket_of.iter().enumerate() {
                plan.fill_lane(lane, batch, &mut words);
                for (word, &bucket) in words.iter().zip(bucket_of) {
                    let cursor = &mut cursors[usize::from(bucket)];
                    let at = std::mem::replace(cursor, *cursor + stride);
                    sorted[at..at + size_of::<u64>()].copy_from_slice(&word.to_le_bytes());
                }
            }
        }
        for (texts, lengths) in &plan.texts {
            for ((texts, lengths), bucket_of) in texts.iter().zip(lengths).zip(bucket_of) {
                for (row, (&length, &bucket)) in lengths.iter().zip(bucket_of).enumerate() {
                    let (text, length) = (texts.locate(row).0, length as usize);
                    let cursor = &mut cursors[usize::from(bucket)];
                    let at = std::mem::replace(cursor, *cursor + length);
                    match length {
                        ..=HEAD => sorted[at..at + HEAD].copy_from_slice(&head(text).to_le_bytes()),
                        _ => sorted[at..at + length].copy_from_slice(&text[..length]),
                    }
                }
            }
        }
    }
}

fn starts_of(sizes: &[usize]) -> Vec<usize> {
    sizes.iter().scan(0, |next, size| Some(std::mem::replace(next, *next + size))).collect()
}

/// The numbers of each bucket's rows.
fn members(bucket_of: &[Vec<u16>], counts: &[usize]) -> Vec<UInt32Array> {
    let mut members: Vec<_> = counts.iter().map(|&count| Vec::with_capacity(count)).collect();
    for (row, &bucket) in (0..).zip(bucket_of.iter().flatten()) {
        members[usize::from(bucket)].push(row);
    }
    members.into_iter().map(UInt32Array::from).collect()
}
