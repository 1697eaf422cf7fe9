//! The distinct keys of a table, packed as tightly as those seen so far allow.

use arrow::array::{Array, ArrayRef, AsArray, new_empty_array};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use tallyql_udfs::internal::KeyInterner;

pub(in crate::exec) use super::index::GroupIds;
use super::index::KeyIndex;
use super::layout::KeyLayout;
use super::words::{Form, Words};

/// One row in this many is checked for a key from an earlier batch. Unsorted input has such keys
/// all over, so a sample finds them.
const SAMPLE_STEP: usize = 16;

/// The keys of a column that begins with a larger dictionary are too many to intern twice over.
const MAX_ENTRIES: usize = 1 << 15;

/// Maps each distinct row of codes to an id, as DataFusion's `GroupValues` does. Ids count from 0 in
/// order of first appearance, so accumulators can keep their states in plain vectors.
pub(in crate::exec) struct GroupKeys {
    types: Vec<DataType>,
    forms: Vec<Form>,
    /// Made for the first batch.
    packed: Option<(KeyLayout, KeyIndex)>,
    rows: usize,
    expected: usize,
    saw_earlier_keys: bool,
}

impl GroupKeys {
    /// For columns of codes of these types.
    pub fn new(types: &[DataType]) -> Self {
        Self {
            types: types.to_vec(),
            forms: types.iter().map(Form::new).collect(),
            packed: None,
            rows: 0,
            expected: 0,
            saw_earlier_keys: false,
        }
    }

    /// An empty table for the same columns.
    pub fn fresh(&self) -> Self {
        Self::new(&self.types)
    }

    /// Makes room in an empty table for about this many keys, which saves growing to that size.
    pub fn expect(&mut self, keys: usize) {
        self.expected = keys;
    }

    /// The ids of the texts of a key that has nothing else are those of its groups.
    fn only_texts(&self) -> Option<&KeyInterner> {
        if let [Form::LongText(texts)] = &self.forms[..] { Some(texts) } else { None }
    }

    pub fn count(&self) -> usize {
        let packed = || self.packed.as_ref().map_or(0, |(_, index)| index.count());
        self.only_texts().map_or_else(packed, KeyInterner::count)
    }

    pub fn size(&self) -> usize {
        let index = self.packed.as_ref().map_or(0, |(_, index)| index.size());
        index + self.forms.iter().map(Form::size).sum::<usize>()
    }

    /// Whether a sample of the last batch had keys from earlier ones. In sorted input it has none.
    pub fn saw_earlier_keys(&self) -> bool {
        self.saw_earlier_keys
    }

    /// Finds or assigns the id of each row's key.
    pub fn intern(&mut self, codes: &[ArrayRef]) -> Result<GroupIds> {
        let (rows, known) = (codes[0].len(), self.count() as u32);
        if rows == 0 {
            return Ok(GroupIds::default());
        }
        self.rows += rows;
        let entries =
            |column: &ArrayRef| column.as_any_dictionary_opt().map(|it| it.values().len());
        for (form, column) in self.forms.iter_mut().zip(codes) {
            if known == 0 && entries(column).is_some_and(|count| count <= MAX_ENTRIES) {
                *form = Form::long_text();
            }
        }
        if let [Form::LongText(texts)] = &mut self.forms[..] {
            let found = texts.intern(&codes[0], None);
            self.saw_earlier_keys = texts.saw_earlier_keys();
            return Ok(GroupIds { ids: found.ids, firsts: found.firsts });
        }
        let mut words = vec![];
        for (at, column) in codes.iter().enumerate() {
            let column = match (&self.forms[at], entries(column)) {
                (Form::ShortText, Some(_)) => &cast(column, &self.types[at])?,
                _ => column,
            };
            match self.forms[at].split(column) {
                Some(own) => words.extend(own),
                None => {
                    self.allow_long_texts(at)?;
                    return self.intern(codes);
                }
            }
        }
        let (layout, index) = self.packed.get_or_insert_with(|| {
            let layout = KeyLayout::new(&words);
            let index = KeyIndex::new(layout.lanes(), self.expected);
            (layout, index)
        });
        let found = loop {
            if let Some(lanes) = layout.pack(&words, rows) {
                break index.intern(&lanes, self.rows);
            }
            index.drop_slots();
            let (old, count) = (layout.unpack(index.keys(), words.len()), index.count());
            *layout = layout.grown();
            *index = KeyIndex::new(layout.lanes(), self.expected);
            layout.pack(&old, count).into_iter().for_each(|lanes| index.restore(&lanes));
        };
        // The newest known key does not count: in sorted input its run may go on into this batch.
        self.saw_earlier_keys = found.ids.iter().step_by(SAMPLE_STEP).any(|&id| id + 1 < known);
        Ok(found)
    }

    /// Starts again with another form for one column. Each key keeps its id.
    fn allow_long_texts(&mut self, column: usize) -> Result<()> {
        let mut new = Self { rows: self.rows, expected: self.expected, ..self.fresh() };
        for (at, (form, old)) in new.forms.iter_mut().zip(&self.forms).enumerate() {
            if at == column || matches!(old, Form::LongText(_)) {
                *form = Form::long_text();
            }
        }
        let known = std::mem::replace(self, new).finish()?;
        self.intern(&known).map(drop)
    }

    /// The codes of each key.
    pub fn finish(self) -> Result<Vec<ArrayRef>> {
        let columns = self.types.len();
        self.finish_first(columns)
    }

    /// As [`Self::finish`], for the first columns only.
    pub fn finish_first(mut self, columns: usize) -> Result<Vec<ArrayRef>> {
        if self.only_texts().is_some()
            && let Some(Form::LongText(texts)) = self.forms.pop()
        {
            return Ok([texts.finish().0][..columns].to_vec());
        }
        let Some((layout, mut index)) = self.packed else {
            return Ok(self.types[..columns].iter().map(new_empty_array).collect());
        };
        index.drop_slots();
        self.forms.truncate(columns);
        let width = self.forms.iter().map(Form::width).sum();
        let (mut words, rows) = (layout.unpack(index.keys(), width).into_iter(), index.count());
        drop(index);
        let join = |form: Form| {
            let own: Vec<Words> = words.by_ref().take(form.width()).collect();
            form.join(own, rows)
        };
        self.forms.into_iter().map(join).collect()
    }
}
