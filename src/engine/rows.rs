//! Tables of a program's own values, and adding to tables.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{self, DFSchema, TableReference};
use datafusion::datasource::{MemTable, TableProvider};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::create_physical_expr;
use serde::{Deserialize, Serialize};

use super::instance::Engine;
use super::tables;
use super::values::{Layout, Misfit, TableBuilder, convert, convert_columns, find_name};
use crate::error::{Error, ErrorKind, Result, did_you_mean};
use crate::runtime::block_on;
use crate::sql::{SerdeForms, nullable};

impl Engine {
    /// Makes a slice a table, replacing any of that name.
    ///
    /// Structs have a column for each field, and plain values the one column `value`. A column's
    /// type follows its Rust type, which `Deserialize` tells even where no row has a value.
    ///
    /// ```
    /// let engine = tallyql::Engine::new()?;
    /// engine.register_rows("numbers", &[4, 7, 4, 3])?;
    /// let once: Vec<i32> = engine.query("SELECT singles(value) FROM numbers").run()?.one()?;
    /// assert_eq!(once, [7, 3]);
    /// # Ok::<(), tallyql::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a field has a value that SQL cannot hold, or values of several types.
    pub fn register_rows<'de, T: Serialize + Deserialize<'de>>(
        &self,
        name: &str,
        rows: &[T],
    ) -> Result<()> {
        let rows = TableBuilder::of_rows(rows);
        self.register_built(name, rows.map(|it| it.declared_as::<T>().allowing_untyped()), &[])
    }

    /// [`register_rows`](Self::register_rows) for any iterator, and for types that only derive
    /// `Serialize`.
    ///
    /// # Errors
    /// As `register_rows`, and if a column's type is a program's own and no row has a value of it.
    pub fn register_iter<T: Serialize>(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = T>,
    ) -> Result<()> {
        self.register_typed(name, rows, &[])
    }

    /// [`register_iter`](Self::register_iter), with the types of some columns stated.
    ///
    /// ```
    /// use tallyql::arrow::datatypes::DataType;
    ///
    /// let engine = tallyql::Engine::new()?;
    /// engine.register_typed("prices", ["9.50", "10.25"], &[("value", DataType::Decimal128(9, 2))])?;
    /// assert_eq!(engine.query("SELECT max(value) FROM prices").run()?.one::<String>()?, "10.25");
    /// # Ok::<(), tallyql::Error>(())
    /// ```
    ///
    /// # Errors
    /// As `register_iter`, and if a value would not be the same in its stated type.
    pub fn register_typed<T: Serialize>(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = T>,
        types: &[(&str, DataType)],
    ) -> Result<()> {
        self.register_built(name, TableBuilder::of_rows(rows), types)
    }

    fn register_built(
        &self,
        name: &str,
        rows: Result<TableBuilder, Misfit>,
        types: &[(&str, DataType)],
    ) -> Result<()> {
        let refuse = |misfit: Misfit| misfit.into_error(format!("'{name}' cannot become a table"));
        let mut rows = rows.map_err(refuse)?;
        let batch = rows.finish_as(types).map_err(refuse)?;
        if rows.met_known_type() {
            self.session.context.state_ref().write().config_mut().set_extension(SerdeForms.into());
        }
        self.register_batches(name, batch.schema(), [batch])
    }

    /// Adds rows to the end of a table in memory, all or none, and tells how many.
    ///
    /// Structs fill its columns by name, and tuples and plain values by position. A column that is
    /// left out gets its default, or NULL.
    ///
    /// # Errors
    /// If a field has no column, a value would not be the same in its column's type, or a key or
    /// `NOT NULL` forbids a row.
    pub fn append_rows<T: Serialize>(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = T>,
    ) -> Result<u64> {
        let (table, mut rows) = (self.table_in_memory(name)?, rows.into_iter().peekable());
        if rows.peek().is_none() {
            return Ok(0);
        }
        let batch = TableBuilder::of_rows(rows).and_then(|rows| fitted_rows(rows, &*table));
        self.append(name, &table, batch.map(|batch| vec![batch]))
    }

    /// [`append_rows`](Self::append_rows) for Arrow batches, whose columns are matched by name.
    ///
    /// # Errors
    /// As `append_rows`.
    pub fn append_batches(
        &self,
        name: &str,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Result<u64> {
        let table = self.table_in_memory(name)?;
        let fit = |batch: RecordBatch| fitted(batch.schema_ref().fields(), &batch, &*table);
        self.append(name, &table, batches.into_iter().map(fit).collect())
    }

    fn append(
        &self,
        name: &str,
        table: &Arc<dyn TableProvider>,
        batches: Result<Vec<RecordBatch>, Misfit>,
    ) -> Result<u64> {
        let batches = batches.map_err(|it| it.into_error(format!("cannot append to '{name}'")))?;
        Ok(block_on(tables::append(&self.session, table, batches))? as u64)
    }

    fn table_in_memory(&self, name: &str) -> Result<Arc<dyn TableProvider>> {
        let named = |name: &str| {
            let _catalog = self.session.catalog.read();
            block_on(self.session.context.table_provider(TableReference::bare(name)))
        };
        let table = named(name).or_else(|_| {
            let tables = self.tables();
            let names = || tables.iter().map(|table| table.name.as_str());
            let Some(at) = find_name(name, names()) else {
                let message = format!("there is no table '{name}'{}", did_you_mean(name, names()));
                return Err(Error::new(ErrorKind::Usage, message));
            };
            Ok(named(&tables[at].name)?)
        })?;
        if !table.is::<MemTable>() {
            let message = format!("'{name}' is a view or a file: only a table in memory can grow");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        Ok(table)
    }
}

fn fitted_rows(rows: TableBuilder, table: &dyn TableProvider) -> Result<RecordBatch, Misfit> {
    let (schema, layout) = (table.schema(), rows.layout());
    let columns = schema.fields();
    let batch = rows.allowing_untyped().finish(|at, name| {
        let by_name = || find_name(name, columns.iter().map(|column| column.name().as_str()));
        Some(columns.get(if layout == Layout::Named { by_name()? } else { at })?.data_type())
    })?;
    let given = batch.schema_ref().fields();
    if layout == Layout::Named {
        return fitted(given, &batch, table);
    } else if given.len() != columns.len() {
        let (given, wanted) = (given.len(), columns.len());
        return Err(Misfit::new(format!("it has {wanted} columns, but a row has {given} values")));
    }
    let renamed = given.iter().zip(columns).map(|(it, to)| Field::clone(it).with_name(to.name()));
    fitted(&renamed.collect(), &batch, table)
}

/// `batch`, whose columns are `given`, with the columns of `table`.
fn fitted(
    given: &Fields,
    batch: &RecordBatch,
    table: &dyn TableProvider,
) -> Result<RecordBatch, Misfit> {
    let absent = |column: &Field| match table.get_column_default(column.name()) {
        Some(default) => convert(&evaluate(default, batch)?, column.data_type()),
        None => Ok(new_null_array(column.data_type(), batch.num_rows())),
    };
    let columns = convert_columns(given, batch.columns(), table.schema().fields(), absent)?;
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    let schema = nullable(table.schema().fields());
    Ok(RecordBatch::try_new_with_options(schema, columns, &options)?)
}

/// A column's default for each row of `batch`.
fn evaluate(default: &Expr, batch: &RecordBatch) -> common::Result<ArrayRef> {
    let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
    let (schema, context) = (DFSchema::empty(), PhysicalPlanningContext::default());
    let default = simplifier.simplify(simplifier.coerce(default.clone(), &schema)?)?;
    let physical = create_physical_expr(&default, &schema, &ExecutionProps::new(), &context)?;
    physical.evaluate(batch)?.into_array(batch.num_rows())
}
