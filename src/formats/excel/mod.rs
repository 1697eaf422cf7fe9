//! Workbooks: reading `.xlsx`, `.xlsb`, `.xls` and `.ods`, and writing `.xlsx`.
//!
//! A sheet can be parsed only from its start, and that is nearly all the cost of reading it. So
//! `open` parses it once (`workbook`), and keeps its cells in a `store` that spills to disk. `layout`
//! finds the table among them, `columns` gives each column a type, and the `reader` makes arrays of
//! the stored blocks on any number of threads.

mod cell;
mod columns;
mod layout;
mod open;
mod options;
mod reader;
mod store;
mod workbook;
pub(super) mod writer;

pub(crate) use open::open;
pub(crate) use workbook::sheets;
