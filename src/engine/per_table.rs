//! What the engine knows about its tables beyond what DataFusion keeps.

use std::sync::{Arc, Weak};

use datafusion::datasource::TableProvider;

/// A value for some tables. It belongs to the table itself, not to its name.
#[derive(Debug)]
pub(super) struct PerTable<T>(Vec<(Weak<dyn TableProvider>, T)>);

impl<T> Default for PerTable<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> PerTable<T> {
    pub fn get_mut(&mut self, table: &Arc<dyn TableProvider>) -> Option<&mut T> {
        let at = self.position(table)?;
        Some(&mut self.0[at].1)
    }

    /// Also forgets the tables that are gone.
    pub fn insert(&mut self, table: &Arc<dyn TableProvider>, value: T) {
        let table = Arc::downgrade(table);
        self.0.retain(|(known, _)| known.strong_count() > 0 && !known.ptr_eq(&table));
        self.0.push((table, value));
    }

    fn position(&self, table: &Arc<dyn TableProvider>) -> Option<usize> {
        self.0.iter().position(|(known, _)| std::ptr::addr_eq(known.as_ptr(), Arc::as_ptr(table)))
    }
}
