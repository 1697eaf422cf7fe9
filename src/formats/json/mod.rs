//! JSON as Arrow. [`open`] reads each file whole (`sniffer`, and on other threads `ahead` of it) to
//! infer the `shape` of its rows. A scan then has a `decoder` for each part, which cuts it into `rows` and converts them a column at a time.

mod ahead;
mod decoder;
mod detection;
mod file;
mod open;
mod options;
mod reader;
mod rows;
mod shape;
mod sniffer;
mod syntax;
mod usual;
pub(super) mod writer;

pub(crate) use detection::is_json;
pub(crate) use open::open;
