//! `PRIMARY KEY` and `UNIQUE`. DataFusion plans as if they held, but does not see to it.

use arrow::array::RecordBatch;
use arrow::row::{RowConverter, SortField};
use datafusion::common::{Constraint, Constraints, Result, exec_err};
use foldhash::HashSet;
use tallyql_udfs::internal::{canonical_floats, canonical_intervals};

/// The keys that a table holds, for each of its constraints, so that an insert looks only at its
/// own rows.
#[derive(Debug, Default)]
pub(super) struct KeyIndex {
    held: Vec<HashSet<Box<[u8]>>>,
    is_altered: bool,
}

impl KeyIndex {
    /// For a table that `ALTER TABLE` has put another in place of. A change to it would be lost.
    pub fn of_altered_table() -> Self {
        Self { held: Vec::new(), is_altered: true }
    }

    pub fn check_current(&self) -> Result<()> {
        match self.is_altered {
            true => exec_err!("the table was altered while this statement ran: run it again"),
            false => Ok(()),
        }
    }

    /// Takes in the keys of `added`, or none of them if one is taken or may not be NULL.
    pub fn extend(
        &mut self,
        constraints: Option<&Constraints>,
        added: &[RecordBatch],
    ) -> Result<()> {
        self.check_current()?;
        let constraints = constraints.map_or(&[][..], |all| all);
        self.held.resize_with(constraints.len(), HashSet::default);
        let new =
            constraints.iter().zip(&self.held).map(|(rule, held)| new_keys(rule, held, added));
        let new = new.collect::<Result<Vec<_>>>()?;
        self.held.iter_mut().zip(new).for_each(|(held, new)| held.extend(new));
        Ok(())
    }
}

fn new_keys(
    constraint: &Constraint,
    held: &HashSet<Box<[u8]>>,
    batches: &[RecordBatch],
) -> Result<HashSet<Box<[u8]>>> {
    let (Constraint::PrimaryKey(columns) | Constraint::Unique(columns)) = constraint;
    let mut new = HashSet::default();
    for batch in batches {
        let key = batch.project(columns)?;
        let fields = key.schema_ref().fields();
        let names = || fields.iter().map(|field| &**field.name()).collect::<Vec<_>>().join(", ");
        let types = fields.iter().map(|field| SortField::new(field.data_type().clone()));
        let canonical = key.columns().iter().map(|it| canonical_intervals(&canonical_floats(it)?));
        let canonical = canonical.collect::<Result<Vec<_>>>()?;
        let values = RowConverter::new(types.collect())?.convert_columns(&canonical)?;
        for (row, value) in values.iter().enumerate() {
            let has_null = key.columns().iter().any(|column| column.is_null(row));
            if has_null && matches!(constraint, Constraint::PrimaryKey(_)) {
                return exec_err!("the primary key ({}) cannot hold NULL", names());
            } else if !has_null && (held.contains(value.data()) || !new.insert(value.data().into()))
            {
                return exec_err!("two rows have the same key ({})", names());
            }
        }
    }
    Ok(new)
}
